"""Refining a shift by Gauss–Newton steps on the weighted squared error."""

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.separable import shifted_exactly, tent_mean

from .correlation import TINY, WINDOW, faded

_STEPS = 4
_SETTLED = 0.03  # pixels; the step after such a one is far smaller still
_OUTLIER = np.float32(
    3
)  # times the usual variance; from here a place loses its weight in this frame
_BLOCK = 12  # pixels; blocks of this side have nearly independent errors
_SLOPE_CORRECTION = 1.15  # central differences understate the slopes of whitened detail
_DAMPING = 1e-3  # of the curvature


@kernel
def refined_shift(
    frame: Array, scene: Array, variance: Array, trust: Array, down: float, across: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The shift near (down, across), and its error's variance.

    `variance` is what frames usually have about the scene, and `trust` is each place's weight.
    """
    start, moved = (down, across), shifted_exactly(frame, down, across)
    weight = _weights(moved, scene, variance, trust, faded(*frame.shape, down, across))
    for step_number in range(_STEPS):
        if step_number:
            moved = shifted_exactly(frame, down, across)
        yy, xy, xx, pulls = _terms(moved, scene, weight)
        if not yy + xx > 0:
            return start, (np.inf, np.inf)
        yy, xx = yy + _DAMPING * (yy + xx), xx + _DAMPING * (yy + xx)
        determinant = yy * xx - xy * xy
        step_down = step_across = doubt_down = doubt_across = 0.0
        for at in range(0, len(pulls), 2):
            own_down = (xx * pulls[at] - xy * pulls[at + 1]) / determinant
            own_across = (yy * pulls[at + 1] - xy * pulls[at]) / determinant
            step_down, step_across = step_down + own_down, step_across + own_across
            # The blocks' disagreement shows the error, whatever its cause: noise, warp or activity.
            doubt_down, doubt_across = (
                doubt_down + own_down * own_down,
                doubt_across + own_across * own_across,
            )
        down, across = (
            down + min(max(step_down, -1.0), 1.0),
            across + min(max(step_across, -1.0), 1.0),
        )
        if max(abs(step_down), abs(step_across)) < _SETTLED:
            break
    return (down, across), (doubt_down, doubt_across)


@kernel
def _weights(frame: Array, scene: Array, variance: Array, trust: Array, seen: Array) -> Array:
    """Places that fit far worse than is usual there count for less."""
    height, width = scene.shape
    work = np.empty((height, width), np.float32)
    for y in range(height):
        for x in range(width):
            work[y, x] = trust[y, x] * seen[y, x] / (variance[y, x] + TINY)
    gain = np.float32(fitted_gain(frame, scene, work))
    for y in range(height):
        for x in range(width):
            error = frame[y, x] - gain * scene[y, x]
            work[y, x] = error * error
    misfit = tent_mean(work, WINDOW)
    for y in range(height):
        for x in range(width):
            own_variance = max(variance[y, x], misfit[y, x] / _OUTLIER)
            work[y, x] = trust[y, x] * seen[y, x] / (own_variance + TINY)
    return work


@kernel
def fitted_gain(frame: Array, scene: Array, weight: Array) -> float:
    """For frame ≈ gain·scene, by weighted least squares."""
    product, square = 0.0, 1e-60
    for y in range(scene.shape[0]):
        for x in range(scene.shape[1]):
            weighted = np.float64(weight[y, x]) * scene[y, x]
            product += weighted * frame[y, x]
            square += weighted * scene[y, x]
    return product / square


@kernel
def _terms(frame: Array, scene: Array, weight: Array) -> tuple[float, float, float, Array]:
    """The error's curvature in the shift, as yy, xy and xx; and each block's two pulls on it."""
    height, width = scene.shape
    gain, columns = fitted_gain(frame, scene, weight), width // _BLOCK + 1
    pulls = np.zeros(2 * (height // _BLOCK + 1) * columns)
    pulls_down, pulls_across = np.zeros(width), np.zeros(width)  # over the rows of one block
    yy = xy = xx = 0.0
    for y in range(1, height - 1):
        for x in range(width - 2):
            half = np.float64(weight[y, x + 1]) / 2
            down = half * (scene[y + 1, x + 1] - scene[y - 1, x + 1])
            across = half * (scene[y, x + 2] - scene[y, x])
            # The frame's own slopes, as noise in the scene's would make the peak seem sharper.
            own_down = frame[y + 1, x + 1] - frame[y - 1, x + 1]
            own_across = frame[y, x + 2] - frame[y, x]
            yy += down * own_down
            xx += across * own_across
            xy += down * own_across + across * own_down
            error = gain * scene[y, x + 1] - frame[y, x + 1]
            pulls_down[x + 1] += down * error
            pulls_across[x + 1] += across * error
        if (y + 1) % _BLOCK == 0 or y == height - 2:
            for x in range(width):
                at = 2 * (y // _BLOCK * columns + x // _BLOCK)
                pulls[at] += pulls_down[x]
                pulls[at + 1] += pulls_across[x]
                pulls_down[x] = pulls_across[x] = 0
    yy, xx = max(yy, 0.0), max(xx, 0.0)
    xy = min(max(xy / 2, -0.99 * np.sqrt(yy * xx)), 0.99 * np.sqrt(yy * xx))
    scale = _SLOPE_CORRECTION / 2
    return yy * scale, xy * scale, xx * scale, pulls
