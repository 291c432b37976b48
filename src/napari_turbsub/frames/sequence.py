"""`Frames`: a lazy sequence of frames, and the passes that evaluate it block by block."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from math import ceil, prod
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import uuid4

import numpy as np

from napari_turbsub.progress import Progress, report

from .batches import BATCH_VALUES
from .memory import give_back_memory
from .passes import cluster_client, in_order, submitted, worker_count
from .shelf import MOST_IN_MEMORY, Shelf, has_room
from .source import Array, Source, StackLike
from .stated import NOTHING_STATED
from .steps import Column, Fold, Step, fold_block, fold_frames, fold_on_worker
from .totals import MOST_SUMMED, Summand, Totals, Watch, merged, summed

if TYPE_CHECKING:
    import dask.array as da
    from distributed import Client, Future

T = TypeVar("T")

# Pixels in a block of the lightest work. Larger blocks mean fewer partial sums to add up;
# smaller ones mean less memory and a quicker Cancel.
_BLOCK_PIXELS, _LONG_BLOCK_PIXELS = 2**24, 2**27
_EVEN_BLOCKS = 16  # for each worker, so that all end together; a longer pass has longer blocks
_MOST_BATCH_VALUES = 2**22  # as the frames are read
_SMALL_FRAME, _LARGE_FRAME = 2**19, 2**23  # values
_LONG_BLOCK = 32  # frames
_MOST_HANDED_BACK = 4  # frames in a block; longer blocks are summed where they are made
AFFORDABLE_PIXELS = 2**25  # in all the frames of a pass that takes a second or so, at most


@dataclass(frozen=True)
class Frames:
    """Some frames of a source, each put through `steps`. Nothing is read until a pass runs."""

    source: Source
    indices: Array
    progress: Progress | None = None
    steps: tuple[Step, ...] = ()
    effort: float = 1.0
    shrinking: int = 1  # how many of a source frame's values make one of the steps' own

    @classmethod
    def of(
        cls,
        stack: StackLike,
        time_axis: int = 0,
        channel_axis: int | None = None,
        progress: Progress | None = None,
    ) -> "Frames":
        source = Source.of(stack, time_axis, channel_axis)
        return cls(source, np.arange(len(source)), progress)

    def __len__(self) -> int:
        return len(self.indices)

    def take(self, positions: Array | list[int] | slice) -> "Frames":
        steps = tuple(
            step._replace(columns=tuple(column[positions] for column in step.columns))
            for step in self.steps
        )
        return replace(self, indices=self.indices[positions], steps=steps)

    @property
    def affordable(self) -> int:
        """So many of these frames take too little time to be worth sparing."""
        return AFFORDABLE_PIXELS // prod(self.source.size)

    def spread(self, most: int) -> Array:
        """The positions of at most `most` frames, evenly spaced."""
        return np.linspace(0, len(self) - 1, min(most, len(self))).round().astype(np.intp)

    def sample(self, most: int) -> Array:
        """The positions of at most `most` frames, one from each of as many equal stretches.

        Unlike `spread`, it cannot fall in step with something that repeats.
        """
        count = min(most, len(self))
        starts = np.arange(count + 1) * len(self) // count
        return np.asarray(np.random.default_rng(0).integers(starts[:-1], starts[1:]))

    def then(self, step: Callable[..., Any], *columns: Column, effort: float = 0) -> "Frames":
        """Add `step(frame, *values)`, with one value from each column for each frame.

        A step must not change its frame. `effort` is its rough cost, in plain passes.
        """
        return replace(self, steps=(*self.steps, Step(step, columns)), effort=self.effort + effort)

    def then_batched(
        self, step: Callable[..., Any], *columns: Column, effort: float = 0
    ) -> "Frames":
        """The same for a step that takes several frames along a first axis, and their values.

        It gives a value for each. For small frames, that spares most of Python's time.
        """
        steps = (*self.steps, Step(step, columns, is_batched=True))
        return replace(self, steps=steps, effort=self.effort + effort)

    @property
    def _batch(self) -> int:
        """How many frames go through the steps together."""
        if not any(step.is_batched for step in self.steps):
            return 1
        values = prod(self.source.frame_shape)
        return max(min(BATCH_VALUES * self.shrinking, _MOST_BATCH_VALUES) // values, 1)

    def collect(self, stage: str) -> list[Any]:
        """The last step's value for every frame."""
        return _chained(self._pass(stage, list))

    def load(self, stage: str) -> Array:
        """These frames in memory, as float32. The caller sees to it that they fit."""
        if self.source.may_spread:  # its blocks may be computed in another process
            return np.array(self.collect(stage), np.float32)
        stack = np.empty((len(self), *self.one(0).shape), np.float32)
        self.then(lambda frame, at: np.copyto(stack[at], frame), np.arange(len(self))).collect(
            stage
        )
        return stack

    def holding(self, stack: Array) -> "Frames":
        """Frames of an array made from these ones, reporting to the same callback."""
        source = Source(stack, 0, 3 if stack.ndim == 4 else None)
        return Frames(source, np.arange(len(stack)), self.progress)

    def cached(self, stage: str, frame_bytes: int) -> "Frames":
        """The same frames, with their steps done once if the results are small and made here."""
        if self.source.may_spread:
            is_small = len(self) * frame_bytes <= MOST_IN_MEMORY and not self._client()
            return self.holding(self.load(stage)) if is_small else self
        if not self.can_cache(frame_bytes):
            return self
        shelf = Shelf((len(self), *self.one(0).shape))
        self.then_batched(shelf.keep, np.arange(len(self))).collect(stage)
        return self.holding(shelf.frames())

    def can_cache(self, frame_bytes: int) -> bool:
        return not self.source.may_spread and has_room(len(self) * frame_bytes)

    def one(self, position: int) -> Any:
        """The last step's value for one frame, computed in this thread."""
        own = self.take([position])
        return fold_frames(list, own.steps, 1, own.source, own.indices)[0]

    def lazy(self, size: tuple[int, ...], dtype: np.dtype[Any]) -> "da.Array":
        """The last step's frames, of this size, as a dask array that computes them on demand."""
        import dask.array as da

        shape = (len(self), *size, *self.source.frame_shape[2:])
        view = _OnDemand(replace(self, progress=None), shape, dtype)
        return da.from_array(view, (1, *shape[1:]), name=False, meta=np.empty(0, dtype))

    def total(self, stage: str) -> list[Array]:
        """The float64 sums over the frames of the last step's array, or of each in its tuple."""
        return _in_float64(self.totals(stage, np.zeros(len(self), int)))

    def totals(self, stage: str, groups: Array, watch: Watch | None = None) -> Totals:
        """As `total`, for each group of frames apart. `groups` has a number for each frame.

        Sums of integers may be left as such.
        """
        grouped = self.then(_in_group, groups)
        if client := self._client():
            return grouped._on_cluster(client, stage, summed, merged, dict)
        longest = max(block.stop - block.start for block in self._blocks(worker_count(None)))
        if longest > _MOST_HANDED_BACK or len(self) > MOST_SUMMED:
            return merged(grouped._pass(stage, summed), watch)
        # Totals for each short block would take more time and memory than its frames do.
        return summed(chain.from_iterable(grouped._pass(stage, list)), watch)

    def from_total(self, stage: str, function: Callable[[list[Array]], T]) -> T:
        """`function` of what `total` gives. On a cluster only its result comes back."""
        return self.from_totals(
            stage, np.zeros(len(self), int), lambda one: function(_in_float64(one))
        )

    def from_totals(
        self, stage: str, groups: Array, function: Callable[[Totals], T], watch: Watch | None = None
    ) -> T:
        """The same for `totals`."""
        if client := self._client():
            return self.then(_in_group, groups)._on_cluster(client, stage, summed, merged, function)
        return function(self.totals(stage, groups, watch))

    def mean(self, stage: str) -> Array:
        (total,) = self.total(stage)
        total /= len(self)
        return total

    def combine(self, stage: str, function: Callable[[list[Any]], T]) -> T:
        """`function` of all the frames' values. On a cluster only its result comes back."""
        if client := self._client():
            return self._on_cluster(client, stage, list, _chained, function)
        return function(self.collect(stage))

    def _on_cluster(
        self, client: "Client", stage: str, fold: Fold, merge: Fold, finish: Callable[[Any], T]
    ) -> T:
        """Merge the blocks' results on the workers, so that only one comes back."""
        report(self.progress, stage, 0, len(self))
        workers = worker_count(client)
        rounds: list[tuple[Future, int]] = []
        blocks = self._blocks(workers, _MOST_HANDED_BACK)
        for start in range(0, len(blocks), 2 * workers):
            batch = blocks[start : start + 2 * workers]
            futures = [self.take(block)._submit(fold, client) for block in batch]
            so_far = [future for future, _ in rounds[-1:]] + futures
            rounds.append((client.submit(merge, so_far, pure=False), batch[-1].stop))
            if len(rounds) > 1:  # one round ahead keeps the workers busy
                future, done = rounds.pop(0)
                client.submit(bool, future, pure=False).result()
                report(self.progress, stage, done, len(self))
        result = client.submit(finish, rounds[0][0], pure=False).result()
        report(self.progress, stage, len(self), len(self))
        return result

    @property
    def local_progress(self) -> Progress | None:
        """The callback for a function that is given to `combine`. A cluster's workers have none."""
        return None if self._client() else self.progress

    def _client(self) -> "Client | None":
        return cluster_client() if self.source.may_spread else None

    def _pass(self, stage: str, fold: Fold) -> Iterator[Any]:
        client = self._client()
        workers = worker_count(client)
        blocks = self._blocks(workers)
        report(self.progress, stage, 0, len(self))
        futures = (self.take(block)._submit(fold, client) for block in blocks)
        for block, result in zip(blocks, in_order(futures, ahead=2 * workers)):
            report(self.progress, stage, block.stop, len(self))
            yield result
        if prod(self.source.frame_shape) > _LARGE_FRAME:
            give_back_memory()

    def _blocks(self, workers: int, shortest: int = 1) -> list[slice]:
        """Even runs of frames, the same number for each worker, that split no storage chunk."""
        values = prod(self.source.frame_shape)
        work = len(self) * values * self.effort
        if values <= _SMALL_FRAME:  # a block's sums cost as much as several frames do
            shortest = max(shortest, min(_LONG_BLOCK, len(self) // (_EVEN_BLOCKS * workers)))
        count = np.clip(_EVEN_BLOCKS * workers, work / _LONG_BLOCK_PIXELS, work / _BLOCK_PIXELS)
        count = workers * ceil(min(count, len(self) / max(shortest, self._batch)) / workers)
        count = max(count, ceil(len(self) / MOST_SUMMED * 2))
        chunks = self.source.chunk_of(self.indices)
        allowed = np.append(np.flatnonzero(np.diff(chunks)) + 1, len(self))
        wanted = np.arange(1, count + 1) * len(self) // count
        stops = np.unique(allowed[np.searchsorted(allowed, wanted)]).tolist()
        return [slice(start, stop) for start, stop in zip([0, *stops], stops)]

    def _submit(self, fold: Fold, client: "Client | None") -> "Future":
        # Or the names of a folder's files would be sent with each block.
        source = replace(self.source, stated=NOTHING_STATED)
        if not source.is_dask and client is None:
            return submitted(fold_frames, fold, self.steps, self._batch, source, self.indices)
        if not source.is_dask and client is not None:
            work = partial(fold_on_worker, fold, self.steps, self._batch, source, self.indices)
            return client.submit(work, key=f"turbsub-{uuid4().hex}")
        import dask

        block = self.source.array[self.source.key(self.indices)]
        layout = replace(source, array=np.empty(0), region=None, plane=())
        job = partial(fold_block, fold, self.steps, self._batch, layout)
        task = dask.delayed(job, name="turbsub", pure=False)(block)
        if client is not None:
            return client.compute(task)
        # The pool already runs one block on each core.
        return submitted(task.compute, scheduler=dask.config.get("scheduler", "synchronous"))


def _in_float64(totals: Totals) -> list[Array]:
    return [part.astype(np.float64, copy=False) for part in totals[0]]


def _chained(blocks: Iterable[list[Any]]) -> list[Any]:
    return [value for block in blocks for value in block]


def _in_group(value: Summand | tuple[Summand, ...], group: int) -> tuple[int, tuple[Summand, ...]]:
    return int(group), value if isinstance(value, tuple) else (value,)


@dataclass(frozen=True)
class _OnDemand:
    frames: Frames
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    keeps_pixels = True

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def files(self) -> tuple[Path, ...]:
        """So that saving these frames cannot replace what they are made from."""
        return self.frames.source.stated.files

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        wanted = self.frames.take(np.atleast_1d(np.arange(self.shape[0])[key[0]]))
        block = np.array(
            fold_frames(list, wanted.steps, 1, wanted.source, wanted.indices), self.dtype
        )
        block = block.reshape(-1, *self.shape[1:])
        return block[(slice(None) if isinstance(key[0], slice) else 0, *key[1:])]
