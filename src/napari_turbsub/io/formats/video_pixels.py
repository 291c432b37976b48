"""Decoded video frames as arrays: grey as one channel, and with all their bits."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cv2
import numpy as np

from napari_turbsub.frames.source import Array

_FULL_RANGE = 2  # FFmpeg's AVCOL_RANGE_JPEG
_CHROMA_SLACK = 2  # in 8-bit steps; encoders round neutral colour unevenly


def converter_for(sample: list[Any]) -> tuple[Callable[[Any], Array], str | None]:
    """A function from frame to array that suits all of these frames, and their Bayer pattern."""
    name = sample[0].format.name
    if name.startswith("bayer_"):
        return _plane, name[6:10].upper()
    convert: Callable[[Any], Array] = _rgb
    if name.startswith("gray") and "f" not in name:
        convert = _plane
    elif name.startswith("yuv") and sample[0].format.is_planar and all(map(_is_neutral, sample)):
        full = name.startswith("yuvj") or sample[0].color_range == _FULL_RANGE
        convert = _plane if full else partial(_luma, table=_full_range(_bits(sample[0])))
    elif all((rgb == rgb[..., :1]).all() for rgb in map(_rgb, sample)):
        convert = _green
    turns = round(getattr(sample[0], "rotation", 0) / 90) % 4  # as a phone was held
    return (partial(_turned, convert, turns) if turns else convert), None


def _bits(frame: Any) -> int:
    if frame.format.name.startswith("bayer_"):
        return int(frame.format.bits_per_pixel)
    return int(max(component.bits for component in frame.format.components))


def _plane(frame: Any, number: int = 0) -> Array:
    plane = frame.planes[number]
    order = ">" if frame.format.is_big_endian else "<"
    dtype = np.dtype(np.uint8 if _bits(frame) <= 8 else f"{order}u2")
    rows = np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]
    return (rows if plane.line_size > 0 else rows[::-1]).astype(dtype.newbyteorder("="))


def _is_neutral(frame: Any) -> bool:
    step = 2 ** (_bits(frame) - 8)
    chroma = [_plane(frame, number) for number in (1, 2)]
    low, high = min(map(np.min, chroma)) / step, max(map(np.max, chroma)) / step
    return bool(low >= 128 - _CHROMA_SLACK and high <= 128 + _CHROMA_SLACK)


def _full_range(bits: int) -> Array:
    """Broadcast video puts black at 16 and white at 235, times two for each further bit."""
    dtype = np.uint8 if bits <= 8 else np.uint16
    share = (np.arange(np.iinfo(dtype).max + 1) / 2 ** (bits - 8) - 16) / 219
    return np.asarray((share.clip(0, 1) * np.iinfo(dtype).max).round(), dtype)


def _luma(frame: Any, table: Array) -> Array:
    luma = _plane(frame)
    return cv2.LUT(luma, table) if luma.dtype == np.uint8 else np.asarray(table[luma])


def _rgb(frame: Any) -> Array:
    if frame.format.name.startswith(("gbrp", "gbrap")) and _bits(frame) <= 16:
        return np.dstack([_plane(frame, number) for number in (2, 0, 1)])
    return np.array(frame.to_ndarray(format="rgb24" if _bits(frame) <= 8 else "rgb48le"))


def _green(frame: Any) -> Array:
    return np.ascontiguousarray(_rgb(frame)[..., 1])


def _turned(convert: Callable[[Any], Array], turns: int, frame: Any) -> Array:
    return np.ascontiguousarray(np.rot90(convert(frame), turns))
