"""A damaged file is named in a ValueError. A fault of ours is never blamed on the file."""

import json
import struct
import warnings
from functools import partial

import av
import cv2
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image

import napari_turbsub as ts
from napari_turbsub.io.formats import video_pixels
from napari_turbsub.io.formats.ser import write_ser

FRAMES = np.random.default_rng(0).integers(1, 255, (5, 16, 16), "u1")
UNREAD = {"axes": "TYX", "bayer": "none"}  # with nothing in doubt, opening reads no frame


def write_video(path, codec):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 25)
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = 16, 16, "yuv420p"
        for frame in FRAMES:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="gray")))
        container.mux(stream.encode())


def write_ome_zarr(path):
    group = zarr.open_group(path)
    group.create_array("0", data=FRAMES)
    axes = [{"name": name, "unit": "mm"} for name in "tyx"]
    finest = {"path": "0", "coordinateTransformations": [{"scale": [1, 2, 3]}]}
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [finest]}]


def write_folder(path):
    path.mkdir()
    for number, frame in enumerate(FRAMES):
        cv2.imwrite(str(path / f"{number}.{path.name}"), frame)


PICTURES = ("png", "jpg", "bmp", "pgm", "webp", "tif")
WRITERS = {
    "a.ser": lambda path: write_ser(path, FRAMES, FRAMES.shape, FRAMES.dtype),
    "a.npy": lambda path: np.save(path, FRAMES),
    "a.avi": partial(write_video, codec="mpeg4"),
    "a.mp4": partial(write_video, codec="libx264"),
    "a.mkv": partial(write_video, codec="ffv1"),
    "a.fits": lambda path: fits.writeto(path, FRAMES),
    "a.fz": lambda path: fits.CompImageHDU(FRAMES).writeto(path),
    "a.tif": partial(tifffile.imwrite, data=FRAMES, compression="zlib"),
    "a.ome.tif": partial(tifffile.imwrite, data=FRAMES),
    "imagej.tif": partial(tifffile.imwrite, data=FRAMES, imagej=True),
    "a.zarr": lambda path: zarr.create_array(path, data=FRAMES),
    "ome.zarr": write_ome_zarr,
    **dict.fromkeys(PICTURES, write_folder),
}


@pytest.fixture
def written(tmp_path):
    def written(name):
        WRITERS[name](tmp_path / name)
        return tmp_path / name

    return written


