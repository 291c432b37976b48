"""The dense optical flow on which the rivals run, found at half size."""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import grey, halve, high_pass, smooth
from napari_turbsub.motion.flows import warp

_SMALLEST_SEARCHED = 24  # pixels on a side
_SEARCH_PIXELS = 2**16  # larger pictures are searched at a coarser level of the pyramid
_WINDOW = 2.5  # σ in pixels of the Lucas–Kanade window
_DAMPING = 0.08  # of the mean squared gradient; keeps flat parts from following their noise
_DETAIL_WIDTH = 9
_BYTE_RANGE = (28, 228)  # for the picture, leaving room for frames that are darker or brighter
_STEPS, _STEP_SMOOTHING = 2, 0.66  # the latter is a σ in pixels


class Flow:
    """Finds flows from one picture: Kroeger's dense inverse search, then Lucas–Kanade steps."""

    def __init__(self, picture: Array) -> None:
        half = halve(grey(picture))
        low, high = float(half.min()), float(half.max())
        self._scale = (_BYTE_RANGE[1] - _BYTE_RANGE[0]) / ((high - low) or 1)
        self._offset = _BYTE_RANGE[0] - low * self._scale
        self._bytes, self._detail = self._as_bytes(half), high_pass(half, _DETAIL_WIDTH)
        self._slopes = dx, dy = np.gradient(self._detail * np.float32(self._scale))[::-1]
        xx, xy, yy = (smooth(product, _WINDOW) for product in (dx * dx, dx * dy, dy * dy))
        damping = np.float32(_DAMPING * np.mean(xx + yy) + 1e-6)
        xx, yy = xx + damping, yy + damping
        self._solver = np.array([[yy, -xy], [-xy, xx]]) * (self._scale / (xx * yy - xy * xy))

    def __call__(self, frame: Array) -> Array:
        half = halve(grey(frame))
        flow, detail = self._searched(half), high_pass(half, _DETAIL_WIDTH)
        for _ in range(_STEPS):
            error = self._detail - warp(detail, flow)
            pulls = [smooth(error * slope, _WINDOW) for slope in self._slopes]
            step = np.sum(self._solver * pulls, axis=1).clip(-1, 1)  # as far as linearising holds
            flow = smooth(flow + np.dstack([*step]), _STEP_SMOOTHING)
        return flow

    def _as_bytes(self, image: Array) -> Array:
        return np.asarray(
            cv2.addWeighted(image, self._scale, image, 0, self._offset, dtype=cv2.CV_8U)
        )

    def _searched(self, half: Array) -> Array:
        if min(half.shape) < _SMALLEST_SEARCHED:
            return np.zeros((*half.shape, 2), np.float32)
        is_large = half.size > _SEARCH_PIXELS and min(half.shape) >= 4 * _SMALLEST_SEARCHED
        search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_FAST)  # 8×8 patches
        search.setFinestScale(int(is_large))
        search.setPatchStride(3 + is_large)
        search.setGradientDescentIterations(12)
        search.setVariationalRefinementIterations(2)
        return smooth(search.calc(self._bytes, self._as_bytes(half), None), 1)
