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


def thawed(array: Array) -> Array:
    """The type that kernels hand to each other, so that such a kernel is compiled only once."""
    is_ready = array.dtype == np.float32 and array.flags.c_contiguous and array.flags.writeable
    return array if is_ready else np.array(array, np.float32, order="C")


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


@kernel
def median_of(values: Array) -> float:
    """By Hoare's selection, which reorders them. numba's own median takes seconds to compile."""
    middle, low, high = len(values) // 2, 0, len(values) - 1
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < middle else low, right if middle < left else high
    below = values[middle if len(values) % 2 else 0]
    for at in range(middle):
        below = max(below, values[at])
    return float(below + values[middle]) / 2


@kernel
def centred_dot(frame: Array, level: np.float32, weights: Array) -> float:
    """⟨frame − level, weights⟩."""
    total = 0.0
    for y in range(frame.shape[0]):
        row, weight, partial = frame[y], weights[y], np.float32(0)
        for x in range(row.size):
            partial += (np.float32(row[x]) - level) * weight[x]
        total += float(partial)
    return total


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


@kernel
def halve(frame: Array) -> Array:
    """Every second pixel of the frame under the five-tap binomial blur, whose σ is 1."""
    height, width = frame.shape
    out = np.empty(((height + 1) // 2, (width + 1) // 2), np.float32)
    line = np.empty(width + 5, np.float32)
    inner = line[2:]
    four, six, scale = np.float32(4), np.float32(6), np.float32(1 / 256)
    for y in range(out.shape[0]):
        a, b, c = frame[max(2 * y - 2, 0)], frame[max(2 * y - 1, 0)], frame[2 * y]
        d, e = frame[min(2 * y + 1, height - 1)], frame[min(2 * y + 2, height - 1)]
        for x in range(width):
            near = np.float32(b[x]) + np.float32(d[x])
            inner[x] = np.float32(a[x]) + np.float32(e[x]) + four * near + six * np.float32(c[x])
        line[0] = line[1] = line[2]
        line[width + 2] = line[width + 3] = line[width + 1]
        row = out[y]
        for x in range(row.size):
            near = line[2 * x + 1] + line[2 * x + 3]
            row[x] = scale * (line[2 * x] + line[2 * x + 4] + four * near + six * line[2 * x + 2])
    return out
