"""Deciding which corrections have earned their place, once the frames' shifts are known.

Nothing here depends on the choice of frames, and `steer` finds it all again from the record.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View, halve, translated
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.fusion.aligning import Align
from napari_turbsub.fusion.extent import extent_of_detail
from napari_turbsub.fusion.sharpness import luck_of
from napari_turbsub.fusion.weights import LuckyWeights
from napari_turbsub.motion.angles import turned, upright
from napari_turbsub.motion.matching import Matching
from napari_turbsub.motion.record import Motion
from napari_turbsub.motion.registration import Registration, registered
from napari_turbsub.motion.transforms import as_switched, freedom_for
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.options import Options
from napari_turbsub.progress import Stage
from napari_turbsub.screening.brightness import Brightness
from napari_turbsub.screening.changes import Changes
from napari_turbsub.screening.events import find_events
from napari_turbsub.screening.survey import Survey
from napari_turbsub.sensor.defects import final_repair, scene_moves
from napari_turbsub.sensor.interference import Interference, find_interference
from napari_turbsub.sensor.pattern import Pattern, fixed_pattern
from napari_turbsub.sensor.repair import Repair, repair_sample

_PATTERN_SAMPLE = 32
_PATTERN_MOTION = 0.5  # pixels rms of the small frames; with less, nothing tells pattern from scene
_HIDES_TEXTURE = 2.5  # pixels rms; such a warp blurs a faint texture into what seems empty sky
_LUCK_SAMPLE = 16
_STRIPE_SAMPLE, _FEWEST_FOR_STRIPES = 16, 5
_NOTABLE_STRIPES, _STRONG_STRIPES = 0.12, 0.4  # of all that changes in the frames' detail


@dataclass(frozen=True)
class Corrections:
    repair: Repair
    pattern: Pattern | None
    interference: Interference | None
    changes: Changes  # with an entry for every frame of the run
    extent: View | None  # the box round all the detail, if most of the view is empty sky
    registration: Registration
    luck: float  # from 0 to 1, how much it pays to favour a frame where it is sharp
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
        brightness, small = survey.brightness.take(usable), small.take(usable)
        small_shift = turned(survey.shift, -angles)[usable] / small.step
        # What is fixed to the sensor can be told only from a scene that does not turn.
        pattern = None if turns else _pattern(small, brightness, small_shift)
        small_frames = small.frames.then(pattern.removed_small) if pattern else small.frames
        small_frames = brightness.levelled(small_frames).then(
            partial(upright, mirrored=False), angles[usable]
        )
        interference = None if turns else _interference(small_frames, small_shift)
        if interference:
            small_frames = small_frames.then(interference.removed)
        changes = Changes.of(find_events(small_frames, small_shift), options.level is not False)
        hidden = np.full(len(frames), None)
        hidden[usable] = changes.hidden

        guides = survey.brightness.levelled(_guides(frames, repair, pattern, interference))
        steady_small = replace(small, frames=small_frames)
        extent = None if turns else _extent(guides.take(usable), steady_small, survey.shift[usable])
        tracked = Motion.posed(frames.source.size, survey.shift, angles)
        freedom, unbends = freedom_for(options), options.register
        registration = registered(guides, tracked, usable, hidden, extent, freedom, unbends)
        if extent and registration.bend > _HIDES_TEXTURE:
            extent = None
            registration = registered(guides, tracked, usable, hidden, None, freedom, unbends)

        sampled = np.intersect1d(repair_sample(frames), usable)
        moves = bool(len(sampled)) and (
            turns or scene_moves(survey.shift[sampled], registration.shimmer)
        )
        repair, notes = final_repair(repair, options.hot_pixels, moves)
        if pattern:
            sentence = (
                "A pattern is fixed to the sensor, as dust or fringes are. The scene was followed "
                "behind it, and it is smeared in the picture."
            )
            notes.append(Note(NoteKind.PATTERN, sentence))
        return cls(
            repair,
            pattern,
            interference,
            Changes(hidden, changes.activity),
            extent,
            as_switched(registration, tracked, options),
            _luck(guides, registration, changes.activity, interference),
            tuple(notes),
        )

    def guides(self, frames: Frames) -> Frames:
        """The grey pictures by which frames are judged and registered."""
        return _guides(frames, self.repair, self.pattern, self.interference)

    def align(self, matching: Matching, colour_shifts: Array | None = None) -> Align:
        return Align(self.repair, matching, self.pattern, self.interference, colour_shifts)

    def lucky_weights(self, matching: Matching) -> LuckyWeights | None:
        """Even with no luck, as they also tell what a frame is worth."""
        if matching.estimator is None:
            return None
        if (activity := self.changes.activity) is not None:
            activity = matching.onto_picture(activity, self.registration.poses.size)
        return LuckyWeights(matching, self.luck, self.repair.guide_channel, activity)

    @property
    def frames_are_alike(self) -> bool:
        """Whether, once registered, they differ only by noise and by changes in the scene."""
        return not (self.registration.warps or self.luck)


def _guides(
    frames: Frames, repair: Repair, pattern: Pattern | None, interference: Interference | None
) -> Frames:
    guides = repair.guides(frames)
    for fault in (pattern, interference):
        guides = guides.then(fault.removed) if fault else guides
    return guides


def _luck(
    guides: Frames, known: Registration, activity: Array | None, interference: Interference | None
) -> float:
    if known.matching.estimator is None:
        return 1  # there is no telling, so the model has its say
    if interference and interference.share > _STRONG_STRIPES:
        return 0  # only the mean of them all evens the stripes out
    matching = known.matching.on_its_view()
    steady = np.ones(matching.shape.size, np.float32)
    if activity is not None:
        steady -= matching.onto_picture(activity, known.poses.size)
    undone = guides.then(matching.undone, known.leads, effort=20).take(known.sample)
    undone = undone.take(undone.sample(_LUCK_SAMPLE))
    return undone.combine(Stage.WARP, partial(luck_of, steady=halve(steady)))


def _extent(guides: Frames, small: SmallFrames, shift: Array) -> View | None:
    """The small frames rule out most scenes cheaply, but could miss a star or a fine texture."""
    still_small = small.frames.then(translated, shift / small.step)
    coarse = extent_of_detail(still_small, shift, small.step, small.full_size)
    if coarse is None or small.step <= 2:
        return coarse
    return extent_of_detail(
        guides.then(halve).then(translated, shift / 2), shift, 2, small.full_size
    )


def _interference(small_frames: Frames, shift: Array) -> Interference | None:
    aligned = small_frames.then(translated, shift).take(small_frames.sample(_STRIPE_SAMPLE))
    if len(aligned) < _FEWEST_FOR_STRIPES:
        return None
    found = aligned.combine(Stage.CHANGES, find_interference)
    return found if found.share > _NOTABLE_STRIPES else None


def _pattern(small: SmallFrames, brightness: Brightness, small_shift: Array) -> Pattern | None:
    sample = small.frames.sample(_PATTERN_SAMPLE)
    shifts = small_shift[sample]
    if np.hypot(*shifts.std(axis=0)) < _PATTERN_MOTION:
        return None
    found = (
        brightness.levelled(small.frames)
        .take(sample)
        .combine(Stage.CHANGES, partial(fixed_pattern, shifts=shifts))
    )
    return None if found is None else Pattern(found, small.full_size)
