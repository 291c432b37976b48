import gc
import warnings
from concurrent.futures import ThreadPoolExecutor

import czifile
import h5py
import liffile
import nd2
import numpy as np
import pytest
import zarr
from vendor_files import czi_planes, write_czi, write_lif, write_nd2

import napari_turbsub as ts
from napari_turbsub.io.formats.acquisitions import BoundedFile
from napari_turbsub.io.opening import Statement, open_quietly

pytestmark = pytest.mark.filterwarnings("error")

RANDOM = np.random.default_rng(0)
DATA = RANDOM.integers(1, 4096, (4, 3, 2, 9, 11), "u2")  # TZCYX
COLOUR = RANDOM.integers(1, 255, (4, 18, 21, 3), "u1")
CZI_STEPS = (
    "<Scaling><Items>"
    + "".join(
        f'<Distance Id="{letter}"><Value>{metres}</Value></Distance>'
        for letter, metres in {"X": 2e-7, "Y": 2e-7, "Z": 5e-7}.items()
    )
    + "</Items></Scaling><Information><Image><Dimensions><T><Positions><Interval>"
    "<Increment>0.25</Increment></Interval></Positions></T></Dimensions></Image></Information>"
)


def as_nd2(folder, data=DATA, loops="TZ", sizes=None, **options):
    frames = np.moveaxis(data.reshape(-1, *data.shape[-3:]), 1, -1)[..., None].copy()
    return write_nd2(folder / "a.nd2", frames, dict(zip(loops, sizes or data.shape)), **options)


def as_czi(folder, data=DATA, metadata=CZI_STEPS, **options):
    return write_czi(folder / "a.czi", czi_planes(data, "TZC"), metadata=metadata, **options)


def as_lif(folder, data=DATA, **fields):
    return write_lif(folder / "a.lif", [("series", "TZCYX", data)], **fields)


every_format = pytest.mark.parametrize("write", [as_nd2, as_czi, as_lif])


def opened(path, dataset=None):
    return open_quietly(path, Statement(dataset=dataset))


def cut_within(path, picture):
    """End the file inside the first row of this picture, however channels are interleaved."""
    content = path.read_bytes()
    rows = (picture[0, 0].tobytes(), picture[:, 0].T.tobytes())
    path.write_bytes(content[: max(content.find(row) for row in rows) + 4])
    return path


def test_the_libraries_read_what_the_writers_write(tmp_path):
    np.testing.assert_array_equal(nd2.imread(as_nd2(tmp_path)), DATA)
    np.testing.assert_array_equal(nd2.imread(as_nd2(tmp_path, compress=True)), DATA)
    np.testing.assert_array_equal(liffile.imread(as_lif(tmp_path)), DATA)
    by_czifile = czifile.imread(as_czi(tmp_path)).squeeze()
    np.testing.assert_array_equal(by_czifile, DATA.transpose(2, 1, 0, 3, 4))


@every_format
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_values_axes_and_steps(tmp_path, write, dtype):
    data = DATA.astype(dtype)
    stack = ts.open_stack(write(tmp_path, data))
    assert (stack.axes, stack.dtype) == ("TZCYX", data.dtype)
    assert stack.units == ("s", "µm", None, "µm", "µm")
    np.testing.assert_allclose(stack.scale, (0.25, 0.5, 1, 0.2, 0.2))
    np.testing.assert_array_equal(stack, data)
    np.testing.assert_array_equal(stack[2, 1:, 1, 3:7, 2:9], data[2, 1:, 1, 3:7, 2:9])


def test_placeholders_and_malformed_fields_give_no_step(tmp_path):
    for path in (
        as_nd2(tmp_path, DATA[:, 0], "T", bCalibrated=False, period=0.0, dObjectiveMag="?"),
        as_czi(tmp_path, metadata=CZI_STEPS.replace("</Items>", "")),
        as_lif(tmp_path, Length="0", Origin="?", BitInc=""),
    ):
        assert set(ts.open_stack(path).units) == {None}


@pytest.mark.parametrize(("interval", "step"), [(251, 0.25), (900, 0.9)])
def test_nd2_follows_the_clock_where_the_period_was_not_kept(tmp_path, interval, step):
    path = as_nd2(tmp_path, times=np.arange(12) * interval / 3)
    assert ts.open_stack(path).scale[0] == pytest.approx(step)


