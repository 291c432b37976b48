"""What the first stages learn of each frame, as columns of `Result.scores` and as notes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.notes import Note, NoteKind, counted, listed
from napari_turbsub.stages.clean.repair import Repair
from napari_turbsub.stages.clean.screening import screen
from napari_turbsub.stages.motion.rigid import Motion, View
from napari_turbsub.stages.motion.tracking import tracker_for

from .spoiled import drifted_away, spoiled_by_screening, spoiled_by_tracking, unlike_the_scene

_NO_SCENE = 0.35  # a median likeness that noise alone can reach
# Brightness is left alone unless it is this many times as large a part of the mismatch as the rest,
_FLICKER_IN_MANY = 3  # in a tenth of the frames
_FLICKER_IN_ONE = 6  # or in any
_NOTABLE_SHIFT = 0.05  # pixels


@dataclass(frozen=True)
class Survey:
    motion: Motion
    missing: Array  # the share of each frame's pixels that are NaN or infinite
    spoiled: Mapping[int, str]
    subject: View | None = None  # around a planet, if that is the scene

    @classmethod
    def of(cls, frames: Frames, repair: Repair, stabilize: bool) -> "Survey":
        screening = screen(frames, repair)
        spoiled = spoiled_by_screening(screening)
        rest = np.delete(np.arange(len(frames)), list(spoiled))
        tracked = _tracked(repair.guides(frames.take(rest)), screening.seam[rest], stabilize)
        motion = Motion.still(len(frames))
        motion.shift[rest], motion.gain[rest], motion.offset[rest] = tracked.motion.columns
        spoiled |= {int(rest[at]): why for at, why in tracked.spoiled.items()}
        return cls(motion, screening.missing, dict(sorted(spoiled.items())), tracked.subject)

    @classmethod
    def from_scores(
        cls, scores: Mapping[str, Array], spoiled: Mapping[int, str], repair: Repair
    ) -> "Survey":
        shift = np.column_stack([scores["shift_y"], scores["shift_x"]])
        motion = Motion(shift, scores["gain"], scores["offset"] / repair.units.scale)
        return cls(motion, scores["missing"], spoiled)

    def scores(self, repair: Repair) -> dict[str, Array]:
        return {
            "shift_y": self.motion.shift[:, 0],
            "shift_x": self.motion.shift[:, 1],
            "gain": self.motion.gain,
            "offset": self.motion.offset * repair.units.scale,
            "missing": self.missing,
        }

    @property
    def usable(self) -> Array:
        return np.delete(np.arange(len(self.missing)), list(self.spoiled))

    def notes(self, repair: Repair, numbers: Array) -> list[Note]:
        """`numbers` are the frames' indices in the input."""
        notes = []
        for reason in dict.fromkeys(self.spoiled.values()):
            which = [numbers[at] for at, why in self.spoiled.items() if why == reason]
            notes.append(Note(NoteKind.SPOILED, f"Left out as {reason}: {listed(which)}."))
        if incomplete := int(np.count_nonzero(self.missing)):
            sentence = f"Ignored the NaN or infinite pixels of {counted(incomplete, 'frame')}."
            notes.append(Note(NoteKind.MISSING_PIXELS, sentence))
        if len(repair.hot):
            sentence = f"Repaired {counted(len(repair.hot), 'hot or dead pixel')}."
            notes.append(Note(NoteKind.HOT_PIXELS, sentence))
        motion = self.motion.take(self.usable)
        if motion.flickers:
            span = f"{motion.gain.min():.0%} to {motion.gain.max():.0%}"
            sentence = f"Levelled the brightness, which changed; contrast ran from {span}."
            notes.append(Note(NoteKind.LEVELLED, sentence))
        if (farthest := np.hypot(*motion.shift.T).max()) >= _NOTABLE_SHIFT:
            sentence = f"Stabilised shifts of up to {farthest:.1f} pixels."
            notes.append(Note(NoteKind.STABILIZED, sentence))
        return notes


@dataclass(frozen=True)
class _Tracked:
    motion: Motion
    spoiled: dict[int, str]
    subject: View | None = None


def _tracked(guides: Frames, seams: Array, stabilize: bool) -> _Tracked:
    tracker = tracker_for(guides)
    matches = guides.then(tracker, effort=8).collect("Stabilising")
    motion = Motion.still(len(guides))
    if np.median([match.likeness for match in matches]) < _NO_SCENE:
        return _Tracked(motion, {})

    alike = ~unlike_the_scene(matches)
    shift = np.array([match.shift for match in matches])
    centre = np.median(shift[alike], axis=0)
    shift -= centre
    drifted = (stabilize and not tracker.compact) & drifted_away(shift, alike, guides.source.size)
    spoiled = spoiled_by_tracking(matches, seams, drifted, tracker.compact)
    usable = np.delete(np.arange(len(guides)), list(spoiled))

    if stabilize:
        motion = replace(motion, shift=shift)
    flicker = np.array([match.flicker for match in matches])[usable]
    if np.percentile(flicker, 90) > _FLICKER_IN_MANY or flicker.max() > _FLICKER_IN_ONE:
        gain = np.array([match.gain for match in matches])
        offset = np.array([match.offset for match in matches])
        gain /= np.median(gain[usable])
        motion = replace(motion, gain=gain, offset=offset - gain * np.median(offset[usable]))
    subject = tracker.subject(centre) if tracker.compact and stabilize else None
    return _Tracked(motion, spoiled, subject)