def damaged_copies(content, count=60):
    """Cut short, or with a few bytes changed: anywhere, or near the start, where headers are."""
    rng = np.random.default_rng(0)
    for length in rng.integers(len(content), size=count // 4):
        yield content[:length]
    for reach in [len(content), min(300, len(content))] * (count // 2):
        copy = bytearray(content)
        for place in rng.integers(reach, size=2):
            copy[place] = rng.choice([0, 255, rng.integers(ord("0"), ord("z"))])
        yield bytes(copy)


def refusal_of(path):
    """The message, or None if the file opens. Any error but a ValueError fails the test."""
    try:
        stack = ts.open_stack(path)
    except ValueError as error:
        return str(error)
    if stack.size < 10**6:
        np.asarray(stack)
    return None


@pytest.mark.parametrize(
    ("name", "part"),
    [
        *((name, "") for name in WRITERS if "." in name and "zarr" not in name),
        ("a.zarr", "zarr.json"),
        ("ome.zarr", "zarr.json"),
    ],
)
def test_a_damaged_file_opens_or_is_refused_by_name(written, name, part):
    path = written(name)
    refusals = []
    with warnings.catch_warnings(action="ignore"):
        for content in damaged_copies((path / part).read_bytes()):
            (path / part).unlink()  # an earlier stack may still map it
            (path / part).write_bytes(content)
            refusals.append(refusal_of(path))
    assert any(refusals)
    assert [message for message in refusals if message and name not in message] == []


@pytest.mark.parametrize(
    ("name", "part"), [*((name, f"2.{name}") for name in PICTURES), ("a.zarr", "c/0/0/0")]
)
def test_a_damaged_picture_or_chunk_does_not_stop_the_rest(written, name, part):
    path = written(name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for content in damaged_copies((path / part).read_bytes(), 20):
            (path / part).unlink()
            (path / part).write_bytes(content)
            assert refusal_of(path) is None
    assert any("Skipped" in str(one.message) or "blank" in str(one.message) for one in caught)


def test_a_tiff_of_no_known_depth_is_refused_by_name(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, FRAMES[0], photometric="miniswhite", metadata=None)
    with tifffile.TiffFile(path) as file:
        place = file.pages.first.tags["BitsPerSample"].valueoffset
    content = bytearray(path.read_bytes())
    struct.pack_into("<H", content, place, 99)
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"a\.tif cannot be read"):
        ts.open_stack(path)


@pytest.mark.parametrize("key", ["datasets", "name", "chunk_shape"])
def test_a_misspelt_key_in_zarr_metadata_is_damage(written, key):
    path = written("ome.zarr")
    for file in path.rglob("zarr.json"):
        text = json.dumps(json.loads(file.read_text()))
        file.write_text(text.replace(f'"{key}"', '"other"'))
    with pytest.raises(ValueError, match=r"ome\.zarr cannot be read"):
        ts.open_stack(path)


def misuse(monkeypatch, owner, name):
    """Our call gains an option that this version of the library does not have."""
    real = getattr(owner, name)
    monkeypatch.setattr(owner, name, partial(real, no_such_option=1))


@pytest.mark.parametrize(
    ("name", "owner", "function"),
    [
        ("a.avi", av, "open"),
        ("a.tif", tifffile, "TiffFile"),
        ("a.npy", np.lib.format, "open_memmap"),
        ("png", Image, "open"),
        ("tif", tifffile, "TiffFile"),
    ],
)
def test_a_wrong_call_on_opening_is_not_blamed_on_the_file(
    written, monkeypatch, name, owner, function
):
    path = written(name)
    misuse(monkeypatch, owner, function)
    with pytest.raises(TypeError, match="no_such_option"):
        ts.open_stack(path)


@pytest.mark.parametrize(
    ("name", "owner", "function", "error"),
    [("a.avi", av, "open", TypeError), ("png", cv2, "imdecode", cv2.error)],
)
def test_a_wrong_call_on_decoding_gives_no_blank_frame(
    written, monkeypatch, name, owner, function, error
):
    stack = ts.open_stack(written(name), **UNREAD)
    misuse(monkeypatch, owner, function)
    with pytest.raises(error, match=r"no_such_option|Bad argument"):
        stack[2]


def test_a_value_error_in_our_own_arithmetic_gives_no_blank_frame(written, monkeypatch):
    stack = ts.open_stack(written("a.mkv"), **UNREAD)
    monkeypatch.setattr(video_pixels, "_bits", lambda frame: 1 // np.ones(2).reshape(3))
    with pytest.raises(ValueError, match="cannot reshape"):
        stack[2]


def test_a_name_that_a_library_lacks_skips_no_picture(written, monkeypatch):
    path = written("png")
    monkeypatch.delattr(Image.Image, "height")
    with pytest.raises(AttributeError, match="height"):
        ts.open_stack(path)


def test_a_picture_that_has_gone_stops_the_run(written):
    stack = ts.open_stack(written("png"), **UNREAD)
    stack.files[2].unlink()
    with pytest.raises(FileNotFoundError):
        stack[2]


def test_loading_tells_damage_from_a_wrong_call(tmp_path, monkeypatch):
    path = ts.save(ts.iris(FRAMES), tmp_path / "a.tif")
    cut = tmp_path / "cut.tif"
    for length in (6, 20, 300, -100):
        cut.write_bytes(path.read_bytes()[:length])
        with pytest.raises(ValueError, match=r"cut\.tif"):
            ts.load(cut)
    misuse(monkeypatch, tifffile, "TiffFile")
    with pytest.raises(TypeError, match="no_such_option"):
        ts.load(path)
