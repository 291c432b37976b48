import numpy as np
import pytest
from PIL import Image
from skimage import exposure

import napari_turbsub as ts
from napari_turbsub.cli import main

Y, X = np.indices((64, 64)) - 32
DISC = np.sqrt((1 - (Y**2 + X**2) / 400).clip(0)) * (1 + 0.2 * np.sin(Y))
PINK = np.float32(DISC[..., None] * (70, 40, 60) + (9, 3, 6))


def test_nothing_is_done_unless_asked():
    np.testing.assert_array_equal(ts.finish(PINK), PINK, strict=True)


def test_a_dim_pink_planet_on_a_pink_sky_comes_out_bright_and_neutral():
    expected = np.dstack([DISC / DISC.max()] * 3)
    np.testing.assert_allclose(ts.finish(PINK, balance=True, stretch=True), expected, atol=1e-4)


def test_balance_keeps_a_spots_own_colour_and_the_units():
    spotted = PINK.copy()
    spotted[30:34, 30:34, 2] = 20
    balanced = ts.finish(spotted, balance=True)
    assert balanced[31, 31, 2] < 0.5 * balanced[31, 31, 0]
    assert balanced.mean() == pytest.approx(spotted.mean(), rel=0.01)


def test_a_colour_that_holds_only_noise_is_not_raised():
    picture = PINK * (1, 1, 0) + np.random.default_rng(0).normal(0, 0.1, PINK.shape)
    assert ts.finish(picture, balance=True)[..., 2].std() < 0.11


def test_gamma_and_saturation_are_the_usual_ones():
    unit = PINK / PINK.max()
    np.testing.assert_allclose(
        ts.finish(PINK, gamma=0.5), PINK.max() * exposure.adjust_gamma(unit, 0.5), rtol=1e-5
    )
    np.testing.assert_allclose(ts.finish(PINK, saturation=0)[..., 0], PINK.mean(axis=2), rtol=1e-5)
    redness = [np.diff(one[32, 32, :2]) for one in (PINK, ts.finish(PINK, saturation=1.5))]
    assert redness[1] == pytest.approx(1.5 * redness[0])


def test_a_hot_pixel_does_not_dim_the_stretch_and_a_star_is_not_clipped():
    hot = DISC.copy()
    hot[3, 3] = 50
    assert ts.finish(hot, stretch=True)[20:44, 20:44].max() > 0.95
    star = np.exp(-(Y**2 + X**2) / 2)
    np.testing.assert_allclose(ts.finish(star, stretch=True), star, atol=1e-6)


def test_a_series_shares_its_levels_and_alpha_stays():
    first, second = ts.finish([DISC, DISC / 2], stretch=True)
    np.testing.assert_allclose(first, 2 * second, atol=1e-6)
    opaque = np.dstack([PINK, np.full((64, 64), 255)]).astype("u1")
    assert (ts.finish(opaque, stretch=True, balance=True)[..., 3] == 1).all()
    assert (ts.finish(opaque, gamma=0.7)[..., 3] == 255).all()


@pytest.mark.parametrize("shape", [(1, 1), (2, 5, 3), (9, 9)])
def test_a_flat_picture_gives_numbers(shape):
    assert np.isfinite(ts.finish(np.zeros(shape), balance=True, stretch=True, gamma=0.5)).all()


@pytest.mark.parametrize("wrong", [{"gamma": 0}, {"saturation": -1}, {"stretch": "no"}])
def test_wrong_settings_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        ts.finish(PINK, **wrong)


@pytest.mark.parametrize("window", [[], ["--window", "3"]])
def test_the_command_finishes_as_python_does(tmp_path, monkeypatch, window):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.random.default_rng(0).poisson([PINK] * 6).astype("u1"))
    flags = ["--balance", "--stretch", "--gamma", "0.8", "--saturation", "1.2"]
    assert main(["restore", "a.npy", "-o", "plain.tif", *window]) == 0
    assert main(["restore", "a.npy", "-o", "b.tif", *window, *flags]) == 0
    plain, finished = ts.load("plain.tif").image, ts.load("b.tif")
    expected = ts.finish(plain, balance=True, stretch=True, gamma=0.8, saturation=1.2)
    np.testing.assert_allclose(finished.image, expected, atol=1e-6)
    assert "gamma 0.8" in finished.notes[-1]
    for name in () if window else ("b.png", "b.jpg"):
        assert main(["restore", "a.npy", "-o", name, *flags]) == 0
        assert np.abs(np.asarray(Image.open(name)) - 255 * expected).mean() < 4
