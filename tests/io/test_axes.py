"""What a file states of its axes is honoured, and the user can state the rest."""

import json
import struct

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import napari_turbsub as ts
from napari_turbsub.cli import main

DATA = np.random.default_rng(0).integers(0, 4000, (5, 3, 2, 16, 20), "u2")  # TZCYX
PAGES = DATA.reshape(-1, 16, 20)
GREY = {"photometric": "minisblack"}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def check(stack, axes, expected):
    assert stack.axes == axes
    np.testing.assert_array_equal(stack, expected, strict=True)


def stored_as(letters):
    return np.ascontiguousarray(DATA.transpose(["TZCYX".index(one) for one in letters.upper()]))


def write_ome_zarr(path, data, axes, scale=None, overall=None, version=3):
    group = zarr.open_group(path, zarr_format=version)
    group.create_array("0", data=data)
    finest = {"path": "0", "coordinateTransformations": [{"scale": scale or [1] * data.ndim}]}
    scales = {"axes": axes, "datasets": [finest]}
    if overall:
        scales["coordinateTransformations"] = [{"type": "scale", "scale": overall}]
    stated = {"multiscales": [scales]}
    group.attrs.update({"ome": stated} if version == 3 else stated)
    return path


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_goes_by_type_and_multiplies_its_scales(tmp_path, version):
    axes = [
        {"name": "elapsed", "type": "time", "unit": "second"},
        {"name": "wavelength", "type": "channel"},
        *({"name": name, "type": "space", "unit": "nanometer"} for name in ("depth", "v", "u")),
    ]
    path = write_ome_zarr(
        tmp_path / "a.zarr", stored_as("TCZYX"), axes, [1, 7, 3, 5, 5], [2, 1, 1, 100, 50], version
    )
    stack = ts.open_stack(path)
    check(stack, "TZCYX", DATA)
    assert (stack.channel_axis, stack.scale) == (2, (2, 3, 7, 500, 250))
    assert stack.units == ("second", "nanometer", None, "nanometer", "nanometer")


def test_planes_stand_in_for_a_missing_time_axis_with_a_note(tmp_path):
    path = write_ome_zarr(tmp_path / "a.zarr", stored_as("TCZYX")[:1], list("tczyx"))
    with pytest.warns(UserWarning, match="3 planes are taken as frames"):
        check(ts.open_stack(path), "TCYX", DATA[0])


@pytest.mark.parametrize("letters", ["TZCYX", "CZTYX", "ZTYXC", "YXCZT"])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_each_format_that_names_its_axes(tmp_path, letters, compression):
    stored = stored_as(letters)
    stated = {"axes": letters}
    tifffile.imwrite(tmp_path / "a.tif", stored, metadata=stated, compression=compression, **GREY)
    zarr.create_array(tmp_path / "a.zarr", data=stored, dimension_names=list(letters.lower()))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        gzip = compression and "gzip"
        for name in ("labels", "attribute", "ilastik"):
            file.create_dataset(name, data=stored, compression=gzip)
        for dimension, letter in zip(file["labels"].dims, letters):
            dimension.label = letter.lower()
        file["attribute"].attrs["axes"] = letters
        file["ilastik"].attrs["axistags"] = json.dumps({"axes": [{"key": a} for a in letters]})
    for name in ("a.tif", "a.zarr"):
        check(ts.open_stack(tmp_path / name), "TZCYX", DATA)
    for name in ("labels", "/attribute", "ilastik"):
        check(ts.open_stack(tmp_path / "a.h5", dataset=name), "TZCYX", DATA)


