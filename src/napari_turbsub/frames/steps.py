"""What one worker does with a block of frames: put each through the steps, and fold the values."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import is_
from typing import Any, NamedTuple, Protocol

import numpy as np

from .passes import own_threads
from .source import Array, Source

Fold = Callable[[Any], Any]


class Column(Protocol):
    """A value for each frame, such as an array's."""

    def __getitem__(self, frames: Any, /) -> Any: ...


class Step(NamedTuple):
    """`function(frame, *values)`, with one value from each column for each frame."""

    function: Callable[..., Any]
    columns: tuple[Column, ...]
    is_batched: bool = False


def fold_frames(
    fold: Fold, steps: tuple[Step, ...], batch: int, source: Source, indices: Array
) -> Any:
    return fold(_values(steps, batch, source, indices))


def _values(steps: tuple[Step, ...], batch: int, source: Source, indices: Array) -> Iterator[Any]:
    """The steps behind the last batched one take a frame to the end while it is in the cache."""
    together = max((at + 1 for at, step in enumerate(steps) if step.is_batched), default=0)
    frames = source.read(indices)
    if together:
        batches = zip(source.batches(indices, batch), range(0, len(indices), batch))
        frames = (one for pair in batches for one in _batch_through(steps[:together], *pair))
    for position, value in enumerate(frames):
        for step, columns, _ in steps[together:]:
            value = step(value, *(column[position] for column in columns))
        yield value


def _batch_through(steps: tuple[Step, ...], batch: Any, start: int) -> Any:
    for step, columns, is_batched in steps:
        if is_batched:
            own = slice(start, start + len(batch))
            batch = step(np.asarray(batch), *(column[own] for column in columns))
            continue
        frames = list(batch)
        values = [
            step(frame, *(column[at] for column in columns))
            for at, frame in enumerate(frames, start)
        ]
        batch = batch if all(map(is_, values, frames)) else values  # which spares a copy
    return batch


def fold_block(
    fold: Fold, steps: tuple[Step, ...], batch: int, layout: Source, block: Array
) -> Any:
    source = replace(layout, array=block)
    return fold_on_worker(fold, steps, batch, source, np.arange(len(source)))


def fold_on_worker(*arguments: Any) -> Any:
    with own_threads():
        return fold_frames(*arguments)
