"""Separable filters, on a grey picture or on a batch of them along a first axis.

One kernel serves them all. A call for each small frame would mostly pass the GIL between threads.
"""

from functools import cache
from math import ceil, prod

import cv2
import numpy as np
from numpy.typing import ArrayLike

from .compiling import kernel
from .kernels import frozen
from .source import Array
from .vectors import LAGRANGE, LANES, NODES, sum_of_runs

_BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16
_READ_AS_THEY_ARE = tuple(map(np.dtype, (np.uint8, np.uint16, np.float32)))


def halve(pictures: Array) -> Array:
    """At half size, blurred by σ 1 first. Pixel (y, x) lies at the old (2y, 2x)."""
    height, width = pictures.shape[-2:]
    return _correlated(pictures, *_HALVING, ((height + 1) // 2, (width + 1) // 2), step=2)


def shifted_exactly(pictures: Array, shifts: Array, size: tuple[int, ...] | None = None) -> Array:
    """picture(x + shift) by a polynomial through six pixels, continuing the edge pixels."""
    whole = np.floor(shifts)
    return _correlated(pictures, lagrange_taps(shifts - whole), whole + NODES[0], size)


def shifted_and_halved(picture: Array, shift: Array, size: tuple[int, ...]) -> Array:
    """As `shifted_exactly` to this size and then `halve`, in one pass."""
    whole = np.floor(shift)
    taps = lagrange_taps(shift - whole) @ _spreading(len(NODES), *_BINOMIAL)
    half = (size[0] + 1) // 2, (size[1] + 1) // 2
    return _correlated(picture, taps, whole + NODES[0] - len(_BINOMIAL) // 2, half, step=2)


def shifted_roughly(pictures: Array, shifts: Array, sigma: float = 0) -> Array:
    """The same along straight lines. Under a Gaussian blur, the borders are mirrored."""
    whole, blur = np.floor(shifts), gaussian_taps(sigma)
    taps = np.stack([1 - (shifts - whole), shifts - whole], -1) @ _spreading(2, *blur)
    return _correlated(pictures, taps, whole - len(blur) // 2, mirrored=sigma > 0)


def shifted_evenly(pictures: Array, shifts: Array, size: tuple[int, ...]) -> Array:
    """By the quadratic B-spline, whose slight blur is the same for every fraction of a pixel.

    An interpolating kernel would make the frames that land on whole pixels look the sharpest.
    """
    whole = np.round(shifts)
    part = shifts - whole
    taps = np.stack([(0.5 - part) ** 2 / 2, 0.75 - part**2, (0.5 + part) ** 2 / 2], -1)
    return _correlated(pictures, taps, whole - 1, size)


def gaussian_mean(pictures: Array, sigma: float) -> Array:
    """With mirrored borders, as the next two have."""
    return _correlated(pictures, *_gaussian(sigma), mirrored=True)


def box_mean(pictures: Array, width: int) -> Array:
    return _correlated(pictures, *_boxes(width, 1), mirrored=True)


def tent_mean(pictures: Array, width: int) -> Array:
    """Under two boxes of this odd width in turn."""
    return _correlated(pictures, *_boxes(width, 2), mirrored=True)


def lagrange_taps(fractions: ArrayLike) -> Array:
    """On a last axis, the weights of the pixels from −2 to 3, at these fractions past pixel 0."""
    return np.asarray(np.power.outer(fractions, np.arange(len(NODES))) @ LAGRANGE)


@cache
def gaussian_taps(sigma: float) -> Array:
    return np.ravel(cv2.getGaussianKernel(2 * ceil(3 * sigma) + 1, sigma, cv2.CV_32F))


@cache
def _gaussian(sigma: float) -> tuple[Array, Array]:
    return _centred(gaussian_taps(sigma))


@cache
def _boxes(width: int, count: int) -> tuple[Array, Array]:
    box = np.full(width, 1 / width)
    return _centred(np.convolve(box, box) if count == 2 else box)


def _centred(taps: Array) -> tuple[Array, Array]:
    return np.array([taps, taps], np.float32), np.full(2, -(len(taps) // 2), float)


_HALVING = _centred(_BINOMIAL)


@cache
def _spreading(count: int, *blur: float) -> Array:
    """The matrix that convolves so many taps with the blur."""
    return np.array([np.convolve(one, blur) for one in np.eye(count)])


def _correlated(
    pictures: Array,
    taps: Array,
    corners: Array,
    size: tuple[int, ...] | None = None,
    step: int = 1,
    mirrored: bool = False,
) -> Array:
    """`taps` are (yx, count), and the first lie at `corners` from the pixel that they give.

    Both may have a first axis, with an entry for each picture, or for each copy of a lone one.
    """
    height, width = pictures.shape[-2:]
    size, count = size or (height, width), taps.shape[-1]
    shape = (*(pictures.shape[:-2] if corners.ndim == 1 else corners.shape[:-1]), *size)
    if pictures.dtype not in _READ_AS_THEY_ARE:
        pictures = pictures.astype(np.float32)
    if width < LANES:
        pictures = pictures.take(np.arange(LANES), -1, mode="clip")
    values, reach = prod(shape), step * max(size) + count
    out = np.empty(values + LANES, np.float32)
    if values:
        _correlate(
            out,
            frozen(pictures).reshape(-1),
            np.ascontiguousarray(taps, np.float32).reshape(-1, 2, count),
            np.ascontiguousarray(corners, float).reshape(-1, 2),
            (height, width, pictures.shape[-1], *size, step, int(mirrored)),
            np.empty((3, reach), np.intp),
            np.empty(2 * (reach + LANES) + width, np.float32),
        )
    return out[:values].reshape(shape)


@kernel
def _correlate(
    out: Array,
    pixels: Array,
    taps: Array,
    corners: Array,
    layout: tuple[int, ...],
    sources: Array,
    line: Array,
) -> None:
    """A row's last run reaches into the next row of `out`, which is written later."""
    height, width, stored_width, rows, columns, step, mirrored = layout
    count, margin, ramp = taps.shape[2], sources.shape[1], sources[2]
    span = step * (columns - 1) + count
    for x in range(len(line)):  # stale bits could be slow to compute with
        line[x] = 0
    for picture in range((len(out) - LANES) // (rows * columns)):
        own, left = min(picture, len(corners) - 1), 0
        for axis in range(2):
            side, corner = width if axis else height, corners[own, axis]
            left = int(min(corner, side)) if corner > -margin else -margin  # also for NaN
            for at in range(margin if picture == own else 0):
                place = left + at
                if not 0 <= place < side:
                    folded = place % (2 * side)
                    nearest = 0 if place < 0 else side - 1
                    place = min(folded, 2 * side - 1 - folded) if mirrored else nearest
                sources[axis, at], ramp[at] = place if axis else place * stored_width, at
        first = 0 if mirrored else sources[1, 0]
        last = width if mirrored else sources[1, span - 1] + 1
        start = picture * height * stored_width % len(pixels)
        down, across = taps[own, 0], taps[own, 1]
        for y in range(rows):
            above = sources[0, step * y :]
            for run in range(first, last, LANES):
                x = min(run, stored_width - LANES)
                sum_of_runs(line, margin + x, pixels, start + x, above, down, 1)
            x = 0
            while x < span:
                if 0 <= left + x < width:
                    x = width - left
                else:
                    line[margin + left + x] = line[margin + sources[1, x]]
                    x += 1
            to = (picture * rows + y) * columns
            for x in range(0, columns, LANES // step):
                sum_of_runs(out, to + x, line, margin + left + step * x, ramp, across, step)
