"""Optical flow between two grey views, where things move on their own.

A flow is (H, W, xy), in the views' pixels. The shared estimator knows only smooth warps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import View as Box
from napari_turbsub.frames.filters import enlarged, halve, high_pass, smooth, translated

from .view import read_at, slopes_of

_DETAIL_WIDTH = 9
_SMALLEST_SEARCHED = 16  # pixels on a side
_FINELY_SEARCHED = 2**10  # pixels; larger views are searched at half their size
_BYTE_RANGE = (18, 238)  # leaves room for what lies beyond the smoothed picture's range
_STEPS = 4
_STEP_SHARE = 0.8  # full steps overshoot, as the slopes understate fine detail
_WINDOW = 1.3  # σ of the Lucas–Kanade window, in blocks of 2×2 pixels
_CHOICE_WINDOW = 1.5  # the same, for choosing between guesses
_DAMPING, _NOISE_DAMPING = 0.03, 0.3  # of the mean edge and of the noise; flat parts stay put
# An error loses its weight beyond what a move of so many pixels, or so many σ of noise, would give.
_FAR_MOVE, _FAR_NOISE = 2, 4


@dataclass(frozen=True)
class Guide:
    """The `detail_of` a grey picture, or a part of that."""

    detail: Array
    corner: tuple[int, int] = (0, 0)  # (x, y) in the whole

    @classmethod
    def within(cls, detail: Array, part: Box) -> Self:
        return cls(np.ascontiguousarray(detail[part]), (part[1].start, part[0].start))

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        return slopes_of(self.detail)

    @cached_property
    def edges(self) -> Array:
        across, down = self.slopes
        return smooth(across * across + down * down, 1)

    @cached_property
    def places(self) -> Array:
        down, across = np.indices(self.detail.shape, np.float32)
        return moved(cv2.merge([across, down]), np.array(self.corner))

    def error(self, other: Array, flow: Array) -> Array:
        """Against the whole of another picture's detail."""
        return np.asarray(self.detail - read_at(other, self.places + flow))


def detail_of(picture: Array) -> Array:
    return high_pass(picture, _DETAIL_WIDTH)


def searched(own: Array, other: Array, shift: Array) -> list[Array]:
    """A rough flow that follows long moves, by Kroeger's dense inverse search. None if tiny."""
    if min(own.shape) < _SMALLEST_SEARCHED:
        return []
    darkest, brightest = cv2.minMaxLoc(halve(own))[:2]
    scale, whole = (_BYTE_RANGE[1] - _BYTE_RANGE[0]) / ((brightest - darkest) or 1), np.rint(shift)
    first, second = (
        cv2.addWeighted(one, scale, one, 0, _BYTE_RANGE[0] - darkest * scale, dtype=cv2.CV_8U)
        for one in (own, translated(other, whole[::-1]))
    )
    search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    search.setFinestScale(int(own.size > _FINELY_SEARCHED))
    return [moved(search.calc(first, second, None), whole)]


def moved(flow: Array, shift: Array) -> Array:
    """flow + shift, which NumPy is slow at, for an innermost axis of two."""
    pairs = flow.view(np.complex64) + np.complex64(complex(*shift))
    return np.asarray(pairs.view(np.float32))


def followed(
    own: Guide,
    other: Array,
    shift: Array,
    guesses: Sequence[Array],
    noise: float,
    steps: int = _STEPS,
) -> Array:
    """Refine the camera's shift or, where one fits better, a guess. `noise` is a variance.

    Only the steps are smooth, so the flow keeps the outline of a thing that moves.
    """
    flow = moved(np.zeros((*own.detail.shape, 2), np.float32), shift)
    least = _misfit(own.error(other, flow)) - np.float32(noise) if guesses else np.empty(0)
    for guess in guesses:
        misfit = _misfit(own.error(other, guess))
        cv2.copyTo(guess, (misfit < least).view(np.uint8), flow)
        np.minimum(least, misfit, out=least)
    return refined(own, other, flow, noise, steps)


def refined(own: Guide, other: Array, flow: Array, noise: float, steps: int = _STEPS) -> Array:
    """By steps of Lucas and Kanade, in place."""
    damping = np.float32(4 * (_DAMPING * cv2.mean(own.edges)[0] + _NOISE_DAMPING * noise) + 1e-30)
    for _ in range(steps):
        terms = _normal_equations(own.error(other, flow), *own.slopes, own.edges, np.float32(noise))
        flow += enlarged(_solved(smooth(terms, _WINDOW), damping), flow.shape)
    return flow


def _misfit(error: Array) -> Array:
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
