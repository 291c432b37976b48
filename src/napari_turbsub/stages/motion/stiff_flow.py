"""A flow that follows only wide, gentle warps, for frames too noisy or lively for a supple one."""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import enlarged, halve, local_mean, smooth

from .flow import warp
from .reference import Reference

NARROW, WIDE = 2.2, 4.0  # σ of the window, in pixels at an eighth of the frame's size
_STEPS = 2
_GAIN_WIDTH = 5  # pixels at half size; about a cell
_DAMPING = 0.05  # of the mean squared gradient
_LONGEST_STEP = 1.5  # pixels at half size


def broad_band(half: Array) -> Array:
    return np.asarray(smooth(half, 0.6) - smooth(half, 2.5))


class StiffFlow:
    """Lucas–Kanade steps under a wide window, at half size.

    Places count by their steadiness, and the reference's contrast is fitted locally. So a cell
    that fires is not bent to match.
    """

    def __init__(self, reference: Reference, window: float, allowed: Array | float = 1) -> None:
        """`allowed` is 0 at places that must have no say."""
        self._window = window
        self._band = broad_band(reference.picture)
        energy = local_mean(self._band**2, _GAIN_WIDTH)
        self._energy = energy + np.float32(0.1 * np.median(energy) + 1e-3 * energy.mean() + 1e-30)
        down, across = np.gradient(self._band)
        steadiness = np.asarray(allowed, np.float32)
        if reference.scatter is not None:
            steadiness = steadiness * enlarged(reference.noise / reference.scatter, down.shape)
        self._slopes = across * steadiness, down * steadiness
        pairs = (self._slopes[0], across), (self._slopes[0], down), (self._slopes[1], down)
        xx, xy, yy = (self._windowed(one * other) for one, other in pairs)
        damping = np.float32(_DAMPING * np.mean(xx + yy) + 1e-30)
        xx, yy = xx / damping + 1, yy / damping + 1
        xy /= damping
        self._solver = np.array([[yy, -xy], [-xy, xx]]) / (xx * yy - xy * xy) / damping

    def __call__(self, frame: Array) -> Array:
        band, flow = broad_band(frame), np.zeros((*frame.shape, 2), np.float32)
        for step_number in range(_STEPS):
            error = self._band - (warp(band, flow) if step_number else band)
            error -= self._band * (local_mean(error * self._band, _GAIN_WIDTH) / self._energy)
            pulls = [self._windowed(error * slope) for slope in self._slopes]
            step = np.sum(self._solver * pulls, axis=1).clip(-_LONGEST_STEP, _LONGEST_STEP)
            flow += enlarged(cv2.merge(list(step)), frame.shape)
        return flow

    def _windowed(self, image: Array) -> Array:
        return smooth(halve(halve(image)), self._window)
