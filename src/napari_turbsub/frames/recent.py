"""Remembering the last few values of a costly function, for several threads."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from .passes import own_threads, pool

T = TypeVar("T")


class Recent(Generic[T]):
    """A thread waits only for a value that another is computing, so the pool cannot deadlock."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: OrderedDict[int, T] = OrderedDict()
        self._under_way: dict[int, threading.Lock] = {}
        self._queued: set[int] = set()
        self._lock = threading.Lock()

    def __contains__(self, number: int) -> bool:
        return number in self._values

    def get(self, number: int, compute: Callable[[int], T]) -> T:
        with self._lock:
            turn = self._under_way.setdefault(number, threading.Lock())
        try:
            with turn:
                with self._lock:
                    if number in self._values:
                        self._values.move_to_end(number)
                        return self._values[number]
                value = compute(number)
                with self._lock:
                    self._values[number] = value
                    while len(self._values) > self._size:
                        self._values.popitem(last=False)
                return value
        finally:
            self._under_way.pop(number, None)

    def prepare(self, number: int, compute: Callable[[int], T]) -> None:
        """Have the pool compute a value that will soon be wanted."""
        with self._lock:
            if number in self._values or number in self._under_way or number in self._queued:
                return
            self._queued.add(number)
        with suppress(RuntimeError):  # Python is exiting
            pool().submit(self._prepared, number, compute)

    def forget_queue(self) -> None:
        """Drop what was to be prepared and has not begun."""
        with self._lock:
            self._queued.clear()

    def _prepared(self, number: int, compute: Callable[[int], T]) -> None:
        """An error is lost here, and comes again when the value is asked for."""
        with self._lock:
            wanted = number in self._queued and number not in self._under_way
            self._queued.discard(number)
        if wanted:
            with own_threads():
                self.get(number, compute)
