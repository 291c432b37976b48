"""Telling shimmer from motion. Through time, a point of the scene shimmers about a straight line.

Flows and velocities are (x, y), in pixels at half size, without the camera's own motion.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import enlarged, smooth

from .view import ReducedView

_MOVING = 5  # variances of its error, from which a velocity begins to count
_MOST_SHIMMER = 2.5  # times its rms; a point that strays further has a motion of its own
_BENT = 4  # times its variance; a moving point that scatters more about its line is on a curve
_LEAST_SHIMMER = 1e-4  # square pixels
_WIDE, _WIDE_WEIGHT = (
    2,
    0.1,
)  # σ at a quarter of the view's size, and the weight, of what fills gaps
_LEAST_WEIGHT = 1e-3


@dataclass(frozen=True)
class Trajectories:
    shimmer: Array  # from each point of the view to its line, where that is known
    certainty: Array
    velocity: Array  # 0 where it does not stand out from the shimmer
    variance: float  # of the shimmer

    @classmethod
    def fitted(
        cls,
        own: ReducedView,
        lags: Sequence[float],
        flows: Sequence[Array],
        shifts: Sequence[Array],
        weights: Sequence[Array],
    ) -> Self:
        """To the view itself and its flows, with the camera's `shifts` in them, at these lags."""
        sums = np.zeros((8, *own.guide.shape), np.float32)
        sums[0] = 1
        for lag, flow, shift, weight in zip(lags, flows, shifts, weights):
            _add(sums, np.float32(lag), flow, *shift, weight)
        variance = _variance(
            sums[:, *own.grid_points].reshape(8, -1), own.weight[own.grid_points].ravel()
        )
        shimmer, certainty, velocity = _lines(sums, np.float32(variance))
        return cls(shimmer, certainty, velocity, variance)


@kernel
def _add(
    sums: Array, lag: np.float32, flow: Array, right: np.float32, down: np.float32, weights: Array
) -> None:
    """The weighted sums of 1, t, t², x, y, t·x, t·y and x² + y²."""
    for row in range(weights.shape[0]):
        for column in range(weights.shape[1]):
            weight = weights[row, column]
            x, y = flow[row, column, 0] - right, flow[row, column, 1] - down
            sums[0, row, column] += weight
            sums[1, row, column] += weight * lag
            sums[2, row, column] += weight * lag * lag
            sums[3, row, column] += weight * x
            sums[4, row, column] += weight * y
            sums[5, row, column] += weight * lag * x
            sums[6, row, column] += weight * lag * y
            sums[7, row, column] += weight * (x * x + y * y)


def _variance(sums: Array, place_weight: Array) -> float:
    count, t, tt, x, y, tx, ty, squares = sums.astype(float)
    spread = tt - t * t / count + 1e-3
    by_velocity = ((tx - t * x / count) ** 2 + (ty - t * y / count) ** 2) / spread
    left = (squares - (x * x + y * y) / count - by_velocity) / np.maximum(count - 2, 0.5)
    order, totals = np.argsort(left), place_weight * (count > 2) + 1e-9
    totals = np.cumsum(totals[order])
    return max(float(left[order[np.searchsorted(totals, totals[-1] / 2)]]), 0) + _LEAST_SHIMMER


@kernel
def _lines(sums: Array, variance: np.float32) -> tuple[Array, Array, Array]:
    height, width = sums.shape[1:]
    shimmer = np.empty((height, width, 2), np.float32)
    velocity, certainty = np.empty_like(shimmer), np.empty_like(sums[0])
    zero, one, threshold = np.float32(0), np.float32(1), np.float32(_MOVING) * variance
    for row in range(height):
        for column in range(width):
            count = sums[0, row, column]
            t, x, y = sums[1, row, column] / count, sums[3, row, column], sums[4, row, column]
            spread = sums[2, row, column] - t * t * count + np.float32(1e-3)
            right = (sums[5, row, column] - t * x) / spread
            down = (sums[6, row, column] - t * y) / spread
            moves = min(max((right * right + down * down) * spread / threshold - one, zero), one)
            velocity[row, column, 0], velocity[row, column, 1] = right * moves, down * moves
            shimmer[row, column, 0] = x / count - right * moves * t
            shimmer[row, column, 1] = y / count - down * moves * t
            left = sums[7, row, column] - (x * x + y * y) / count
            left -= (right * right + down * down) * spread
            bends = moves * left / (max(count - np.float32(2), one) * np.float32(_BENT) * variance)
            known = max(one - one / count - moves * t * t / spread, zero)
            certainty[row, column] = known / (one + bends * bends * bends * bends)
    return shimmer, certainty, velocity


def smoothed(
    own: ReducedView, shimmer: Array, certainty: Array, variance: float, sigma: float
) -> Array:
    """The air bends neighbouring rays alike, so sure places speak for the others."""
    limit = np.float32(_MOST_SHIMMER**2 * variance)
    near = smooth(_weighted(shimmer, certainty, own.weight, limit), sigma)
    wide = enlarged(smooth(cv2.pyrDown(near), _WIDE), near.shape)
    return np.asarray(_quotient(cv2.scaleAdd(wide, _WIDE_WEIGHT, near)))


@kernel
def _weighted(shimmer: Array, certainty: Array, place_weight: Array, limit: np.float32) -> Array:
    terms = np.empty((*place_weight.shape, 3), np.float32)
    for row in range(place_weight.shape[0]):
        for column in range(place_weight.shape[1]):
            x, y = shimmer[row, column, 0], shimmer[row, column, 1]
            beyond = ((x * x + y * y) / limit) ** 2
            weight = (
                certainty[row, column]
                * place_weight[row, column]
                / (np.float32(1) + beyond * beyond)
            )
            terms[row, column, 0], terms[row, column, 1] = weight * x, weight * y
            terms[row, column, 2] = weight
    return terms


@kernel
def _quotient(terms: Array) -> Array:
    flow = np.empty((terms.shape[0], terms.shape[1], 2), np.float32)
    for row in range(terms.shape[0]):
        for column in range(terms.shape[1]):
            weight = terms[row, column, 2] + np.float32(_LEAST_WEIGHT)
            flow[row, column, 0] = terms[row, column, 0] / weight
            flow[row, column, 1] = terms[row, column, 1] / weight
    return flow


@kernel
def carried(velocity: Array, lag: float) -> Array:
    """The velocities after `lag` frames. Where two things arrive at one place, the faster shows."""
    height, width = velocity.shape[:2]
    later = velocity.copy()
    for y in range(height):
        for x in range(width):
            right, down = velocity[y, x, 0], velocity[y, x, 1]
            if right == 0 and down == 0:
                continue
            row, column = round(y + down * lag), round(x + right * lag)
            if 0 <= row < height and 0 <= column < width:
                there = later[row, column, 0] ** 2 + later[row, column, 1] ** 2
                if right * right + down * down > there:
                    later[row, column, 0], later[row, column, 1] = right, down
    return later


@kernel
def without_jitter(flow: Array, expected: Array, reach: float) -> Array:
    """The flow, but `expected` wherever that is within about `reach` of it."""
    held = np.empty_like(flow)
    for row in range(flow.shape[0]):
        for column in range(flow.shape[1]):
            x = flow[row, column, 0] - expected[row, column, 0]
            y = flow[row, column, 1] - expected[row, column, 1]
            beyond = (x * x + y * y) / np.float32(reach * reach)
            share = np.float32(1) / (np.float32(1) + beyond * beyond)
            held[row, column, 0] = flow[row, column, 0] - share * x
            held[row, column, 1] = flow[row, column, 1] - share * y
    return held
