"""The lazy array that `restore_video` returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_turbsub.finishing.results import sharpening_in_words
from napari_turbsub.finishing.sharpening import Settings
from napari_turbsub.frames import Array, Source, own_threads
from napari_turbsub.io.reading.indexing import Slicing
from napari_turbsub.origin import Origin
from napari_turbsub.progress import Progress

from .findings import measured_blur, stillness_notes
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
        What was repaired or assumed, and where little could be done. Reading them works out the
        middle of the video, and they cover that and all frames computed so far.
    blur
        As for a result of `restore`. It is measured when it is first read.
    """

    dtype = np.dtype(np.float32)

    def __init__(
        self,
        source: Source,
        planes: Sequence[VideoPlane],
        origin: Origin,
        notes: Sequence[str],
        blur: dict[str, float] | None = None,
    ) -> None:
        self._source, self._planes = source, planes
        sides = dict(zip(source.space_axes, source.size))
        sides[source.time_axis] = len(planes[0].recipe.scenery)
        self.shape = tuple(sides.get(axis, size) for axis, size in enumerate(source.array.shape))
        self.ndim, self.size = len(self.shape), prod(self.shape)
        self.axes = "".join(axis.letter for axis in origin.axes)
        self.scale = tuple(axis.step for axis in origin.axes)
        self.units = tuple(axis.unit for axis in origin.axes)
        self.files: tuple[Path, ...] = tuple(file.path for file in origin.files if file.path)
        self.name, self.channel_axis = origin.name, source.channel_axis
        self._origin, self._notes, self._blur = origin, tuple(notes), blur

    @property
    def notes(self) -> tuple[str, ...]:
        scenery, settings = self._middle.recipe.scenery, self._middle.recipe.sharpening
        look_at_middle(self)
        notes = [*self._notes, *stillness_notes(dict(scenery.still_shares), scenery.frames.indices)]
        return (*notes, *([sharpening_in_words(settings)] if settings else []))

    @property
    def blur(self) -> dict[str, float]:
        if self._blur is None:
            measure_blur(self)
        assert self._blur is not None
        return dict(self._blur)

    @property
    def _middle(self) -> VideoPlane:
        return self._planes[len(self._planes) // 2]

    def sharpened(self, settings: Settings) -> "Video":
        """As lazy as this one, whose work it shares. It replaces any earlier sharpening."""
        if settings.blur is None and settings.sigma is None:
            settings = replace(settings, blur=self.blur)
        planes = [VideoPlane(replace(one.recipe, sharpening=settings)) for one in self._planes]
        return Video(self._source, planes, self._origin, self._notes, self._blur)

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


@own_threads()
def look_at_middle(video: Video, progress: Progress | None = None) -> None:
    """Work out the stretch that its notes rest on."""
    scenery = video._middle.recipe.scenery
    if not any(len(scenery) // 2 in times for times in list(scenery.still_shares)):
        scenery.at(len(scenery) // 2, progress)


@own_threads()
def measure_blur(video: Video, progress: Progress | None = None) -> None:
    video._blur = video._blur or measured_blur(video._middle.recipe.scenery, progress)


def recorded_frames(video: Video) -> tuple[range, int]:
    """Which of the recording's frames it has, and of how many."""
    first = int(video._planes[0].recipe.scenery.frames.indices[0])
    return range(first, first + video.shape[video._source.time_axis]), len(video._source)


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
