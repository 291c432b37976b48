"""Any array's frames in time order, each computed once, with only a few in memory."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np

from napari_turbsub.frames import Array, Sliceable
from napari_turbsub.progress import Progress, report

from .dask_blocks import computed_blocks

_MOST_READ_BYTES = 2**28  # a longer chunk of a stored array is read in several goes


def frames_of(
    array: Sliceable, time_axis: int, stage: str, progress: Progress | None
) -> Generator[Array, None, None]:
    """Each has the array's other axes. Close this to drop the work that is waiting."""
    count, done = array.shape[time_axis], 0
    report(progress, stage, done, count)
    read = computed_blocks if hasattr(array, "__dask_graph__") else _stored_blocks
    with closing(read(array, time_axis)) as blocks:
        for block in blocks:
            for frame in np.moveaxis(block, time_axis, 0):
                done += 1
                # Before the frame is given, as a writer need not ask again after its last.
                report(progress, stage, done, count)
                yield frame


def _stored_blocks(array: Sliceable, time_axis: int) -> Generator[Array, None, None]:
    """On one thread, as a video decodes fastest from one frame to the next."""
    count, chunks = array.shape[time_axis], getattr(array, "chunks", None)
    length = chunks[time_axis] if isinstance(chunks, tuple) else 1
    frame_bytes = prod(array.shape) // count * np.dtype(array.dtype).itemsize
    length = max(min(length, _MOST_READ_BYTES // frame_bytes), 1)
    key = [slice(None)] * len(array.shape)
    for start in range(0, count, length):
        key[time_axis] = slice(start, min(start + length, count))
        yield np.asarray(array[tuple(key)])


class FrameList:
    """Frames as a stack, without the copy that joining them would make."""

    def __init__(self, frames: Iterable[Any]) -> None:
        self._frames = [one if hasattr(one, "dtype") else np.asarray(one) for one in frames]
        shapes = {tuple(frame.shape) for frame in self._frames} or {(0, 0)}
        if len(shapes) > 1:
            raise ValueError("The frames differ in size; crop or pad them to one size.")
        self.shape = (len(self._frames), *shapes.pop())
        self.dtype = np.result_type(bool, *{frame.dtype for frame in self._frames})

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        return np.array([frame[key[1:]] for frame in self._frames[key[0]]], self.dtype)


@dataclass(frozen=True)
class ScratchFrames:
    """Frames in a temporary file, so that a second pass need not compute them again."""

    file: IO[bytes]
    shape: tuple[int, ...]  # time first
    dtype: np.dtype[Any]

    def keep(self, frame: Array) -> Array:
        self.file.write(frame.astype(self.dtype, copy=False).tobytes())
        return frame

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        """A run of frames. It is read and not mapped, so that it leaves memory again."""
        times, frame_bytes = (
            range(self.shape[0])[key[0]],
            prod(self.shape[1:]) * self.dtype.itemsize,
        )
        self.file.seek(times.start * frame_bytes)
        block = np.frombuffer(self.file.read(len(times) * frame_bytes), self.dtype)
        return block.reshape(-1, *self.shape[1:])[:, *key[1:]]

    def mapped(self) -> Array:
        self.file.flush()
        return np.memmap(self.file, self.dtype, "r", shape=self.shape)


@contextmanager
def scratch_beside(
    draft: Path, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Iterator[ScratchFrames]:
    """On the draft's disk, as the system's temporary folder is often small, or lies in memory."""
    with TemporaryFile(dir=draft.parent) as file:
        yield ScratchFrames(file, shape, dtype)
