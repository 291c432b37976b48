"""The lazy array that `open_stack` returns."""

import warnings
from collections.abc import Callable, Iterator
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_turbsub.frames.source import Array

from .axes import Axes
from .bayer import demosaic, demosaiced_dtype
from .errors import spoils_only_its_frame
from .reader import Reader


class Stack:
    """A recording on disk, indexed like an array whose first axis is time.

    Attributes
    ----------
    shape, dtype, ndim, size
        As for an array.
    path, files
        The file or folder, and every file that holds frames.
    axes
        A letter for each axis: T, Z, C (channels), Y, X and S (red, green and blue).
    scale, units
        The step along each axis and its unit, where the file states them; else 1 and None.
    notes
        What was skipped or assumed on opening.
    """

    def __init__(self, reader: Reader, bayer: str | None, reopen: Callable[[], "Stack"]) -> None:
        self._reader, self._bayer, self._reopen = reader, bayer, reopen
        self.path, self.files = reader.path, tuple(reader.files)
        self.notes = tuple(reader.notes)
        self.shape = (reader.count, *reader.shape, *([3] if bayer else []))
        self.ndim, self.size = len(self.shape), prod(self.shape)
        stored = reader.dtype.newbyteorder("=")
        self.dtype = demosaiced_dtype(stored) if bayer else stored
        self._axes = Axes.of_stack(
            self.ndim, "" if bayer else reader.frame_axes, reader.calibration
        )
        self.axes = self._axes.letters
        self.scale = tuple(step.size for step in self._axes.steps)
        self.units = tuple(step.unit for step in self._axes.steps)

    @property
    def channel_axis(self) -> int | None:
        return self._axes.channel_axis

    def __repr__(self) -> str:
        return f"<Stack {self.path.name!r}: {self.axes} {self.shape} {self.dtype}>"

    def __reduce__(self) -> tuple[Callable[[], "Stack"], tuple[()]]:
        """Only the path travels to a cluster's workers."""
        return self._reopen, ()

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return map(self._frame, range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Array:
        key = key if isinstance(key, tuple) else (key,)
        if not key or key[0] is Ellipsis:
            named = sum(part is not None for part in key[1:])
            key = key[1:] if named == self.ndim else (slice(None), *key)
        time, rest = key[0], key[1:]
        if isinstance(time, int | np.integer):
            return np.asarray(self._frame(range(len(self))[time])[rest])
        if time is None or any(np.ndim(part) for part in rest):
            return np.asarray(np.asarray(self)[key])
        times = range(len(self))[time] if isinstance(time, slice) else np.arange(len(self))[time]
        if len(times) == 1:
            return np.asarray(self._frame(int(times[0]))[rest])[None]
        frame_shape = np.broadcast_to(0, self.shape[1:])[rest].shape
        block = np.empty((len(times), *frame_shape), self.dtype)
        for place, index in enumerate(times):
            block[place] = self._frame(int(index))[rest]
        return block

    def _frame(self, index: int) -> Array:
        try:
            frame = self._reader.frame(index)
        except Exception as error:
            if not spoils_only_its_frame(error):
                raise
            message = f"Frame {index} of {self.path.name} is damaged, and left blank: {error}"
            warnings.warn(message, stacklevel=2)
            return np.zeros(self.shape[1:], self.dtype)
        frame = np.asarray(frame, frame.dtype.newbyteorder("="))
        return demosaic(frame, self._bayer) if self._bayer else frame
