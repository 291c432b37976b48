"""Work on a batch of small grey frames, which lie along a first axis."""

from collections.abc import Callable
from functools import lru_cache
from math import ceil, prod
from typing import Any, TypeVar

import numpy as np
from scipy import fft

from .passes import in_parallel, thread_count
from .source import Array

T = TypeVar("T")

BATCH_VALUES = 2**17  # so that a batch and a few of its like stay in the cache
_LONGEST_BY_MATRIX = 320  # pixels; up to here a matrix product beats the fast cosine transform


def in_batches(function: Callable[..., T], frames: Array, *columns: Any) -> list[T]:
    """`function` of each batch of these frames and of the columns' entries, on the pool."""
    count = min(max(ceil(frames.size / BATCH_VALUES), thread_count()), len(frames))
    stops = np.arange(count + 1) * len(frames) // count
    batches = list(map(slice, stops[:-1], stops[1:]))
    return in_parallel(function, *([one[some] for some in batches] for one in (frames, *columns)))


def each_in_batches(function: Callable[..., Array], frames: Array, *columns: Any) -> Array:
    """The same, for a function that gives an entry for each frame."""
    return np.concatenate(in_batches(function, frames, *columns))


def per_frame(values: Array) -> Array:
    """A number for each frame, ready to be combined with their pixels."""
    return np.asarray(values, np.float32)[..., None, None]


def dots(one: Array, other: Array) -> Array:
    """The inner product of each pair of frames."""
    return np.asarray(np.vecdot(*(_flat(each) for each in (one, other))), float)


def medians(frames: Array) -> Array:
    """Of each frame. NumPy sorts several times faster than it selects."""
    ordered = np.sort(_flat(frames))
    count = ordered.shape[-1]
    return np.asarray((ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2)


def _flat(frames: Array) -> Array:
    return frames.reshape(*frames.shape[:-2], prod(frames.shape[-2:]))


def in_views(shifts: Array, shape: tuple[int, ...]) -> Array:
    """For each shift, which pixels of the scene a frame of this shape shows."""
    rows, columns = (
        (at >= np.ceil(-by)) & (at < np.floor(side - by))
        for side, by in zip(shape[-2:], shifts.T[..., None])
        for at in [np.arange(side)]
    )
    return np.asarray(rows[:, :, None] & columns[:, None, :])


def area_means(frames: Array, rows: int, columns: int) -> Array:
    """Over a grid of equal cells, no finer than the pixels."""
    height, width = frames.shape[-2:]
    return np.asarray(cell_shares(height, rows) @ frames @ cell_shares(width, columns).T)


@lru_cache(maxsize=32)
def cell_shares(pixels: int, cells: int) -> Array:
    """(cells, pixels): the share of each cell that each pixel makes up."""
    edges = np.linspace(0, pixels, min(cells, pixels) + 1)[:, None]
    before = np.clip(edges - np.arange(pixels), 0, 1)
    return np.asarray(np.diff(before, axis=0) / edges[1], np.float32)


def to_cosines(frames: Array) -> Array:
    """The orthonormal cosine transform of each frame."""
    if max(frames.shape[-2:]) > _LONGEST_BY_MATRIX:
        return np.asarray(fft.dctn(frames, axes=(-2, -1), norm="ortho"))
    down, across = map(_cosines, frames.shape[-2:])
    return np.asarray(down @ frames @ across.T)


def from_cosines(spectra: Array) -> Array:
    if max(spectra.shape[-2:]) > _LONGEST_BY_MATRIX:
        return np.asarray(fft.idctn(spectra, axes=(-2, -1), norm="ortho"))
    down, across = map(_cosines, spectra.shape[-2:])
    return np.asarray(down.T @ spectra @ across)


@lru_cache(maxsize=16)
def _cosines(side: int) -> Array:
    return np.asarray(fft.dct(np.eye(side), axis=0, norm="ortho"), np.float32)
