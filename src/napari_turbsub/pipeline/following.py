"""Following the scene through a run's frames: all that is measured, in the order of measuring.

Nothing here depends on the choice of frames, and `steer` finds it all again from the record.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.fusion.extent import extent_of, may_hide_texture
from napari_turbsub.motion.angles import turned, upright
from napari_turbsub.motion.freedom import angles_for, as_switched, freedom_for
from napari_turbsub.motion.registration import Registration, SampleChanges, registered
from napari_turbsub.motion.tracking.trajectory import Scene, Trajectory
from napari_turbsub.motion.transform import Transform
from napari_turbsub.notes import Note
from napari_turbsub.options import Options
from napari_turbsub.progress import Stage
from napari_turbsub.result import Result
from napari_turbsub.screening.changes import Changes
from napari_turbsub.screening.events import find_events
from napari_turbsub.screening.measures import Screening, screen
from napari_turbsub.screening.second_look import borne_out
from napari_turbsub.screening.survey import Survey
from napari_turbsub.sensor.defects import final_repair, first_repair, scene_moves
from napari_turbsub.sensor.interference import Interference, interference_in
from napari_turbsub.sensor.outliers import Outliers
from napari_turbsub.sensor.pattern import Pattern, pattern_in
from napari_turbsub.sensor.repair import Repair, repair_sample


@dataclass(frozen=True)
class Following:
    survey: Survey
    repair: Repair
    repair_notes: tuple[Note, ...]
    scene_moves: bool  # whether far enough to tell a hot pixel from a point of the scene
    pattern: Pattern | None
    interference: Interference | None
    changes: Changes  # with an entry for every frame of the run
    extent: View | None  # the box round all the detail, if most of the view is empty sky
    tracked: Transform
    measured: Registration
    registration: Registration  # as much of that as the options let be undone

    def guides(self, frames: Frames, outliers: Outliers | None = None) -> Frames:
        """The grey pictures by which the run's frames are judged."""
        repair = self.repair
        return _guides(frames.then(repair), repair, self.pattern, self.interference, outliers)


def followed(
    frames: Frames, options: Options, trajectory: Trajectory | None
) -> tuple[Following, Screening]:
    repair = first_repair(frames, options)
    screening, small = screen(frames, repair)
    angles = angles_for(small, options)
    survey = Survey.of(small, screening, options, angles, trajectory)
    if survey.scene is not Scene.CHANGING:
        with suppress(SampleChanges):
            known = _following(frames, repair, small, survey, angles, options, watches=True)
            return known, screening
    before, angles = angles, angles_for(small, options, changes=True)
    if survey.scene is not Scene.CHANGING or (angles != before).any():
        survey = Survey.of(small, screening, options, angles, trajectory, changes=True)
    return _following(frames, repair, small, survey, angles, options), screening


def followed_again(frames: Frames, options: Options, result: Result) -> Following:
    """As in the run that gave this result."""
    repair = first_repair(frames, options)
    small = SmallFrames.of(repair.guides(frames), Stage.READING)
    survey = Survey.recalled(result, repair.units.scale)
    angles = angles_for(small, options, survey.scene is Scene.CHANGING)
    return _following(frames, repair, small, survey, angles, options)


def _following(
    frames: Frames,
    repair: Repair,
    small: SmallFrames,
    survey: Survey,
    angles: Array,
    options: Options,
    watches: bool = False,
) -> Following:
    """`angles` are the rough ones, with which the frames were tracked.

    If it `watches`, it gives up with `SampleChanges` as soon as that shows.
    """
    usable, turns = survey.usable, bool(angles.any())
    small = small.take(usable)
    small = replace(small, frames=survey.brightness.take(usable).levelled(small.frames))
    small_shift = turned(survey.shift, -angles)[usable] / small.step
    # What is fixed to the sensor can be told only from a scene that neither turns nor changes.
    is_plain = not turns and survey.scene is Scene.PLAIN
    pattern = pattern_in(small, small_shift) if is_plain else None
    steady = small.frames.then(pattern.removed_small) if pattern else small.frames
    steady = steady.then(partial(upright, mirrored=False), angles[usable])
    interference = interference_in(steady, small_shift) if is_plain else None
    if interference:
        steady = steady.then(interference.removed)
    hidden, activity = np.full(len(frames), None), None
    if survey.scene in (Scene.PLAIN, Scene.LAYERED):
        changes = Changes.of(find_events(steady, small_shift), options.level is not False)
        hidden[usable], activity = changes.hidden, changes.activity

    guides = survey.brightness.levelled(_guides(frames.then(repair), repair, pattern, interference))
    extent = None
    if is_plain:
        shifts = survey.shift[usable]
        extent = extent_of(guides.take(usable), replace(small, frames=steady), shifts)
    tracked = Transform.posed(frames.source.size, survey.shift, angles)
    freedom = freedom_for(options, survey.scene)
    register = partial(
        registered,
        guides,
        tracked,
        usable,
        hidden,
        freedom=freedom,
        watches=watches and survey.scene is Scene.PLAIN,
    )
    measured = register(extent, unbends=options.register)
    if extent and may_hide_texture(measured.bend):
        extent, measured = None, register(None, unbends=options.register)

    changes = borne_out(guides, measured, activity)
    measured = replace(measured, leads=replace(measured.leads, hidden=changes.hidden))
    sampled = np.intersect1d(repair_sample(frames), usable)
    moves = bool(len(sampled) and (turns or scene_moves(survey.shift[sampled], measured.shimmer)))
    repair, notes = final_repair(repair, options.hot_pixels, moves)
    return Following(
        survey,
        repair,
        tuple(notes),
        moves,
        pattern,
        interference,
        changes,
        extent,
        tracked,
        measured,
        as_switched(measured, tracked, options),
    )


def _guides(
    repaired: Frames,
    repair: Repair,
    pattern: Pattern | None,
    interference: Interference | None,
    outliers: Outliers | None = None,
) -> Frames:
    if outliers and outliers.per_frame:
        repaired = outliers.replaced_in(repaired)
    guides = repaired.then(repair.guide_of_repaired)
    for fault in (pattern, interference):
        guides = guides.then(fault.removed) if fault else guides
    return guides
