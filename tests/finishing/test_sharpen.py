import numpy as np
import pytest
from helpers import psnr
from scipy import ndimage
from skimage import data

import napari_turbsub as ts

PHOTOS = {"camera": data.camera(), "coins": data.coins(), "astronaut": data.astronaut()[:256]}


@pytest.mark.parametrize("name", PHOTOS)
def test_gains_on_a_blurred_photo_and_spares_a_sharp_one(name):
    photo = PHOTOS[name] / 255
    blurred = ndimage.gaussian_filter(photo, 1.5, axes=(0, 1))
    assert psnr(photo, ts.sharpen(blurred), 0) > psnr(photo, blurred, 0) + 2
    assert np.mean((ts.sharpen(photo) - photo) ** 2) < 10**-3.5


def test_a_given_blur_is_used_and_the_units_stay():
    photo = PHOTOS["camera"]
    blurred = ndimage.gaussian_filter(photo, 2)
    right, wrong = (ts.sharpen(blurred, sigma) for sigma in (2, 0.5))
    assert psnr(photo, right) > psnr(photo, wrong) + 1
    assert right.dtype == np.float32
    assert right.min() >= 0
    assert right.mean() == pytest.approx(blurred.mean(), rel=1e-3)


@pytest.mark.parametrize("image", [np.full((30, 30), 3.0), np.arange(4.0).reshape(2, 2)])
def test_pictures_with_nothing_to_measure_come_back_unchanged(image):
    np.testing.assert_allclose(ts.sharpen(image), image)


def test_a_stack_is_refused():
    with pytest.raises(ValueError, match="one grey or colour picture"):
        ts.sharpen(np.zeros((5, 20, 20)))


def blurred_by(blur, picture):
    down, across = (2 * np.pi * np.fft.fftfreq(2 * side) for side in picture.shape)
    frequency = np.hypot(down[:, None], across)
    passed = np.exp(-((blur["core"] * frequency) ** 2) / 2)
    passed /= (1 + (blur["halo_width"] * frequency) ** 2) ** blur["halo"]
    mirrored = np.pad(picture, [(0, side) for side in picture.shape], "symmetric")
    return np.fft.ifft2(np.fft.fft2(mirrored) * passed).real[: len(picture), : picture.shape[1]]


BLUR = {"core": 0.8, "halo": 0.4, "halo_width": 4.0, "finest": 4.0}


def test_a_known_halo_is_undone():
    photo = ndimage.gaussian_filter(PHOTOS["camera"][60:220, 150:310] / 255, 1)
    blurred = blurred_by(BLUR, photo)
    assert psnr(photo, ts.sharpen(blurred, blur=BLUR)) > psnr(photo, blurred) + 12
    assert psnr(photo, ts.sharpen(blurred)) > psnr(photo, ts.sharpen(blurred, 1.5)) + 1


def test_a_planet_gets_no_ring_and_a_star_no_moat():
    radius = np.hypot(*(np.indices((128, 128)) - 56))
    scene = 0.1 + 0.8 * (radius < 36)
    scene[112, 112] = 8
    noise = np.random.default_rng(0).normal(0, 0.002, scene.shape)
    sharp = ts.sharpen(blurred_by(BLUR, ndimage.gaussian_filter(scene, 1)) + noise, blur=BLUR)
    profile = ndimage.mean(sharp, radius.round(), range(4, 34))
    assert np.abs(profile - 0.9).max() < 0.02
    assert sharp[100:, 100:].min() > 0.09
    assert sharp[:12, 100:].std() < 0.003


def test_colour_noise_is_hardly_raised():
    scene = blurred_by(BLUR, PHOTOS["camera"][60:188, 150:278] / 255)
    noisy = scene[..., None] + np.random.default_rng(0).normal(0, 0.004, (128, 128, 3))
    sharp = ts.sharpen(noisy, blur=BLUR)
    assert np.std(sharp[..., 0] - sharp[..., 2]) < 1.3 * np.std(noisy[..., 0] - noisy[..., 2])


@pytest.mark.parametrize(("band", "period"), [("fine", 3), ("medium", 9), ("coarse", 18)])
def test_each_band_raises_its_own_detail_most(band, period):
    def gain(period):
        wave = np.cos(2 * np.pi * (np.arange(144) + 0.5) / period) * np.ones((8, 1))
        return ts.sharpen(wave, 0, **{band: 1}).std() / wave.std()

    assert max((3, 9, 18), key=gain) == period
    assert 1.4 < gain(period) <= 2


def test_a_stack_takes_a_given_blur_picture_by_picture():
    stack = np.random.default_rng(0).random((2, 2, 20, 24))
    sharp = ts.sharpen(stack, blur=BLUR, fine=1)
    np.testing.assert_array_equal(sharp[1, 0], ts.sharpen(stack[1, 0], blur=BLUR, fine=1))


@pytest.mark.parametrize("wrong", [{"blur": {}}, {"blur": BLUR | {"finest": 0}}, {"fine": "x"}])
def test_wrong_settings_are_named(wrong):
    with pytest.raises(ValueError, match=r"blur|fine"):
        ts.sharpen(np.zeros((9, 9)), **wrong)
