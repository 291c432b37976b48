"""What every format's reader provides: an array as the file stores it, and what the file says."""

import os
from collections.abc import Callable, Hashable, Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from napari_turbsub.frames.source import MOST_FRAME_VALUES, MOST_FRAMES, MOST_SIDE, Array
from napari_turbsub.origin import Axis, Capture, RowOrder

from .axes import UNSTATED, Interleaving, Step
from .cache import CACHE_BYTES, Cache, stamp_of
from .errors import UnreadableError

Box = tuple[slice, ...]  # a start and a stop on every axis

_SLAB_BYTES = CACHE_BYTES // 4  # a pass works on a few places in the recording at once


class NotAStackError(UnreadableError):
    """The file may be intact, but it is a single picture or another program's format."""


class Reader:
    """One array of a file. `read` may be called from several threads.

    A reader need not mind forks or changes to its file: it is replaced once it is not current.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    letters: str  # for each axis, as in axes.py
    interleaving: Interleaving | None = None  # of the frames, where the file states one
    bayer: str | None = None
    captured: Capture | None = None
    row_order: RowOrder | None = None
    saved_axes: tuple[Axis, ...] = ()  # those of the array that we saved, if the file is ours
    holds_file = True  # open, so that only a few such readers can be kept

    def __init__(self, path: Path) -> None:
        self.path = self.shown_as = path  # the latter is the folder, if the user opened that
        self.files = [path]
        self.notes: list[str] = []
        self.calibration: dict[str, Step] = {}  # by letter, for the axes whose step is stated
        self.cache = Cache()  # the files of one recording are given one between them
        self._process, self._stamp = os.getpid(), stamp_of(path)

    def take_statements_of(self, other: "Reader") -> None:
        """For a reader that is a part of the other, or that the other is the first part of."""
        self.calibration, self.interleaving = dict(other.calibration), other.interleaving
        self.bayer, self.captured, self.row_order = other.bayer, other.captured, other.row_order

    def read(self, box: Box) -> Array:
        """This part of the array, with all its axes, at the least cost that the format allows."""
        raise NotImplementedError

    def is_current(self) -> bool:
        """A forked child must not share an open file's position. A deleted file may still serve."""
        return self._process == os.getpid() and stamp_of(self.path) in (None, self._stamp)

    def cache_key(self, part: Hashable) -> Hashable:
        return self.path, self._stamp, part

    def cached(self, part: Hashable, decode: Callable[[], Array]) -> Array:
        return self.cache.get(self.cache_key(part), decode)

    def gathered(self, box: Box, outer: int, read_one: Callable[[tuple[int, ...]], Array]) -> Array:
        """For a file of separate pictures: `read_one` gets an index on the first `outer` axes."""
        places = list(product(*(range(part.start, part.stop) for part in box[:outer])))
        if len(places) == 1:
            return np.asarray(read_one(places[0]), self.dtype).reshape(extent(box))
        block = np.empty((len(places), *extent(box[outer:])), self.dtype)
        for number, place in enumerate(places):
            block[number] = read_one(place)
        return block.reshape(extent(box))

    def read_in_slabs(
        self,
        box: Box,
        chunks: Sequence[int],
        decode: Callable[[Box], Array],
        version: Callable[[Box], Hashable] = lambda _: None,
    ) -> Array:
        """For a file of chunks that each hold many frames. Those decoded on the way are kept."""
        room = _SLAB_BYTES // (prod(extent(box)) * self.dtype.itemsize)
        slab = list(box)
        for axis, (part, chunk) in enumerate(zip(box, chunks)):
            if part.stop - part.start == 1 and (length := min(chunk, room)) > 1:
                room //= length
                chunk_start = part.start - part.start % chunk
                start = part.start - (part.start - chunk_start) % length
                slab[axis] = slice(
                    start, min(start + length, chunk_start + chunk, self.shape[axis])
                )
        wider = tuple(slab)
        kept = self.cached((corners(wider), version(wider)), lambda: decode(wider))
        return kept if wider == box else kept[within(box, wider)].copy()


class FrameReader(Reader):
    """For a format that decodes only whole frames."""

    def describe(self, count: int, frame_shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        """A frame is grey, or has its colours last."""
        check_limits(self.path, count, frame_shape)
        self.shape, self.dtype = (count, *frame_shape), dtype
        self.letters = UNSTATED + "YXS"[: len(frame_shape)]

    def frame(self, index: int) -> Array:
        raise NotImplementedError

    def read(self, box: Box) -> Array:
        return self.gathered(box, 1, lambda place: self.frame(place[0])[box[1:]])


def extent(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def corners(box: Box) -> tuple[tuple[int, int], ...]:
    """A box as a key. Slices have no hash before Python 3.12."""
    return tuple((part.start, part.stop) for part in box)


def within(box: Box, outer: Box) -> Box:
    """`box`, counted from the corner of `outer`."""
    return tuple(
        slice(part.start - around.start, part.stop - around.start)
        for part, around in zip(box, outer)
    )


def check_limits(path: Path, count: int, shape: tuple[int, ...]) -> None:
    """Call it with what a header claims, before anything is allocated."""
    size = "×".join(map(str, shape))
    if min(shape, default=0) < 1 or count < 0:
        raise UnreadableError(f"{path.name} is damaged: it claims {count} frames of {size}.")
    if max(shape) > MOST_SIDE or prod(shape) > MOST_FRAME_VALUES or count > MOST_FRAMES:
        raise UnreadableError(
            f"{path.name} claims {count:,} frames of {size}, beyond the limits of {MOST_FRAMES:,} "
            f"frames, {MOST_SIDE:,} pixels on a side and {MOST_FRAME_VALUES:,} values in a frame. "
            "Its header may be damaged."
        )


def some_names(names: Sequence[str], most: int = 20) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
