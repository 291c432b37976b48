"""`estimate_motion`: the first half of `restore`, with no choice of frames and no picture."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_turbsub.checks import whole_number
from napari_turbsub.frames import Array, Frames, Source, StackLike, own_threads
from napari_turbsub.frames.filters import grey
from napari_turbsub.frames.provenance import origin_of
from napari_turbsub.motion.freedom import motion_notes
from napari_turbsub.motion.movement import Movement
from napari_turbsub.motion.placing import placed, volume_offset
from napari_turbsub.motion.record import Motion
from napari_turbsub.motion.transform import Transform
from napari_turbsub.notes import MOTION_NOTES, Note, NoteKind, kind_of
from napari_turbsub.options import Options
from napari_turbsub.origin import Origin
from napari_turbsub.progress import Progress, Stage
from napari_turbsub.sensor.gaps import filled

from .applying import moved_planes
from .following import followed
from .needs import check_motion_fits
from .parts import Partition
from .recording_motion import movement_from, plane_motion

_SMALLEST_REFERENCE = 16  # pixels
_MEAN_OF = 4  # frames at the start, in the middle and at the end, for matching a reference


@own_threads()
def estimate_motion(
    stack: StackLike,
    *,
    transform: str | None = None,
    region: Sequence[int] | None = None,
    reference: int | ArrayLike | None = None,
    time_axis: int = 0,
    channel_axis: int | None = None,
    guide_channel: int | None = None,
    progress: Progress | None = None,
) -> Motion:
    """Measure how the stage, the scan and the optics moved the scene, for `apply_motion`.

    Parameters
    ----------
    stack, transform, time_axis, channel_axis, guide_channel, progress
        As for `restore`. A stack with one axis of planes is followed in Z too.
    region
        (top, left, bottom, right). The motion is measured there, and moves the whole frame.
    reference
        A frame's number, or a picture with the same pixel size, such as another day's. The
        corrected movie then lies on that. None is the frames' median place.
    """
    asked = {"transform": transform, "region": region, "guide_channel": guide_channel}
    options = Options(**asked, time_axis=time_axis, channel_axis=channel_axis)  # type: ignore[arg-type]
    return estimated(stack, options, reference, progress)


def estimated(
    stack: StackLike, options: Options, reference: Any, progress: Progress | None
) -> Motion:
    partition = Partition.of(stack, options)
    source, picture = partition.source, None
    check_motion_fits(source)
    if reference is not None and np.ndim(reference):
        picture = _reference_picture(reference, source, options.guide_channel)
    elif reference is not None:
        reference = whole_number("reference", reference, 0, len(source) - 1)
    partition, trajectories = partition.tracked(partition.options, progress)
    planes, notes = [], list(partition.depth_notes)
    for frames, trajectory in zip(partition.runs(progress), trajectories):
        known, _ = followed(frames, partition.options, trajectory)
        survey, registration = known.survey, known.registration
        if survey.missing.min() == 1 and partition.is_single:
            raise ValueError("Every pixel of the stack is NaN or infinite.")
        planes.append(plane_motion(frames, known, registration, np.arange(0)))
        notes += known.repair_notes
        if not (partition.depth_notes and survey.spoiled):
            notes += survey.motion_notes(frames.indices)
        notes += motion_notes(registration, survey.usable, survey.scene, partition.options, False)
    movement = movement_from(partition, planes)
    movement = movement.cut_to(-movement.corner, movement.recorded.frame_size)
    if isinstance(reference, int):
        movement = _on_frame(movement, reference)
    elif picture is not None:
        movement = _on_picture(movement, partition, picture, progress)
    first_of_kind = {
        kind_of(note): note for note in reversed(notes) if kind_of(note) in MOTION_NOTES
    }
    said = tuple(reversed(first_of_kind.values())) or (
        Note(NoteKind.STABILIZED, "Found no motion."),
    )
    return Motion(movement, said, origin_of(stack, Origin()).files)


def _on_frame(movement: Movement, frame: int) -> Movement:
    back = Transform(movement.size, np.linalg.inv(movement.poses.matrices[frame]).round(12))
    depths = None if movement.depths is None else movement.depths - movement.depths[frame]
    return replace(movement.seen_from(back), depths=depths)


def _reference_picture(given: ArrayLike, source: Source, guide_channel: int | None) -> Array:
    """Grey. It may have a frame's channels, in their place."""
    picture, axes = np.asarray(given), 2 + len(source.plane_axes)
    if picture.dtype.kind not in "buif" or not picture.size or not np.isfinite(picture).all():
        raise ValueError("The reference picture must hold real numbers, with no NaN or infinity.")
    if picture.ndim == axes + 1 and source.channel_axis is not None:
        place = source.channel_axis - (source.time_axis < source.channel_axis)
        if picture.shape[place] == source.channels:
            is_guided = guide_channel is not None
            picture = picture.take(guide_channel, place) if is_guided else picture.mean(axis=place)  # type: ignore[arg-type]
    if picture.ndim != axes or axes > 3 or min(picture.shape[-2:]) < _SMALLEST_REFERENCE:
        raise ValueError(
            f"A reference of shape {np.shape(given)} is no picture like a frame of this stack. "
            f"Give {'a volume' if axes == 3 else 'a picture'} of at least {_SMALLEST_REFERENCE} "
            "pixels on a side, or a frame's number."
        )
    return picture.astype(np.float32)


def _on_picture(
    movement: Movement, partition: Partition, reference: Array, progress: Progress | None
) -> Movement:
    options, count = partition.options, len(partition.span)
    source = replace(partition.source, region=None)
    planes = [one.then(_guide, effort=1) for one in _greys(source, movement, options, progress)]
    length = min(_MEAN_OF, count)
    starts = dict.fromkeys(((count - length) // 2, 0, count - length))
    means = [
        np.array(
            [one.take(np.s_[start : start + length]).mean(Stage.STABILISING) for one in planes],
            np.float32,
        )
        for start in starts
    ]
    if movement.depths is None:
        return movement.seen_from(placed(reference, [one[0] for one in means], options.transform))
    offset = volume_offset(reference, means[0], partition.plane_spacing)
    moved = movement.seen_from(Transform.posed(reference.shape[1:], offset[1:]))
    return replace(moved, depths=movement.depths + offset[0])


def _greys(
    source: Source, movement: Movement, options: Options, progress: Progress | None
) -> list[Frames]:
    step = partial(grey, channel=options.guide_channel)
    return [replace(one, progress=progress).then(step) for one in moved_planes(source, movement)[1]]


def _guide(frame: Array) -> Array:
    return filled(frame, np.isfinite(frame))
