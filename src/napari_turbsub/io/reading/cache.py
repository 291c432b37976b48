"""Keeping what has been decoded, and knowing when a file has changed under it."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple
from weakref import WeakSet

from napari_turbsub.frames.source import Array

CACHE_BYTES = 2**29
_FEWEST_KEPT = 3  # arrays, of which a reader that passes through once may need two at a time
_SPARED, _MANY = 7, 64  # arrays that are passed over for each one dropped, if there are many
_wanted_bytes = ContextVar("wanted_bytes", default=CACHE_BYTES)


@contextmanager
def passing_through(most_bytes: int) -> Iterator[None]:
    """For reads that will not come back further than this, so that no cache need grow beyond it."""
    token = _wanted_bytes.set(most_bytes)
    try:
        yield
    finally:
        _wanted_bytes.reset(token)


class Stamp(NamedTuple):
    """Differs once a file has been written to or replaced."""

    inode: int
    size: int
    modified: int
    changed: int  # which a program that puts back the old time of modification cannot set


def stamp_of(path: Path) -> Stamp | None:
    """None for a file that is not there."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


class Cache:
    """The most recently decoded pixels, so that passes and scrubbing decode each only once."""

    def __init__(self) -> None:
        self._arrays: OrderedDict[Hashable, Array] = OrderedDict()
        self._bytes = 0
        self.renew_locks()
        _caches.add(self)

    def renew_locks(self) -> None:
        self._lock = threading.Lock()
        self._under_way: dict[Hashable, threading.Lock] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._arrays

    def get(self, key: Hashable, decode: Callable[[], Array]) -> Array:
        """Of two threads that want the same, one decodes and the other waits."""
        with self._lock:
            turn = self._under_way.setdefault(key, threading.Lock())
        try:
            with turn:
                with self._lock:
                    if key in self._arrays:
                        self._arrays.move_to_end(key)
                        return self._arrays[key]
                return self.put(key, decode())
        finally:
            self._under_way.pop(key, None)

    def put(self, key: Hashable, array: Array) -> Array:
        array.flags.writeable = False
        with self._lock:
            if key not in self._arrays:
                self._arrays[key] = array
                self._bytes += array.nbytes
            while (
                self._bytes > _wanted_bytes.get() < CACHE_BYTES and len(self._arrays) > _FEWEST_KEPT
            ):
                self._drop_oldest()
            while self._bytes > CACHE_BYTES:
                # The oldest are what the next pass wants first. If they always went, a recording a
                # little larger than the cache would never be found in it.
                for _ in range(_SPARED if len(self._arrays) > _MANY else 0):
                    self._arrays.move_to_end(next(iter(self._arrays)))
                self._drop_oldest()
        return array

    def _drop_oldest(self) -> None:
        self._bytes -= self._arrays.popitem(last=False)[1].nbytes


_caches: WeakSet[Cache] = WeakSet()


def _after_fork() -> None:
    """A child inherits locks without the threads that would release them."""
    for cache in _caches:
        cache.renew_locks()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
