"""A picture of the scene at one time, with the half-size copies that it is followed by."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import grey, halve, high_pass, smooth

_DETAIL_WIDTH = 9
_GRID_POINTS = 1500  # places, on a grid, that stand for the whole picture
_BYTE_RANGE = (18, 238)  # leaves room for what lies beyond the smoothed picture's range
_FAINT_EDGE = 0.3  # of the mean; a place with less shows little of how it has moved
_FLAT_WEIGHT = np.float32(0.02)


@dataclass(frozen=True)
class ReducedView:
    image: Array  # float32, at full size
    guide_channel: int | None

    @cached_property
    def channels(self) -> list[Array]:
        """At half size, as all that follows."""
        count = 1 if self.image.ndim == 2 else self.image.shape[2]
        return [halve(grey(self.image, channel)) for channel in range(count)]

    @cached_property
    def guide(self) -> Array:
        if len(self.channels) == 1 or self.guide_channel is not None:
            return self.channels[self.guide_channel or 0]
        return np.asarray(sum(self.channels) / np.float32(len(self.channels)))

    @cached_property
    def detail(self) -> Array:
        return high_pass(self.guide, _DETAIL_WIDTH)

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """Of the detail, across and down."""
        return _slopes(self.detail)

    @cached_property
    def edges(self) -> Array:
        """The mean squared slope near each pixel."""
        return _edges(*self.slopes)

    @cached_property
    def channel_edges(self) -> list[Array]:
        if len(self.channels) == 1:
            return [self.edges]
        return [_edges(*_slopes(channel)) for channel in self.channels]

    @cached_property
    def mean_edge(self) -> np.float32:
        return np.float32(cv2.mean(self.edges)[0] + 1e-30)

    @cached_property
    def weight(self) -> Array:
        """How much each place shows of its own motion, up to about 1."""
        return np.asarray(self.edges / (self.edges + _FAINT_EDGE * self.mean_edge) + _FLAT_WEIGHT)

    @cached_property
    def grid_points(self) -> tuple[slice, slice]:
        step = max(int(np.sqrt(self.guide.size / _GRID_POINTS)), 1)
        return np.s_[step // 2 :: step, step // 2 :: step]

    @cached_property
    def as_bytes(self) -> Array:
        darkest, brightest = cv2.minMaxLoc(halve(self.guide))[:2]
        scale = (_BYTE_RANGE[1] - _BYTE_RANGE[0]) / ((brightest - darkest) or 1)
        offset = _BYTE_RANGE[0] - darkest * scale
        return np.asarray(
            cv2.addWeighted(self.guide, scale, self.guide, 0, offset, dtype=cv2.CV_8U)
        )


def _slopes(picture: Array) -> tuple[Array, Array]:
    across, down = (cv2.Sobel(picture, -1, *axis, scale=1 / 8) for axis in ((1, 0), (0, 1)))
    return across, down


def _edges(across: Array, down: Array) -> Array:
    return smooth(across * across + down * down, 1)
