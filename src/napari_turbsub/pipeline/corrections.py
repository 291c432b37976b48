"""All that is measured of a run once its frames are tracked, in the order of measuring.

Nothing here depends on the choice of frames, and `steer` finds it all again from the record.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.fusion.aligning import Align
from napari_turbsub.fusion.extent import extent_of, may_hide_texture
from napari_turbsub.fusion.weighing import Differences
from napari_turbsub.motion.angles import turned, upright
from napari_turbsub.motion.freedom import as_switched, freedom_for
from napari_turbsub.motion.matching import Matching
from napari_turbsub.motion.registration import Registration, registered
from napari_turbsub.motion.transform import Transform
from napari_turbsub.notes import Note
from napari_turbsub.options import Options
from napari_turbsub.screening.changes import Changes
from napari_turbsub.screening.events import find_events
from napari_turbsub.screening.second_look import borne_out
from napari_turbsub.screening.survey import Survey
from napari_turbsub.sensor.defects import final_repair, scene_moves, sensor_notes
from napari_turbsub.sensor.interference import Interference, interference_in
from napari_turbsub.sensor.outliers import Outliers
from napari_turbsub.sensor.pattern import Pattern, pattern_in
from napari_turbsub.sensor.repair import Repair, repair_sample


@dataclass(frozen=True)
class Corrections:
    repair: Repair
    pattern: Pattern | None
    interference: Interference | None
    outliers: Outliers | None
    changes: Changes  # with an entry for every frame of the run
    extent: View | None  # the box round all the detail, if most of the view is empty sky
    registration: Registration
    differences: Differences
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls,
        frames: Frames,
        repair: Repair,
        small: SmallFrames,
        survey: Survey,
        angles: Array,
        options: Options,
    ) -> "Corrections":
        """`angles` are the rough ones, with which the frames were tracked."""
        usable, turns = survey.usable, bool(angles.any())
        small = small.take(usable)
        small = replace(small, frames=survey.brightness.take(usable).levelled(small.frames))
        small_shift = turned(survey.shift, -angles)[usable] / small.step
        # What is fixed to the sensor can be told only from a scene that does not turn.
        pattern = None if turns else pattern_in(small, small_shift)
        steady = small.frames.then(pattern.removed_small) if pattern else small.frames
        steady = steady.then(partial(upright, mirrored=False), angles[usable])
        interference = None if turns else interference_in(steady, small_shift)
        if interference:
            steady = steady.then(interference.removed)
        changes = Changes.of(find_events(steady, small_shift), options.level is not False)
        hidden = np.full(len(frames), None)
        hidden[usable] = changes.hidden

        guides = survey.brightness.levelled(
            _guides(frames.then(repair), repair, pattern, interference)
        )
        extent = None
        if not turns:
            extent = extent_of(
                guides.take(usable), replace(small, frames=steady), survey.shift[usable]
            )
        tracked = Transform.posed(frames.source.size, survey.shift, angles)
        freedom, unbends = freedom_for(options), options.register
        registration = registered(guides, tracked, usable, hidden, extent, freedom, unbends)
        if extent and may_hide_texture(registration.bend):
            extent = None
            registration = registered(guides, tracked, usable, hidden, None, freedom, unbends)

        changes = borne_out(guides, registration, changes.activity)
        registration = replace(
            registration, leads=replace(registration.leads, hidden=changes.hidden)
        )

        sampled = np.intersect1d(repair_sample(frames), usable)
        moves = bool(len(sampled)) and (
            turns or scene_moves(survey.shift[sampled], registration.shimmer)
        )
        repair, notes = final_repair(repair, options.hot_pixels, moves)
        outliers, repaired = None, frames.then(repair)
        if options.hot_pixels is not False:
            unlabelled = repaired.then(repair.overlay.cleared) if repair.overlay else repaired
            outliers = Outliers.of(
                unlabelled, usable, tracked, survey.brightness.gain, registration.shimmer
            )
        guides = survey.brightness.levelled(
            _guides(repaired, repair, pattern, interference, outliers)
        )
        return cls(
            repair,
            pattern,
            interference,
            outliers,
            changes,
            extent,
            as_switched(registration, tracked, options),
            Differences.of(guides, registration, changes.activity, interference),
            (*notes, *sensor_notes(repair, pattern, outliers)),
        )

    def guides(self, frames: Frames) -> Frames:
        """The grey pictures by which all the run's frames are judged."""
        repair = self.repair
        return _guides(frames.then(repair), repair, self.pattern, self.interference, self.outliers)

    def align(self, matching: Matching, colour_shifts: Array | None = None) -> Align:
        return Align(self.repair, matching, self.pattern, self.interference, colour_shifts)

    @property
    def frames_are_alike(self) -> bool:
        """Whether, once registered, they differ only by noise and by changes in the scene."""
        return not (self.registration.warps or self.differences.luck)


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
