"""Recordings in several files."""

import json
from itertools import product

import cv2
import numpy as np
import pytest
import tifffile
from astropy.io import fits

import napari_turbsub as ts
from napari_turbsub.io.formats.ser import write_ser

DATA = np.random.default_rng(0).integers(300, 4000, (5, 3, 2, 16, 20), "u2")  # TZCYX
FRAMES = DATA.reshape(-1, 16, 20)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def check(stack, axes, expected):
    assert stack.axes == axes
    np.testing.assert_array_equal(stack, expected, strict=True)


def write(path, pixels, **options):
    path.parent.mkdir(exist_ok=True)
    match path.suffix:
        case ".tif":
            tifffile.imwrite(path, pixels, **{"photometric": "minisblack", "ome": False} | options)
        case ".fits":
            fits.writeto(path, pixels)
        case ".ser":
            write_ser(path, pixels, pixels.shape, pixels.dtype)
        case ".npy":
            np.save(path, pixels)
        case _:
            cv2.imwrite(str(path), pixels)


@pytest.mark.parametrize(
    ("ending", "options"),
    [
        ("tif", {}),
        ("tif", {"compression": "zlib", "metadata": None}),
        ("tif", {"imagej": True, "metadata": {"axes": "ZYX"}}),
        ("tif", {"ome": True, "metadata": {"axes": "TYX"}}),
        ("fits", {}),
        ("ser", {}),
        ("npy", {}),
    ],
)
@pytest.mark.parametrize("cuts", [(9, 18, 27), (10, 20, 29)])
def test_a_split_recording_is_one_stack(tmp_path, ending, options, cuts):
    names = [tmp_path / f"run{part}.{ending}" for part in ("", "_1", "_2", "_3")]
    for path, frames in zip(names, np.split(FRAMES, cuts)):
        write(path, frames, **options)
    for given in (tmp_path, names[::-1]):
        stack = ts.open_stack(given)
        check(stack, "TYX", FRAMES)
        assert stack.files == tuple(names)


def test_more_parts_than_can_be_kept_open(tmp_path):
    frames = np.tile(FRAMES, (4, 1, 1))
    for number, part in enumerate(np.split(frames, 60)):
        write(tmp_path / f"{number}.ser", part)
    check(ts.open_stack(tmp_path, axes="TYX"), "TYX", frames)


def test_captures_whose_numbers_jump_are_joined_with_a_note(tmp_path):
    for name, part in zip(("2130_15", "2134_02"), np.split(FRAMES, 2)):
        write(tmp_path / f"Jupiter_{name}.ser", part)
    with pytest.warns(UserWarning, match="If they are several"):
        check(ts.open_stack(tmp_path), "TYX", FRAMES)


def test_other_recordings_and_pictures_in_a_folder_are_not_mixed_in(tmp_path):
    write(tmp_path / "moon.ser", FRAMES[:20])
    write(tmp_path / "moon.png", FRAMES[0])
    write(tmp_path / "saturn.ser", FRAMES[20:])
    write(tmp_path / "stacked.png", FRAMES[0])
    with pytest.warns(UserWarning, match="3 datasets|previews"):
        check(ts.open_stack(tmp_path), "TYX", FRAMES[:20])
    with pytest.warns(UserWarning, match="previews"):
        check(ts.open_stack(tmp_path, dataset="saturn"), "TYX", FRAMES[20:])


@pytest.mark.parametrize("darks", [3, 15, 20])
def test_calibration_frames_are_neither_frames_nor_a_channel(tmp_path, darks):
    for number in range(20):
        if number < darks:
            write(tmp_path / f"dark_{number}.fits", FRAMES[-1])
        if number < 15:
            write(tmp_path / f"light_{number}.fits", FRAMES[number])
    with pytest.warns(UserWarning, match="2 datasets"):
        check(ts.open_stack(tmp_path), "TYX", FRAMES[:15])


