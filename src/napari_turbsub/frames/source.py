"""Reading frames out of NumPy, memory-mapped, zarr, dask and other sliceable arrays."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

SMALLEST_SIDE = 3  # the five-point Laplacian needs an interior pixel
_COMPILED_DTYPES = tuple(map(np.dtype, (np.uint8, np.uint16, np.float32, np.float64)))


@dataclass(frozen=True)
class Source:
    """An array with a meaning for each axis. Frames come out as (H, W) or (H, W, channels)."""

    array: Any
    time_axis: int
    channel_axis: int | None

    @classmethod
    def of(cls, stack: Any, time_axis: int = 0, channel_axis: int | None = None) -> "Source":
        """Check that `stack` is a stack of frames, without reading any of them."""
        array = _as_sliceable(stack)
        shape = tuple(array.shape)
        if np.dtype(array.dtype).kind not in "buif":
            raise ValueError(f"The stack holds {array.dtype} values; give it real numbers.")
        if len(shape) < 3:
            raise ValueError(
                f"Shape {shape} is a single {len(shape)}D image, not a stack. "
                "Give at least two frames, as (frames, height, width)."
            )
        time_axis = _axis("time_axis", time_axis, shape)
        if channel_axis is not None:
            channel_axis = _axis("channel_axis", channel_axis, shape)
        elif len(shape) > 3 and shape[-1] in (3, 4) and time_axis != len(shape) - 1:
            channel_axis = len(shape) - 1
        if channel_axis == time_axis:
            raise ValueError("time_axis and channel_axis must be different axes.")
        source = cls(array, time_axis, channel_axis)
        source._check_sizes()
        return source

    def _check_sizes(self) -> None:
        shape = tuple(self.array.shape)
        if len(self._space_axes) != 2:
            raise ValueError(
                f"Shape {shape} is not a stack of 2D frames. Expected (frames, height, width) or "
                "(frames, height, width, 3); name other layouts with time_axis and channel_axis."
            )
        if len(self) < 2:
            found = "only one frame" if len(self) else "no frames"
            raise ValueError(f"The stack has {found}; at least two frames are needed.")
        if len(shape) == 3 and shape[-1] in (3, 4) and self.time_axis == 0 and shape[1] > 4:
            raise ValueError(
                f"Shape {shape} is a single colour image, not a stack. Give at least two frames, "
                "or time_axis=-1 if the last axis is time."
            )
        if min(self.size) < SMALLEST_SIDE or 0 in shape:
            raise ValueError(
                f"The frames of shape {shape} are too small; "
                f"they need at least {SMALLEST_SIDE}×{SMALLEST_SIDE} pixels."
            )

    def __len__(self) -> int:
        return int(self.array.shape[self.time_axis])

    @property
    def _space_axes(self) -> list[int]:
        named = (self.time_axis, self.channel_axis)
        return [axis for axis in range(len(self.array.shape)) if axis not in named]

    @property
    def size(self) -> tuple[int, int]:
        """A frame's height and width."""
        height, width = (int(self.array.shape[axis]) for axis in self._space_axes)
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
        return hasattr(self.array, "__dask_graph__")

    @property
    def full_scale(self) -> float:
        """The intensity that the paper calls 1."""
        dtype = np.dtype(self.array.dtype)
        return float(np.iinfo(dtype).max) if dtype.kind in "ui" else 1.0

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that frames come out in: one the kernels take, and that loses nothing."""
        dtype = np.dtype(self.array.dtype).newbyteorder("=")
        if dtype in _COMPILED_DTYPES:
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

    def cut(self, times: Any) -> Any:
        """Index the array along time. Lazy for dask."""
        return self.array[(slice(None),) * self.time_axis + (times,)]

    def read(self, indices: Array) -> Iterator[Array]:
        """Yield these frames, holding one chunk at most."""
        dtype = self.dtype
        in_memory = isinstance(self.array, np.ndarray)
        chunks = np.zeros_like(indices) if in_memory else self.chunk_of(indices)
        for _, pairs in groupby(zip(chunks.tolist(), indices.tolist()), key=itemgetter(0)):
            wanted = [index for _, index in pairs]
            first = min(wanted)
            block = self._arranged(np.asarray(self.cut(slice(first, max(wanted) + 1))))
            block.flags.writeable = False
            for index in wanted:
                yield np.ascontiguousarray(block[index - first], dtype)

    def _arranged(self, block: Array) -> Array:
        channel = [] if self.channel_axis is None else [self.channel_axis]
        block = block.transpose(self.time_axis, *self._space_axes, *channel)
        return block[..., 0] if channel and self.channels == 1 else block

    def as_frame(self, image: Array) -> Array:
        """Give a (H, W[, channels]) image the axis order of one of the array's own frames."""
        if self.channel_axis is not None:
            place = self.channel_axis - (self.channel_axis > self.time_axis)
            image = np.moveaxis(np.atleast_3d(image), -1, place)
        return np.ascontiguousarray(image, np.float32)


def _as_sliceable(stack: Any) -> Any:
    if all(hasattr(stack, name) for name in ("shape", "dtype", "__getitem__")):
        return stack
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