@pytest.mark.parametrize(
    ("times", "unit"),
    [([0, 900, 3000, 3300], None), ([0, 150, 600, 750], None), ([0] * 4, "s"), ([np.nan] * 4, "s")],
)
def test_nd2_keeps_its_period_unless_the_clock_belies_it(tmp_path, times, unit):
    stack = opened(as_nd2(tmp_path, times=np.repeat(times, 3)))
    assert (stack.units[0], "unevenly" in " ".join(stack.notes)) == (unit, unit is None)


def test_a_focus_that_runs_backwards_is_told(tmp_path):
    with pytest.warns(UserWarning, match="a.lif states that . runs backwards"):
        assert ts.open_stack(as_lif(tmp_path, Length="-1e-6")).scale[1] == pytest.approx(0.5)


def test_an_nd2_may_also_hold_the_metadata_of_version_2(tmp_path):
    older = {b"ImageMetadataSeq|0!": b'<?xml version="1.0"?><variant version="1.0"></variant>'}
    assert ts.open_stack(as_nd2(tmp_path, more=older)).scale[-1] == 0.2


@pytest.mark.parametrize(
    ("offsets", "step"), [("0 2 4 6", 2), ("0 2 4 9", 1), ("0 nan 4 6", 1), ("-1e308 0 1e308", 1)]
)
def test_czi_times_may_be_listed(tmp_path, offsets, step):
    listed = f"<Increment>0</Increment></Interval><List><Offsets>{offsets}</Offsets></List>"
    metadata = CZI_STEPS.replace("<Increment>0.25</Increment></Interval>", listed)
    assert opened(as_czi(tmp_path, metadata=metadata)).scale[0] == step


@pytest.mark.parametrize("letter", "TZ")
def test_a_czi_axis_with_a_gap_has_no_step(tmp_path, letter):
    subblocks = [one for one in czi_planes(DATA, "TZC") if one[1][letter] != 1]
    with pytest.warns(UserWarning, match="unevenly spaced"):
        stack = ts.open_stack(write_czi(tmp_path / "a.czi", subblocks, metadata=CZI_STEPS))
    assert stack.units[stack.axes.index(letter)] is None


def test_czi_pixel_types(tmp_path):
    np.testing.assert_array_equal(ts.open_stack(as_czi(tmp_path, DATA / 7)), DATA / 7)
    path = as_czi(tmp_path)
    path.write_bytes(path.read_bytes().replace(b"DV\1\0\0\0", b"DV\x20\0\0\0"))
    with pytest.raises(ValueError, match=r"a\.czi"):
        ts.open_stack(path)


def test_a_czi_systems_own_format_must_be_of_the_size_of_its_pixels(tmp_path):
    path = as_czi(tmp_path, compression=1000)
    np.testing.assert_array_equal(ts.open_stack(path), DATA)
    path.write_bytes(path.read_bytes().replace(b"DV\1\0\0\0", b"DV\0\0\0\0"))
    with pytest.raises(ValueError, match=r"a\.czi"):
        ts.open_stack(path)


@pytest.mark.parametrize(("bits", "count"), [("08", 1), ("32", 2)])
def test_lif_depths_that_belie_the_strides_are_refused(tmp_path, bits, count):
    path = as_lif(tmp_path)
    old, new = (f'Resolution="{one}"'.encode("utf-16-le") for one in ("16", bits))
    path.write_bytes(path.read_bytes().replace(old, new, count) + bytes(2))
    with pytest.raises(ValueError, match=r"a\.lif (has channels|is damaged)"):
        ts.open_stack(path)


def test_colours_are_red_green_blue(tmp_path):
    stored = COLOUR[..., None, ::-1].copy()
    for path in (
        write_nd2(tmp_path / "a.nd2", stored, {"T": 4}),
        write_nd2(tmp_path / "b.nd2", stored, {"T": 4}, compress=True),
        write_czi(tmp_path / "a.czi", czi_planes(COLOUR, "T")),
        write_lif(tmp_path / "a.lif", [("colour", "TYXS", COLOUR)]),
    ):
        stack = ts.open_stack(path)
        assert stack.axes == "TYXS"
        np.testing.assert_array_equal(stack, COLOUR)
        np.testing.assert_array_equal(stack[1, 2:5, :, 0], COLOUR[1, 2:5, :, 0])


@pytest.mark.parametrize("compression", [2, 4, 5, 6])
@pytest.mark.parametrize("data", [COLOUR, COLOUR[..., 0] * np.uint16(200)], ids=["rgb", "grey"])
def test_czi_compressions(tmp_path, compression, data):
    path = write_czi(tmp_path / "a.czi", czi_planes(data, "T"), compression=compression)
    np.testing.assert_array_equal(ts.open_stack(path), data)
    if not czifile.__version__.startswith("2019"):
        np.testing.assert_array_equal(czifile.imread(path), data)


