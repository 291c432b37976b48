"""`apply_motion`: any stack that fits a motion, with that motion undone."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_turbsub.frames import Array, Frames, Source, StackLike, own_threads
from napari_turbsub.frames.filters import by_channel
from napari_turbsub.frames.provenance import with_axes_of
from napari_turbsub.frames.source import as_sliceable, check_picture_limits
from napari_turbsub.frames.stated import mark_as_movie
from napari_turbsub.motion.depth import at_depths
from napari_turbsub.motion.movement import Movement, Recorded
from napari_turbsub.motion.planes import PlaneMotion
from napari_turbsub.motion.record import Motion, whole_movement
from napari_turbsub.motion.resampling import nearest, resampled, shown, without_undershoot
from napari_turbsub.motion.transform import Transform
from napari_turbsub.origin import Origin
from napari_turbsub.sensor.gaps import filled
from napari_turbsub.sensor.scan_offset import in_step

if TYPE_CHECKING:
    import dask.array as da

BEYOND = {"repeat": None, "crop": None, "zero": 0, "expand": 0, "nan": np.nan}


@own_threads()
def apply_motion(
    stack: StackLike, motion: Motion, *, edges: str = "repeat", labels: bool = False
) -> "da.Array":
    """The stack with a motion undone, as a lazy dask array with the stack's axes.

    Parameters
    ----------
    stack
        The recording, or another file, channel or label image with as many frames of the same size.
    motion
        From `estimate_motion`, `load_motion` or a result.
    edges
        Where the scene had left the view: "repeat" the edge's pixels, or give "zero" or "nan".
        "crop" keeps what all frames show. "expand" keeps what any shows, with zeros around it.
    labels
        Take the nearest pixel, and keep the stack's type. Or else the values are interpolated
        once, as float32.
    """
    check_edges(edges, labels)
    movement = whole_movement(motion, edges)
    source = fitting_source(stack, movement.recorded)
    return as_movie(*moved_planes(source, movement, BEYOND[edges], labels), movement.size)


def check_edges(edges: str, labels: bool) -> None:
    if labels and edges == "nan":
        raise ValueError('Labels cannot be NaN. Use edges="zero".')


def moved_planes(
    source: Source, movement: Movement, beyond: float | None = None, labels: bool = False
) -> tuple[Source, list[Frames]]:
    """The corrected frames of each plane, and the source whose axes they have."""
    frames = movement.recorded.frames
    frames = frames if len(source) == movement.recorded.frame_count else range(len(frames))
    source = replace(source, keeps_type=labels)
    if movement.depths is not None:
        source = at_depths(source, frames, movement.depths, movement.shown_planes, labels=labels)
    check_picture_limits((*movement.size, source.channels))
    planes = []
    for at, plane in enumerate(source.planes()):
        number = movement.plane_numbers.start + at
        own, columns = movement.of_plane(number), (np.arange(len(frames)), movement.records(number))
        move = partial(_labels if labels else _values, scan_offset=own.scan_offset)
        step = Corrected(own, move, beyond)
        planes.append(Frames(plane, np.array(frames)).then(step, *columns, effort=30))
    return source, planes


def as_movie(source: Source, planes: Sequence[Frames], size: tuple[int, ...]) -> "da.Array":
    import dask.array as da

    dtype = source.dtype if source.keeps_type else np.dtype(np.float32)
    movie = source.laid_out(da.stack([one.lazy(size, dtype) for one in planes]))
    mark_as_movie(movie, with_axes_of(source, Origin()).axes)
    return movie


@dataclass(frozen=True)
class Corrected:
    """A step from a frame and its number to the movie's frame."""

    plane: PlaneMotion
    move: Callable[..., Array]
    beyond: float | None  # what fills the pixels that the frame does not show

    def __call__(self, frame: Array, number: int, is_recorded: bool, *more: Any) -> Array:
        transform = self.plane.of_frame(int(number))
        image = self.move(frame, transform, *more)
        if self.beyond is None:
            return image
        inside = shown(transform, frame.shape[:2]) & is_recorded
        return np.where(
            inside if image.ndim == 2 else inside[..., None], image, image.dtype.type(self.beyond)
        )


def _values(frame: Array, transform: Transform, scan_offset: float) -> Array:
    """A missing value stays missing, and does not spread to its neighbours."""
    frame = frame.astype(np.float32, copy=False)
    known = np.isfinite(frame)
    whole = frame if known.all() else filled(frame, known)
    image = resampled(in_step(whole, scan_offset, 1), transform)
    if not (whole < 0).any():
        image = by_channel(without_undershoot, image)
    return (
        image
        if known.all()
        else np.where(_labels(known, transform, scan_offset), image, np.float32(np.nan))
    )


def _labels(frame: Array, transform: Transform, scan_offset: float) -> Array:
    if by := round(scan_offset):
        frame, width = frame.copy(), frame.shape[1]
        frame[1::2] = frame[1::2, np.clip(np.arange(width) + by, 0, width - 1)]
    return nearest(frame, transform)


def fitting_source(stack: StackLike, recorded: Recorded) -> Source:
    """With the axes under which the stack is like the recording. It may have other channels."""
    array = as_sliceable(stack)
    counts = (recorded.frame_count, len(recorded.frames))
    fitting = [
        source
        for source in _readings(array, recorded)
        if len(source) in counts and source.size == recorded.frame_size
    ]
    # A motion of flat frames moves every plane alike.
    for source in sorted(fitting, key=lambda one: one.plane_counts != recorded.plane_counts):
        if recorded.plane_counts in (source.plane_counts, ()):
            return source
    sizes = "×".join(map(str, (*recorded.plane_counts, *recorded.frame_size)))
    raise ValueError(
        f"This motion is of {recorded.frame_count} frames of {sizes}, and does not fit a stack of "
        f"shape {tuple(array.shape)}."
    )


def _readings(array: Any, recorded: Recorded) -> Iterator[Source]:
    """The likeliest first."""
    time, channel, axes = recorded.time_axis, recorded.channel_axis, range(len(array.shape))
    had_channels = channel is not None and len(axes) < 4 + len(recorded.plane_counts)
    times = [time - (had_channels and channel < time), 0]  # type: ignore[operator]
    for time_axis in dict.fromkeys(times):
        for channel_axis in dict.fromkeys(
            [None if had_channels else channel, None, *reversed(axes)]
        ):
            with suppress(ValueError):
                yield Source.with_planes(array, time_axis, channel_axis)
