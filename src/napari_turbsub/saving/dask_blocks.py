"""A dask array's chunks along time, computed in order on our pool.

Slicing an array, or computing one of its blocks, walks its whole graph. Doing that for each frame
takes quadratic time, so the graph is spelled out once here, and each block gets only its own tasks.
"""

from collections import defaultdict
from collections.abc import Generator, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from math import prod
from typing import Any

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.passes import in_order, pool, thread_count

Tasks = dict[Hashable, Any]

_MOST_AHEAD_BYTES = 2**29
_FEWEST_AHEAD = 2  # blocks, so that one is computed while another is written
_SEVERAL = -1  # in place of the number of the one block that needs a task


class _Graph:
    def __init__(self, array: Any) -> None:
        from dask.core import get_dependencies

        # What is persisted on a cluster stands in the graph as a future.
        self._tasks = {
            key: (task.result,) if type(task).__module__.startswith("distributed.") else task
            for key, task in array.__dask_graph__().items()
        }
        self._needs = {key: tuple(get_dependencies(self._tasks, key)) for key in self._tasks}

    def shared(self, blocks: list[list[Hashable]]) -> dict[Hashable, set[int]]:
        """The tasks whose values go straight into several blocks, with those blocks' numbers.

        Such as a mean that is taken from every frame, or a long chunk that was cut into frames.
        What only leads up to them is left out: for the mean, that would be every frame.
        """
        owners: dict[Hashable, int] = {}
        for number, keys in enumerate(blocks):
            waiting = list(keys)
            while waiting:
                key = waiting.pop()
                if owners.get(key) not in (number, _SEVERAL):
                    owners[key] = _SEVERAL if key in owners else number
                    waiting += self._needs[key]
        users = defaultdict(set)
        for key, owner in owners.items():
            for needed in self._needs[key]:
                if owner != _SEVERAL and owners[needed] == _SEVERAL:
                    users[needed].add(owner)
        return {key: numbers for key, numbers in users.items() if len(numbers) > 1}

    def tasks_for(self, keys: Iterable[Hashable], begun: Mapping[Hashable, Future[Any]]) -> Tasks:
        """Those that are `begun` are waited for, and not done again."""
        tasks, waiting = {}, list(keys)
        while waiting:
            key = waiting.pop()
            if key in begun:
                tasks[key] = (begun[key].result,)
            elif key not in tasks:
                tasks[key] = self._tasks[key]
                waiting += self._needs[key]
        return tasks


def computed_blocks(array: Any, time_axis: int) -> Generator[Array, None, None]:
    """Each holds one chunk along time, and the whole of every other axis."""
    frame_bytes = prod(array.shape) // array.shape[time_axis] * array.dtype.itemsize
    fitting = _MOST_AHEAD_BYTES // (frame_bytes * max(array.chunks[time_axis]))
    ahead = max(min(fitting, 2 * thread_count()), _FEWEST_AHEAD)
    yield from in_order(_submitted(array, time_axis), ahead)


def _submitted(array: Any, time_axis: int) -> Iterator[Future[Array]]:
    import dask

    graph, grid = _Graph(array), list(array.numblocks)
    count, grid[time_axis] = grid[time_axis], 1
    blocks: list[list[Hashable]] = [[] for _ in range(count)]
    for place in np.ndindex(array.numblocks):
        blocks[place[time_axis]].append((array.name, *place))
    first_used, last_used = defaultdict(list), defaultdict(list)
    for key, numbers in graph.shared(blocks).items():
        first_used[min(numbers)].append(key)
        last_used[max(numbers)].append(key)
    # The pool starts its jobs in order, so none waits for one that has no thread.
    begun: dict[Hashable, Future[Any]] = {}
    for number, keys in enumerate(blocks):
        for key in first_used.get(number, ()):
            begun[key] = pool().submit(dask.get, graph.tasks_for([key], begun), key)
        yield pool().submit(_block, graph.tasks_for(keys, begun), keys, grid)
        for key in last_used.get(number, ()):
            del begun[key]


def _block(tasks: Tasks, keys: list[Hashable], grid: list[int]) -> Array:
    import dask

    chunks = np.empty(grid, object)
    for place, chunk in zip(np.ndindex(*grid), dask.get(tasks, keys)):  # on this thread alone
        chunks[place] = np.asarray(chunk)
    return chunks.item() if chunks.size == 1 else np.block(chunks.tolist())
