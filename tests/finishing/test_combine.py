import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import ndimage
from skimage import data

import napari_turbsub as ts
from napari_turbsub.cli import main

SCENE = ndimage.gaussian_filter(np.float32(data.astronaut()[20:220, 120:320]), (1, 1, 0))
TRUTH, INNER = SCENE[40:160, 40:160], np.s_[16:-16, 16:-16]


def capture(colour, shift=(0, 0), angle=0, margin=40):
    turned = ndimage.rotate(SCENE[..., colour], angle, reshape=False)
    return ndimage.shift(turned, shift)[margin:-margin, margin:-margin]


def error(picture):
    return np.abs(picture - TRUTH)[INNER].mean(axis=(0, 1)).max()


A_FIFTH_OF_A_PIXEL = error(ndimage.shift(TRUTH, (0.14, 0.14, 0)))


def test_captures_that_are_shifted_turned_and_of_other_sizes_come_together():
    red, blue = capture(0, (7.3, -4.6), margin=30), capture(2, (-3.5, 9.2), angle=2)
    combined = ts.combine(red, capture(1), blue)
    assert combined.dtype == np.float32
    assert error(combined) < A_FIFTH_OF_A_PIXEL


def test_a_small_planet_is_found_far_across_the_sky():
    def planet(y, x, belts):
        down, across = np.indices((300, 400)) - np.reshape((y, x), (2, 1, 1))
        return (1 + belts * np.cos(down / 2)) / (
            1 + np.exp(np.hypot(down, across).clip(0, 50) - 15)
        )

    combined = ts.combine(planet(60.3, 80.8, 0.05), planet(150, 200, 0.15), planet(250, 33.4, 0.3))
    for colour in range(3):
        np.testing.assert_allclose(
            ndimage.center_of_mass(combined[..., colour]), (150, 200), atol=0.1
        )


def test_what_cannot_be_combined_is_named():
    with pytest.raises(ValueError, match="blue picture cannot be lined up"):
        ts.combine(capture(0), capture(1), np.random.default_rng(0).random((120, 120)))
    with pytest.raises(ValueError, match="red: Expected one grey or colour picture"):
        ts.combine(np.zeros((5, 20, 20)), capture(1), capture(2))


def test_a_batch_takes_recordings_saved_results_and_pictures(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).normal(0, 1, (4, 120, 120)).astype("f4")
    for name, frames, minute in (("r", capture(0, (3, 2)), 0), ("g", capture(1), 4)):
        fits.writeto(
            f"{name}.fits", frames + noise, fits.Header({"DATE-OBS": f"2024-03-01T21:0{minute}"})
        )
    ts.save(ts.restore(ts.open_stack("g.fits")), "g.tif")
    fits.writeto("b.fits", capture(2, (-5, 1)), fits.Header({"DATE-OBS": "2024-03-01T21:08:00"}))
    tifffile.imwrite("other.tif", noise[0])
    inputs = "r.fits g.tif other.tif r.fits g.tif b.fits"
    assert main(f"combine {inputs} -o out --format fits".split()) == 1
    assert "blue picture cannot be lined up" in capsys.readouterr().err
    (written,) = (tmp_path / "out").iterdir()
    picture, header = fits.getdata(written, header=True)
    assert error(np.moveaxis(picture, 0, -1)) < A_FIFTH_OF_A_PIXEL
    assert header["DATE-OBS"] == "2024-03-01T21:04:00.000"
    assert main(["combine", "r.fits", "g.tif", "b.fits", "-o", "g.tif", "--overwrite"]) == 1
    assert main(["combine", "r.fits", "g.tif", "-o", "out"]) == 1
    assert "three inputs" in capsys.readouterr().err
