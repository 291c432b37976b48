from itertools import combinations

import dask.array as da
import numpy as np
import pytest
from helpers import Stop, laplacian_norms, psnr, recording, stop_at
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

import napari_turbsub as ts
from napari_turbsub.models.solver import best_subset, size_rewards

seeded = settings(max_examples=30, deadline=None, derandomize=True)


@seeded
@given(st.integers(0, 999), st.integers(2, 8), st.floats(0, 20))
def test_subset_step_matches_exhaustive_search(seed, count, size_weight):
    costs = np.random.default_rng(seed).random(count)

    def energy(subset):
        return costs[list(subset)].mean() - size_weight * (1 - np.exp(-0.1 * len(subset)))

    subsets = [s for size in range(1, count + 1) for s in combinations(range(count), size)]
    found = best_subset(costs, size_rewards(count, size_weight, 0.1))
    assert energy(found) == pytest.approx(min(map(energy, subsets)))


@seeded
@given(st.integers(0, 999), st.floats(0, 5), st.floats(0, 30), st.sampled_from([0, 1]))
def test_energy_never_rises(seed, quality_weight, size_weight, presmooth):
    rng = np.random.default_rng(seed)
    stack = rng.random((15, 10, 12)) * rng.uniform(0.3, 1, (15, 1, 1))
    result = ts.iris(stack, quality_weight, size_weight, presmooth=presmooth)
    assert np.all(np.diff(result.energy) <= 1e-9)


@pytest.mark.parametrize("presmooth", [0, 1])
def test_matches_the_algorithm_written_out(presmooth):
    stack = (recording().frames * 255).round().astype(np.uint8)
    frames = ndimage.gaussian_filter(stack / 255, (0, presmooth, presmooth), truncate=3)
    sharpness = laplacian_norms(frames)
    quality = (sharpness.max() - sharpness) / np.ptp(sharpness)
    sizes = np.arange(1, len(frames) + 1)
    image = frames.mean(axis=0)
    for _ in range(20):
        costs = ((frames - image) ** 2).sum(axis=(1, 2)) + 8 * quality
        energies = np.sort(costs).cumsum() / sizes - 25 * (1 - np.exp(-0.1 * sizes))
        subset = np.sort(costs.argsort()[: energies.argmin() + 1])
        image = frames[subset].mean(axis=0)

    result = ts.iris(stack, 8, 25, presmooth=presmooth)
    np.testing.assert_array_equal(result.selected, subset)
    np.testing.assert_allclose(result.image, stack[subset].mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(result.scores["energy"], costs, rtol=1e-4)
    assert result.energy[-1] == pytest.approx(energies.min(), rel=1e-5)


@pytest.mark.parametrize("recipe", ["road", "car"])
@pytest.mark.parametrize("scene", [data.coins()[:150, :200], data.brick()[:96, :96]])
def test_defaults_match_the_mean_of_the_mild_frames(recipe, scene):
    simulation = ts.simulate(scene, recipe)
    mild = simulation.frames[simulation.strength < 1].mean(axis=0)
    result = ts.iris(simulation.frames)
    assert psnr(simulation.truth, result.image) > psnr(simulation.truth, mild) - 0.3


@pytest.mark.parametrize(
    ("gain", "offset"), [(1e-20, 0), (1e20, 0), (3, -7), (1, 1e7), (4095, 20000)]
)
def test_subset_ignores_the_units(gain, offset):
    frames = recording().frames
    result = ts.iris(frames.astype(float) * gain + offset)
    np.testing.assert_array_equal(result.selected, ts.iris(frames).selected)
    expected = frames[result.selected].mean(axis=0, dtype=float) * gain + offset
    np.testing.assert_allclose(result.image, expected, rtol=1e-5, atol=1e-6 * gain)


def test_parameters_repeat_the_run_on_dask():
    first = ts.iris(recording().frames)
    again = ts.iris(da.from_array(recording().frames, (7, 50, 50)), **first.parameters)
    np.testing.assert_array_equal(again.selected, first.selected)
    np.testing.assert_array_equal(again.image, first.image)


def test_colour_on_any_axes():
    frames = recording().frames
    colour = frames[..., None] * np.float32([1, 0.5, 0.2])
    result = ts.iris(colour)
    np.testing.assert_array_equal(result.selected, ts.iris(frames).selected)
    np.testing.assert_allclose(result.image, colour[result.selected].mean(axis=0), atol=1e-6)
    moved = ts.iris(colour.transpose(3, 0, 1, 2), time_axis=1, channel_axis=0)
    np.testing.assert_array_equal(moved.image, result.image.transpose(2, 0, 1))


def test_a_long_noisy_recording_keeps_hundreds_of_frames():
    rng = np.random.default_rng(0)
    stack = recording().truth[:48, :48] + rng.normal(0, 0.3, (1000, 48, 48))
    assert len(ts.iris(stack).selected) > 700


def test_raising_from_progress_cancels():
    with pytest.raises(Stop):
        ts.iris(recording().frames, progress=stop_at("Choosing frames"))


@pytest.mark.parametrize(
    ("stack", "options", "cause"),
    [
        (np.zeros((8, 8)), {}, "single 2D image"),
        (np.zeros((80, 80, 3)), {}, "single colour image"),
        (np.zeros((1, 8, 8)), {}, "only one frame"),
        (np.zeros((0, 8, 8)), {}, "no frames"),
        (np.zeros((5, 1, 8)), {}, "too small"),
        (np.zeros((5, 8, 8), complex), {}, "real numbers"),
        (np.full((5, 8, 8), np.nan), {}, "NaN"),
        ([np.zeros((8, 8)), np.zeros((8, 9))], {}, "differ in size"),
        ("stack.tif", {}, "array of frames"),
        (np.zeros((5, 8, 8)), {"size_weight": -1}, "size_weight"),
        (np.zeros((5, 8, 8)), {"presmooth": np.nan}, "presmooth"),
        (np.zeros((5, 8, 8)), {"time_axis": 3}, "time_axis"),
    ],
)
def test_bad_input_names_the_cause(stack, options, cause):
    with pytest.raises(ValueError, match=cause):
        ts.iris(stack, **options)


def test_one_outstanding_frame_of_many_does_not_become_the_whole_subset():
    rng = np.random.default_rng(0)
    scene, blurs = recording().truth[:48, :48], rng.uniform(1, 2, 1500)
    blurs[1] = 0  # between the frames that the weights are tried on
    stack = np.array([ndimage.gaussian_filter(scene, blur) for blur in blurs])
    assert len(ts.iris(stack + rng.normal(0, 0.02, stack.shape)).selected) > 10