@pytest.mark.parametrize(
    "name",
    [
        "cell_t{t}_z{z:02}_c{c}.png",
        "Ch{c}_Z{z}_{t:04}.tif",
        "img_channel{c:03}_position000_time{t:09}_z{z:03}.tif",
        "TSeries-12202026-001_Cycle{t:05}_Ch{c}_{z:06}.ome.tif",
    ],
)
def test_numbers_in_names_give_planes_and_channels(tmp_path, name):
    for t, z, c in np.ndindex(DATA.shape[:3]):
        write(tmp_path / name.format(t=t + 8, z=z, c=c + 1), DATA[t, z, c])
    (tmp_path / "TSeries.xml").write_text(
        '<PVScan><PVStateValue key="micronsPerPixel"><IndexedValue index="XAxis" value="0.5" />'
        '</PVStateValue><Sequence type="TSeries ZSeries Element" />' * name.startswith("TSeries")
    )
    stack = ts.open_stack(tmp_path)
    check(stack, "TZCYX", DATA)
    assert stack.scale[-1] == (0.5 if name.startswith("TSeries") else 1)


@pytest.mark.parametrize(
    ("name", "words"),
    [("{word}_{t:03}.tif", ("actin", "nuclei")), ("t{t}-{word}.png", ("red", "green"))],
)
def test_words_in_names_give_channels(tmp_path, name, words):
    for t, c in np.ndindex(5, 2):
        write(tmp_path / name.format(t=t, word=words[c]), DATA[t, 0, c])
    with pytest.warns(UserWarning, match="as channels|3 datasets"):
        check(ts.open_stack(tmp_path), "TCYX", DATA[:, 0])
    second = name.replace("{t:03}", "#").format(t="#", word=words[1])[:-4]
    check(ts.open_stack(tmp_path, dataset=second), "TYX", DATA[:, 0, 1])


@pytest.mark.parametrize("options", [{}, {"imagej": True}])
def test_a_whole_time_lapse_for_each_channel(tmp_path, options):
    for c in (0, 1):
        write(tmp_path / f"run_Ch{c + 1}.tif", DATA[:, 0, c], **options)
    check(ts.open_stack(tmp_path), "TCYX", DATA[:, 0])


def test_a_missing_file_does_not_put_the_channels_out_of_step(tmp_path):
    for t, c in set(np.ndindex(5, 2)) - {(2, 1)}:
        write(tmp_path / f"a_ch{c}_{t}.tif", DATA[t, 0, c])
    with pytest.warns(UserWarning, match=r"missing\): a_ch0_2\.tif"):
        check(ts.open_stack(tmp_path), "TCYX", DATA[[0, 1, 3, 4], 0])


@pytest.mark.parametrize("kind", ["imagej", "ome", "plain"])
def test_a_file_of_planes_and_channels_for_each_moment(tmp_path, kind):
    for t, volume in enumerate(DATA):
        options = {kind: True} if kind != "plain" else {}
        write(tmp_path / f"t{t}.tif", volume, metadata={"axes": "ZCYX"}, **options)
    check(ts.open_stack(tmp_path), "TZCYX", DATA)


def test_three_bare_planes_in_every_file_are_colours(tmp_path):
    for t, planes in enumerate(DATA[:, :, 0]):
        write(tmp_path / f"{t}.fits", planes)
    check(ts.open_stack(tmp_path), "TYXS", np.moveaxis(DATA[:, :, 0], 1, -1))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_micro_manager_folders(tmp_path, encoding):
    for position, (t, z, c) in product((0, 1), np.ndindex(DATA.shape[:3])):
        name = f"img_{t:09}_{('Cy5', 'GFP')[c]}_{z:03}.tif"
        write(tmp_path / f"Pos{position}" / name, DATA[t, z, c] + position)
    summary = {"Summary": {"Interval_ms": 250, "z-step_um": -2.5, "PixelSize_um": 0.16}}
    (tmp_path / "Pos1" / "metadata.txt").write_text(json.dumps(summary, indent=1), encoding)
    with pytest.warns(UserWarning, match="as channels|Z runs backwards") as caught:
        stack = ts.open_stack(tmp_path, dataset="Pos1")
    assert len(caught) == 2
    check(stack, "TZCYX", DATA + 1)
    assert stack.scale == (250, 2.5, 1, 0.16, 0.16)


