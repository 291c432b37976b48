"""Correlating small grey pictures, and reading the peaks."""

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.kernels import median_of, thawed
from napari_turbsub.frames.separable import tent_mean

WINDOW = 7  # pixels; of every local mean
TINY = np.float32(1e-20)

_MARGIN = 4  # pixels at the border, where filters have seen a mirrored frame
_MOST_PEAKS = 16
_RIVAL = 0.5  # of the highest peak; a lower one is no candidate


def inside(size: tuple[int, ...], shift: Array) -> Array:
    """1 where (y, x) + shift lies well within a frame of this size, fading to 0 at its edge."""
    return np.asarray(faded(size[0], size[1], float(shift[0]), float(shift[1])))


@kernel
def faded(height: int, width: int, down: float, across: float) -> Array:
    """`inside`, for other kernels."""
    out, rows, columns = (
        np.empty((height, width), np.float32),
        _fade(height, down),
        _fade(width, across),
    )
    for y in range(height):
        for x in range(width):
            out[y, x] = rows[y] * columns[x]
    return out


@kernel
def _fade(size: int, shift: float) -> Array:
    fade = np.empty(size, np.float32)
    for at in range(size):
        from_edge = min(at + shift + 1, size - at - shift)
        fade[at] = min(max(from_edge / _MARGIN, 0.0), 1.0) ** 2.0
    return fade


def equalised(image: Array) -> Array:
    """With strong detail toned down, so that a wide scene outvotes a small, bright thing."""
    return np.asarray(_equalised(thawed(image)))


@kernel
def _equalised(image: Array) -> Array:
    height, width = image.shape
    squares = np.empty((height, width), np.float32)
    for y in range(height):
        for x in range(width):
            squares[y, x] = image[y, x] * image[y, x]
    energy, some, count, total = tent_mean(squares, WINDOW), np.empty(image.size), 0, 0.0
    for y in range(height):
        for x in range(width):
            total += energy[y, x]
        for x in range(0, 0 if y % 4 else width, 4):
            some[count], count = energy[y, x], count + 1
    floor = np.float32(2 * median_of(some[:count]) + 1e-4 * total / image.size + TINY)
    for y in range(height):
        for x in range(width):
            energy[y, x] = image[y, x] / np.sqrt(energy[y, x] + floor)
    return energy


@kernel
def around_no_shift(circular: Array, down: int, across: int) -> Array:
    """The part of a circular correlation within this reach, with no shift in the middle."""
    height, width = circular.shape
    surface = np.empty((2 * down + 1, 2 * across + 1), np.float32)
    for y in range(2 * down + 1):
        row, own = circular[(y - down) % height], surface[y]
        for x in range(across):
            own[x] = row[width - across + x]
        for x in range(across + 1):
            own[across + x] = row[x]
    return surface


def peaks_of(surface: Array) -> Array:
    """(count, yx) of those that rival the highest, best first."""
    highest = surface.max()
    if not highest > 0:
        return np.array([surface.shape]) // 2
    places = _local_maxima(thawed(surface), _RIVAL * float(highest))
    places = places[np.argsort(-surface.ravel()[places], kind="stable")[:_MOST_PEAKS]]
    return np.column_stack(divmod(places.astype(int), surface.shape[1]))


@kernel
def _local_maxima(surface: Array, least: float) -> Array:
    height, width = surface.shape
    places, count = np.empty(surface.size, np.uint32), 0
    for y in range(height):
        for x in range(width):
            is_peak = surface[y, x] >= least
            if not is_peak:
                continue
            for row in range(max(y - 1, 0), min(y + 2, height)):
                for column in range(max(x - 1, 0), min(x + 2, width)):
                    is_peak &= surface[y, x] >= surface[row, column]
            places[count] = y * width + x
            count += is_peak
    return places[:count]


def summit(surface: Array, peak: Array) -> Array:
    """The top of a parabola through a peak, along each axis."""
    top = peak.astype(float)
    for axis, line in enumerate((surface[:, peak[1]], surface[peak[0]])):
        if 0 < peak[axis] < len(line) - 1:
            before, at, after = line[peak[axis] - 1 : peak[axis] + 2].tolist()
            if before + after < 2 * at:
                top[axis] += np.clip((after - before) / (2 * (2 * at - before - after)), -1, 1)
    return top
