"""Refining the shifts of a batch by Gauss–Newton steps on the weighted squared error."""

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.batches import dots, per_frame
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.separable import shifted_exactly, tent_mean

from .correlation import TINY, WINDOW, inside

_STEPS = 4
_SETTLED = 0.03  # pixels; the step after such a one is far smaller still
_OUTLIER = 3  # times the usual variance; from here a place loses its weight in this frame
_BLOCK = 12  # pixels; blocks of this side have nearly independent errors
_SLOPE_CORRECTION = 1.15  # central differences understate the slopes of whitened detail
_DAMPING = 1e-3  # of the curvature


def refined_shifts(
    frames: Array, scenes: Array, variance: Array, trust: Array, starts: Array
) -> tuple[Array, Array]:
    """The shift near each start, and its error's variance. One scene may serve all the frames.

    `variance` is what frames usually have about the scene, and `trust` is each place's weight.
    """
    shifts, doubts = starts.copy(), np.full_like(starts, np.inf)
    moved, unsettled = shifted_exactly(frames, shifts), np.arange(len(frames))
    weights = _weights(moved, scenes, variance, trust * inside(frames.shape, shifts))
    for number in range(_STEPS):
        if number:
            moved = shifted_exactly(frames[unsettled], shifts[unsettled])
        by_block = _steps_by_block(moved, scenes, weights, unsettled)
        steps = by_block.sum(axis=2)
        shifts[unsettled] += steps.clip(-1, 1)
        # The blocks' disagreement shows the error, whatever its cause: noise, warp or activity.
        doubts[unsettled] = np.vecdot(by_block, by_block)
        if not len(unsettled := unsettled[np.abs(steps).max(axis=1) >= _SETTLED]):
            break
    is_lost = np.isnan(doubts)
    return np.where(is_lost, starts, shifts), np.where(is_lost, np.inf, doubts)


def _weights(frames: Array, scenes: Array, variance: Array, trust: Array) -> Array:
    """Places that fit far worse than is usual there count for less."""
    errors = per_frame(fitted_gains(frames, scenes, trust / (variance + TINY))) * scenes
    errors -= frames
    misfit = tent_mean(np.square(errors, out=errors), WINDOW)
    misfit *= np.float32(1 / _OUTLIER)
    return np.asarray(np.divide(trust, np.maximum(misfit, variance + TINY, out=misfit), out=misfit))


def fitted_gains(frames: Array, scenes: Array, weights: Array) -> Array:
    """For frame ≈ gain·scene, by weighted least squares."""
    weighted = weights * scenes
    return np.asarray(dots(weighted, frames) / (dots(weighted, scenes) + 1e-60))


def _steps_by_block(moved: Array, scenes: Array, weights: Array, which: Array) -> Array:
    """(frames, yx, blocks): each block's share of the step. NaN where the error has no bowl."""
    count, height, width = moved.shape
    sums = np.zeros((count, 5), float)
    pulls = np.zeros((count, 4, -(-height // _BLOCK), width), np.float32)
    _add_terms(sums, pulls, moved, scenes, weights, which)
    blocks = np.add.reduceat(pulls, np.arange(0, width, _BLOCK), axis=3).reshape(count, 2, 2, -1)
    yy, xx, xy, product, square = sums.T[..., None]
    by_scene, by_frame = blocks.transpose(1, 2, 0, 3)
    down, across = (product / (square + 1e-60) * by_scene - by_frame) / (_SLOPE_CORRECTION / 2)
    yy, xx = np.maximum(yy, 0), np.maximum(xx, 0)
    xy = np.clip(xy / 2, -0.99 * np.sqrt(yy * xx), 0.99 * np.sqrt(yy * xx))
    damping = np.where(yy + xx > 0, _DAMPING * (yy + xx), np.nan)
    yy, xx = yy + damping, xx + damping
    steps = np.stack([xx * down - xy * across, yy * across - xy * down], axis=1)
    return np.asarray(steps / (yy * xx - xy * xy)[:, None])


@kernel
def _add_terms(
    sums: Array, pulls: Array, frames: Array, scenes: Array, weights: Array, which: Array
) -> None:
    """`sums` get the curvature as yy, xx and xy, and the two sides of the gain.

    `pulls` get the weighted slopes down and across, times the scene and then times the frame.
    """
    count, height, width = frames.shape
    for at in range(count):
        frame, scene, weight = frames[at], scenes[which[at] % len(scenes)], weights[which[at]]
        for y in range(1, height - 1):
            yy = xx = xy = product = square = np.float32(0)
            for x in range(width - 2):
                half = weight[y, x + 1] * np.float32(0.5)
                down = half * (scene[y + 1, x + 1] - scene[y - 1, x + 1])
                across = half * (scene[y, x + 2] - scene[y, x])
                # The frame's own slopes, as noise in the scene's would make the peak seem sharper.
                own_down = frame[y + 1, x + 1] - frame[y - 1, x + 1]
                own_across = frame[y, x + 2] - frame[y, x]
                yy += down * own_down
                xx += across * own_across
                xy += down * own_across + across * own_down
                product += half * scene[y, x + 1] * frame[y, x + 1]
                square += half * scene[y, x + 1] * scene[y, x + 1]
                pulls[at, 0, y // _BLOCK, x + 1] += down * scene[y, x + 1]
                pulls[at, 1, y // _BLOCK, x + 1] += across * scene[y, x + 1]
                pulls[at, 2, y // _BLOCK, x + 1] += down * frame[y, x + 1]
                pulls[at, 3, y // _BLOCK, x + 1] += across * frame[y, x + 1]
            sums[at, 0] += yy
            sums[at, 1] += xx
            sums[at, 2] += xy
            sums[at, 3] += product
            sums[at, 4] += square
