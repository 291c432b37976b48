"""A place for small frames that several passes will read: in memory, or else in a nameless file."""

import shutil
import tempfile
import threading
import weakref
from math import prod

import numpy as np

from .memory import free_bytes
from .source import Array

MOST_IN_MEMORY = 2**26  # bytes
_MOST_ON_DISK = 2**31
_SPARE = 4  # times as much must be free, also of memory, which may be what holds temporary files


def has_room(size: int) -> bool:
    if size <= MOST_IN_MEMORY or size > _MOST_ON_DISK:
        return size <= MOST_IN_MEMORY
    try:
        return _SPARE * size < min(shutil.disk_usage(tempfile.gettempdir()).free, free_bytes())
    except OSError:  # there is no folder for temporary files
        return False


class Shelf:
    """It holds float32 frames. Several threads may fill it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self._lock = shape, threading.Lock()
        self._frames = np.empty(shape, np.float32) if 4 * prod(shape) <= MOST_IN_MEMORY else None
        if self._frames is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def keep(self, frames: Array, places: Array) -> Array:
        """A step for a batch, whose `places` follow each other."""
        if self._frames is not None:
            self._frames[places] = frames
            return places
        content = np.ascontiguousarray(frames, np.float32)
        with self._lock:  # written and not mapped, so that a full disk raises an error
            self._file.seek(int(places[0]) * content[0].nbytes)
            self._file.write(content.data)
        return places

    def frames(self) -> Array:
        """Once all are kept."""
        if self._frames is not None:
            return self._frames
        self._file.flush()
        return np.memmap(self._file, np.float32, "r", shape=self._shape).view(np.ndarray)
