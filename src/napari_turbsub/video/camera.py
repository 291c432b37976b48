"""The camera's own motion: the shift of most of the scene, and its path without the shake.

Shifts are (x, y), in pixels at half size.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import halve, high_pass, smooth
from napari_turbsub.motion.tracking.correlation import equalised, inside, peaks_of, summit

from .view import ReducedView

_MOST_PIXELS = 2**14
_SHORTEST_HALVED = 48  # pixels
_BY_CHANCE = 5.5  # standard deviations that the highest peak of noise can reach
_JUMP, _JUMP_COST = 4, 0.3  # pixels from the expected shift, and in shares of the highest peak


class Peak(NamedTuple):
    shift: Array
    height: float  # in standard deviations of what unrelated pictures give

    @property
    def is_real(self) -> bool:
        return self.height > _BY_CHANCE


@dataclass(frozen=True)
class Outline:
    """A small picture's spectrum, in which a wide background outvotes a small, bright thing."""

    spectrum: Array
    step: int  # half-size pixels in one of its own

    @classmethod
    def of(cls, view: ReducedView) -> Self:
        small, step = view.guide, 1
        while small.size > _MOST_PIXELS and min(small.shape) >= _SHORTEST_HALVED:
            small, step = halve(small), 2 * step
        detail = equalised(smooth(high_pass(small, 9), 0.7)) * inside(small.shape, np.zeros(2))
        padded = np.zeros([cv2.getOptimalDFTSize(side) for side in small.shape], np.float32)
        padded[: small.shape[0], : small.shape[1]] = detail
        return cls(cv2.dft(padded), step)

    def found_in(self, other: Self, expected: Array) -> Peak:
        """A repeating pattern has many peaks. The nearest to `expected` wins."""
        product = cv2.mulSpectrums(other.spectrum, self.spectrum, 0, conjB=True)
        surface = np.fft.fftshift(cv2.idft(product, flags=cv2.DFT_REAL_OUTPUT))
        if not surface.any():
            return Peak(expected, 0)
        peaks, middle = peaks_of(surface), np.array(surface.shape) // 2
        heights = surface[tuple(peaks.T)]
        away = np.hypot(*((peaks - middle) * self.step - expected[::-1]).T)
        best = np.argmax(heights / heights[0] - _JUMP_COST * np.minimum(away / _JUMP, 1))
        spread = np.median(np.abs(surface[::3, ::3])) / 0.6745 + 1e-30
        shift = (summit(surface, peaks[best]) - middle)[::-1] * self.step
        peak = Peak(shift.astype(np.float32), float(heights[best] / spread))
        return peak if peak.is_real or away[best] < _JUMP * self.step else Peak(expected, 0)


@dataclass(frozen=True)
class Path:
    """The straight line through a frame's shifts to the frames around it."""

    shake: Array  # from the frame to the line
    pan: Array  # for each frame
    scatter: float  # rms about the line

    @classmethod
    def through(cls, lags: Array, shifts: Array, weights: Array) -> Self:
        """The frame itself is among them, with a lag and a shift of 0."""
        mean_lag, mean = (np.average(one, axis=0, weights=weights) for one in (lags, shifts))
        apart = lags - mean_lag
        pan = (weights * apart) @ shifts / max(weights @ apart**2, 1e-9)
        left = np.sum((shifts - mean - np.outer(apart, pan)) ** 2, axis=1)
        scatter = np.sqrt(weights @ left / max(weights.sum() - 2, 1))
        return cls((mean - mean_lag * pan).astype("f4"), pan.astype("f4"), float(scatter))
