"""Colour from a sensor's mosaic. A pattern names the top left 2×2 pixels, row by row."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from napari_turbsub.frames.source import Array

PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR", "CYYM", "YCMY", "YMCY", "MYYC")
SMALLEST_MOSAIC = 3  # pixels on a side: interpolation needs a pixel with all its neighbours
# The means of a pattern's two greens disagree if they differ by more than this many times the
# other diagonal's difference, plus a share of the picture's deviation that spares a grey scene.
_GREEN_MISMATCH_RATIO = 4
_GREEN_MISMATCH_FLOOR = 0.01
_MARGIN = 2  # pixels: one cell of the pattern, so a region's edge has its neighbours
_AS_PRIMARIES = str.maketrans("CYM", "RGB")
# Cyan is G + B, yellow R + G and magenta R + B.
_FROM_CYM = np.array([[-1, 1, 1], [1, 1, -1], [1, -1, 1]], np.float32) / 2


def demosaiced_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype if dtype in (np.uint8, np.uint16) else np.dtype(np.float32)


def demosaic(mosaic: Array, pattern: str) -> Array:
    layout = pattern.translate(_AS_PRIMARIES)
    if demosaiced_dtype(mosaic.dtype) == np.float32:
        colour = np.dstack([_interpolated(mosaic, layout, letter) for letter in "RGB"])
    else:
        code = getattr(cv2, f"COLOR_Bayer{layout}2RGB")
        colour = cv2.cvtColor(np.ascontiguousarray(mosaic), code)
    return colour if layout == pattern else cv2.transform(colour, _FROM_CYM)


def with_margin(side: Sequence[int], size: int) -> range:
    """The rows or columns that demosaicing these needs. They start on a cell of the pattern."""
    start = max(side[0] - _MARGIN, 0)
    return range(start - start % 2, min(side[-1] + 1 + _MARGIN, size))


def _interpolated(mosaic: Array, layout: str, letter: str) -> Array:
    """Bilinear, as OpenCV does it for unsigned integers."""
    known = np.zeros(mosaic.shape, np.float32)
    for place, found in enumerate(layout):
        if found == letter:
            known[place // 2 :: 2, place % 2 :: 2] = mosaic[place // 2 :: 2, place % 2 :: 2]
    taps = [[0, 1, 0], [1, 4, 1], [0, 1, 0]] if letter == "G" else np.outer([1, 2, 1], [1, 2, 1])
    return np.asarray(cv2.filter2D(known, -1, np.array(taps, np.float32) / 4))


def shifted(pattern: str, down: int, across: int) -> str:
    return "".join(np.roll(np.reshape(list(pattern), (2, 2)), (down, across), (0, 1)).flat)


def greens_agree(mosaic: Array, pattern: str) -> bool:
    """False if the other diagonal is clearly the one whose two pixels see the same colour."""
    a, b, c, d = (float(np.nanmean(mosaic[y::2, x::2])) for y in (0, 1) for x in (0, 1))
    stated, other = (a - d, b - c) if pattern[0] == pattern[3] else (b - c, a - d)
    slack = _GREEN_MISMATCH_FLOOR * float(np.nanstd(mosaic))
    return abs(stated) <= _GREEN_MISMATCH_RATIO * abs(other) + slack
