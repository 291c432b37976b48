"""Filters and measures on batches of small frames, against SciPy and NumPy."""

import numpy as np
import pytest
from scipy import fft, ndimage

from napari_turbsub.frames import Frames, batches, separable, shelf
from napari_turbsub.frames.filters import halve, in_view
from napari_turbsub.motion.resampling import sampled

SIZES = [(1, 1), (3, 5), (20, 31), (17, 33), (40, 70)]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4", "f8"])
def test_each_frame_of_a_batch_is_filtered_on_its_own(size, dtype):
    rng = np.random.default_rng(size)
    frames, shifts = rng.integers(0, 250, (9, *size)).astype(dtype), rng.normal(0, 25, (9, 2))
    exact = frames.astype(float)
    moved = [ndimage.shift(one, -by, order=1, mode="nearest") for one, by in zip(exact, shifts)]
    np.testing.assert_allclose(separable.shifted_roughly(frames, shifts), moved, atol=1e-3)
    blurred = ndimage.gaussian_filter(exact, (0, 2, 2), truncate=3)
    np.testing.assert_allclose(separable.gaussian_mean(frames, 2), blurred, atol=1e-3)
    boxed = ndimage.uniform_filter(exact, (1, 9, 9))
    np.testing.assert_allclose(separable.box_mean(frames, 9), boxed, atol=1e-3)


def test_shifting_and_halving_at_once_is_the_two_in_turn():
    frame, shift = np.random.default_rng(0).random((50, 61), np.float32), np.array([4.3, 2.8])
    in_turn = halve(separable.shifted_exactly(frame, shift))[1:20, 1:25]
    at_once = separable.shifted_and_halved(frame, shift, (40, 50))[1:, 1:]
    np.testing.assert_allclose(at_once, in_turn, atol=1e-5)


def test_a_shift_that_is_no_number_reads_nothing_beyond_the_frame():
    frame = np.ones((8, 40), np.float32)
    assert (separable.shifted_roughly(frame, np.array([1e30, -1e30])) == 1).all()
    assert np.isnan(separable.shifted_roughly(frame, np.array([np.nan, 0]))).all()
    assert (sampled(frame, np.full((2, 4, 16), np.nan, np.float32)) == 1).all()


@pytest.mark.parametrize("shape", [(5, 5), (30, 41), (30, 41, 3), (20, 9, 5)])
@pytest.mark.parametrize("strength", [0, 3, 30])
def test_sampling_is_the_polynomial_through_36_pixels(shape, strength):
    rng = np.random.default_rng(strength)
    frame, last = rng.random(shape, np.float32), np.reshape(shape[:2], (2, 1, 1)) - 1
    bend = ndimage.gaussian_filter(rng.normal(size=(2, *shape[:2])), (0, 3, 3))
    places = np.float32(np.indices(shape[:2]) + strength * bend)
    held, nodes, expected = np.clip(places, 0, last), np.arange(-2, 4), 0
    for node in np.ndindex(6, 6):
        own = nodes[list(node)].reshape(2, 1, 1, 1)
        ratios = ((held % 1)[..., None] - nodes) / np.where(own == nodes, np.nan, own - nodes)
        rows, columns = np.clip(held // 1 + own[..., 0], 0, last).astype(int)
        weight = np.nanprod(ratios, axis=(0, 3))
        expected = expected + weight[..., None] * np.atleast_3d(frame)[rows, columns]
    np.testing.assert_allclose(np.atleast_3d(sampled(frame, places)), expected, atol=1e-5)


@pytest.mark.parametrize("size", [(6, 9), (20, 400)])
def test_measures_of_a_batch(size):
    rng = np.random.default_rng(0)
    frames, shifts = rng.random((4, *size), np.float32), rng.normal(0, 2, (4, 2))
    spectra = batches.to_cosines(frames)
    np.testing.assert_allclose(spectra, fft.dctn(frames, axes=(1, 2), norm="ortho"), atol=1e-4)
    np.testing.assert_allclose(batches.from_cosines(spectra), frames, atol=1e-5)
    np.testing.assert_allclose(batches.medians(frames), np.median(frames, axis=(1, 2)))
    cells = frames.repeat(4, 1).repeat(7, 2).reshape(4, 4, size[0], 7, size[1]).mean(axis=(2, 4))
    np.testing.assert_allclose(batches.area_means(frames, 4, 7), cells, atol=1e-5)
    for shift, seen in zip(shifts, batches.in_views(shifts, size)):
        assert seen.sum() == seen[in_view(shift, size)].size
        assert seen[in_view(shift, size)].all()


@pytest.mark.parametrize("indices", [np.arange(50), np.array([3, 4, 5, 40, 41, 7, 7, 49])])
def test_batched_steps_see_each_frame_with_its_own_values(indices):
    stack = np.random.default_rng(0).integers(0, 99, (50, 100, 120), np.uint8)
    frames = Frames.of(stack).then(np.add, np.arange(50)).take(indices)
    each = frames.then_batched(lambda some, by: some.sum(axis=(1, 2)) * by, indices)
    expected = (stack[indices] + indices[:, None, None]).sum(axis=(1, 2)) * indices
    np.testing.assert_array_equal(each.then(np.subtract, indices).collect("A"), expected - indices)


def test_frames_that_outgrow_the_memory_are_kept_in_a_file(monkeypatch):
    monkeypatch.setattr(shelf, "MOST_IN_MEMORY", 0)
    stack = np.random.default_rng(0).integers(0, 99, (70, 60, 64), np.uint8)
    kept = Frames.of(stack).then(np.sqrt).cached("Reading", frame_bytes=4 * 60 * 64)
    assert isinstance(kept.source.array.base, np.memmap)
    np.testing.assert_array_equal(kept.source.array, np.sqrt(stack))