def test_an_unknown_compression_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"a\.czi has CZI compression 100"):
        ts.open_stack(as_czi(tmp_path, compression=100))


def test_positions_are_datasets(tmp_path):
    for path in (
        as_nd2(tmp_path, loops="TP"),
        write_czi(tmp_path / "a.czi", czi_planes(DATA, "TVC")),
        write_lif(tmp_path / "a.lif", [("tiles", "TMCYX", DATA)]),
    ):
        assert "holds 3 datasets" in opened(path).notes[0]
        assert opened(path, 2).axes == "TCYX"
        np.testing.assert_array_equal(opened(path, 2), DATA[:, 2])


def test_czi_scenes_are_named_and_stitched_without_their_pyramids(tmp_path):
    subblocks = [
        *czi_planes(COLOUR[:, ::3, ::3], "T", S=1, M=0, X=-40, Y=7, shrink=3),
        *czi_planes(COLOUR[:, :, 8:], "T", S=1, M=1, X=-32, Y=7),
        *czi_planes(COLOUR[:, :, :12] * (np.arange(12) < 8)[:, None], "T", S=1, M=0, X=-40, Y=7),
        *czi_planes(DATA[:, 0, 0], "T", S=0, M=0),
    ]
    scenes = '<S><Scenes><Scene Index="1" Name="B2"/></Scenes></S>'
    metadata = f"<Information><Image><Dimensions>{scenes}</Dimensions></Image></Information>"
    path = write_czi(tmp_path / "a.czi", subblocks, metadata=metadata)
    np.testing.assert_array_equal(opened(path, "B2"), COLOUR)
    np.testing.assert_array_equal(opened(path, "B2")[1, 3:9, 5:15], COLOUR[1, 3:9, 5:15])
    np.testing.assert_array_equal(opened(path, "scene 0"), DATA[:, 0, 0])


def test_a_czi_channel_that_skips_planes_leaves_the_others(tmp_path):
    subblocks = [one for one in czi_planes(DATA, "TZC") if one[1]["C"] == 0 or one[1]["Z"] == 1]
    with pytest.warns(UserWarning, match="lacks 8 pictures"):
        stack = ts.open_stack(write_czi(tmp_path / "a.czi", subblocks))
    np.testing.assert_array_equal(stack[:, :, 0], DATA[:, :, 0])
    assert not stack[:, 0, 1].any()


def test_lif_images_of_one_name_and_xz_scans(tmp_path):
    images = [("a", "YX", DATA[0, 0, 0]), ("b", "TCZX", DATA[:, 0]), ("b", "CTYX", DATA[:2, :, 0])]
    path = write_lif(tmp_path / "a.lif", images)
    stack = opened(path)
    assert stack.axes == "TCYX"
    np.testing.assert_allclose(stack.scale[-2:], (0.5, 0.2))
    np.testing.assert_array_equal(stack, DATA[:, 0])
    np.testing.assert_array_equal(opened(path, 2), DATA[:2, :, 0].swapaxes(0, 1))


def test_nwb_and_netcdf_state_their_axes(tmp_path):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file["nwb/data"], file["nwb/starting_time"] = DATA[:, :, 0].transpose(0, 3, 2, 1), 0.0
        file["nwb"].attrs["neurodata_type"] = "TwoPhotonSeries"
        file["nwb/starting_time"].attrs["rate"] = np.float32(4)
        file["netcdf"] = DATA[:, :, 0].T
        for axis, name in zip(file["netcdf"].dims, ("x", "y", "z", "time")):
            file[name] = np.arange(2)
            file[name].make_scale()
            axis.attach_scale(file[name])
        # NumPy has no such type.
        h5py.h5d.create(
            file.id, b"dates", h5py.h5t.UNIX_D32LE.copy(), h5py.h5s.create_simple((2, 2))
        )
    for name, step in {"nwb/data": 0.25, "netcdf": 1}.items():
        stack = ts.open_stack(tmp_path / "a.nwb", dataset=name)
        assert (stack.axes, stack.scale[0]) == ("TZYX", step)
        np.testing.assert_array_equal(stack, DATA[:, :, 0])


