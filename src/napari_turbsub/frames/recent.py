"""Remembering the last few values of a costly function, for several threads."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

from .passes import is_in_pool

T = TypeVar("T")


class Recent(Generic[T]):
    """A value is computed once, but the pool never waits for a thread that may wait for it."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._values: OrderedDict[int, T] = OrderedDict()
        self._under_way: dict[tuple[int, bool], threading.Lock] = {}
        self._lock = threading.Lock()

    def __contains__(self, number: int) -> bool:
        return number in self._values

    def get(self, number: int, compute: Callable[[int], T]) -> T:
        key = number, is_in_pool()
        with self._lock:
            turn = self._under_way.setdefault(key, threading.Lock())
        try:
            with turn:
                with self._lock:
                    if number in self._values:
                        self._values.move_to_end(number)
                        return self._values[number]
                value = compute(number)
                with self._lock:
                    self._values[number] = value
                    while len(self._values) > self.size:
                        self._values.popitem(last=False)
                return value
        finally:
            self._under_way.pop(key, None)
