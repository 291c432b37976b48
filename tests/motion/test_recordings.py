import numpy as np
import pytest
from helpers import picture, psnr, recording
from scipy import ndimage
from skimage import data

import napari_turbsub as ts
from benchmarks.common import score
from benchmarks.hazards.kit import photo
from benchmarks.scenes import bent, flows
from napari_turbsub.simulation.recipes import warp_field

Y, X = np.indices((96, 96))


def shifts_of(result):
    return np.column_stack([result.scores["shift_y"], result.scores["shift_x"]])


@pytest.mark.parametrize("size", [100, 300])
def test_drift_is_followed_with_no_rim_or_seam(size):
    rng = np.random.default_rng(0)
    world = ndimage.gaussian_filter(data.camera() / 255, 1)
    shifts = np.linspace(-1, 1, 21)[:, None] * [14, -22] + rng.normal(0, 0.7, (21, 2))
    shifts -= np.median(shifts, axis=0)
    view = np.s_[90 : 90 + size, 160 : 160 + size]
    stack = np.array([ndimage.shift(world, shift)[view] for shift in shifts])
    result = ts.restore(stack + rng.normal(0, 0.01, stack.shape))
    np.testing.assert_allclose(shifts_of(result), shifts, atol=0.2)
    assert psnr(world[view], result.image, border=0) > 42
    assert np.abs(result.image - world[view])[2:-2, 2:-2].max() < 0.06


def test_a_small_planet_that_leaves_the_frame():
    rng = np.random.default_rng(0)
    y, x = np.indices((160, 240))
    places = np.linspace(60, 262, 40)

    def planet(at):
        disc = (np.hypot(y - 80, x - at) < 14) * (0.8 + 0.2 * np.sin(y / 1.5))
        return ndimage.gaussian_filter(disc, 1)

    stack = np.array([planet(at) for at in places]) + rng.normal(0, 0.01, (40, 160, 240))
    result = ts.restore(stack)
    assert set(np.flatnonzero(places > 231)) <= set(result.spoiled)
    assert "cut off" in result.spoiled.values()
    assert (places[list(result.spoiled)] > 215).all()
    centre = ndimage.center_of_mass(result.image > 0.3)[1]
    assert np.abs(result.image - planet(centre)).max() < 0.2


def warped(scene, strength, rng):
    field = strength * warp_field(scene.shape, rng)
    return ndimage.map_coordinates(scene, [Y + field[..., 1], X + field[..., 0]], mode="reflect")


def test_without_a_calm_subset_the_whole_recording_is_used():
    scene, stack = ndimage.gaussian_filter(picture(), 0.7), []
    for frame in range(60):  # neighbours share their warp, as under waves
        same_wave = np.random.default_rng(frame // 3)
        stack.append(warped(scene, 1.1 + 0.1 * (frame % 3), same_wave))
    result = ts.restore(stack)
    assert len(result.selected) == 60
    assert any("No calm subset" in note for note in result.notes)
    assert psnr(scene, result.image) > psnr(scene, ts.iris(stack).image) + 4


def test_waves_that_blur_a_texture_away_are_still_undone():
    rng, scene = np.random.default_rng(0), photo("gravel", 160)
    swings = flows(rng, (15, *scene.shape), 6, 120)
    stack = np.array([bent(scene, sign * flow) for flow in swings for sign in (1, -1)])
    result = ts.restore(stack + rng.normal(0, 0.02, stack.shape))
    assert score(scene, result.image)[0] > score(scene, stack.mean(axis=0))[0] + 5


def test_noise_alone_is_not_taken_for_waves_and_costs_nothing():
    stack = picture() + np.random.default_rng(0).normal(0, 0.5, (30, 96, 96))
    result = ts.restore(stack)
    assert result.parameters["whole_recording"] is False
    assert psnr(picture(), result.image) > psnr(picture(), stack.mean(axis=0)) - 0.3


def test_calm_frames_that_are_no_sharper_still_count_as_calm():
    rng = np.random.default_rng(0)
    stack = [warped(picture(), strength, rng) for strength in recording().strength]
    assert (recording().strength[ts.restore(stack).selected] < 1).all()


def test_fusion_takes_each_half_from_the_frames_that_are_sharp_there():
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(data.gravel()[:96, :96] / 255, 0.7)
    blurred = ndimage.gaussian_filter(scene, 2)
    stack = np.array([np.where((X < 48) == k % 2, scene, blurred) for k in range(12)])
    stack += rng.normal(0, 0.003, stack.shape)
    result = ts.restore(stack, keep=12)
    assert psnr(scene, result.image) > psnr(scene, stack.mean(axis=0)) + 6


def test_a_noisy_planet_gains_no_texture():
    rng, (y, x) = np.random.default_rng(0), (np.indices((160, 160), "f4") - 80) / 64
    disc = 150 * np.clip(1 - x * x - y * y, 0, 1) ** 0.35 * (1 + 0.15 * np.sin(7 * y))
    clean = np.array([ndimage.gaussian_filter(disc, s) for s in rng.lognormal(0.7, 0.3, 100)])
    still = clean + 4.5 + np.sqrt(clean / 0.6 + 2) * rng.normal(size=clean.shape)
    result = ts.restore([np.roll(one, rng.integers(-3, 4, 2), (0, 1)) for one in still])

    def texture(image):
        fine = ndimage.gaussian_filter(image, 1) - ndimage.gaussian_filter(image, 3)
        return np.std(fine[50:110, 50:110], axis=1).mean()

    assert texture(result.image) < 1.3 * texture(still[result.selected].mean(axis=0))


def test_lines_of_text_under_waves_are_no_stripes():
    rng, (y, x) = np.random.default_rng(0), np.indices((128, 128))
    letters = ndimage.gaussian_filter(rng.normal(size=y.shape), 1) > 0
    page = ndimage.gaussian_filter(1 - 0.6 * letters * (y % 14 < 7), 0.7)
    swings = [sign * flow for flow in flows(rng, (15, 128, 128), 2.5, 128) for sign in (1, -1)]
    stack = [bent(page, flow) for flow in swings] + rng.normal(0, 0.02, (30, *x.shape))
    assert score(page, ts.restore(stack).image)[0] > score(page, stack.mean(axis=0))[0] + 10
