"""A sample counts by its noise and by how well it shows the scene, and brightness is unbiased."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage, stats

import napari_turbsub as ts
from benchmarks.hazards.kit import jitter, moved, photo, spots
from napari_turbsub.fusion.coarse import with_coarse_detail
from napari_turbsub.fusion.interpolation import with_lost_detail
from napari_turbsub.fusion.mean import Mean
from napari_turbsub.motion.resampling import resampled
from napari_turbsub.motion.transform import Transform
from napari_turbsub.notes import NoteKind, kind_of

SCENE = photo("camera", 128)


def rng():
    return np.random.default_rng(0)


def error(image, truth=SCENE):
    return float(np.std((image - truth)[12:-12, 12:-12]))


def test_noisy_frames_count_by_their_inverse_variance():
    sigmas = np.resize([0.01, 0.01, 0.08], 30)
    stack = SCENE + sigmas[:, None, None] * rng().normal(size=(30, 128, 128))
    assert error(ts.restore(stack).image) < 1.1 / np.sqrt(np.sum(sigmas**-2.0))


def test_photon_noise_does_not_bias_a_firing_scene_towards_its_rest():
    light = 20 * SCENE * np.resize([1, 1, 1, 4], 40)[:, None, None]
    result = ts.restore(rng().poisson(light).astype("u2"), level=False)
    assert result.image.mean() == pytest.approx(light.mean(), rel=0.01)


@pytest.mark.parametrize("background", [0.002, 0.05])
def test_single_photons_of_uneven_size_keep_their_light(background):
    random = rng()
    rates = background + 0.5 * spots(random, 96, 6, 2.5)
    stack = random.gamma(random.poisson(rates, (200, 96, 96))) + random.normal(
        0, 0.03, (200, 96, 96)
    )
    assert ts.restore(stack).image.mean() == pytest.approx(stack.mean(), rel=0.02)


def test_crawling_cells_stay_in_the_picture():
    random, (y, x) = rng(), np.indices((128, 128))
    places, speeds = random.uniform(15, 113, (12, 2)), random.normal(0, 1.2, (12, 2))
    speeds[4:] = 0
    light = [
        sum(
            300 / (1 + np.exp(np.hypot(y - a, x - b).clip(0, 50) - 6))
            for a, b in places + t * speeds
        )
        for t in range(-20, 20)
    ]
    stack = random.poisson(5 + np.array(light)).astype("u2")
    result = ts.restore(stack)
    assert result.image.sum() == pytest.approx(stack.mean(axis=0).sum(), rel=0.01)
    assert NoteKind.PASSING not in map(kind_of, result.notes)


@cache
def seeing():
    random = rng()
    frames = [ndimage.gaussian_filter(SCENE, sigma) for sigma in np.resize([0, 2, 2.5, 3], 40)]
    return np.float32(frames + random.normal(0, 0.05, np.shape(frames)))


def test_the_other_frames_lower_the_noise_and_leave_the_sharpness():
    result, sharp_frames = ts.restore(seeing()), seeing()[::4].mean(axis=0)
    assert result.selected.tolist() == list(range(0, 40, 4))
    assert error(result.image) < 0.95 * error(sharp_frames)
    detail = ndimage.laplace(SCENE)
    assert np.vdot(ndimage.laplace(result.image), detail) > 0.9 * np.vdot(detail, detail)
    assert any(note.startswith("30 other frames") for note in result.notes)


def test_keep_and_exclude_leave_frames_out_altogether():
    few = ts.restore(seeing(), keep=3)
    assert error(few.image) == pytest.approx(0.05 / np.sqrt(3), rel=0.1)
    only_sharp = ts.restore(seeing(), exclude=[at for at in range(40) if at % 4])
    assert NoteKind.OTHER_FRAMES not in map(kind_of, (*few.notes, *only_sharp.notes))


def test_coarse_detail_comes_from_the_soft_mean_only_where_it_is_as_good():
    random = rng()
    truth = np.hstack([photo("gravel", 128), np.full((128, 128), 0.5)]).astype("f4")
    own, own_noise, rest, rest_noise = random.normal(0, 0.02, (4, 128, 256)).astype("f4")
    soft = ndimage.gaussian_filter(truth, 2) + own / 16 + rest / 4
    found = with_coarse_detail(
        Mean(truth + own, own_noise, truth), Mean(soft, own_noise / 16 + rest_noise / 4, truth)
    )
    textured, flat = (np.std((found.image - truth)[:, side]) for side in np.s_[:110, 150:])
    assert textured < 0.021
    assert flat < 0.008
    assert np.std(found.noise[:, 150:]) == pytest.approx(flat, rel=0.25)


@pytest.mark.parametrize(("noise", "most"), [(0, 0.5), (0.2, 1.01)])
def test_what_interpolation_costs_is_given_back_unless_it_is_noise(noise, most):
    random, x = rng(), np.arange(96)
    shifts = random.random((40, 1)) * (0, 1)
    truth, *frames = (np.tile(np.sin(1.6 * (x - by)), (96, 1)) for by in (0, *shifts[:, 1]))
    poses = Transform.posed((96, 96), shifts)
    plain = np.mean(
        [resampled(np.float32(one), poses[at]) for at, one in enumerate(frames)], axis=0
    )
    own, other = random.normal(0, noise, (2, 96, 96)).astype("f4")
    found = with_lost_detail(Mean(plain + own, other, plain), poses, bends=False)
    assert error(found.image, truth) < most * error(plain + own, truth)


def test_a_noisy_planet_is_ranked_by_its_blur_and_not_its_noise():
    random, (y, x) = rng(), (np.indices((200, 200)) - 100) / 80
    disc = 150 * np.sqrt(np.clip(1 - x * x - y * y, 0, 1)) * (1 + 0.15 * np.sin(11 * y))
    core, halo = (ndimage.gaussian_filter(disc, sigma) for sigma in (1.5, 4))
    halos = random.uniform(0.4, 0.9, 100)
    light = core + halos[:, None, None] * (halo - core)
    stack = np.clip(random.normal(light + 4.5, np.sqrt(light / 0.6 + 2)), 0, 255).astype("u1")
    result = ts.restore(stack, keep="10%")
    assert stats.spearmanr(result.scores["sharpness"], -halos)[0] > 0.8
    assert halos[result.selected].mean() < 0.5


def test_flicker_on_a_fine_pattern_is_told_from_its_blur():
    random, (y, x) = rng(), np.indices((128, 128))
    tiles = ndimage.gaussian_filter(0.2 + 0.5 * ((y % 14 > 3) & (x % 14 > 3)), 0.7)
    gains, shifts = np.exp(random.normal(0, 0.15, 30)), jitter(random, 30, 1)
    frames = [ndimage.gaussian_filter(moved(tiles, by), random.uniform(0, 2.5)) for by in shifts]
    result = ts.restore(gains[:, None, None] * frames + random.normal(0, 0.02, (30, 128, 128)))
    np.testing.assert_allclose(result.scores["gain"], gains / np.median(gains), rtol=0.03)
