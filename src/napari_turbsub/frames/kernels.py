"""Compiled per-pixel loops. They release the GIL; the thread pool supplies the parallelism.

Rows are summed in float32, which vectorises, and the rows' sums in float64. Kernels spell out their
loops, because each array expression adds up to a second of compiling to a user's first run.
"""

import numpy as np

from .compiling import kernel
from .source import Array


def frozen(array: Array) -> Array:
    """A read-only, contiguous view, so that a kernel is compiled once for each dtype."""
    array = np.ascontiguousarray(array)
    if array.flags.writeable:
        array = array.view()
        array.flags.writeable = False
    return array


@kernel
def mean_of_three(frame: Array) -> Array:
    """Of a frame's three channels."""
    out = np.empty(frame.shape[:2], np.float32)
    means, values = out.reshape(-1), frame.reshape(-1)
    for i in range(means.size):
        pair = np.float32(values[3 * i]) + np.float32(values[3 * i + 1])
        means[i] = (pair + np.float32(values[3 * i + 2])) * np.float32(1 / 3)
    return out


@kernel
def is_within(values: Array, limit: float) -> bool:
    """Whether no value is larger than that in size, or NaN."""
    within = 0
    for i in range(values.size):
        within += abs(values[i]) <= limit
    return bool(within == values.size)


def centred_dots(frames: Array, level: np.float32, weights: Array) -> Array:
    """⟨frame − level, weights⟩ for each of a batch."""
    totals = np.zeros(len(frames))
    _add_centred_dots(totals, frozen(frames), level, frozen(weights))
    return totals


@kernel
def _add_centred_dots(totals: Array, frames: Array, level: np.float32, weights: Array) -> None:
    for at in range(len(frames)):
        for y in range(frames.shape[1]):
            partial = np.float32(0)
            for x in range(frames.shape[2]):
                partial += (np.float32(frames[at, y, x]) - level) * weights[y, x]
            totals[at] += partial


@kernel
def squared_distance(frame: Array, image: Array) -> float:
    total = 0.0
    for y in range(frame.shape[0]):
        row, other, partial = frame[y], image[y], np.float32(0)
        for x in range(row.size):
            difference = np.float32(row[x]) - other[x]
            partial += difference * difference
        total += float(partial)
    return total


def laplacian_norm(frame: Array) -> float:
    """‖Δ frame‖₁, with the five-point Laplacian on interior pixels."""
    return float((_byte_laplacian_norm if frame.dtype == np.uint8 else _laplacian_norm)(frame))


@kernel
def _byte_laplacian_norm(frame: Array) -> int:
    """Twice as fast as in floats, as sixteen bits hold a byte's Laplacian."""
    total = 0
    for y in range(1, frame.shape[0] - 1):
        above, row, below, partial = frame[y - 1], frame[y], frame[y + 1], np.int32(0)
        for x in range(row.size - 2):
            around = np.int16(above[x + 1]) + below[x + 1] + row[x] + row[x + 2]
            partial = np.int32(partial + abs(np.int16(around - 4 * np.int16(row[x + 1]))))
        total += int(partial)
    return total


@kernel
def _laplacian_norm(frame: Array) -> float:
    total = 0.0
    for y in range(1, frame.shape[0] - 1):
        above, row, below, partial = frame[y - 1], frame[y], frame[y + 1], np.float32(0)
        for x in range(row.size - 2):
            vertical = np.float32(above[x + 1]) + np.float32(below[x + 1])
            horizontal = np.float32(row[x]) + np.float32(row[x + 2])
            partial += abs(vertical + horizontal - np.float32(4) * np.float32(row[x + 1]))
        total += float(partial)
    return total
