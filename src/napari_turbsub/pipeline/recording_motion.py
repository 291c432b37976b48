"""From what a run has measured to the motion of its frames, and of the whole recording."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.motion.movement import Movement, Recorded
from napari_turbsub.motion.planes import PlaneMotion
from napari_turbsub.motion.record import Motion, movement_of
from napari_turbsub.motion.registration import Registration
from napari_turbsub.motion.tracking.peaks import between
from napari_turbsub.motion.transform import Transform
from napari_turbsub.notes import MOTION_NOTES, kind_of
from napari_turbsub.result import Result, input_of
from napari_turbsub.screening.untracked import with_untracked_placed

from .following import Following
from .parts import Partition


def plane_motion(
    frames: Frames, known: Following, registration: Registration, selected: Array
) -> PlaneMotion:
    """Of all the run's frames, the spoiled ones too, in the pixels of its region."""
    guides, is_active = known.guides(frames), known.changes.activity is not None
    registration = with_untracked_placed(guides, known.survey, registration, selected, is_active)
    levelled = known.survey.brightness.levelled(guides)
    return PlaneMotion.of(registration, levelled, known.repair.scan_offset)


def pose_scores(poses: Transform, corner: Array | float = 0) -> dict[str, Array]:
    down, across = (poses.shifts - corner).T
    return {"shift_y": down, "shift_x": across, "angle": poses.angles, "scale": poses.scales}


def movement_from(partition: Partition, planes: Sequence[PlaneMotion]) -> Movement:
    """From one for each plane, in the pixels of the region."""
    corner, depths = partition.corner, partition.depths
    if depths is None and len(partition.source.plane_axes) == 1:
        depths = np.zeros(len(partition.span))
    whole = tuple(one.shifted_by(corner) for one in planes)
    return Movement(Recorded.of(partition.source, partition.span), whole, corner, depths)


def movement_of_windows(partition: Partition, joined: Result) -> Movement:
    """Each window has a warp of its own, so only their shifts are kept."""
    span = partition.span
    shifts = np.column_stack([joined.scores[f"shift_{axis}"] for axis in "yx"])[
        span.start : span.stop
    ]
    known = np.isfinite(shifts[:, 0])
    plane = PlaneMotion(Transform.posed(partition.source.size, between(shifts[known], known)))
    return movement_from(partition, [plane] * len(partition.planes))


def with_movement(result: Result, movement: Movement) -> Result:
    """With scores that say the same."""
    frames, scores = movement.recorded.frames, dict(result.scores)
    own = pose_scores(movement.poses, movement.corner)
    if result.parameters.get("window"):  # which leave no trace of their turns in the movement
        own = {}
    if movement.depths is not None:
        own["shift_z"] = movement.depths
    for name, values in own.items():
        scores[name] = np.full(movement.recorded.frame_count, np.nan)
        scores[name][frames.start : frames.stop] = values
    notes = tuple(note for note in result.notes if kind_of(note) in MOTION_NOTES)
    return replace(result, scores=scores, motion=Motion(movement, notes, input_of(result).files))


def movement_in(result: Result) -> Movement | None:
    return None if result.motion is None else movement_of(result.motion)
