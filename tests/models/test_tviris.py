import numpy as np
import pytest
from helpers import Stop, picture, psnr, recording, stop_at
from scipy.optimize import lsq_linear
from skimage.metrics import structural_similarity
from skimage.restoration import denoise_tv_chambolle

import napari_turbsub as ts
from napari_turbsub.frames import Frames
from napari_turbsub.models.tv import denoise
from napari_turbsub.models.tviris import noise_in_mean

NOISY = picture()[20:60, 30:80] + np.random.default_rng(0).normal(0, 0.05, (40, 50))


@pytest.mark.parametrize("weight", [0.01, 0.1])
def test_isotropic_matches_scikit_image(weight):
    expected = denoise_tv_chambolle(NOISY, weight / 2, eps=1e-12, max_num_iter=5000)
    np.testing.assert_allclose(denoise(NOISY, weight, "isotropic"), expected, atol=2e-3)


@pytest.mark.parametrize("weight", [0.01, 0.2])
def test_anisotropic_matches_its_dual_as_bounded_least_squares(weight):
    image = NOISY[:11, :12]
    down, across = (np.diff(np.eye(side), axis=0) for side in image.shape)
    gradient = np.vstack([np.kron(down, np.eye(12)), np.kron(np.eye(11), across)])
    dual = lsq_linear(gradient.T, image.ravel(), (-weight / 2, weight / 2), tol=1e-14).x
    expected = image - (gradient.T @ dual).reshape(image.shape)
    np.testing.assert_allclose(denoise(image, weight, "anisotropic"), expected, atol=1e-3)


def test_noise_in_the_mean_is_not_the_texture():
    rng = np.random.default_rng(1)
    stack = rng.random((80, 80)) + rng.normal(0, 0.1, (25, 80, 80))
    assert noise_in_mean(Frames.of(stack)) == pytest.approx(0.1 / 5, rel=0.1)


@pytest.mark.parametrize("tv", ["isotropic", "anisotropic"])
def test_beats_the_mean_and_iris_on_noise(tv):
    simulation = recording("noisy", 100)
    truth, frames = simulation.truth, simulation.frames
    result = ts.tviris(frames, tv=tv)
    assert psnr(truth, result.image) > psnr(truth, frames.mean(axis=0)) + 3.5
    ours, plain = (
        structural_similarity(truth, found.image, data_range=1)
        for found in (result, ts.iris(frames))
    )
    assert ours > plain
    np.testing.assert_array_equal(ts.tviris(frames, **result.parameters).image, result.image)


def test_colour_bytes_take_the_weight_in_the_papers_units():
    stack = (recording("noisy").frames.clip(0, 1)[..., None] * [255, 200, 90]).astype(np.uint8)
    result = ts.tviris(stack, tv_weight=0.04)
    mean = stack[result.selected].mean(axis=0) / 255
    expected = denoise_tv_chambolle(mean, 0.02, eps=1e-9, max_num_iter=999, channel_axis=-1)
    np.testing.assert_allclose(result.image / 255, expected, atol=3e-3)


def test_it_can_be_cancelled_while_denoising():
    with pytest.raises(Stop):
        ts.tviris(recording("noisy").frames, progress=stop_at("Denoising"))
