"""Decoded video frames as arrays: grey as one channel, and with all their bits."""

import struct
from collections.abc import Callable
from functools import partial
from math import atan2, degrees
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from av import VideoFrame
from av.sidedata.sidedata import SideDataContainer

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.statements import about_showing

_FULL_RANGE = 2  # FFmpeg's AVCOL_RANGE_JPEG
_CHROMA_SLACK = 2  # in 8-bit steps; encoders round neutral colour unevenly
_NEUTRAL_CHROMA = 128  # in 8-bit steps, like the next two
_BROADCAST_BLACK, _BROADCAST_WHITE = 16, 235


class Conversion(NamedTuple):
    to_array: Callable[[VideoFrame], Array]
    bayer: str | None
    bits: int  # as stored
    white: int  # in the arrays
    is_on_its_side: bool = False


def conversion_for(sample: list[VideoFrame]) -> Conversion:
    """One that suits all of these frames."""
    name, bits = sample[0].format.name, _bits(sample[0])
    white = 2**bits - 1 if bits <= 8 or name.startswith(("gbr", "gray")) else 2**16 - 1
    if name.startswith("bayer_"):
        return Conversion(_plane, name[6:10].upper(), bits, 2**bits - 1)
    convert: Callable[[VideoFrame], Array] = _rgb
    if name.startswith("gray") and "f" not in name:
        convert = _plane
    elif name.startswith("yuv") and sample[0].format.is_planar and all(map(_is_neutral, sample)):
        full = name.startswith("yuvj") or sample[0].color_range == _FULL_RANGE
        convert = _plane if full else partial(_luma, table=_full_range(bits))
        white = 2**bits - 1 if full else white
    elif all((rgb == rgb[..., :1]).all() for rgb in map(_rgb, sample)):
        convert = _green
    a, b, c, d = _display_matrix(sample[0])  # as a phone was held, or as its front camera shows
    is_on_its_side = abs(b) > abs(a)
    down, across = (b, c) if is_on_its_side else (d, a)
    if is_on_its_side or min(down, across) < 0:
        convert = partial(_upright, convert, is_on_its_side, down < 0, across < 0)
    return Conversion(convert, None, bits, int(np.clip(white, 2**8 - 1, 2**16 - 1)), is_on_its_side)


def _display_matrix(frame: VideoFrame) -> tuple[int, ...]:
    """A stored pixel (x, y) is shown at (a·x + c·y, b·x + d·y)."""
    # PyAV's side data would tie the frame into a cycle, and so keep it until a collection.
    stated = SideDataContainer(frame).get("DISPLAYMATRIX")
    return (1, 0, 0, 1) if stated is None else struct.unpack_from("=2i4x2i", bytes(stated))


def unapplied(path: Path, sample: list[VideoFrame]) -> list[str]:
    a, b, _, _ = _display_matrix(sample[0])
    slant = round((degrees(atan2(b, a)) + 45) % 90 - 45)
    notes = about_showing(path, f"turned by a further {abs(slant)}°") if slant else []
    if any(frame.interlaced_frame for frame in sample):
        notes.append(
            f"{path.name} is interlaced. A frame's odd and even rows were taken at different "
            "moments, and are left woven together."
        )
    return notes


def _bits(frame: VideoFrame) -> int:
    if frame.format.name.startswith("bayer_"):
        return int(frame.format.bits_per_pixel)
    return int(max(component.bits for component in frame.format.components))


def _plane(frame: VideoFrame, number: int = 0) -> Array:
    rows = _plane_in_place(frame, number)
    return rows.astype(rows.dtype.newbyteorder("="))


def _plane_in_place(frame: VideoFrame, number: int) -> Array:
    plane = frame.planes[number]
    order = ">" if frame.format.is_big_endian else "<"
    dtype = np.dtype(np.uint8 if _bits(frame) <= 8 else f"{order}u2")
    rows = np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]
    return rows if plane.line_size > 0 else rows[::-1]


def _is_neutral(frame: VideoFrame) -> bool:
    step = 2 ** (_bits(frame) - 8)
    chroma = [_plane(frame, number) for number in (1, 2)]
    low, high = min(map(np.min, chroma)) / step, max(map(np.max, chroma)) / step
    return bool(low >= _NEUTRAL_CHROMA - _CHROMA_SLACK and high <= _NEUTRAL_CHROMA + _CHROMA_SLACK)


def _full_range(bits: int) -> Array:
    """A table that spreads broadcast levels, which double with each further bit, over the dtype."""
    dtype = np.uint8 if bits <= 8 else np.uint16
    levels = np.arange(np.iinfo(dtype).max + 1) / 2 ** (bits - 8)
    share = (levels - _BROADCAST_BLACK) / (_BROADCAST_WHITE - _BROADCAST_BLACK)
    return np.asarray((share.clip(0, 1) * np.iinfo(dtype).max).round(), dtype)


def _luma(frame: VideoFrame, table: Array) -> Array:
    luma = _plane_in_place(frame, 0)
    return cv2.LUT(luma, table) if luma.dtype == np.uint8 else np.asarray(table[luma])


def _rgb(frame: VideoFrame) -> Array:
    if frame.format.name.startswith(("gbrp", "gbrap")) and _bits(frame) <= 16:
        return np.dstack([_plane(frame, number) for number in (2, 0, 1)])
    # FFmpeg 8.0 garbles deep 4:2:0 colours when it interpolates them bilinearly.
    pixels, interpolation = ("rgb24", "BILINEAR") if _bits(frame) <= 8 else ("rgb48le", "BICUBIC")
    # A forked child would wait for ever on the converter's threads.
    return np.array(frame.to_ndarray(format=pixels, interpolation=interpolation, threads=1))


def _green(frame: VideoFrame) -> Array:
    return np.ascontiguousarray(_rgb(frame)[..., 1])


def _upright(
    convert: Callable[[VideoFrame], Array],
    is_on_its_side: bool,
    flips_rows: bool,
    flips_columns: bool,
    frame: VideoFrame,
) -> Array:
    pixels = convert(frame).swapaxes(0, 1) if is_on_its_side else convert(frame)
    return np.ascontiguousarray(pixels[:: -1 if flips_rows else 1, :: -1 if flips_columns else 1])