def test_fits_states_its_axes_and_ignores_a_malformed_card(tmp_path):
    cards = {"CTYPE3": "Z", "CTYPE4": "CHANNEL", "CTYPE5": "TIME", "CDELT5": 0.5, "CUNIT5": "s"}
    cards |= {"CDELT1": 2.0, "CUNIT1": "um", "CDELT2": "wide", "CUNIT2": "um", "GAIN": 12345}
    path = tmp_path / "a.fits"
    fits.writeto(path, stored_as("TCZYX"), fits.Header(cards))
    path.write_bytes(path.read_bytes().replace(b"12345", b"1,2'x"))
    stack = ts.open_stack(path)
    check(stack, "TZCYX", DATA)
    assert (stack.scale, stack.units) == ((0.5, 1, 1, 1, 2), ("s", None, None, None, "µm"))


@pytest.mark.parametrize(
    ("blocks", "letters", "axes"),
    [(DATA, "ZCYX", "TZCYX"), (DATA[:, 0], "CYX", "TCYX"), (DATA[:, :, 0], "ZYX", "TZYX")],
)
def test_appended_arrays_keep_their_own_axes(tmp_path, blocks, letters, axes):
    for block in blocks:
        tifffile.imwrite(tmp_path / "a.tif", block, append=True, metadata={"axes": letters}, **GREY)
    check(ts.open_stack(tmp_path / "a.tif"), axes, blocks)


def test_appended_runs_of_any_length_are_joined(tmp_path):
    for block in np.split(DATA, [2, 3]):
        tifffile.imwrite(tmp_path / "a.tif", block, append=True, metadata={"axes": "TZCYX"}, **GREY)
    check(ts.open_stack(tmp_path / "a.tif"), "TZCYX", DATA)


@pytest.mark.parametrize("ome", [False, True])
def test_series_are_listed_and_picked_and_a_preview_never_wins(tmp_path, ome):
    series = {"small": PAGES[:6, ::4, ::4], "left": PAGES[:6], "right": PAGES[6:14]}
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=ome) as file:
        for name, frames in series.items():
            file.write(frames, metadata={"axes": "TYX", "Name" if ome else "name": name})
    with pytest.warns(UserWarning, match="0 “small”.*1 “left” .6×16×20.*2 “right”.*dataset="):
        check(ts.open_stack(tmp_path / "a.tif"), "TYX", series["left"])
    for wanted in (2, "2", "right"):
        check(ts.open_stack(tmp_path / "a.tif", dataset=wanted), "TYX", series["right"])
    for wanted in (3, "middle"):
        with pytest.raises(ValueError, match=r"a\.tif has no dataset .*“left”"):
            ts.open_stack(tmp_path / "a.tif", dataset=wanted)


@pytest.mark.parametrize("ome", [False, True])
def test_stage_positions_are_not_planes(tmp_path, ome):
    tifffile.imwrite(tmp_path / "a.tif", DATA, ome=ome, metadata={"axes": "TRCYX"}, **GREY)
    with pytest.warns(UserWarning, match="3 datasets"):
        check(ts.open_stack(tmp_path / "a.tif"), "TCYX", DATA[:, 0])
    check(ts.open_stack(tmp_path / "a.tif", dataset=2), "TCYX", DATA[:, 2])
    check(ts.open_stack(tmp_path / "a.tif", axes="TZCYX"), "TZCYX", DATA)


def test_hdf5_opens_its_largest_stack(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a/mean"], file["a/masks"], file["b/frames"] = PAGES[0], PAGES[:5], PAGES
        file["names"] = np.array([[b"x", b"y"]] * 2)
        file["b/frames"].attrs["element_size_um"] = [1, 0.5, 0.25]
    with pytest.warns(UserWarning, match="2 datasets"):
        stack = ts.open_stack(tmp_path / "a.h5")
    check(stack, "TYX", PAGES)
    assert stack.scale == (1, 0.5, 0.25)


def test_imagej_has_a_unit_for_each_axis(tmp_path):
    stated = {"axes": "TZCYX", "unit": "nm", "yunit": "um", "zunit": "mm", "tunit": "min"}
    stated |= {"spacing": 3, "finterval": 2, "fps": "odd"}
    tifffile.imwrite(tmp_path / "a.tif", DATA, imagej=True, resolution=(4, 2), metadata=stated)
    stack = ts.open_stack(tmp_path / "a.tif")
    check(stack, "TZCYX", DATA)
    assert (stack.scale, stack.units) == ((2, 3, 1, 0.5, 0.25), ("min", "mm", None, "µm", "nm"))


def test_a_step_that_is_no_number_is_ignored(tmp_path):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, DATA, metadata={"axes": "TZCYX", "PhysicalSizeX": 0.125}, **GREY)
    path.write_bytes(path.read_bytes().replace(b"0.125", b"0,1x5"))
    assert ts.open_stack(path).units == (None,) * 5


