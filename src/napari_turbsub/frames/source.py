"""Reading frames out of NumPy, memory-mapped, zarr, dask and other sliceable arrays."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from math import prod
from operator import itemgetter
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .stated import (
    NOTHING_STATED,
    OpenedFile,
    Stated,
    is_dask,
    paths_behind,
    stated_channel_axis,
    unwrapped,
)

Array = NDArray[Any]


class Sliceable(Protocol):
    """An array that need not be in memory: NumPy, zarr, dask, or an opened file."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, key: Any, /) -> Any: ...


StackLike = Sliceable | Iterable[ArrayLike]

SMALLEST_FRAME = 3  # the five-point Laplacian needs an interior pixel
# Beyond any camera, for arrays as for files. OpenCV cannot warp a side of over 32,766 pixels.
MOST_SIDE = 30_000
MOST_FRAME_VALUES = 2**29
MOST_FRAMES = 10_000_000
_READ_VALUES = 2**20
_COMPILED_DTYPES = tuple(map(np.dtype, (np.uint8, np.uint16, np.float32, np.float64)))


@dataclass(frozen=True)
class Source:
    """An array with a meaning for each axis. Frames come out as (H, W) or (H, W, channels)."""

    array: Sliceable
    time_axis: int
    channel_axis: int | None
    region: tuple[int, int, int, int] | None = None  # top, left, bottom, right
    plane: tuple[int, ...] = ()  # the index on each of `plane_axes`
    keeps_type: bool = False  # as labels must
    stated: Stated = NOTHING_STATED  # by the stack as it was given, whatever `array` has become
    may_spread: bool = False  # over a cluster, as the user gave a dask array

    @classmethod
    def of(cls, stack: StackLike, time_axis: int = 0, channel_axis: int | None = None) -> "Source":
        """Check that `stack` is a stack of 2D frames, without reading any of them."""
        source = cls.with_planes(stack, time_axis, channel_axis)
        if source.plane_axes:
            raise ValueError(
                f"Shape {tuple(source.array.shape)} is not a stack of 2D frames. Name a "
                "channel_axis, or use restore(), which restores each plane on its own."
            )
        return source

    @classmethod
    def with_planes(cls, stack: StackLike, time_axis: int, channel_axis: int | None) -> "Source":
        """The same check, allowing further axes."""
        array = unwrapped(as_sliceable(stack))
        shape = tuple(array.shape)
        if np.dtype(array.dtype).kind not in "buif":
            raise ValueError(f"The stack holds {array.dtype} values; give it real numbers.")
        if len(shape) < 3:
            raise ValueError(
                f"Shape {shape} is a single {len(shape)}D image, not a stack. "
                "Give at least two frames, as (frames, height, width)."
            )
        time_axis = _axis("time_axis", time_axis, shape)
        if channel_axis is None:
            channel_axis = stated_channel_axis(array)
        if channel_axis is not None:
            channel_axis = _axis("channel_axis", channel_axis, shape)
        elif len(shape) > 3 and shape[-1] in (3, 4) and time_axis != len(shape) - 1:
            channel_axis = len(shape) - 1
        if channel_axis == time_axis:
            raise ValueError("time_axis and channel_axis must be different axes.")
        stated = Stated.by(array).with_files(paths_behind(stack))
        source = cls(array, time_axis, channel_axis, stated=stated, may_spread=is_dask(stack))
        source._check_sizes()
        return source

    def _check_sizes(self) -> None:
        shape = tuple(self.array.shape)
        if len(self.space_axes) < 2:
            raise ValueError(f"Shape {shape} has no two axes left for a frame's rows and columns.")
        if len(self) < 2:
            found = "only one frame" if len(self) else "no frames"
            raise ValueError(f"The stack has {found}; at least two frames are needed.")
        if len(shape) == 3 and shape[-1] in (3, 4) and self.time_axis == 0 and shape[1] > 4:
            raise ValueError(
                f"Shape {shape} is a single colour image, not a stack. Give at least two frames, "
                "or time_axis=-1 if the last axis is time."
            )
        if min(self.size) < SMALLEST_FRAME or 0 in shape:
            raise ValueError(
                f"The frames of shape {shape} are too small; "
                f"they need at least {SMALLEST_FRAME}×{SMALLEST_FRAME} pixels."
            )
        if len(self) > MOST_FRAMES:
            raise ValueError(
                f"The stack has {len(self):,} frames, beyond the limit of {MOST_FRAMES:,}."
            )
        check_picture_limits(self.frame_shape)

    def __len__(self) -> int:
        return int(self.array.shape[self.time_axis])

    @property
    def _unnamed_axes(self) -> list[int]:
        named = (self.time_axis, self.channel_axis)
        return [axis for axis in range(len(self.array.shape)) if axis not in named]

    @property
    def space_axes(self) -> list[int]:
        return self._unnamed_axes[-2:]

    @property
    def plane_axes(self) -> list[int]:
        return self._unnamed_axes[:-2]

    @property
    def _channel_axes(self) -> list[int]:
        return [] if self.channel_axis is None else [self.channel_axis]

    @property
    def plane_counts(self) -> tuple[int, ...]:
        return tuple(int(self.array.shape[axis]) for axis in self.plane_axes)

    def planes(self) -> list["Source"]:
        return [replace(self, plane=plane) for plane in np.ndindex(*self.plane_counts)]

    def cropped(self, top: int, left: int, bottom: int, right: int) -> "Source":
        height, width = self.size
        if bottom > height or right > width or min(bottom - top, right - left) < SMALLEST_FRAME:
            raise ValueError(
                f"region (top, left, bottom, right) = {top, left, bottom, right} must lie within "
                f"the {height}×{width} frames, and be at least {SMALLEST_FRAME} pixels on a side."
            )
        return replace(self, region=(top, left, bottom, right))

    @property
    def size(self) -> tuple[int, int]:
        """A frame's height and width."""
        if self.region is not None:
            return self.region[2] - self.region[0], self.region[3] - self.region[1]
        height, width = (int(self.array.shape[axis]) for axis in self.space_axes)
        return height, width

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else int(self.array.shape[self.channel_axis])

    @property
    def axes(self) -> dict[str, int | None]:
        """The options that give this layout again."""
        return {"time_axis": self.time_axis, "channel_axis": self.channel_axis}

    @property
    def is_dask(self) -> bool:
        return is_dask(self.array)

    @property
    def full_scale(self) -> float:
        """The intensity that the paper calls 1."""
        dtype = np.dtype(self.array.dtype)
        return float(np.iinfo(dtype).max) if dtype.kind in "ui" else 1.0

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that frames come out in: one the kernels take, and that loses nothing."""
        dtype = np.dtype(self.array.dtype).newbyteorder("=")
        if dtype in _COMPILED_DTYPES or self.keeps_type:
            return dtype
        return np.dtype(np.float32 if dtype.itemsize <= 2 else np.float64)

    def chunk_of(self, indices: Array) -> Array:
        """Number the storage chunks that hold these frames; a chunk is best read in one go."""
        chunks = getattr(self.array, "chunks", None)
        if not isinstance(chunks, tuple):
            return indices
        along_time = chunks[self.time_axis]
        if isinstance(along_time, tuple):
            return np.searchsorted(np.cumsum(along_time), indices, side="right")
        return indices // along_time

    def key(self, times: slice | Array) -> tuple[slice | Array, ...]:
        """The index that cuts out these times, and this plane and region, keeping every axis."""
        key: list[slice | Array] = [slice(None)] * len(self.array.shape)
        key[self.time_axis] = times
        for axis, index in zip(self.plane_axes, self.plane):
            key[axis] = slice(index, index + 1)
        if self.region is not None:
            for side, axis in enumerate(self.space_axes):
                key[axis] = slice(*self.region[side::2])
        return tuple(key)

    def read(self, indices: Array) -> Iterator[Array]:
        """Yield these frames, holding one chunk at most."""
        dtype = self.dtype
        for run in self._runs(indices):
            for frame in run:
                yield np.ascontiguousarray(frame, dtype)

    def batches(self, indices: Array, length: int) -> Iterator[Array]:
        """The same along a first axis, so many at a time."""
        waiting: list[Array] = []
        room = length
        for run in self._runs(indices, length):
            while len(run):
                waiting.append(run[:room])
                run, room = run[room:], room - len(waiting[-1])
                if not room:
                    yield self._joined(waiting)
                    waiting, room = [], length
        if waiting:
            yield self._joined(waiting)

    def _joined(self, runs: list[Array]) -> Array:
        return np.ascontiguousarray(np.concatenate(runs) if runs[1:] else runs[0], self.dtype)

    def _runs(self, indices: Array, batch: int = 1) -> Iterator[Array]:
        """Read-only runs of neighbouring frames. An opened file is asked for several at once."""
        in_memory = isinstance(self.array, np.ndarray)
        chunks = np.zeros_like(indices) if in_memory else self.chunk_of(indices)
        breaks = np.diff(indices, prepend=-2) != 1
        if isinstance(self.array, OpenedFile):
            longest = max(_READ_VALUES // prod(self.frame_shape) // batch, 1) * batch
            chunks = np.cumsum(breaks | (np.arange(len(indices)) % longest == 0))
        numbered = zip(chunks.tolist(), np.cumsum(breaks).tolist(), indices.tolist())
        for _, group in groupby(numbered, key=itemgetter(0)):
            runs = [[one[2] for one in run] for _, run in groupby(group, key=itemgetter(1))]
            first, last = min(run[0] for run in runs), max(run[-1] for run in runs)
            block = self._arranged(np.asarray(self.array[self.key(slice(first, last + 1))]))
            block.flags.writeable = False
            for run in runs:
                yield block[run[0] - first : run[-1] + 1 - first]

    def _arranged(self, block: Array) -> Array:
        block = block.transpose(
            *self.plane_axes, self.time_axis, *self.space_axes, *self._channel_axes
        )
        block = block[(0,) * len(self.plane_axes)]
        return block[..., 0] if self._channel_axes and self.channels == 1 else block

    def laid_out(self, planes: Any) -> Any:
        """Give (planes, times, H, W[, channels]) the array's own axes."""
        order = [*self.plane_axes, self.time_axis, *self.space_axes, *self._channel_axes]
        shape = (*self.plane_counts, *planes.shape[1:4], *[self.channels] * len(self._channel_axes))
        return planes.reshape(shape).transpose(np.argsort(order).tolist())

    @property
    def _channel_place(self) -> int:
        return sum(axis < (self.channel_axis or 0) for axis in self.space_axes)

    def as_frame(self, image: Array) -> Array:
        """Give a (H, W[, channels]) image the axis order of one of the array's own frames."""
        if self.channel_axis is not None:
            image = np.moveaxis(np.atleast_3d(image), -1, self._channel_place)
        return np.ascontiguousarray(image, np.float32)

    def from_frame(self, image: Array) -> Array:
        """Undo `as_frame`."""
        if self.channel_axis is not None:
            image = np.moveaxis(image, self._channel_place, -1)
        return np.ascontiguousarray(image.reshape(*image.shape[:2], *self.frame_shape[2:]))

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return self.size if self.channels == 1 else (*self.size, self.channels)


