"""The corrected movie of a result: its recording, repaired and lined up with its picture."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from napari_turbsub.checks import one_of
from napari_turbsub.frames import Array, Frames, StackLike, own_threads
from napari_turbsub.frames.filters import by_channel
from napari_turbsub.frames.units import Units
from napari_turbsub.fusion.aligning import Align
from napari_turbsub.motion.depth import at_depths
from napari_turbsub.motion.matching import Matching
from napari_turbsub.motion.movement import EDGES, Movement
from napari_turbsub.motion.resampling import without_undershoot
from napari_turbsub.motion.transform import Transform
from napari_turbsub.notes import NoteKind, kind_of
from napari_turbsub.options import Options
from napari_turbsub.progress import Progress, Stage
from napari_turbsub.result import Basis, Result, basis_of, with_basis
from napari_turbsub.sensor.defects import final_repair, first_repair

from .applying import BEYOND, Corrected, as_movie
from .parts import Partition
from .picture import registration_onto_picture
from .recording_motion import movement_from, movement_in, plane_motion, with_movement
from .selection import Selection

if TYPE_CHECKING:
    import dask.array as da

_COMPARED, _ALIKE = 4, 0.02  # frames, and a share of their brightness
_LINED_UP = re.compile(r"Moved the picture (\S+) pixels down and (\S+) right")


@own_threads()
def aligned_frames(
    stack: StackLike,
    result: Result,
    *,
    registered: bool = True,
    edges: str = "repeat",
    progress: Progress | None = None,
) -> "da.Array":
    """The frames of the run, lined up with its picture, as a lazy float32 dask array.

    It applies `result.motion`, with `edges` as for `apply_motion`, and repairs the frames as the
    run did. The axes and the pixels are the stack's, whatever `upscale` was. With `registered` off,
    the frames are only stabilised: shifted, turned and scaled. Intensities are only interpolated,
    and they are levelled only if the run was given `level=True`.
    """
    one_of("edges", edges, EDGES)
    partition = Partition.of_restored(stack, result)
    if partition.options.window:
        raise ValueError("Each window has its own geometry. Restore without one to align frames.")
    movement = movement_in(result)
    if movement is None or (registered and movement.lacks_warp):
        result = with_whole_motion(stack, result, progress)
        movement = movement_in(result)
    assert movement is not None
    movement = within_region(movement if registered else movement.unbent(), partition).framed(edges)
    source, span, beyond = partition.calibrated, partition.span, BEYOND[edges]
    if movement.depths is not None:
        source = at_depths(source, span, movement.depths, movement.shown_planes)
    runs = list(zip(partition.runs(progress), partition.parts_of(result)))
    mends = [_mending(frames, part, partition.options.guide_channel) for frames, part in runs]
    planes = []
    for number, plane in zip(movement.plane_numbers, source.planes()):
        at = min(max(number, 0), len(runs) - 1)
        scores, is_recorded = runs[at][1].scores, movement.records(number)
        step = Corrected(movement.of_plane(number), mends[at], beyond)
        columns = np.arange(len(span)), is_recorded, scores["gain"], scores["offset"]
        planes.append(Frames(plane, np.array(span)).then(step, *columns, effort=30))
    return as_movie(source, planes, movement.size)


def within_region(movement: Movement, partition: Partition) -> Movement:
    """For frames that are cut to the run's region."""
    planes = tuple(one.shifted_by(-partition.corner) for one in movement.planes)
    recorded = movement.recorded._replace(frame_size=partition.source.size)
    return replace(movement, recorded=recorded, planes=planes)


@own_threads()
def with_whole_motion(stack: StackLike, result: Result, progress: Progress | None) -> Result:
    """Measured again where the result lacks it: a record holds no warp, an old one no motion."""
    stored = movement_in(result)
    if stored is not None and not stored.lacks_warp:
        return result
    partition, planes, parts = Partition.of_restored(stack, result), [], []
    for frames, part in zip(partition.runs(progress), partition.parts_of(result)):
        selection = Selection.recalled(frames, part, partition.options.guide_channel)
        known = selection.corrections
        registration = replace(registration_onto_picture(selection, part.selected), flows=False)
        planes.append(plane_motion(frames, known, registration, part.selected))
        colours = selection.colour_shifts(frames, part.selected)
        parts.append(with_basis(part, Basis(known.survey.shared_shift, known.scene_moves, colours)))
        if planes[-1].warp and not _is_its_recording(
            known.repair.guides(frames), part, known.repair.units
        ):
            warnings.warn(
                "This stack is not the one that the saved result was made from, so it gets a warp "
                "of its own. To move it as the first, use estimate_motion and apply_motion.",
                stacklevel=4,
            )
    movement = _placed_as(movement_from(partition, planes), stored, result)
    if result.parts:
        return with_movement(replace(result, parts=tuple(parts)), movement)
    return with_movement(with_basis(result, basis_of(parts[0])), movement)


def _is_its_recording(guides: Frames, part: Result, units: Units) -> bool:
    if "brightness" not in part.scores:
        return True
    some = guides.spread(_COMPARED)
    means = units.to_input(np.array(guides.take(some).then(np.mean).collect(Stage.READING)))
    spread = units.scale * np.mean(guides.take(some).then(np.std).collect(Stage.READING))
    known = part.scores["brightness"][some]
    return bool(np.median(np.abs(means - known)) <= _ALIKE * (np.abs(known).mean() + spread))


def _placed_as(movement: Movement, stored: Movement | None, result: Result) -> Movement:
    """The picture may have been cropped, or lined up with another."""
    if stored is not None:
        between = np.median(np.linalg.inv(movement.poses.matrices) @ stored.poses.matrices, axis=0)
        moved = movement.seen_from(Transform.posed(stored.size, between[:2, 2]))
        return replace(moved, corner=stored.corner)
    for note in result.notes:  # earlier releases recorded the move in words alone
        if kind_of(note) is NoteKind.LINED_UP and (found := _LINED_UP.match(note)):
            shift = -np.array(found.groups(), float) / result.parameters.get("upscale", 1)
            movement = movement.seen_from(Transform.posed(movement.size, shift))
    return movement


def _mending(frames: Frames, part: Result, guide_channel: int | None) -> "_Mend":
    options = Options.from_parameters({**part.parameters, "guide_channel": guide_channel})
    basis = basis_of(part)
    assert basis is not None
    repair, _ = final_repair(first_repair(frames, options), options.hot_pixels, basis.scene_moves)
    align = Align(repair, Matching.none(frames.source.size), colour_shifts=basis.colour_shifts)
    return _Mend(align, levels=options.level is True)


@dataclass(frozen=True)
class _Mend:
    align: Align
    levels: bool

    def __call__(self, recorded: Array, transform: Transform, gain: float, offset: float) -> Array:
        align, repair = self.align, self.align.repair
        image = align.moved(repair(recorded).astype(np.float32, copy=False), transform)
        if self.levels:
            image = align.levelled(image, gain, offset / repair.units.scale)
        if repair.units != Units():
            image = repair.units.to_input(image).astype(np.float32)
        return image if (recorded < 0).any() else by_channel(without_undershoot, image)
