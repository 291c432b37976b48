"""Following the scene from one view into another, where things in it move on their own.

Flows are as in `motion/flow.py`, at half size.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import enlarged, halve, smooth, translated
from napari_turbsub.motion.flows import warp

from .view import ReducedView

_SMALLEST_SEARCHED = 16  # pixels on a side
_FINELY_SEARCHED = 2**17  # pixels; larger views are searched at half their size
_STEPS = 3
_STEP_SHARE = 0.8  # full steps overshoot, as the slopes understate fine detail
_WINDOW = 1.0  # σ of the Lucas–Kanade window, in blocks of 2×2 pixels
_CHOICE_WINDOW = 1.5  # the same, for choosing between guesses
_DAMPING, _NOISE_DAMPING = 0.03, 0.3  # of the mean edge and of the noise; flat parts stay put
# An error loses its weight beyond what a move of so many pixels, or so many σ of noise, would give.
_FAR_MOVE, _FAR_NOISE = 2, 4


def searched(own: ReducedView, other: ReducedView, shift: Array) -> Array:
    """A rough flow that follows long moves, by Kroeger's dense inverse search."""
    if min(own.guide.shape) < _SMALLEST_SEARCHED:
        return uniform(own, shift)
    search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    search.setFinestScale(int(own.guide.size > _FINELY_SEARCHED))
    whole = np.rint(shift)
    return moved(search.calc(own.as_bytes, translated(other.as_bytes, whole[::-1]), None), whole)


def uniform(own: ReducedView, shift: Array) -> Array:
    return moved(np.zeros((*own.guide.shape, 2), np.float32), shift)


def moved(flow: Array, shift: Array) -> Array:
    """flow + shift, which NumPy is slow at, for an innermost axis of two."""
    pairs = flow.view(np.complex64) + np.complex64(complex(*shift))
    return np.asarray(pairs.view(np.float32))


@kernel
def in_view(flow: Array) -> Array:
    """1 where the flow stays within the picture, and 0 a pixel beyond it."""
    height, width = flow.shape[:2]
    seen, one = np.empty((height, width), np.float32), np.float32(1)
    for y in range(height):
        for x in range(width):
            across, down = np.float32(x) + flow[y, x, 0], np.float32(y) + flow[y, x, 1]
            within = min(across + one, np.float32(width) - across)
            within = min(within, min(down + one, np.float32(height) - down))
            seen[y, x] = min(max(within, np.float32(0)), one)
    return seen


def followed(
    own: ReducedView, other: ReducedView, shift: Array, guesses: Sequence[Array], noise: float
) -> Array:
    """Refine the camera's shift or, where one fits better, a guess. `noise` is a variance.

    Only the steps are smooth, so the flow keeps the outline of a thing that moves.
    """
    flow = uniform(own, shift)
    least = _misfit(own, other, flow) - np.float32(noise) if guesses else np.empty(0)
    for guess in guesses:
        misfit = _misfit(own, other, guess)
        cv2.copyTo(guess, (misfit < least).view(np.uint8), flow)
        np.minimum(least, misfit, out=least)
    damping = np.float32(4 * (_DAMPING * own.mean_edge + _NOISE_DAMPING * noise))
    for _ in range(_STEPS):
        error = own.detail - warp(other.detail, flow, cubic=False)
        terms = _normal_equations(error, *own.slopes, own.edges, np.float32(noise))
        flow += enlarged(_solved(smooth(terms, _WINDOW), damping), flow.shape)
    return flow


def _misfit(own: ReducedView, other: ReducedView, flow: Array) -> Array:
    error = own.detail - warp(other.detail, flow, cubic=False)
    return enlarged(smooth(halve(error * error), _CHOICE_WINDOW), error.shape)


@kernel
def _normal_equations(
    errors: Array, acrosses: Array, downs: Array, edges: Array, noise: np.float32
) -> Array:
    """For each block of 2×2 pixels. An error that no small move explains has little weight."""
    height, width = errors.shape
    terms = np.zeros(((height + 1) // 2, (width + 1) // 2, 5), np.float32)
    sums = np.zeros((5, width + 1), np.float32)
    floor = np.float32(_FAR_NOISE**2) * noise + np.float32(1e-30)
    for y in range(height):
        for x in range(width):
            error, across, down = errors[y, x], acrosses[y, x], downs[y, x]
            room = np.float32(_FAR_MOVE**2) * edges[y, x] + floor
            weight = room / (room + error * error)
            sums[0, x] += weight * across * across
            sums[1, x] += weight * across * down
            sums[2, x] += weight * down * down
            sums[3, x] += weight * across * error
            sums[4, x] += weight * down * error
        if y % 2 or y == height - 1:
            for block in range(terms.shape[1]):
                for term in range(5):
                    terms[y // 2, block, term] = sums[term, 2 * block] + sums[term, 2 * block + 1]
            sums[:] = 0
    return terms


@kernel
def _solved(terms: Array, damping: np.float32) -> Array:
    """Each block's least-squares step, at most a pixel long."""
    steps = np.empty((terms.shape[0], terms.shape[1], 2), np.float32)
    one, unit = np.float32(1), np.float32(1) / damping
    for y in range(terms.shape[0]):
        for x in range(terms.shape[1]):
            xx, yy = terms[y, x, 0] * unit + one, terms[y, x, 2] * unit + one
            xy, across, down = terms[y, x, 1] * unit, terms[y, x, 3] * unit, terms[y, x, 4] * unit
            scale = np.float32(_STEP_SHARE) / (xx * yy - xy * xy)
            steps[y, x, 0] = min(max((yy * across - xy * down) * scale, -one), one)
            steps[y, x, 1] = min(max((xx * down - xy * across) * scale, -one), one)
    return steps
