"""What saved frames take from the recording that they came from: axes, steps, type and files."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_turbsub.frames import Source, StackLike
from napari_turbsub.frames.provenance import input_files, origin_of, with_axes_of
from napari_turbsub.frames.stated import is_corrected_movie, stated_axes, unwrapped
from napari_turbsub.io.reading.axes import COLOUR_SAMPLES
from napari_turbsub.origin import Axis, Origin
from napari_turbsub.result import Result, input_of

from .layout import SavedLayout, input_axes, time_axis_of
from .streaming import FrameList

Like = StackLike | Result | Source


class Described(NamedTuple):
    """Frames, and all that is known of them."""

    source: Source
    origin: Origin  # with an axis for each of the array's
    dtype: np.dtype[Any]  # the recording's
    recording: Path | None = None  # its first file


def described(frames: StackLike, like: Like | None) -> Described:
    """No frame of either is read."""
    array, origin = _sliceable(frames), origin_of(frames, Origin())
    if like is None:
        source = _as_stated(array)
        return Described(
            source, with_axes_of(source, origin), np.dtype(array.dtype), _first(origin)
        )
    recording = None
    if isinstance(like, Result):
        if like.image is None:
            axes, time_axis = input_of(like).axes, like.parameters.get("time_axis", 0)
        else:
            axes, time_axis = input_axes(like), time_axis_of(like)
            if not is_corrected_movie(array):
                axes = _like_its_pictures(axes, tuple(array.shape), like)
        lent = replace(input_of(like), axes=axes)
    else:
        recording = like if isinstance(like, Source) else _as_stated(_sliceable(like), array)
        lent = origin_of(recording.array, Origin()).with_files(input_files(recording.stated.files))
        lent, time_axis = with_axes_of(recording, lent), recording.time_axis
    axes, time_axis = _fitted(lent.axes, time_axis, tuple(array.shape))
    source = Source.with_planes(array, time_axis, _channel_axis(_letters(axes), time_axis))
    if recording is not None and not is_corrected_movie(array):
        _check_within(source, recording)
    # The frames' own steps and letters serve where the recording states none.
    own = with_axes_of(source, replace(origin, axes=axes))
    if not any(axis.is_calibrated for axis in axes):
        axes = own.axes
    origin = replace(own, name=lent.name or own.name, axes=axes).with_files(lent.files)
    return Described(
        source, origin, np.dtype((recording or source).array.dtype), _first(lent) or _first(own)
    )


def _like_its_pictures(
    axes: tuple[Axis, ...], shape: tuple[int, ...], result: Result
) -> tuple[Axis, ...]:
    """Frames may be the recording's or the result's own pictures, which have other steps."""
    pictures = SavedLayout.of_image(result)
    steps = dict(zip(pictures.letters, pictures.axes))
    sizes = dict(zip(pictures.letters, pictures.shape))
    fitted, time = _fitted(axes, time_axis_of(result), shape)
    sides = [(size, sizes[axis.letter]) for axis, size in zip(fitted, shape) if axis.letter in "YX"]
    upscale = result.parameters.get("upscale", 1)
    is_finer = upscale != 1 and any(size > own / upscale + 1 for size, own in sides)
    own = [steps[axis.letter] if is_finer and axis.letter in "YX" else axis for axis in axes]
    if len(axes) == len(pictures.axes):  # a time-lapse
        at = time_axis_of(result)
        if is_finer or shape[time] == pictures.shape[at]:
            own[at] = pictures.axes[at]
        elif shape[time] < pictures.shape[at] and own[at] != pictures.axes[at]:
            own[at] = Axis(own[at].letter)
            warnings.warn(
                "These may be some of the time-lapse's pictures, or some of its recording's "
                "frames, so they get no step in time. Give frame_rate.",
                stacklevel=5,
            )
    return tuple(own)


def _first(origin: Origin) -> Path | None:
    return origin.files[0].path if origin.files else None


def _sliceable(stack: Any) -> Any:
    if isinstance(stack, str | bytes) or not (
        isinstance(stack, Iterable) or hasattr(stack, "shape")
    ):
        raise ValueError(f"Expected an array of frames, not a {type(stack).__name__}.")
    if not hasattr(stack, "shape"):
        return FrameList(stack)
    if np.isnan(stack.shape).any():
        raise ValueError("The dask array's shape is unknown. Call its compute_chunk_sizes().")
    return unwrapped(stack)


def _as_stated(array: Any, other: Any = None) -> Source:
    """By its own letters, or else the other's. Failing those, time is the first long axis."""
    shape = tuple(array.shape)
    alike = (one for one in (array, other) if len(getattr(one, "shape", ())) == len(shape))
    stated = (_letters(stated_axes(one)) for one in alike)
    letters = next((one for one in stated if one.strip("?")), "?" * len(shape))
    channel = _channel_axis(letters, None)
    is_colour = channel is None and len(shape) > 3 and shape[-1] in COLOUR_SAMPLES
    outer = [axis for axis in range(len(shape) - is_colour) if axis != channel][:-2]
    long = next((axis for axis in outer if shape[axis] > 1), 0)
    time_axis = letters.index("T") if "T" in letters else long
    return Source.with_planes(array, time_axis, _channel_axis(letters, time_axis))


def _letters(axes: Iterable[Axis]) -> str:
    return "".join(axis.letter for axis in axes)


def _channel_axis(letters: str, time_axis: int | None) -> int | None:
    found = (letters.rfind(letter) for letter in "SC")
    return next((axis for axis in found if axis not in (-1, time_axis)), None)


def _fitted(
    axes: tuple[Axis, ...], time_axis: int, shape: tuple[int, ...]
) -> tuple[tuple[Axis, ...], int]:
    """The recording's axes and time, for frames that may be one plane or channel, or coloured."""
    if len(axes) == len(shape) or not axes:
        return axes, time_axis
    kept = [at for at, axis in enumerate(axes) if at == time_axis or axis.letter in "YX"]
    colours = [Axis("S")] * (len(shape) == 4 and shape[-1] in COLOUR_SAMPLES)
    if len(shape) > len(kept) + len(colours):
        raise ValueError(
            f"Frames of shape {shape} do not fit the axes of like, {_letters(axes)}. "
            "Keep each axis, if only with a length of one."
        )
    return (*(axes[at] for at in kept), *colours), kept.index(time_axis)


def _check_within(frames: Source, recording: Source) -> None:
    """Larger pictures have other pixels, or their axes in another order."""
    whole = replace(recording, region=None).size
    if any(side > most for side, most in zip(frames.size, whole)):
        raise ValueError(
            f"Frames of shape {tuple(frames.array.shape)} cannot have come from like, whose "
            f"pictures are only {whole[0]}×{whole[1]}. Its pixel size would be wrong for them."
        )
