"""Keeping a time-lapse's pictures in a scratch file, so that its length costs no memory."""

import threading
from math import prod
from typing import IO, TYPE_CHECKING

import numpy as np

from napari_turbsub.frames import Array

from .parts import Partition

if TYPE_CHECKING:
    import dask.array as da


class ScratchPictures:
    """Takes the parts' pictures in the order of their runs. The caller owns the empty `file`.

    The file is read and written, not mapped, as mapped pages would count as the process's memory.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, file: IO[bytes], partition: Partition) -> None:
        self._file, self._source = file, partition.source
        self._lock = threading.Lock()  # dask reads from several threads, and a file has one place
        self._counts = len(partition.planes), len(partition.windows)
        self._picture_shape: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self._counts, *self._picture_shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def add(self, image: Array) -> None:
        picture = self._source.from_frame(image)
        self._picture_shape = picture.shape
        self._file.write(picture.tobytes())

    def lazy(self) -> "da.Array":
        """What `Partition.stacked` would give, with one window in each chunk."""
        import dask.array as da

        self._file.flush()
        chunks = (self._counts[0], 1, *self._picture_shape)
        pictures = da.from_array(self, chunks, name=False, meta=np.empty(0, self.dtype))
        return self._source.laid_out(pictures)

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        planes, windows = (np.arange(count)[own] for count, own in zip(self._counts, key))
        runs = np.asarray(np.add.outer(planes * self._counts[1], windows))
        pictures = np.array([self._read(run) for run in runs.flat], self.dtype)
        pictures = pictures.reshape(*runs.shape, *self._picture_shape)
        return pictures[(slice(None),) * runs.ndim + key[2:]]

    def _read(self, run: int) -> Array:
        size = prod(self._picture_shape) * self.dtype.itemsize
        with self._lock:
            self._file.seek(int(run) * size)
            return np.frombuffer(self._file.read(size), self.dtype)
