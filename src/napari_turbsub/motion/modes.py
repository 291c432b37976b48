"""The smooth shapes of which every displacement is a sum.

A displacement is held as *amplitudes*, (modes down, yx, modes across), in pixels of the full frame.
Along each axis, mode 0 is constant, mode 1 is a ramp, and the rest are ever finer waves. So one
array holds a shift, a linear map, the rows' motion (constant across) and a warp of any width.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from napari_turbsub.frames import Array

RAMP = 1
_POWERS = 3  # modes
STILL = np.zeros((1, 2, 1), np.float32)  # the amplitudes of no motion


@dataclass(frozen=True)
class Modes:
    size: tuple[int, int]  # of the view
    counts: tuple[int, int]

    @classmethod
    def resolved_by(cls, size: tuple[int, int], spacing: int) -> "Modes":
        """Those that measurements this many pixels apart can tell from each other."""
        down, across = (max(side // spacing, 2) for side in size)
        return cls(size, (down, across))

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.counts[0], 2, self.counts[1]

    def frequencies(self, axis: int) -> Array:
        """In cycles a pixel."""
        return np.arange(self.counts[axis]) / (2 * self.size[axis])

    def shapes(self, spacing: int, first: float = 0) -> tuple[Array, Array]:
        """Each mode's values along each axis, as (points, modes), at every `spacing`th pixel."""
        down, across = (_shapes(*pair, spacing, first) for pair in zip(self.size, self.counts))
        return down, across

    def padded(self, amplitudes: Array) -> Array:
        """Amplitudes of other modes of this view, cut or filled up to these."""
        if amplitudes.shape == self.shape:
            return amplitudes
        own = np.zeros(self.shape, np.float32)
        down, _, across = np.minimum(self.shape, amplitudes.shape)
        own[:down, :, :across] = amplitudes[:down, :, :across]
        return own

    def only_turning(self, amplitudes: Array) -> Array:
        """With the linear map replaced by the turn that is nearest to it."""
        height, width = np.array(self.size) / np.sqrt(12)  # the rms distances from the centre
        turned, angle = amplitudes.copy(), amplitudes[RAMP, 1, 0] * height
        angle = (angle - amplitudes[0, 0, RAMP] * width) / (height**2 + width**2)
        sin, shortening = np.sin(angle), np.cos(angle) - 1
        turned[RAMP, :, 0] = height * shortening, height * sin
        turned[0, :, RAMP] = -width * sin, width * shortening
        return turned


def displacement(amplitudes: Array, size: tuple[int, int], spacing: int) -> Array:
    """(yx, rows, columns), at every `spacing`th pixel of a view of this size."""
    down, across = Modes(size, (amplitudes.shape[0], amplitudes.shape[2])).shapes(spacing)
    return np.asarray(down @ (amplitudes.swapaxes(0, 1) @ across.T))


def as_matrix(amplitudes: Array, size: tuple[int, int]) -> Array:
    """Their shift and their linear map."""
    own, matrix = Modes(size, (RAMP + 1, RAMP + 1)).padded(amplitudes).astype(float), np.eye(3)
    slopes = np.column_stack([own[RAMP, :, 0], own[0, :, RAMP]]) * np.sqrt(12) / size
    matrix[:2, :2] += slopes
    matrix[:2, 2] = own[0, :, 0] - slopes @ ((np.array(size) - 1) / 2)
    return matrix


@lru_cache(maxsize=128)
def _shapes(side: int, count: int, spacing: int, first: float) -> Array:
    """They are orthogonal, and each has an rms of 1. So an amplitude is an rms displacement."""
    places = (first + np.arange(0, side, spacing) + 0.5) / side
    return np.ascontiguousarray(_plain(places, count) @ _unmixing(count), np.float32)


def _plain(places: Array, count: int) -> Array:
    """A cosine is flat at its ends and a wave is not, so the widest modes are powers."""
    shapes = np.cos(np.pi * np.outer(places, np.arange(count)))
    shapes[:, :_POWERS] = (2 * places[:, None] - 1) ** np.arange(min(count, _POWERS))
    return shapes


@lru_cache(maxsize=32)
def _unmixing(count: int) -> Array:
    points = 4 * count + 64
    shapes = _plain((np.arange(points) + 0.5) / points, count)
    return np.linalg.inv(np.linalg.cholesky(shapes.T @ shapes / points)).T
