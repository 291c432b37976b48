"""The likeliest smooth warp of a frame, given how far and how widely the tissue tends to bend."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import cv2
import numpy as np

from napari_turbsub.frames import Array

from .landmarks import Landmarks, about

BLOCK = (4, 4)  # pixels at half size, which move as one
_APART = 4  # blocks, between those that are judged together
_LEAST_MODE = 0.003  # of the variance of the widest
_MOST_STEPS = 8
_SETTLED = 0.3  # pixels rms at half size; after a shorter step, linearising has held
_MOST_ITERATIONS, _TOLERANCE = 30, 1e-3  # the latter is a share of the first squared residual


@dataclass(frozen=True)
class Bending:
    """A Gaussian process, in pixels at half size."""

    width: float  # σ of its correlation
    size: float  # rms, as the equations of `Landmarks` count it

    def fitted(self, equations: Array) -> Array:
        """For the equations of some frames, each block's likeliest move, as (frames, xy, …)."""
        down, across = (_modes(count, self.width / BLOCK[0]) for count in equations.shape[-2:])
        return _solved(equations.astype(np.float32), down * np.float32(self.size), across)

    def gains(self, equations: Array) -> Array:
        """For each frame, the misfit that a warp removes from blocks that it was not fitted to.

        Their neighbours are left out of the fit too, as they share its cells and its noise.
        """
        gains = np.zeros(len(equations))
        for top, left in product(range(0, _APART, 2), repeat=2):
            judged = np.zeros(equations.shape[-2:], np.uint8)
            judged[top::_APART, left::_APART] = 1
            moves = self.fitted(equations * (1 - cv2.dilate(judged, np.ones((3, 3)))))
            moves, own = (one[..., top::_APART, left::_APART] for one in (moves, equations))
            gains += np.sum(moves * (2 * own[:, 3:] - _pulls(own, moves)), axis=(1, 2, 3))
        return gains

    def flow(self, landmarks: Landmarks, band: Array, start: Array) -> Array:
        """What to add to the flow `start`, by Gauss–Newton steps."""
        height, width = band.shape
        moves, flow = np.zeros(2), np.zeros_like(start)
        for _ in range(_MOST_STEPS):
            equations = landmarks.equations(band, start + flow, BLOCK)
            before, moves = moves, self.fitted(about(equations, moves)[None])[0]
            coarse = cv2.merge(list(moves))
            flow = cv2.resize(coarse, None, fx=BLOCK[1], fy=BLOCK[0])[:height, :width]
            if np.mean((moves.T - before.T) ** 2) < _SETTLED**2:
                break
        return flow


@cache
def _modes(count: int, width: float) -> Array:
    """Columns whose sum, under independent weights, has a Gaussian correlation of this σ."""
    apart = np.subtract.outer(np.arange(count), np.arange(count)) / width
    variances, shapes = np.linalg.eigh(np.exp(-(apart**2) / 2))
    kept = variances > _LEAST_MODE * variances[-1]
    return np.ascontiguousarray(shapes[:, kept] * np.sqrt(variances[kept]), np.float32)


def _pulls(equations: Array, moves: Array) -> Array:
    return np.asarray(equations[:, :2] * moves[:, :1] + equations[:, 1:3] * moves[:, 1:])


def _solved(equations: Array, down: Array, across: Array) -> Array:
    """Conjugate gradients on the weights of the modes, whose own variance is 1."""

    def dot(one: Array, other: Array) -> Array:
        return np.asarray((one * other).sum(axis=(1, 2, 3), keepdims=True) + np.float32(1e-20))

    diagonal = 1 + down.T**2 @ equations[:, :3:2] @ across**2
    residual = down.T @ equations[:, 3:] @ across
    total, direction = np.zeros_like(equations[:, 3:]), residual / diagonal
    left = dot(residual, direction)
    enough = _TOLERANCE * left + 1e-12
    for _ in range(_MOST_ITERATIONS):
        if (left < enough).all():
            break
        moves = down @ direction @ across.T
        response = direction + down.T @ _pulls(equations, moves) @ across
        length = left / dot(direction, response) * (left >= enough)
        total += length * moves
        residual -= length * response
        scaled = residual / diagonal
        before, left = left, dot(residual, scaled)
        direction = scaled + left / before * direction
    return total
