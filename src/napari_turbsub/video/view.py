"""A frame at half size, moved onto another picture's pixels. Frames are compared by such views."""

from typing import NamedTuple, Self

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import by_channel, grey, halve, smooth
from napari_turbsub.motion.transform import Transform


class View(NamedTuple):
    picture: Array  # (H, W, channels)
    seen: Array  # 1 where the frame shows it, and else 0

    @classmethod
    def of(cls, half: Array, motion: Transform) -> Self:
        """From a frame that is `halved`."""
        return cls.at(half, motion.places_of_half())

    @classmethod
    def at(cls, half: Array, places: Array) -> Self:
        down, across = places / np.float32(2)
        whole = np.zeros(half.shape[:2], np.float32)
        whole[1:-1, 1:-1] = 1  # halving has seen a mirrored frame at the edge
        seen = cv2.remap(whole, across, down, cv2.INTER_NEAREST)
        return cls(np.atleast_3d(read_at(half, across, down, cv2.INTER_CUBIC)), seen)


def halved(frame: Array) -> Array:
    """(H, W, channels), also for a grey frame."""
    if frame.ndim == 2:
        return halve(frame)[..., None]
    return np.dstack([halve(grey(frame, channel)) for channel in range(frame.shape[2])])


def read_at(
    image: Array, first: Array, second: Array | None = None, kind: int = cv2.INTER_LINEAR
) -> Array:
    """At places across and down, or at (H, W, xy). The edge pixels are continued."""
    border = cv2.BORDER_REPLICATE
    return by_channel(lambda part: cv2.remap(part, first, second, kind, None, border), image)


def per_pixel(field: Array, picture: Array) -> Array:
    """So that it can multiply a picture that may have channels."""
    return field if picture.ndim == 2 else field[..., None]


def worst_channel(picture: Array) -> Array:
    return np.asarray(np.maximum.reduce(list(np.moveaxis(picture, -1, 0))))


def edges_of(picture: Array, sigma: float) -> Array:
    """The mean squared slope near each pixel."""
    across, down = slopes_of(picture)
    return smooth(across * across + down * down, sigma).reshape(picture.shape)


def slopes_of(picture: Array) -> tuple[Array, Array]:
    across, down = (cv2.Sobel(picture, -1, *axis, scale=1 / 8) for axis in ((1, 0), (0, 1)))
    return across, down


def weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values, axis=None)
    totals = np.cumsum(weights.ravel()[order])
    return float(values.ravel()[order[np.searchsorted(totals, totals[-1] / 2)]])
