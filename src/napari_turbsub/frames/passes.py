"""Running jobs on a thread pool or a dask cluster, in order and with bounded memory."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import cv2
import numpy as np
from threadpoolctl import ThreadpoolController

from .source import Array

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")

_THREAD_NAME = "turbsub"
_BAND_VALUES = 2**17
_MOST_THREADS = 16  # each holds a few frames, and memory bandwidth runs out before cores do


def thread_count() -> int:
    """The cores that this process may use, or TURBSUB_THREADS."""
    asked = os.environ.get("TURBSUB_THREADS", "")
    if asked.isdigit() and int(asked):
        return int(asked)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, _MOST_THREADS)


def worker_count(client: "Client | None") -> int:
    return max(sum(client.nthreads().values()), 1) if client else thread_count()


def pool() -> ThreadPoolExecutor:
    return _pool(os.getpid(), thread_count())


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by process, as a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=_THREAD_NAME)


def in_parallel(function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """`map` on the pool, or in turn if the pool itself asks: it would wait for itself."""
    return list((map if is_in_pool() else pool().map)(function, *arguments))


def submitted(function: Callable[..., T], *arguments: Any, **options: Any) -> Future[T]:
    """A job for the pool, which is done at once if the pool itself asks."""
    if not is_in_pool():
        return pool().submit(copy_context().run, function, *arguments, **options)
    done: Future[T] = Future()
    done.set_result(function(*arguments, **options))
    return done


def is_in_pool() -> bool:
    return threading.current_thread().name.startswith(f"{_THREAD_NAME}_")


def in_bands(function: Callable[..., Sequence[Array]], *pictures: Array) -> list[Array]:
    """The float32 pictures that `function` makes pixel by pixel, from a band of rows at a time.

    A band's intermediate values stay in the cache, and the bands fill the cores.
    """
    height = len(pictures[0])
    rows = max(_BAND_VALUES * height // pictures[0].size, 1)
    first = function(*(picture[:1] for picture in pictures))
    results = [np.empty((height, *one.shape[1:]), np.float32) for one in first]

    def fill(top: int) -> None:
        band = slice(top, top + rows)
        for result, part in zip(results, function(*(picture[band] for picture in pictures))):
            result[band] = part

    in_parallel(fill, range(0, height, rows))
    return results


def in_order(futures: Iterable[Future[T]], ahead: int) -> Iterator[T]:
    """Yield the results of lazily submitted futures, keeping `ahead` of them under way."""
    waiting: deque[Future[T]] = deque()
    try:
        for future in futures:
            waiting.append(future)
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def cluster_client() -> "Client | None":
    """The current `dask.distributed` client, or None."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


class _LibraryThreads:
    """Process-wide thread settings, lowered by the first run in and put back by the last out."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._controller: ThreadpoolController | None = None

    def lower(self) -> None:
        with self._lock:
            self._runs += 1
            if self._runs == 1:
                self._controller = self._controller or ThreadpoolController()
                self._blas = self._controller.limit(limits=1, user_api="blas")
                self._opencv = cv2.getNumThreads()
                cv2.setNumThreads(1)

    def put_back(self) -> None:
        with self._lock:
            self._runs -= 1
            if self._runs == 0:
                self._blas.restore_original_limits()
                cv2.setNumThreads(self._opencv)


_library_threads = _LibraryThreads()


@contextmanager
def own_threads() -> Iterator[None]:
    """Keep BLAS and OpenCV on one thread each, so that our pool alone fills the cores."""
    _library_threads.lower()
    try:
        yield
    finally:
        _library_threads.put_back()
