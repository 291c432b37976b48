"""Undoing a frame's motion with one interpolation, for the picture and for the movie alike.

It is by Lagrange's polynomial through 6×6 pixels, whose weights add up to 1 and are never clipped.
OpenCV's kernels lift fine detail and bend slopes, by amounts that change with the shift.
"""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import cut_out, shifted, whole_view
from napari_turbsub.frames.separable import shifted_exactly
from napari_turbsub.frames.vectors import READ_ACROSS, RUN, interpolated_at, interpolated_run

from .transform import Transform

_BEFORE, _AFTER = 2, 3  # pixels that the polynomial reaches to each side
_WINDOW = READ_ACROSS + 1  # pixels that are read round one place, along an axis
_FEW_PLACES = 1.5  # times as many pixels in the frame; only the box round the places is then read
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
    if frame.ndim == 2:
        return shifted_exactly(frame, shift, motion.size)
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
    low, high = [0, 0], [frame.shape[0] - 1, frame.shape[1] - 1]
    if places[0].size * _FEW_PLACES < frame.shape[0] * frame.shape[1]:
        ends = np.array([cv2.minMaxLoc(axis)[:2] for axis in places]).T + np.array([[0], [1]])
        # If every place is NaN, older OpenCV gives infinite ends in the wrong order.
        low, high = np.sort(np.clip(np.nan_to_num(ends), 0, high), axis=0).astype(int).tolist()
    rows, stride = (last - first + _WINDOW for first, last in zip(low, high))
    around = cut_out(frame, whole_view((rows, stride)), np.subtract(low, _BEFORE + 1))
    planes = around[None] if around.ndim == 2 else around.transpose(2, 0, 1)
    out = np.empty((len(planes), places[0].size), np.float32)
    _interpolate(
        out,
        np.ascontiguousarray(planes, np.float32).reshape(len(planes), -1),
        stride,
        np.ascontiguousarray(places, np.float32),
        np.array([low, high], np.float32),
        np.empty((2, places.shape[2]), np.int32),
        np.empty((2, places.shape[2]), np.float32),
    )
    pictures = out.reshape(len(planes), *places.shape[1:])
    return pictures[0] if frame.ndim == 2 else np.atleast_3d(cv2.merge(list(pictures)))


@kernel
def _interpolate(
    out: Array, pixels: Array, stride: int, places: Array, box: Array, wholes: Array, parts: Array
) -> None:
    """Places are held to the frame's `box`, and its pixels start `_BEFORE` + 1 ahead of that."""
    _, height, width = places.shape
    for y in range(height):
        for axis in range(2):
            first, last = box[0, axis], box[1, axis]
            for x in range(width):
                place = places[axis, y, x]
                place = place if place > first else first  # so NaN cannot become an index
                place = place if place < last else last
                whole = np.floor(place)
                wholes[axis, x], parts[axis, x] = np.int32(whole - first) + 1, place - whole
        for run in range(0, width, RUN):
            x = min(run, width - RUN)
            if x >= 0 and interpolated_run(out, y * width + x, pixels, stride, wholes, parts, x):
                continue
            for x in range(run, min(run + RUN, width)):
                for channel in range(len(out)):
                    start = channel * pixels.shape[1] + wholes[0, x] * stride + wholes[1, x]
                    out[channel, y * width + x] = interpolated_at(
                        pixels, start, stride, parts[0, x], parts[1, x]
                    )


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