def test_what_hdf5_fills_in_is_told(tmp_path):
    frames = DATA[:, 0, 0]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("stopped", (9, 9, 11), "u2", chunks=(1, 9, 11))[:4] = frames
    with pytest.warns(UserWarning, match="Parts of a.h5 were never written"):
        ts.open_stack(tmp_path / "a.h5")
    layout = h5py.VirtualLayout(frames.shape, frames.dtype)
    layout[:] = h5py.VirtualSource("a.h5", "stopped", (9, 9, 11))[:4]
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.create_virtual_dataset("virtual", layout)
    np.testing.assert_array_equal(ts.open_stack(tmp_path / "b.h5"), frames)
    (tmp_path / "a.h5").unlink()
    with pytest.warns(UserWarning, match="b.h5 refers to missing files.*a.h5"):
        ts.open_stack(tmp_path / "b.h5")


@pytest.mark.parametrize("scale", [{"path": "sizes"}, {"scale": [2, 2]}, {"scale": ["?"] * 4}])
def test_ome_zarr_makes_up_neither_steps_nor_planes(tmp_path, scale):
    space = [{"name": name, "type": "space", "unit": "meter"} for name in "yx"]
    axes = [{"name": "t", "type": "time", "unit": "second"}, {"name": "angle"}, *space]
    finest = {"path": "0", "coordinateTransformations": [{"type": "scale", **scale}]}
    group = zarr.open_group(tmp_path / "a.zarr")
    group.create_array("0", data=DATA[:, 0])
    group.attrs["ome"] = {"multiscales": [{"axes": axes, "datasets": [finest]}]}
    stack = opened(tmp_path / "a.zarr", 1)
    assert (stack.axes, set(stack.units)) == ("TYX", {None})


@every_format
def test_a_region_costs_little_more_than_its_rows(tmp_path, write, monkeypatch):
    stack = opened(write(tmp_path, np.ones((2, 2, 2, 200, 200), "u2")))
    sizes, read = [], BoundedFile.read
    monkeypatch.setattr(BoundedFile, "read", lambda file, n: sizes.append(n) or read(file, n))
    assert stack[1, 1, 1, 50:60, 50:60].all()
    assert 0 < sum(sizes) < 10 * 200 * 4


@every_format
def test_threads_get_arrays_that_outlive_the_file(tmp_path, write):
    path = write(tmp_path)
    stack = ts.open_stack(path)
    with ThreadPoolExecutor(4) as pool:
        frames = list(pool.map(stack.__getitem__, [0, 1, 2, 3] * 5))
    path.write_bytes(b"")
    del stack
    gc.collect()
    np.testing.assert_array_equal(frames, np.concatenate([DATA] * 5))


@every_format
def test_a_cut_file_gives_its_whole_frames(tmp_path, write):
    with pytest.warns(UserWarning, match="interrupted"):
        stack = ts.open_stack(cut_within(write(tmp_path), DATA[3, 1]))
    np.testing.assert_array_equal(stack, DATA[:3])


def test_an_nd2_stopped_early_gives_its_whole_frames(tmp_path):
    with pytest.warns(UserWarning, match="12 of its 300 pictures"):
        np.testing.assert_array_equal(ts.open_stack(as_nd2(tmp_path, sizes=(100, 3))), DATA)


@pytest.mark.parametrize(("write", "mark"), [(as_nd2, b"ImageDataSeq|0!"), (as_czi, b"SUBBLOCK")])
def test_a_damaged_frame_is_blank(tmp_path, write, mark):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes().replace(mark, bytes(len(mark)), 1))
    stack = opened(path)
    with pytest.warns(UserWarning, match="Frame 0 of a.* is damaged"):
        assert not stack[0].any()
    np.testing.assert_array_equal(stack[1:], DATA[1:])


def test_claims_beyond_the_limits_are_refused(tmp_path):
    far_apart = [*czi_planes(COLOUR, "T", M=0), *czi_planes(COLOUR, "T", M=1, X=10**9)]
    for path in (
        as_nd2(tmp_path, uiHeight=10**9),
        write_czi(tmp_path / "a.czi", far_apart),
        as_lif(tmp_path, NumberOfElements=10**6),
    ):
        with pytest.raises(ValueError, match=f"{path.name} claims .* beyond the limits"):
            ts.open_stack(path)


@every_format
def test_any_damage_is_a_warning_or_names_the_file(tmp_path, write):
    path, random = write(tmp_path, DATA[:2, :2]), np.random.default_rng(1)
    content = np.fromfile(path, "u1")
    refusals = []
    for place in random.choice(np.flatnonzero(content), 40):
        flipped = content.copy()
        flipped[place] ^= 1 << random.integers(8)
        for damaged in (flipped, content[:place]):
            damaged.tofile(path)
            with warnings.catch_warnings(action="ignore"):
                try:
                    np.asarray(ts.open_stack(path))
                except ValueError as error:
                    refusals.append(str(error))
    assert refusals
    assert all(path.name in message for message in refusals)
