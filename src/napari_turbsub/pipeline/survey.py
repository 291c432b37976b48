"""The first look at every frame: where the scene lies in it, how bright, and if it is spoiled."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.notes import Note, NoteKind, counted, listed
from napari_turbsub.options import Options
from napari_turbsub.stages.clean.comparison import compare
from napari_turbsub.stages.clean.exposure import fit_exposure
from napari_turbsub.stages.clean.screening import Screening
from napari_turbsub.stages.motion.rigid import Motion, SmallFrames, View

from .levelling import levelling
from .path import significant
from .spoiled import drifted_away, spoiled_by_screening, spoiled_by_tracking, unlike_the_scene
from .tracking import track

_MISLEADING = 0.05  # share of the frames
_NOTABLE_SHIFT = 0.05  # pixels


@dataclass(frozen=True)
class Survey:
    motion: Motion
    missing: Array  # the share of each frame's pixels that are NaN or infinite
    spoiled: Mapping[int, str]
    subject: View | None = None  # around a planet, if that is the scene
    has_scene: bool = True
    misled: bool = False  # whether frames of another scene went into the template

    @classmethod
    def of(cls, small: SmallFrames, screening: Screening, options: Options) -> "Survey":
        spoiled = spoiled_by_screening(screening)
        survey = _tracked_without(spoiled, small, screening, options)
        if survey.misled:
            survey = _tracked_without(survey.spoiled, small, screening, options)
        return survey

    @classmethod
    def from_scores(
        cls, scores: Mapping[str, Array], spoiled: Mapping[int, str], scale: float
    ) -> "Survey":
        """`scale` is one working unit in the input's."""
        shift = np.column_stack([scores["shift_y"], scores["shift_x"]])
        return cls(
            Motion(shift, scores["gain"], scores["offset"] / scale), scores["missing"], spoiled
        )

    def scores(self, scale: float) -> dict[str, Array]:
        return {
            "shift_y": self.motion.shift[:, 0],
            "shift_x": self.motion.shift[:, 1],
            "gain": self.motion.gain,
            "offset": self.motion.offset * scale,
            "missing": self.missing,
        }

    @property
    def usable(self) -> Array:
        return np.delete(np.arange(len(self.missing)), list(self.spoiled))

    def notes(self, numbers: Array) -> list[Note]:
        """`numbers` are the frames' indices in the input."""
        notes = []
        for reason in dict.fromkeys(self.spoiled.values()):
            which = [numbers[at] for at, why in self.spoiled.items() if why == reason]
            notes.append(Note(NoteKind.SPOILED, f"Left out as {reason}: {listed(which)}."))
        if incomplete := int(np.count_nonzero(self.missing)):
            sentence = f"Ignored the NaN or infinite pixels of {counted(incomplete, 'frame')}."
            notes.append(Note(NoteKind.MISSING_PIXELS, sentence))
        motion = self.motion.take(self.usable)
        if motion.flickers:
            span = f"{motion.gain.min():.0%} to {motion.gain.max():.0%}"
            sentence = f"Levelled the brightness to the median frame's; contrast ran from {span}."
            notes.append(Note(NoteKind.LEVELLED, sentence))
        if (farthest := np.hypot(*motion.shift.T).max()) >= _NOTABLE_SHIFT:
            sentence = f"Stabilised shifts of up to {farthest:.1f} pixels."
            notes.append(Note(NoteKind.STABILIZED, sentence))
        return notes


def _tracked_without(
    spoiled: Mapping[int, str], small: SmallFrames, screening: Screening, options: Options
) -> Survey:
    count = len(screening.missing)
    rest = np.delete(np.arange(count), list(spoiled))
    tracked = _tracked(small.take(rest), screening.take(rest), options)
    motion = Motion.still(count)
    motion.shift[rest], motion.gain[rest], motion.offset[rest] = tracked.motion.columns
    spoiled = {**spoiled, **{int(rest[at]): why for at, why in tracked.spoiled.items()}}
    spoiled = dict(sorted(spoiled.items()))
    return replace(tracked, motion=motion, missing=screening.missing, spoiled=spoiled)


def _tracked(small: SmallFrames, screening: Screening, options: Options) -> Survey:
    frames = small.frames
    still = Survey(Motion.still(len(frames)), screening.missing, {})
    if len(frames) < 2:
        return still
    found = track(frames, screening.detail)
    shift = found.shift * found.has_scene
    comparison = compare(frames, shift, found.stand_for_scene)
    exposure = fit_exposure(comparison.blocks, comparison.scene_blocks)
    if not found.has_scene:
        gain, offset = levelling(exposure, still.usable, options.level)
        return replace(
            still, motion=replace(still.motion, gain=gain, offset=offset), has_scene=False
        )

    unlike = unlike_the_scene(found, comparison.likeness, exposure.likeness)
    compact = comparison.subject is not None
    drifted = drifted_away(shift * small.step, ~unlike, small.full_size)
    drifted &= options.stabilize and not compact
    spoiled = spoiled_by_tracking(comparison, unlike, drifted, screening.seam)
    usable = np.delete(np.arange(len(frames)), list(spoiled))

    motion = Motion(still.motion.shift, *levelling(exposure, usable, options.level))
    misled = not compact and np.mean(unlike & found.shows_scene) > _MISLEADING
    survey = replace(still, motion=motion, spoiled=spoiled, misled=bool(misled))
    if not options.stabilize:
        return survey
    kept = significant(shift[usable], found.variance[usable])
    centre = shift[usable].mean(axis=0) + np.median(kept, axis=0)
    shift = shift - centre
    shift[usable] = kept - np.median(kept, axis=0)
    subject = comparison.subject and small.at_full_size(comparison.subject, centre)
    return replace(survey, motion=replace(motion, shift=shift * small.step), subject=subject)
