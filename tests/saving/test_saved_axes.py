"""What we save carries its axes, steps and units, as other readers see them."""

import pickle
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from helpers import recording

import napari_turbsub as ts

FRAMES = (recording().frames[:8, :12, :14] * 4095).astype("u2")
STEPS = {"T": (0.5, "s"), "Z": (2.0, "µm"), "Y": (0.25, "µm"), "X": (125.0, "nm")}
FITS_TYPES = {"T": "TIME", "C": "CHANNEL", "S": "RGB"}


class Recording:
    """An array with its axes described, as an opened file's are."""

    def __init__(self, axes, channels=2, steps=STEPS, dtype="u2"):
        others = [letter for letter in axes if letter not in "TYX"]
        sizes = [{"Z": 2, "C": channels, "S": 3}[letter] for letter in others]
        offsets = np.arange(np.prod(sizes, dtype=int)).reshape(*sizes, 1, 1, 1)
        places = iter(range(len(others)))
        order = ["TYX".index(one) + len(others) if one in "TYX" else next(places) for one in axes]
        self.values = (FRAMES + 50 * offsets).transpose(order).astype(dtype)
        self.shape, self.dtype, self.axes = self.values.shape, self.values.dtype, axes
        self.scale, self.units = zip(*(steps.get(letter, (1.0, None)) for letter in axes))
        self.channel_axis = next((axes.index(one) for one in "SC" if one in axes), None)

    def __getitem__(self, key):
        return self.values[key]


def restored(stack, **options):
    options = {"time_axis": stack.axes.index("T"), **options}
    return ts.restore(stack, stabilize=False, register=False, **options)


def by_ome(path):
    """The letters, values and stated steps, by the OME-XML alone."""
    with tifffile.TiffFile(path, is_shaped=False) as file:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels").attrib
        series = file.series[0]
        assert series.kind == "ome"
        names = {"T": "TimeIncrement"} | {one: f"PhysicalSize{one}" for one in "ZYX"}
        steps = {
            letter: (float(pixels[name]), pixels[f"{name}Unit"])
            for letter, name in names.items()
            if name in pixels
        }
        return series.axes, series.asarray(), steps


def arranged(values, letters, wanted):
    return values.transpose([letters.index(letter) for letter in wanted])


WINDOWS = {"window": 4, "step": 3}
CASES = [
    ("TYX", {}, "YX", "YX"),
    ("TYX", {"region": (2, 3, 9, 12)}, "YX", "YX"),
    ("TYXS", WINDOWS, "TYXS", "TCYX"),
    ("TCYX", {}, "CYX", "CYX"),
    ("TYXC", {}, "YXC", "CYX"),
    ("TZCYX", WINDOWS, "TZCYX", "TZCYX"),
    ("TCYXS", {}, "CYXS", "CQYX"),
    ("CZTYX", WINDOWS, "CZTYX", "CZTYX"),
    ("YXT", {}, "YX", "YX"),
    ("YXT", WINDOWS, "YXT", "TYX"),
    ("TYCX", {}, "YCX", "CYX"),
]


@pytest.mark.parametrize(("axes", "options", "letters", "ome_letters"), CASES)
def test_an_image_carries_its_axes(tmp_path, axes, options, letters, ome_letters):
    result = restored(Recording(axes), **options)
    steps = {one: step for one, step in (STEPS | {"T": (1.5, "s")}).items() if one in letters}

    path = ts.save(result, tmp_path / "a.tif")
    stored = letters.replace("Y", "").replace("X", "") + "YX"
    pages = arranged(result.image, letters, stored)
    np.testing.assert_array_equal(tifffile.imread(path), pages, strict=True)
    found, values, stated = by_ome(path)
    assert (found, stated) == (ome_letters, steps)
    np.testing.assert_array_equal(values, pages.reshape(values.shape))
    with tifffile.TiffFile(path) as file:
        assert file.pages.first.resolution == pytest.approx((80_000, 40_000))
        assert file.pages.first.resolutionunit == tifffile.RESUNIT.CENTIMETER
        assert {"turbsub", "gain", "zero", "steps"} <= set(file.shaped_metadata[0])

    values, header = fits.getdata(ts.save(result, tmp_path / "a.fits"), header=True)
    np.testing.assert_array_equal(values, pages)
    for number, letter in enumerate(stored[::-1], 1):
        size, unit = steps.get(letter, (None, None))
        cards = [header.get(f"{key}{number}") for key in ("CTYPE", "CDELT", "CUNIT")]
        assert cards == [FITS_TYPES.get(letter, letter), size, unit and unit.replace("µ", "u")]

    for name in ("a.tif", "a.fits"):
        loaded = ts.load(tmp_path / name)
        np.testing.assert_array_equal(loaded.image, result.image, strict=True)
        np.testing.assert_array_equal(loaded.selected, result.selected)
        assert by_ome(ts.save(loaded, tmp_path / "b.tif", overwrite=True))[::2] == (found, steps)


