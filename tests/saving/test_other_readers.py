"""Each writer, read by a library that shares no code with it."""

import av
import numpy as np
import ome_types
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

import napari_turbsub as ts

RANDOM = np.random.default_rng(0)
MOVIE = RANDOM.integers(0, 4096, (6, 3, 2, 16, 20), "u2")
COLOUR = RANDOM.integers(0, 255, (5, 16, 20, 3), "u1")
STEPS = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 2, "TimeIncrement": 0.1}


def descriptions(path):
    with tifffile.TiffFile(path) as file:
        tags = file.pages.first.tags.getall("ImageDescription")
        content = path.read_bytes()
        return [content[one.valueoffset :][: one.count].rstrip(b"\0") for one in tags]


@pytest.fixture
def calibrated(tmp_path):
    tifffile.imwrite(tmp_path / "in.ome.tif", MOVIE, metadata={"axes": "TZCYX", **STEPS})
    return ts.save_frames(ts.open_stack(tmp_path / "in.ome.tif"), tmp_path / "out.tif")


def test_ome_xml_survives_the_cleaning_that_bio_formats_gives_it(calibrated):
    xml = descriptions(calibrated)[0].decode().replace("&#", " #")
    pixels = ome_types.from_xml(xml).images[0].pixels
    assert (pixels.size_t, pixels.size_z, pixels.size_c) == (6, 3, 2)
    assert (pixels.physical_size_x, pixels.physical_size_x_unit.value) == (0.5, "µm")
    assert (pixels.physical_size_y, pixels.physical_size_z) == (0.25, 2)
    assert (pixels.dimension_order.value, pixels.time_increment) == ("XYCZT", 0.1)


def test_imagej_finds_a_hyperstack_in_the_last_description(calibrated):
    stated = dict(line.split("=") for line in descriptions(calibrated)[-1].decode().split())
    assert [stated[key] for key in ("frames", "slices", "channels")] == ["6", "3", "2"]
    with Image.open(calibrated) as file:
        assert (stated["unit"], file.tag_v2[282], file.tag_v2[283]) == ("cm", 20_000, 40_000)
        assert float(stated["spacing"]) == pytest.approx(2e-4)
        file.seek(9)
        np.testing.assert_array_equal(file, MOVIE[1, 1, 1])


def test_float_colours_get_a_page_each_as_imagej_needs(tmp_path):
    result = ts.iris(COLOUR)
    with Image.open(ts.save(result, tmp_path / "a.tif")) as file:
        for colour in range(3):
            file.seek(colour)
            np.testing.assert_array_equal(file, result.image[..., colour])
    assert b"mode=composite" in descriptions(tmp_path / "a.tif")[-1]


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg"])
def test_whole_numbers_stay_one_rgb_picture(tmp_path, name):
    result = ts.iris(np.broadcast_to(np.uint8([200, 100, 30]), COLOUR.shape))
    path = ts.save(result, tmp_path / name, bits=None if name == "a.jpg" else 16)
    with Image.open(path) as file:
        np.testing.assert_allclose(np.asarray(file.convert("RGB"))[3, 3], (200, 100, 30), atol=2)


@pytest.mark.parametrize("card", [None, "BOTTOM-UP", "TOP-DOWN"])
def test_a_fits_picture_lies_as_its_fits_frames_do(tmp_path, card):
    frames = RANDOM.random((5, 24, 24), np.float32)
    frames[:, :6] += 10
    fits.writeto(tmp_path / "in.fits", frames, fits.Header({"ROWORDER": card} if card else {}))
    result = ts.iris(ts.open_stack(tmp_path / "in.fits"))
    image, header = fits.getdata(ts.save(result, tmp_path / "a.fits"), header=True)
    assert image[:6].mean() > 5
    assert header.get("ROWORDER") == card
    np.testing.assert_array_equal(ts.load(tmp_path / "a.fits").image, result.image)


def test_ffmpeg_reads_our_ser(tmp_path):
    frames = np.uint16(np.where(MOVIE[:, 0, 0] > 2000, 50_000, 10_000))
    path = ts.save_frames(frames, tmp_path / "a.ser")
    with av.open(str(path)) as file:
        np.testing.assert_array_equal([one.to_ndarray() for one in file.decode()], frames)
    np.testing.assert_array_equal(ts.open_stack(path), frames)
