"""NumPy's indexing, as the least block that must be read and an index into that block."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import index as whole_number
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Slicing:
    """array[key] is array[np.ix_(*indices)][rest]."""

    indices: list[Sequence[int]]  # a range wherever they are an unbroken run
    rest: tuple[Any, ...]

    @classmethod
    def of(cls, key: Any, shape: Sequence[int], picture_ndim: int) -> Self:
        """On the last `picture_ndim` axes, the block also holds what lies between the indices."""
        parts = _plain_parts(key, shape)
        indices: list[Sequence[int]] = []
        rest = []
        for part in parts:
            if part is Ellipsis:
                skipped = len(shape) - sum(one is not None for one in parts) + 1
                indices += map(range, shape[len(indices) : len(indices) + skipped])
            elif part is not None:
                unbroken = len(indices) >= len(shape) - picture_ndim
                needed, part = _along_axis(part, shape[len(indices)], unbroken)
                indices.append(needed)
            rest.append(part)
        return cls(indices, tuple(rest))


def _plain_parts(key: Any, shape: Sequence[int]) -> list[Any]:
    """With one Ellipsis, and arrays of numbers for masks."""
    given = key if isinstance(key, tuple) else (key,)
    parts: list[Any] = []
    for part in given:
        if part is None or part is Ellipsis or isinstance(part, slice | int | np.integer):
            parts.append(part)
        elif (array := np.asarray(part)).dtype == bool:
            np.broadcast_to(False, shape)[key]  # NumPy's own error, for a mask that does not fit
            parts += array.nonzero()
        elif array.dtype.kind in "iu" or not array.size:
            parts.append(array.astype(np.intp))
        else:
            raise IndexError(f"A stack cannot be indexed by {part!r}.")
    ellipses = sum(part is Ellipsis for part in parts)
    if ellipses > 1 or sum(part is not None for part in parts) - ellipses > len(shape):
        raise IndexError(f"Too many indices for a stack of shape {tuple(shape)}.")
    return parts if ellipses else [*parts, ...]


def _along_axis(part: Any, size: int, unbroken: bool) -> tuple[Sequence[int], Any]:
    if isinstance(part, slice):
        wanted = range(size)[part]
        if wanted.step == 1 or not wanted:
            return wanted, slice(None)
        if not unbroken:
            return list(wanted), slice(None)
        low, high = sorted((wanted[0], wanted[-1]))
        return range(low, high + 1), slice(None, None, wanted.step)
    if np.size(part) and not -size <= np.min(part) <= np.max(part) < size:
        raise IndexError(f"Index {part} is out of bounds for an axis of size {size}.")
    if not np.ndim(part):
        at = whole_number(part) % size
        return range(at, at + 1), 0
    part = part % size
    if unbroken and part.size:
        return range(part.min(), part.max() + 1), part - part.min()
    needed, places = np.unique(part, return_inverse=True)
    return needed.tolist(), places.reshape(part.shape)