def write_scanimage(path, pages, settings, in_software=False):
    text = "".join(f"{name} = {value}\n" for name, value in settings.items())
    tags = {"software": text, "description": "frameNumbers = 1"} if in_software else {}
    with tifffile.TiffWriter(path, bigtiff=in_software) as file:
        for page in pages:
            file.write(page, **({"description": text} | tags), metadata=None)
    return path


FAST = {
    "SI.hChannels.channelSave": "[1;3]",
    "SI.hFastZ.enable": "true",
    "SI.hStackManager.actualNumSlices": 3,
    "SI.hStackManager.framesPerSlice": 1,
    "SI.hStackManager.stackZStepSize": 10,
    "SI.hRoiManager.scanFrameRate": 30,
}
WITH_FLYBACK = np.pad(DATA, [(0, 0), (0, 1), (0, 0), (0, 0), (0, 0)]).reshape(-1, 16, 20)


@pytest.mark.parametrize(
    ("settings", "pages"),
    [
        (FAST, PAGES),
        (FAST | {"SI.hStackManager.numFramesPerVolumeWithFlyback": 4}, WITH_FLYBACK),
        (
            {
                "scanimage.SI4.channelsSave": "[1 2]",
                "scanimage.SI4.stackNumSlices": 3,
                "scanimage.SI4.acqNumFrames": 5,
                "scanimage.SI4.fastZEnable": 1,
                "scanimage.SI4.fastZDiscardFlybackFrames": "true",
                "scanimage.SI4.fastZNumDiscardFrames": 1,
            },
            WITH_FLYBACK,
        ),
        (
            {
                "state.acq.numberOfZSlices": 3,
                "state.acq.numberOfFrames": 5,
                "state.acq.numberOfChannelsSave": 2,
            },
            stored_as("ZTCYX").reshape(-1, 16, 20),
        ),
    ],
    ids=["fast", "flyback", "version 4", "plane by plane"],
)
def test_scanimage_planes_and_channels(tmp_path, settings, pages):
    modern = "SI.hFastZ.enable" in settings
    check(
        ts.open_stack(write_scanimage(tmp_path / "a.tif", pages, settings, modern)), "TZCYX", DATA
    )


def test_scanimage_volumes_may_straddle_files_and_end_early(tmp_path):
    for number, pages in enumerate(np.split(PAGES[:-2], [8, 16])):
        write_scanimage(tmp_path / f"run_{number:05}.tif", pages, FAST, in_software=True)
    with pytest.warns(UserWarning, match="last 4 frames"):
        stack = ts.open_stack(tmp_path)
    check(stack, "TZCYX", DATA[:4])
    assert stack.scale[:2] == (0.1, 10)


def test_a_scanimage_stack_that_is_switched_off_has_one_plane(tmp_path):
    path = write_scanimage(tmp_path / "a.tif", PAGES, FAST | {"SI.hStackManager.enable": "false"})
    check(ts.open_stack(path), "TCYX", PAGES.reshape(-1, 2, 16, 20))