@pytest.mark.parametrize("channels", [1, 3, 5])
@pytest.mark.parametrize("axes", ["TCYX", "TYXC"])
def test_channels_are_not_taken_for_colours(tmp_path, axes, channels):
    result = restored(Recording(axes, channels))
    path = ts.save(result, tmp_path / "a.tif")
    pages = arranged(result.image, axes[1:], "CYX")
    np.testing.assert_array_equal(tifffile.imread(path), pages, strict=True)
    np.testing.assert_array_equal(by_ome(path)[1], pages.squeeze())
    with tifffile.TiffFile(path) as file:
        assert file.pages.first.photometric == tifffile.PHOTOMETRIC.MINISBLACK
    assert fits.getval(ts.save(result, tmp_path / "a.fits"), "CTYPE3") == "CHANNEL"


def test_two_axes_of_planes_stay_apart(tmp_path):
    result = ts.restore(np.stack([Recording("TZYX").values] * 3, axis=1))
    np.testing.assert_array_equal(by_ome(ts.save(result, tmp_path / "a.tif"))[1], result.image)


@pytest.mark.parametrize(("kept", "time"), [([1, 3, 5], {"T": (1.0, "s")}), ([1, 2, 5], {})])
@pytest.mark.parametrize("axes", ["TYX", "YXT", "TZCYX", "TYXS", "TYCX"])
def test_frames_have_a_time_step_only_if_evenly_spaced(tmp_path, axes, kept, time):
    stack = Recording(axes)
    result = replace(restored(stack), selected=np.array(kept))
    path = ts.save(result, tmp_path / "a.tif", stack=stack, frames=True)
    letters = "T" + axes.replace("T", "")
    frames = arranged(stack.values, axes, letters)[kept]
    found, values, steps = by_ome(path)
    np.testing.assert_array_equal(tifffile.imread(path), values, strict=True)
    np.testing.assert_array_equal(values, arranged(frames, letters, found), strict=True)
    assert steps == {letter: STEPS[letter] for letter in "ZYX" if letter in axes} | time
    with tifffile.TiffFile(path) as file:
        assert file.shaped_metadata[0]["source_frames"] == kept


@pytest.mark.parametrize("dtype", ["?", "i8", "f2", ">u2"])
def test_frames_of_any_type_are_saved(tmp_path, dtype):
    stack = Recording("TYX", dtype=dtype)
    result = restored(Recording("TYX"))
    path = ts.save(result, tmp_path / "a.tif", stack=stack, frames=True)
    np.testing.assert_array_equal(tifffile.imread(path), stack.values[result.selected])


@pytest.mark.parametrize(
    "make",
    [
        *(ts.iris, ts.liris, ts.tviris, ts.solve),
        lambda stack: pickle.loads(pickle.dumps(replace(restored(stack), notes=()))),
        lambda stack: ts.steer(stack.values, restored(stack), keep=3),
        lambda stack: restored(stack, **WINDOWS).parts[1],
        lambda stack: replace(whole := restored(stack, **WINDOWS), image=whole.image[0]),
    ],
)
def test_every_result_remembers_its_steps(tmp_path, make):
    path = ts.save(make(Recording("TYX")), tmp_path / "a.tif")
    assert by_ome(path)[::2] == ("YX", {"Y": STEPS["Y"], "X": STEPS["X"]})


@pytest.mark.parametrize(
    ("step", "in_ome", "in_fits"),
    [
        ((2.0, "micrometer"), (2.0, "µm"), "um"),
        ((-2.0, "Å"), (2.0, "Å"), "Angstrom"),
        ((1e-9, "pm"), (1e-9, "pm"), "pm"),
        ((2.0, "arcsec"), None, "arcsec"),
        ((2.0, "寸<\x01"), None, None),
        ((np.nan, "µm"), None, None),
    ],
)
def test_no_unit_or_name_breaks_a_save(tmp_path, step, in_ome, in_fits):
    stack = Recording("TYX", steps={"Y": step, "X": step})
    stack.name, stack.files = '月 <&"\x01\udcff', ()
    result = restored(stack)
    assert by_ome(ts.save(result, tmp_path / "a.tif"))[2].get("X") == in_ome
    assert fits.getheader(ts.save(result, tmp_path / "a.fits")).get("CUNIT1") == in_fits
    assert ts.load(tmp_path / "a.fits").parameters == ts.load(tmp_path / "a.tif").parameters


def test_sixteen_bits_come_back_from_fits(tmp_path):
    result = ts.iris(FRAMES / 7 - 100)
    loaded = ts.load(ts.save(result, tmp_path / "a.fits", bits=16))
    np.testing.assert_allclose(loaded.image, result.image, atol=0.01)
