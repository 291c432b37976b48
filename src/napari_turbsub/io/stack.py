"""The lazy array that `open_stack` returns."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from napari_turbsub.frames.source import Array
from napari_turbsub.frames.stated import OpenedFile

from .formats.mapped import MappedReader
from .reading.axes import Layout
from .reading.bayer import demosaic, demosaiced_dtype, with_margin
from .reading.errors import ChangedError, spoils_only_its_frame
from .reading.indexing import Slicing
from .reading.reader import Reader


@dataclass(frozen=True)
class Recording:
    """A file's array, and how it is to be read."""

    reader: Reader
    layout: Layout
    bayer: str | None
    notes: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.layout.shape, *([3] if self.bayer else []))

    @property
    def dtype(self) -> np.dtype[Any]:
        stored = self.reader.dtype.newbyteorder("=")
        return demosaiced_dtype(stored) if self.bayer else stored

    def frames(self, times: range, wanted: Sequence[Sequence[int]]) -> Array:
        """These indices on each further axis. Those of the picture's axes are ranges."""
        if not self.bayer:
            return self._as_stored([times, *wanted])
        *outer, rows, columns, colours = wanted
        sides = list(zip((rows, columns), self.layout.shape[-2:]))
        wider = [with_margin(side, size) for side, size in sides]
        mosaics = self._as_stored([times, *outer, *wider])
        crop = [slice(s[0] - w[0], s[-1] + 1 - w[0]) for s, w in zip((rows, columns), wider)]
        pictures = [
            demosaic(mosaic, self.bayer)[*crop, colours[0] : colours[-1] + 1]
            for mosaic in mosaics.reshape(-1, *mosaics.shape[-2:])
        ]
        block = pictures[0] if len(pictures) == 1 else np.array(pictures)
        return block.reshape([len(indices) for indices in (times, *wanted)])

    def as_stored(self, time: int, wanted: Sequence[Sequence[int]]) -> Array:
        """One frame, before any demosaicing."""
        return np.asarray(self._as_stored([range(time, time + 1), *wanted])[0])

    def _as_stored(self, wanted: Sequence[Sequence[int]]) -> Array:
        axes = self.layout.axes
        stored_axes = [strand.stored for axis in self.layout.axes for strand in axis.strands]
        # An unbroken run along an axis that is stored on its own is read in one go.
        runs = {
            number: axis.strands[0].stored
            for number, (axis, indices) in enumerate(zip(axes, wanted))
            if isinstance(indices, range)
            and len(axis.strands) == 1 == stored_axes.count(axis.strands[0].stored)
        }
        lengths = [1] * len(self.reader.shape)
        for number, stored in runs.items():
            lengths[stored] = len(wanted[number])
        order = [*(axis for axis in range(len(lengths)) if axis not in runs.values())]
        order += runs.values()
        shape = [len(indices) if number in runs else 1 for number, indices in enumerate(wanted)]

        def piece(place: tuple[int, ...]) -> Array:
            corner = [0] * len(lengths)
            for axis, indices, at in zip(axes, wanted, place):
                axis.move(corner, indices[at])
            box = tuple(slice(start, start + length) for start, length in zip(corner, lengths))
            return self.reader.read(box).transpose(order).reshape(shape)

        places = list(product(*(range(len(w) // n) for w, n in zip(wanted, shape))))
        dtype = self.reader.dtype.newbyteorder("=")
        if len(places) == 1:
            return np.asarray(piece(places[0]), dtype)
        block = np.empty([len(indices) for indices in wanted], dtype)
        for place in places:
            block[tuple(slice(at, at + length) for at, length in zip(place, shape))] = piece(place)
        return block


class Reopenable(Protocol):
    """How a stack was opened, so that it can be opened again."""

    def recording(self) -> Recording: ...

    def reopened(self) -> "Stack": ...


class Stack(OpenedFile):
    """A recording on disk, indexed like an array whose first axis is time.

    Attributes
    ----------
    shape, dtype, ndim, size
        As for an array.
    path, files
        The file or folder, and every file that holds frames.
    axes
        A letter for each axis, in the order T, Z, C (channels), Y, X and S (red, green and blue).
    scale, units
        The step along each axis and its unit, where the file states them; else 1 and None.
    captured
        The times of the first and the last frame, in UTC, where the file states them; else None.
    notes
        What was skipped or assumed on opening.
    """

    def __init__(self, recording: Recording, notes: Sequence[str], request: Reopenable) -> None:
        self._recording, self._request = recording, request
        self.path, self.files = recording.reader.shown_as, tuple(recording.reader.files)
        self.notes, self.captured = tuple(notes), recording.reader.captured
        self._row_order = recording.reader.row_order
        self.shape, self.dtype = recording.shape, recording.dtype
        self.ndim, self.size = len(self.shape), prod(self.shape)
        colours = bool(recording.bayer)
        self.axes = recording.layout.letters + "S" * colours
        self.scale = (*(axis.step.size for axis in recording.layout.axes), *[1.0] * colours)
        self.units = (*(axis.step.unit for axis in recording.layout.axes), *[None] * colours)

    @property
    def channel_axis(self) -> int | None:
        return next((self.axes.index(one) for one in "SC" if one in self.axes), None)

    def __repr__(self) -> str:
        return f"<Stack {self.path.name!r}: {self.axes} {self.shape} {self.dtype}>"

    def __reduce__(self) -> tuple[Callable[[], "Stack"], tuple[()]]:
        """Only the path travels to a cluster's workers."""
        return self._request.reopened, ()

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return (self[time] for time in range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Array:
        selection = Slicing.of(key, self.shape, picture_ndim=self.ndim - self.axes.index("Y"))
        times, *wanted = selection.indices
        shape = [len(indices) for indices in selection.indices]
        if 0 in shape:
            block = np.empty(shape, self.dtype)
        elif len(times) == 1:
            block = self._frame(times[0], wanted)[None]
        else:
            block = self._frames(times, wanted)
        return np.asarray(block[selection.rest])

    def _frames(self, times: Sequence[int], wanted: Sequence[Sequence[int]]) -> Array:
        recording = self._current()
        if isinstance(times, range) and isinstance(recording.reader, MappedReader):
            return recording.frames(times, wanted)  # none of which can be damaged on its own
        block = np.empty([len(indices) for indices in (times, *wanted)], self.dtype)
        for place, time in enumerate(times):
            block[place] = self._frame(time, wanted)
        return block

    def _frame(self, time: int, wanted: Sequence[Sequence[int]]) -> Array:
        recording = self._current()
        try:
            return recording.frames(range(time, time + 1), wanted)[0]
        except Exception as error:
            if not spoils_only_its_frame(error):
                raise
            message = f"Frame {time} of {self.path.name} is damaged, and left blank: {error}"
            warnings.warn(message, stacklevel=3)
            return np.zeros([len(indices) for indices in wanted], self.dtype)

    def _current(self) -> Recording:
        if not self._recording.reader.is_current():
            now = self._request.recording()
            now = replace(now, bayer=now.bayer or self._recording.bayer)
            fits = now.shape[1:] == self.shape[1:] and now.shape[0] >= len(self)
            if not fits or now.dtype != self.dtype:
                raise ChangedError(self.path)
            self._recording = now
        return self._recording
