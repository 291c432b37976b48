"""Undoing a frame's motion with one interpolation, for the picture and for the movie alike.

It is by Lagrange's polynomial through 6×6 pixels, whose weights add up to 1 and are never clipped.
OpenCV's kernels lift fine detail and bend slopes, by amounts that change with the shift.
"""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import cut_out, shifted, whole_view

from .transform import Transform

_BEFORE, _AFTER = 2, 3  # pixels that the polynomial reaches to each side
_FEATHER = 8  # pixels over which a frame fades out at its edge, so that the edge leaves no seam
_REPAID_WITHIN = (3, 5, 7)  # pixels on a side, in each round


def resampled(frame: Array, motion: Transform) -> Array:
    """The frame on the picture's pixels, with its edge pixels continued beyond its borders.

    In float32, or in the frame's own type if its values have only changed places.
    """
    if motion.turns or motion.bends:
        return sampled(frame, motion.places())
    shift, (height, width) = motion.matrices[:-1, -1], motion.size
    if not shift.any() and motion.size == frame.shape[:2]:
        return frame
    if not (part := shift % 1).any():
        return cut_out(frame, whole_view(motion.size), shift)
    around = whole_view((height + _BEFORE + _AFTER, width + _BEFORE + _AFTER))
    moved = shifted(cut_out(frame, around, np.floor(shift) - _BEFORE), part)
    return np.ascontiguousarray(moved[_BEFORE:-_AFTER, _BEFORE:-_AFTER])


def nearest(frame: Array, motion: Transform) -> Array:
    """The same from the nearest pixels, in the frame's own type."""
    rows, columns = (
        np.floor(at + 0.5).astype(np.intp).clip(0, side - 1)
        for at, side in zip(motion.places(), frame.shape)
    )
    return np.asarray(frame[rows, columns])


def shown(motion: Transform, frame_size: tuple[int, ...]) -> Array:
    """Which of the picture's pixels lie within a pixel of the frame."""
    down, across = (
        np.abs(at - (side - 1) / 2) <= side / 2 for at, side in zip(motion.places(), frame_size)
    )
    return np.asarray(down & across)


def sampled(frame: Array, places: Array) -> Array:
    """The frame's values at these places, which are (yx, H, W)."""
    last = np.subtract(frame.shape[:2], 1)
    ends = np.array([cv2.minMaxLoc(axis)[:2] for axis in places]).T
    low, high = np.clip(ends, 0, last).astype(int)
    around = cut_out(frame, whole_view(high - low + 1 + _BEFORE + _AFTER), low - _BEFORE)
    planes = np.ascontiguousarray(np.moveaxis(np.atleast_3d(around), -1, 0), np.float32)
    values = _interpolated(planes, places, *np.array([*low, *last], np.float32))
    return np.asarray(values[..., 0] if frame.ndim == 2 else values)


@kernel
def _interpolated(
    planes: Array, places: Array, top: float, left: float, bottom: float, right: float
) -> Array:
    """The planes start `_BEFORE` the frame's pixel (top, left), whose last is (bottom, right)."""
    _, height, width = places.shape
    out = np.empty((height, width, len(planes)), np.float32)
    stride = np.uint64(planes.shape[2])  # unsigned, which spares the test for negative indices
    starts, taps = np.empty(width, np.uint64), np.empty((2, 6, width), np.float32)
    parts, zero = np.empty((2, width), np.float32), np.float32(0)
    one, two, three = np.float32(1), np.float32(2), np.float32(3)
    i1, i2, i3, i4, i5 = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4), np.uint64(5)
    for y in range(height):
        # The weights have loops of their own, which vectorise.
        for x in range(width):
            down = min(max(zero, places[0, y, x]), bottom)
            across = min(max(zero, places[1, y, x]), right)
            row, column = np.floor(down), np.floor(across)
            starts[x] = np.uint64(np.int32(row - top)) * stride + np.uint64(np.int32(column - left))
            parts[0, x], parts[1, x] = down - row, across - column
        for axis in range(2):
            for x in range(width):
                t = parts[axis, x]
                before, middle, after = (
                    (t + two) * (t + one),
                    t * (t - one),
                    (t - two) * (t - three),
                )
                taps[axis, 0, x] = (t + one) * middle * after * np.float32(-1 / 120)
                taps[axis, 1, x] = (t + two) * middle * after * np.float32(1 / 24)
                taps[axis, 2, x] = before * (t - one) * after * np.float32(-1 / 12)
                taps[axis, 3, x] = before * t * after * np.float32(1 / 12)
                taps[axis, 4, x] = before * middle * (t - three) * np.float32(-1 / 24)
                taps[axis, 5, x] = before * middle * (t - two) * np.float32(1 / 120)
        for channel in range(len(planes)):
            pixels = planes[channel].ravel()
            for x in range(width):
                a, b, c = taps[1, 0, x], taps[1, 1, x], taps[1, 2, x]
                d, e, f = taps[1, 3, x], taps[1, 4, x], taps[1, 5, x]
                at, total = starts[x], zero
                for line in range(6):
                    some = a * pixels[at] + b * pixels[at + i1] + c * pixels[at + i2]
                    rest = d * pixels[at + i3] + e * pixels[at + i4] + f * pixels[at + i5]
                    total += taps[0, line, x] * (some + rest)
                    at += stride
                out[y, x, channel] = total
    return out


def coverage(
    motion: Transform, frame_size: tuple[int, ...], step: int = 1, feather: int = _FEATHER
) -> Array:
    """1 where the frame shows the picture, fading to 0 where it does not, at every `step`th pixel.

    The fade is no wider than twice the frame's move, so one that holds still counts to its edge.
    """
    moved = np.abs(motion.corner_shifts()).max(axis=0) + motion.bends
    widths = np.clip(2 * moved, 1, feather)
    limits = np.array([frame_size[0] - 1, frame_size[1] - 1, *widths], np.float32)
    if motion.turns or motion.bends:
        return np.asarray(_faded(motion.places(step), *limits))
    down, across = (
        np.clip((np.minimum(at, last - at) + 1) / width, 0, 1, dtype=np.float32)
        for side, shift, last, width in zip(motion.size, motion.shifts, limits[:2], widths)
        for at in [np.arange(0, side, step) + shift]
    )
    return np.outer(down, across)


@kernel
def _faded(places: Array, bottom: float, right: float, down: float, across: float) -> Array:
    _, height, width = places.shape
    out, zero, one = np.empty((height, width), np.float32), np.float32(0), np.float32(1)
    for y in range(height):
        for x in range(width):
            row, column = places[0, y, x], places[1, y, x]
            vertical = min(max((min(row, bottom - row) + one) / down, zero), one)
            out[y, x] = vertical * min(max((min(column, right - column) + one) / across, zero), one)
    return out


def without_undershoot(image: Array) -> Array:
    """With no negative values. Their neighbours make up for them, so no light is added."""
    for width in _REPAID_WITHIN:
        if image.min() >= 0:
            return image
        light, box = np.maximum(image, 0), (width, width)
        around = cv2.sepFilter2D(
            light, -1, np.ones(width), np.ones(width), borderType=cv2.BORDER_CONSTANT
        )
        debt = light - image
        repaid = np.minimum(debt, around)
        shares = repaid / np.maximum(around, np.float32(1e-30))
        taken = cv2.boxFilter(shares, -1, box, normalize=False, borderType=cv2.BORDER_CONSTANT)
        image = light * (1 - taken) - (debt - repaid)
    return np.maximum(image, 0)
