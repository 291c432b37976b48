"""The estimate of the blur, and the taking away of noise, on seeds that they were not fitted on."""

import numpy as np
import pytest
from helpers import picture, psnr
from scipy import ndimage

import napari_turbsub as ts
from benchmarks.blurs import draws
from benchmarks.blurs.examples import INNER, ring_sums
from benchmarks.scoreboard.corpus import decibels
from napari_turbsub.finishing.blur import Blur
from napari_turbsub.finishing.denoising import denoised
from napari_turbsub.finishing.results import sharpening_in_words
from napari_turbsub.finishing.sharpening import Settings

Y, X = (np.indices((144, 144)) - 72) / 45
DISC = np.float32((1 - X * X - Y * Y).clip(0) ** 0.3 * (0.7 + 0.1 * np.sin(12 * Y)))


def recorded(scene, count=12, noise=0.01):
    return np.float32(scene + np.random.default_rng(0).normal(0, noise, (count, *scene.shape)))


@pytest.mark.parametrize("sigma", [1.5, 3])
def test_a_limb_shows_a_blur_that_is_the_same_in_every_frame(sigma):
    frames = recorded(ndimage.gaussian_filter(DISC, sigma))
    result = ts.restore(frames, sharpen=True)
    assert Blur.from_mapping(result.blur).sigma == pytest.approx(sigma, rel=0.35)
    assert psnr(DISC, result.image) > psnr(DISC, frames.mean(axis=0)) + 2


def test_a_sharp_scene_is_left_alone():
    frames = recorded(picture(128), noise=0.004)
    result = ts.restore(frames, sharpen=True)
    assert psnr(picture(128), result.image) > psnr(picture(128), frames.mean(axis=0)) - 0.3
    assert "no blur" in result.notes[-1]


CAUTIOUS = pytest.mark.xfail(
    reason="The blur is under-estimated, and sharpening gains only 1.8 dB."
)


@pytest.mark.parametrize("seed", [1001, pytest.param(1003, marks=CAUTIOUS), 1009])
def test_a_dozen_frames_of_seeing_gain(seed):
    made = draws.ordinary(seed)
    result = ts.restore(made.frames)
    sharp = ts.sharpen(result.image, blur=result.blur)
    assert decibels(made, sharp) > decibels(made, result.image) + 2


def test_an_empty_sky_loses_its_noise():
    frames = recorded(ndimage.gaussian_filter(DISC, 2) + 0.2, noise=0.05)
    result = ts.restore(frames)
    sharp = ts.sharpen(result.image, blur=result.blur)
    assert sharp[:12].std() < 0.4 * result.image[:12].std()
    assert sharp[:12].mean() == pytest.approx(0.2, abs=0.003)


@pytest.mark.xfail(reason="channels share one noise, and a sharp limb hides that this one has less")
def test_a_clean_channel_keeps_what_is_below_a_noisy_guides_noise():
    faint = DISC + 0.004 * np.sin(45 * X)
    stack = np.stack([recorded(DISC, noise=0.1), recorded(faint, noise=0.0005)], axis=1)
    sharp = ts.restore(stack, channel_axis=1, guide_channel=0, sharpen=True).image[1]
    assert np.corrcoef(sharp[:10].ravel(), faint[:10].ravel())[0, 1] > 0.8


@pytest.mark.parametrize("scale", [1e-6, 3000])
def test_the_estimate_does_not_depend_on_the_units(scale):
    frames = recorded(ndimage.gaussian_filter(picture(64), 1.5))
    plain, scaled = ts.restore(frames).blur, ts.restore(scale * (frames + 2)).blur
    assert scaled == pytest.approx(plain, rel=0.05, abs=0.01)


@pytest.mark.parametrize("shape", [(1, 1), (5, 40), (33, 17), (300, 20)])
def test_denoising_keeps_what_is_far_above_the_noise(shape):
    values = np.random.default_rng(0).random(shape, "f4")
    np.testing.assert_allclose(denoised(values, 1e-5), values, atol=1e-4)


def test_a_blur_of_an_earlier_release_takes_no_noise_away():
    noisy, blur = recorded(DISC)[0], {"core": 0, "halo": 0, "halo_width": 1, "finest": 8}
    np.testing.assert_array_equal(ts.sharpen(noisy, blur=blur), noisy)


def test_doubt_is_put_in_words_with_the_slider_that_helps():
    sure, unsure = (Blur(core=2, doubt=one).as_mapping() for one in (0.1, 1))
    assert "slider" not in sharpening_in_words(Settings(blur=sure))
    assert "raise the blur slider" in sharpening_in_words(Settings(blur=unsure))


def test_the_sums_that_the_fit_goes_by_give_a_filters_true_error():
    truth = picture(128)[INNER]
    seen = ndimage.gaussian_filter(picture(128), 1)
    frequency, power, cross, error, _ = ring_sums(seen, truth)
    change = np.exp(-(frequency**2) * 2) - 1
    further = ndimage.gaussian_filter(seen[INNER], 2)
    expected = np.sum((further - truth) ** 2) / np.sum((seen[INNER] - truth) ** 2)
    assert np.sum(change**2 * power + 2 * change * cross + error) == pytest.approx(
        expected, rel=0.02
    )