def as_picture(image: ArrayLike) -> Array:
    """Check that `image` is one grey or colour picture."""
    check_picture_limits(np.shape(image))  # before a lazy array is read
    array = np.asarray(image)
    if not (array.ndim == 2 or (array.ndim == 3 and array.shape[2] in (3, 4))):
        raise ValueError(f"Expected one grey or colour picture, not shape {array.shape}.")
    if array.dtype.kind not in "buif" or not array.size or not np.isfinite(array).all():
        raise ValueError("The picture must hold real numbers, with no NaN or infinite pixels.")
    return array


def check_picture_limits(shape: tuple[int, ...]) -> None:
    if max(shape[:2], default=0) > MOST_SIDE or prod(shape) > MOST_FRAME_VALUES:
        raise ValueError(
            f"A picture of {'×'.join(map(str, shape))} is beyond the limits of {MOST_SIDE:,} "
            f"pixels on a side and {MOST_FRAME_VALUES:,} values. Cut it into smaller ones."
        )


def as_sliceable(stack: StackLike) -> Sliceable:
    if all(hasattr(stack, name) for name in ("shape", "dtype", "__getitem__")):
        return cast(Sliceable, stack)
    if isinstance(stack, str | bytes) or not isinstance(stack, Iterable):
        raise ValueError(f"Expected an array of frames, not a {type(stack).__name__}.")
    frames = [np.asarray(frame) for frame in stack]
    if len({frame.shape for frame in frames}) > 1:
        raise ValueError("The frames differ in size; crop or pad them to one size.")
    return np.stack(frames) if frames else np.empty((0, 0, 0))


def _axis(name: str, axis: int, shape: tuple[int, ...]) -> int:
    if not isinstance(axis, int | np.integer) or not -len(shape) <= axis < len(shape):
        raise ValueError(f"{name}={axis!r} is not an axis of a stack of shape {shape}.")
    return int(axis) % len(shape)