def write_ome_set(folder, master):
    """Two positions, with a file for each moment and channel, named so as to say nothing."""
    images, files = "", {}
    for position in (0, 1):
        planes = ""
        for t, c in np.ndindex(5, 2):
            name = f"{'abcdefghijklmnopqrst'[19 - len(files)]}.ome.tif"
            files[name] = DATA[t, :, c] + position
            planes += (
                f'<TiffData FirstT="{t}" FirstC="{c}" IFD="0" PlaneCount="3">'
                f'<UUID FileName="{name}">urn:{name}</UUID></TiffData>'
                f'<Plane TheT="{t}" TheC="{c}" TheZ="0" DeltaT="{1.5 * t}"/>'
            )
        images += (
            f'<Image Name="site {position}"><Pixels DimensionOrder="XYZCT" SizeX="20" SizeY="16" '
            f'SizeZ="3" SizeC="2" SizeT="5" Type="uint16">{planes}</Pixels></Image>'
        )
    ome = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:{}">{}</OME>'
    (folder / "set.companion.ome").write_text(ome.format("companion", images))
    for name, pixels in files.items():
        held = images if master in (None, name) else f'<BinaryOnly MetadataFile="{master}"/>'
        write(folder / name, pixels, description=ome.format(name, held), metadata=None)


@pytest.mark.parametrize("master", ["t.ome.tif", "set.companion.ome", None])
def test_an_ome_set_opens_from_its_folder_or_any_file(tmp_path, master):
    write_ome_set(tmp_path, master)
    stack = ts.open_stack(tmp_path, dataset="site 1")
    check(stack, "TZCYX", DATA + 1)
    assert (len(stack.files), stack.scale[0]) == (10, 1.5)
    for name, position in (("c.ome.tif", 1), ("t.ome.tif", 0)):
        with pytest.warns(UserWarning, match="2 datasets"):
            check(ts.open_stack(tmp_path / name), "TZCYX", DATA + position)


def test_an_ome_set_that_lacks_files_says_so(tmp_path):
    write_ome_set(tmp_path, None)
    for name in ("k.ome.tif", "q.ome.tif"):  # of the last moment, and the second
        (tmp_path / name).unlink()
    with pytest.warns(UserWarning, match="are missing: k.ome.tif, q.ome.tif|cut short"):
        stack = ts.open_stack(tmp_path, dataset=0)
    with pytest.warns(UserWarning, match="Frame 1 .* blank"):
        check(stack, "TZCYX", DATA[:4] * np.array([1, 0, 1, 1], "u2")[:, None, None, None, None])


@pytest.mark.parametrize(
    ("names", "shrink"),
    [
        (["{t}.jpg"], 1),
        (["{t}.png"], 1),
        (["jpeg_{t}.jpg"], 1),
        (["{t}_thumb.png", "preview-{t}.png"], 1),
        (["s{t}.png", "m{t}.png", "small_{t}{t}.jpg"], 2),
    ],
)
def test_previews_never_win(tmp_path, names, shrink):
    for t, frame in enumerate(FRAMES[:8]):
        if t < 6:
            write(tmp_path / f"{t}.tif", frame)
        for name in names * (t < 6 or shrink > 1):
            write(tmp_path / name.format(t=t), (frame[::shrink, ::shrink] >> 4).astype("u1"))
    with pytest.warns(UserWarning, match="previews"):
        check(ts.open_stack(tmp_path), "TYX", FRAMES[:6])


def test_frames_of_differing_types_keep_their_values(tmp_path):
    frames = [FRAMES[0].astype("u1"), FRAMES[1], FRAMES[2] / np.float32(7), -FRAMES[3].astype("i2")]
    for number, frame in enumerate(frames):
        write(tmp_path / "folder" / f"{number}.tif", frame)
        write(tmp_path / "pages.tif", frame, append=True, metadata=None)
    hdus = [fits.PrimaryHDU(frames[0]), *map(fits.ImageHDU, frames[1:])]
    fits.HDUList(hdus).writeto(tmp_path / "hdus.fits")
    check(ts.open_stack(tmp_path / "hdus.fits"), "TYX", np.array(frames, "f4"))
    for name in ("folder", "pages.tif"):
        with pytest.warns(UserWarning, match="keep their values"):
            check(ts.open_stack(tmp_path / name), "TYX", np.array(frames, "f4"))
