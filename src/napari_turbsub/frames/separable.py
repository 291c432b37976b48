"""Separable filters on a small float32 picture, which other kernels can call.

A chain of OpenCV calls on a small picture spends most of its time passing the GIL between threads.
"""

import numpy as np

from .compiling import kernel
from .source import Array


@kernel
def tent_mean(image: Array, width: int) -> Array:
    """The mean under two boxes of this odd width in turn, with mirrored borders."""
    taps = np.empty(2 * width - 1, np.float32)
    for at in range(len(taps)):
        taps[at] = (width - abs(at - width + 1)) / (width * width)
    return _correlated(image, taps, taps, 1 - width, 1 - width, np.bool_(True))


@kernel
def shifted_exactly(image: Array, down: float, across: float) -> Array:
    """image(x + shift) by a polynomial through six pixels, continuing the edge pixels."""
    top, left = int(np.floor(down)), int(np.floor(across))
    rows, columns = lagrange_taps(down - top), lagrange_taps(across - left)
    return _correlated(image, rows, columns, top - 2, left - 2, np.bool_(False))


@kernel
def lagrange_taps(fraction: float) -> Array:
    """Weights of the pixels from −2 to 3 that interpolate at this fraction past pixel 0."""
    taps = np.empty(6, np.float32)
    for own in range(-2, 4):
        weight = 1.0
        for other in range(-2, 4):
            if other != own:
                weight *= (fraction - other) / (own - other)
        taps[own + 2] = weight
    return taps


@kernel
def _correlated(
    image: Array, down: Array, across: Array, top: int, left: int, mirrored: bool
) -> Array:
    """`top` and `left` are where the first taps lie, from the pixel that they give."""
    height, width = image.shape
    out, line = np.empty((height, width), np.float32), np.empty(width, np.float32)
    padded = np.empty(width + len(across) - 1, np.float32)
    sources = np.empty(len(padded), np.uint32)
    for x in range(len(padded)):
        sources[x] = _within(x + left, width, mirrored)
    for y in range(height):
        own = out[y]
        for x in range(width):
            line[x] = own[x] = 0
        for at in range(len(down)):
            row, weight = image[_within(y + top + at, height, mirrored)], down[at]
            for x in range(width):
                line[x] += weight * row[x]
        for x in range(len(padded)):
            padded[x] = line[sources[x]]
        for at in range(len(across)):
            moved, weight = padded[at:], across[at]
            for x in range(width):
                own[x] += weight * moved[x]
    return out


@kernel
def _within(place: int, size: int, mirrored: bool) -> int:
    if 0 <= place < size:
        return place
    if not mirrored:
        return min(max(place, 0), size - 1)
    place %= 2 * size
    return min(place, 2 * size - 1 - place)
