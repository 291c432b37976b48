"""Deciding which corrections have earned their place, once the frames' shifts are known.

Nothing here depends on the choice of frames, and `steer` finds it all again from the record.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View, translated
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.options import Options
from napari_turbsub.stages.clean.events import find_events
from napari_turbsub.stages.clean.interference import Interference, find_interference
from napari_turbsub.stages.clean.pattern import Pattern
from napari_turbsub.stages.clean.repair import Repair, repair_sample
from napari_turbsub.stages.motion.extent import extent_of_detail
from napari_turbsub.stages.motion.rigid import Motion, SmallFrames, levelled, still_half

from .accounts import fixed_pattern
from .changes import Changes
from .differences import Differences, Warp
from .sensor import final_repair, scene_moves
from .survey import Survey

_PATTERN_SAMPLE = 32
_PATTERN_MOTION = 0.5  # pixels rms of the small frames; with less, nothing tells pattern from scene
_STRIPE_SAMPLE, _FEWEST_FOR_STRIPES = 16, 5
_NOTABLE_STRIPES, _STRONG_STRIPES = 0.12, 0.4  # of all that changes in the frames' detail


@dataclass(frozen=True)
class Corrections:
    repair: Repair
    pattern: Pattern | None
    interference: Interference | None
    changes: Changes  # with an entry for every frame of the run
    extent: View | None  # the box round all the detail, if most of the view is empty sky
    differences: Differences
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls, frames: Frames, repair: Repair, small: SmallFrames, survey: Survey, options: Options
    ) -> "Corrections":
        usable = survey.usable
        motion, small = survey.motion.take(usable), small.take(usable)
        pattern = _pattern(small, motion)
        small_frames = small.frames.then(pattern.removed_small) if pattern else small.frames
        small_frames, small_shift = levelled(small_frames, motion), motion.shift / small.step
        interference = _interference(small_frames, small_shift)
        if interference:
            small_frames = small_frames.then(interference.removed)
        changes = Changes.of(find_events(small_frames, small_shift), options.level is not False)

        guides = levelled(_guides(frames, repair, pattern, interference).take(usable), motion)
        steady_small = replace(small, frames=small_frames)
        extent = _extent(guides, steady_small, motion.shift)
        differences = Differences.of(
            guides, steady_small, motion.shift, changes, bool(interference)
        )

        sampled = np.intersect1d(repair_sample(frames), usable)
        moves = bool(len(sampled)) and scene_moves(
            survey.motion.shift[sampled], differences.shimmer
        )
        repair, notes = final_repair(repair, options.hot_pixels, moves)
        if pattern:
            sentence = (
                "A pattern is fixed to the sensor, as dust or fringes are. The scene was followed "
                "behind it, and it is smeared in the picture."
            )
            notes.append(Note(NoteKind.PATTERN, sentence))
        hidden = np.full(len(frames), None)
        hidden[usable] = changes.hidden
        return cls(
            repair,
            pattern,
            interference,
            Changes(hidden, changes.activity),
            extent,
            differences,
            tuple(notes),
        )

    def guides(self, frames: Frames) -> Frames:
        """The grey pictures by which frames are judged and registered."""
        return _guides(frames, self.repair, self.pattern, self.interference)

    @property
    def frames_are_alike(self) -> bool:
        """Whether, once registered, they differ only by noise and by changes in the scene."""
        if self.interference and self.interference.share > _STRONG_STRIPES:
            return True  # only the mean of them all evens the stripes out
        differences = self.differences
        return differences.warp is not Warp.TURBULENT and not differences.sharpness_varies


def _guides(
    frames: Frames, repair: Repair, pattern: Pattern | None, interference: Interference | None
) -> Frames:
    guides = repair.guides(frames)
    for fault in (pattern, interference):
        guides = guides.then(fault.removed) if fault else guides
    return guides


def _extent(guides: Frames, small: SmallFrames, shift: Array) -> View | None:
    """The small frames rule out most scenes cheaply, but could miss a star or a fine texture."""
    still_small = small.frames.then(translated, shift / small.step)
    coarse = extent_of_detail(still_small, shift, small.step, small.full_size)
    if coarse is None or small.step <= 2:
        return coarse
    return extent_of_detail(guides.then(still_half, shift), shift, 2, small.full_size)


def _interference(small_frames: Frames, shift: Array) -> Interference | None:
    aligned = small_frames.then(translated, shift).take(small_frames.sample(_STRIPE_SAMPLE))
    if len(aligned) < _FEWEST_FOR_STRIPES:
        return None
    found = aligned.combine("Looking for changes", find_interference)
    return found if found.share > _NOTABLE_STRIPES else None


def _pattern(small: SmallFrames, motion: Motion) -> Pattern | None:
    sample = small.frames.sample(_PATTERN_SAMPLE)
    shifts = motion.shift[sample] / small.step
    if np.hypot(*shifts.std(axis=0)) < _PATTERN_MOTION:
        return None
    found = (
        levelled(small.frames, motion)
        .take(sample)
        .combine("Looking for changes", partial(fixed_pattern, shifts=shifts))
    )
    return None if found is None else Pattern(found, small.full_size)
