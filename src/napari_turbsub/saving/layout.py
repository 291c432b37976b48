"""The axes of what is saved. Every writer is given the same."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_turbsub.frames import Array, Source
from napari_turbsub.origin import Axis, letters_by_role
from napari_turbsub.result import Result, input_of


@dataclass(frozen=True)
class SavedLayout:
    axes: tuple[Axis, ...]
    shape: tuple[int, ...]

    @property
    def letters(self) -> str:
        return "".join(axis.letter for axis in self.axes)

    @property
    def has_samples(self) -> bool:
        """Whether a pixel's channels or colours lie together, on the last axis."""
        return self.letters.endswith(("YXS", "YXC"))

    def taken(self, order: Sequence[int]) -> Self:
        return type(self)(tuple(self.axes[a] for a in order), tuple(self.shape[a] for a in order))

    def without(self, axis: int) -> Self:
        return self.taken([other for other in range(len(self.axes)) if other != axis])

    @classmethod
    def of_image(cls, result: Result) -> Self:
        axes, time = list(input_axes(result)), time_axis_of(result)
        if len(axes) > result.image.ndim:
            del axes[time]
        elif axes[time].is_calibrated:
            axes[time] = axes[time]._replace(step=axes[time].step * result.parameters["step"])
        upscale = result.parameters.get("upscale", 1)
        for at, axis in enumerate(axes):
            if axis.letter in "YX" and axis.is_calibrated:
                axes[at] = axis._replace(step=axis.step / upscale)
        return cls(tuple(axes), result.image.shape)

    @classmethod
    def of_frame(cls, source: Source, axes: tuple[Axis, ...]) -> Self:
        """One frame of the source, cut to its region. `axes` are those of its array."""
        sides = dict(zip(source.space_axes, source.size))
        shape = tuple(sides.get(axis, size) for axis, size in enumerate(source.array.shape))
        return cls(axes, shape).without(source.time_axis)

    @classmethod
    def of_frames(cls, frame: "SavedLayout", time: Axis, numbers: Array) -> Self:
        """The frames of these numbers, which have a step only if they are evenly spaced."""
        gaps = np.unique(np.diff(numbers))
        if len(gaps) == 1 and time.is_calibrated:
            time = time._replace(step=time.step * int(gaps[0]))
        else:
            time = Axis(time.letter)
        return cls((time, *frame.axes), (len(numbers), *frame.shape))


def input_axes(result: Result) -> tuple[Axis, ...]:
    """The axes of the stack that gives a picture of this result's shape."""
    known, shape, time = input_of(result).axes, list(result.image.shape), time_axis_of(result)
    if not (result.parameters.get("window") and len(shape) > 2):
        shape.insert(time, 1)
    if len(known) == len(shape):
        return known
    # An older file states no axes, and a user may have kept only one channel or plane.
    channel = result.parameters.get("channel_axis")
    fits = len(shape) > 3 and channel in range(len(shape)) and channel != time
    letters = letters_by_role(shape, time, channel if fits else None)
    by_letter = {axis.letter: axis for axis in known}
    return tuple(by_letter.get(letter, Axis(letter)) for letter in letters)


def time_axis_of(result: Result) -> int:
    return int(min(result.parameters.get("time_axis", 0), result.image.ndim))


def pages_of(blocks: Iterable[Array], page_ndim: int) -> Iterator[Array]:
    """Views of the blocks' last axes. Reshaping would copy a transposed block whole."""
    return (block[place] for block in blocks for place in np.ndindex(block.shape[:-page_ndim]))


def picture_last(letters: str) -> list[int]:
    """The order of axes that puts rows and columns last, and leaves the others as they are."""
    return sorted(range(len(letters)), key=lambda axis: "YX".find(letters[axis]))