@pytest.mark.parametrize(
    ("stored", "stated", "axes", "expected"),
    [
        (stored_as("YXCZT"), {"axes": "yxczt"}, "TZCYX", DATA),
        (PAGES, {"planes": 3, "channels": 2}, "TZCYX", DATA),
        (PAGES, {"channels": 2}, "TCYX", PAGES.reshape(-1, 2, 16, 20)),
        (
            stored_as("CTZYX").reshape(PAGES.shape),
            {"axes": "CTZYX", "planes": 3, "channels": 2},
            "TZCYX",
            DATA,
        ),
        (
            np.moveaxis(PAGES, 0, -1),
            {"axes": "YXT", "planes": 6},
            "TZYX",
            DATA.reshape(5, 6, 16, 20),
        ),
        (DATA.reshape(15, 2, 16, 20), {"axes": "TCYX", "planes": 3}, "TZCYX", DATA),
        (DATA, {"axes": "TTTYX"}, "TYX", PAGES),
        (DATA, {"axes": "TPCYX", "dataset": 1}, "TCYX", DATA[:, 1]),
        (np.moveaxis(PAGES[:3], 0, -1), {"axes": "YXT"}, "TYX", PAGES[:3]),
        (PAGES[:, None], {"axes": "TYX"}, "TYX", PAGES),
    ],
)
def test_the_user_states_axes_and_turns(tmp_path, stored, stated, axes, expected):
    np.save(tmp_path / "a.npy", stored)
    check(ts.open_stack(tmp_path / "a.npy", **stated), axes, expected)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"axes": "TZYX"}, r"a\.npy, whose stored shape is \(30, 16, 20\)"),
        ({"axes": "TXX"}, "a letter for each"),
        ({"axes": "ZYX"}, "a letter for each"),
        ({"planes": 0}, "planes must be"),
        ({"planes": 31}, "less than one turn"),
        ({"axes": "CTYX", "channels": 4}, "4 equal runs"),
        ({"dataset": -1}, "dataset must be"),
    ],
)
def test_a_statement_that_cannot_hold_is_refused(tmp_path, stated, message):
    np.save(tmp_path / "a.npy", PAGES)
    with pytest.raises(ValueError, match=message):
        ts.open_stack(tmp_path / "a.npy", **stated)


def test_the_command_takes_the_same_statement(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["other"], file["wanted"] = np.zeros((40, 40, 40)), np.moveaxis(PAGES, 0, -1)
    flags = "--dataset wanted --axes YXT --planes 3 --channels 2 -q"
    assert (
        main(["restore", str(tmp_path / "a.h5"), "-o", str(tmp_path / "b.tif"), *flags.split()])
        == 0
    )
    np.testing.assert_array_equal(
        ts.load(tmp_path / "b.tif").image, ts.restore(DATA, channel_axis=2).image
    )


@pytest.mark.parametrize(
    "write",
    [
        lambda path: tifffile.imwrite(path, PAGES, ome=True, metadata={"axes": "TYX"}),
        lambda path: tifffile.imwrite(path, PAGES, imagej=True, metadata={"axes": "TYX"}),
        lambda path: tifffile.imwrite(path, PAGES, metadata={"axes": "TYX"}),
    ],
    ids=["OME", "ImageJ", "tifffile"],
)
def test_a_header_that_claims_too_many_frames_is_refused(tmp_path, write):
    path = tmp_path / "a.tif"
    write(path)
    text = tifffile.tiffcomment(path)
    for before in ('SizeT="', "frames=", "images=", "["):
        text = text.replace(f"{before}30", f"{before}2000000000")
    tifffile.tiffcomment(path, text.encode())
    with pytest.raises(ValueError, match="beyond the limits"):
        ts.open_stack(path)


def test_a_tile_that_claims_too_much_is_not_decoded(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, PAGES, tile=(16, 16), compression="zlib", metadata=None)
    content = bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as file:
        for page in file.pages:
            struct.pack_into("<I", content, page.tags["TileWidth"].valueoffset, 2**30)
    path.write_bytes(content)
    with pytest.warns(UserWarning, match="beyond the limits"):
        assert not ts.open_stack(path)[0].any()
