"""The lazy array that `restore_video` returns."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_turbsub.frames import Array, Source, own_threads
from napari_turbsub.io.reading.indexing import Slicing
from napari_turbsub.origin import Origin

from .plane import VideoPlane


class Video:
    """Steady frames, indexed like an array with the stack's axes.

    It is no dask array, as dask takes frames in any order, and neighbours share most of their work.

    Attributes
    ----------
    shape, dtype, ndim, size
        As for an array.
    axes, scale, units, files
        As for an opened stack.
    notes
        What was repaired or assumed.
    """

    dtype = np.dtype(np.float32)

    def __init__(
        self, source: Source, planes: Sequence[VideoPlane], origin: Origin, notes: Sequence[str]
    ) -> None:
        self._source, self._planes = source, planes
        sides = dict(zip(source.space_axes, source.size))
        sides[source.time_axis] = len(planes[0].recipe.frames)
        self.shape = tuple(sides.get(axis, size) for axis, size in enumerate(source.array.shape))
        self.ndim, self.size = len(self.shape), prod(self.shape)
        self.axes = "".join(axis.letter for axis in origin.axes)
        self.scale = tuple(axis.step for axis in origin.axes)
        self.units = tuple(axis.unit for axis in origin.axes)
        self.files: tuple[Path, ...] = tuple(file.path for file in origin.files if file.path)
        self.name, self.channel_axis, self.notes = origin.name, source.channel_axis, tuple(notes)

    def __repr__(self) -> str:
        return f"<Video {self.axes} {self.shape} {self.dtype}>"

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    @own_threads()
    def __getitem__(self, key: Any) -> Array:
        return _gathered(self, key, VideoPlane.frame)


def unsteadied(video: Video, key: Any) -> Array:
    """The recorded frames at the same index, which a viewer can show at once."""
    return _gathered(video, key, VideoPlane.as_recorded)


def _gathered(video: Video, key: Any, frame_of: Callable[[VideoPlane, int], Array]) -> Array:
    source = video._source
    selection = Slicing.of(key, video.shape, picture_ndim=0)
    block = np.empty([len(indices) for indices in selection.indices], np.float32)
    outer = [*source.plane_axes, source.time_axis]
    inner = [selection.indices[axis] for axis in range(video.ndim) if axis not in outer]
    plane_counts = [video.shape[axis] for axis in source.plane_axes]
    pictures = np.moveaxis(block, outer, range(len(outer)))
    for place in product(*map(range, pictures.shape[: len(outer)])) if block.size else ():
        *plane, time = (selection.indices[axis][at] for axis, at in zip(outer, place))
        number = int(np.ravel_multi_index(plane, plane_counts)) if plane else 0
        picture = source.as_frame(frame_of(video._planes[number], time))
        for axis, indices in enumerate(inner):
            if indices != range(picture.shape[axis]):
                picture = picture.take(indices, axis)
        pictures[place] = picture
    return np.asarray(block[selection.rest])
