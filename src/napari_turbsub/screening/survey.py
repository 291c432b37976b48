"""The first look at every frame: where the scene lies in it, how bright, and if it is spoiled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import View
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.motion.angles import turned, upright
from napari_turbsub.motion.freedom import scene_in
from napari_turbsub.motion.tracking.peaks import significant
from napari_turbsub.motion.tracking.track import track
from napari_turbsub.motion.tracking.trajectory import Scene, Tracking, Trajectory
from napari_turbsub.notes import Note, NoteKind, counted, kind_of, listed
from napari_turbsub.options import Options
from napari_turbsub.result import Result, basis_of, place_of, with_place

from .brightness import Brightness
from .comparison import compare
from .exposure import fit_exposure
from .levelling import levelling
from .measures import Screening
from .spoiled import (
    FEWEST_USABLE,
    Reason,
    drifted_away,
    originals,
    smeared,
    spoiled_by_screening,
    spoiled_by_tracking,
    unlike_the_scene,
)

NO_SCENE = Note(
    NoteKind.NO_SCENE,
    "Found no scene to follow: the frames share no detail that stands out from their noise.",
)

_CREEPS = Note(
    NoteKind.CREEPS,
    "Nothing in the view holds still, so the sample's mean motion was taken for the stage's. The "
    "jitter is found all the same, but a slow drift may be the sample's own.",
)
_PLACED = (Reason.REPEATED, Reason.CUT_OFF, Reason.DRIFTED_AWAY, Reason.SMEARED)
_MISLEADING = 0.05  # share of the frames
_NOTABLE_SHIFT = 0.05  # pixels
_MOSTLY_SEEN = (
    0.5  # share of a part's frames; if its trajectory saw fewer, it may show another scene
)


@dataclass(frozen=True)
class Survey:
    shift: Array  # (y, x) of the scene's centre, in each frame
    brightness: Brightness
    missing: Array  # the share of each frame's pixels that are NaN or infinite
    spoiled: Mapping[int, Reason]
    variance: Array  # of each shift's error; infinite where the scene was not seen, or is recalled
    subject: View | None = None  # around a planet, if that is the scene
    has_scene: bool = True
    misled: bool = False  # whether frames of another scene went into the template
    moves: bool = False  # whether a hypothesis in which the scene moves has won
    scene: Scene = Scene.PLAIN
    creeps: bool = False
    place: Array | None = None  # for one of several parts: its shifts count from here

    @classmethod
    def of(
        cls,
        small: SmallFrames,
        screening: Screening,
        options: Options,
        angles: Array,
        trajectory: Trajectory | None = None,
        changes: bool = False,
    ) -> "Survey":
        """One of several parts is given its `trajectory`, which keeps it in line with the others.

        The frames are tracked with their rough `angles` undone.
        """
        place = None
        if trajectory is not None:
            place = _place_on(trajectory, options)
            trajectory = trajectory.counted_from(place)
            trajectory = replace(trajectory, shift=turned(trajectory.shift, -angles))
        if angles.any():
            small = replace(small, frames=small.frames.then(upright, angles, effort=4))
        spoiled = spoiled_by_screening(screening)
        follow = partial(_tracked, options=options, changes=changes)
        survey = _tracked_without(spoiled, small, screening, trajectory, follow)
        if survey.misled:
            survey = _tracked_without(survey.spoiled, small, screening, trajectory, follow)
        shift = survey.shift
        if trajectory is None:
            shift = shift[originals(screening.digest, survey.spoiled)]
        scene = Scene.CHANGING if changes else survey.scene
        return replace(survey, shift=turned(shift, angles), scene=scene, place=place)

    @classmethod
    def recalled(cls, result: Result, scale: float) -> "Survey":
        """`scale` is one working unit in the input's."""
        scores, place = (
            result.scores,
            None if place_of(result) is None else np.array(place_of(result)),
        )
        shift = _recorded_shift(result) - (0 if place is None else place)
        brightness = Brightness(scores["gain"], scores["offset"] / scale)
        unseen, spoiled = (
            _unseen(len(shift)),
            {at: Reason(why) for at, why in result.spoiled.items()},
        )
        return cls(
            shift,
            brightness,
            scores["missing"],
            spoiled,
            unseen,
            scene=scene_in(result.notes),
            place=place,
        )

    @property
    def shared_shift(self) -> Array:
        """In the geometry that all parts share."""
        return self.shift if self.place is None else self.shift + self.place

    def scores(self, scale: float) -> dict[str, Array]:
        return {
            "shift_y": self.shared_shift[:, 0],
            "shift_x": self.shared_shift[:, 1],
            "gain": self.brightness.gain,
            "offset": self.brightness.offset * scale,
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
            remedy = ' With edges="expand" they make a mosaic.' * (reason == Reason.DRIFTED_AWAY)
            notes.append(Note(NoteKind.SPOILED, f"Left out as {reason}: {listed(which)}.{remedy}"))
        if self.missing.min() == 1:
            frames = listed(numbers.tolist())
            sentence = f"Every pixel is NaN or infinite in {frames}, whose picture is blank."
            notes.append(Note(NoteKind.MISSING_PIXELS, sentence))
        elif incomplete := int(np.count_nonzero(self.missing)):
            sentence = (
                f"Ignored the NaN, infinite or fill values of {counted(incomplete, 'frame')}."
            )
            notes.append(Note(NoteKind.MISSING_PIXELS, sentence))
        brightness = self.brightness.take(self.usable)
        if brightness.flickers:
            span = f"{brightness.gain.min():.0%} to {brightness.gain.max():.0%}"
            sentence = f"Levelled the brightness to the median frame's; contrast ran from {span}."
            notes.append(Note(NoteKind.LEVELLED, sentence))
        return notes + _shift_notes(self.shift[self.usable]) + [_CREEPS] * self.creeps

    def motion_notes(self, numbers: Array) -> list[Note]:
        """For a motion that comes with no picture, and leaves no frame out."""
        if not self.has_scene:
            return [NO_SCENE]
        doubtful = [at for at, why in self.spoiled.items() if why not in _PLACED]
        sentence = f"The scene was not seen clearly in {listed(numbers[doubtful].tolist())}."
        notes = [Note(NoteKind.UNTRACKED, sentence)] * bool(doubtful)
        return (
            notes + _shift_notes(np.delete(self.shift, doubtful, axis=0)) + [_CREEPS] * self.creeps
        )


def is_about_missing(note: str) -> bool:
    is_left_out = kind_of(note) is NoteKind.SPOILED and Reason.MOSTLY_MISSING in note
    return is_left_out or kind_of(note) is NoteKind.MISSING_PIXELS


def _shift_notes(shifts: Array) -> list[Note]:
    farthest = np.hypot(*shifts.T).max()
    sentence = f"Stabilised shifts of up to {farthest:.1f} pixels."
    return [Note(NoteKind.STABILIZED, sentence)] * bool(farthest >= _NOTABLE_SHIFT)


def placed_on(trajectory: Trajectory, part: Result, options: Options) -> Result:
    """A part whose record says nothing of the shared geometry, as in format 1, brought into it."""
    shift = _recorded_shift(part)
    variance = np.zeros_like(shift)
    variance[list(part.spoiled)] = np.inf
    shift += trajectory.offset_from(Trajectory(shift, variance))
    scores = {**part.scores, "shift_y": shift[:, 0], "shift_x": shift[:, 1]}
    return with_place(replace(part, scores=scores), _place_on(trajectory, options))


def _place_on(trajectory: Trajectory, options: Options) -> Array:
    """A window is fused where its frames lie, to within whole pixels of its picture."""
    if options.window is None:
        return np.zeros(2)
    return np.asarray(
        np.round(np.median(trajectory.shift, axis=0) * options.upscale) / options.upscale
    )


def _recorded_shift(result: Result) -> Array:
    """As tracked. Earlier releases had no other in their scores."""
    if basis := basis_of(result):
        return basis.tracked_shift.copy()
    return np.column_stack([result.scores["shift_y"], result.scores["shift_x"]])


def _unseen(count: int) -> Array:
    return np.full((count, 2), np.inf)


def _tracked_without(
    spoiled: Mapping[int, Reason],
    small: SmallFrames,
    screening: Screening,
    trajectory: Trajectory | None,
    follow: Callable[[SmallFrames, Screening, Trajectory | None], Survey],
) -> Survey:
    count = len(screening.missing)
    rest = np.delete(np.arange(count), list(spoiled))
    tracked = follow(small.take(rest), screening.take(rest), trajectory and trajectory.take(rest))
    shift, brightness, variance = np.zeros((count, 2)), Brightness.steady(count), _unseen(count)
    if trajectory is not None:
        shift[:] = trajectory.shift
    shift[rest] = tracked.shift
    brightness.gain[rest], brightness.offset[rest] = tracked.brightness.columns
    variance[rest] = tracked.variance
    spoiled = {**spoiled, **{int(rest[at]): why for at, why in tracked.spoiled.items()}}
    spoiled = dict(sorted(spoiled.items()))
    return replace(
        tracked,
        shift=shift,
        brightness=brightness,
        missing=screening.missing,
        spoiled=spoiled,
        variance=variance,
    )


def _tracked(
    small: SmallFrames,
    screening: Screening,
    trajectory: Trajectory | None,
    options: Options,
    changes: bool,
) -> Survey:
    frames, step = small.frames, small.step
    still = Survey(
        np.zeros((len(frames), 2)),
        Brightness.steady(len(frames)),
        screening.missing,
        {},
        _unseen(len(frames)),
    )
    if trajectory is not None:  # which holds even where this part shows nothing to follow
        still.shift[:] = trajectory.shift
    if len(frames) < 2:
        return still
    on_trajectory = trajectory is not None and trajectory.seen.mean() > _MOSTLY_SEEN
    if trajectory is not None and on_trajectory:
        found = Tracking(
            trajectory.shift / step, trajectory.variance / step**2, trajectory.seen, True, True
        )
    else:
        found = track(frames, screening.detail, changes)
    shift = found.shift * found.has_scene
    far = drifted_away(shift * step, found.stand_for_scene, small.full_size)
    near = found.stand_for_scene & ~far
    comparison = compare(
        frames, shift, near if near.sum() >= FEWEST_USABLE else found.stand_for_scene
    )
    exposure = fit_exposure(comparison.blocks, comparison.scene_blocks, comparison.finer_share)
    if not found.has_scene:
        brightness = levelling(exposure, still.usable, options.level)
        return replace(still, brightness=brightness, has_scene=False)

    unlike = unlike_the_scene(found, comparison.correlation, exposure.correlation)
    compact = comparison.subject is not None
    changes |= found.scene is Scene.CHANGING
    if changes or not compact:  # these cannot be like the scene, and tracking has vouched for them
        unlike &= ~(found.shows_scene & (far | changes))
    drifted = drifted_away(shift * step, ~unlike, small.full_size)
    drifted &= options.stabilize and not compact
    spoiled = spoiled_by_tracking(comparison, unlike, drifted, screening.seam)
    if found.scene is Scene.STREAKED:
        spoiled |= smeared(frames, np.delete(np.arange(len(frames)), list(spoiled)))
    usable = np.delete(np.arange(len(frames)), list(spoiled))

    brightness = levelling(exposure, usable, options.level)
    misled = not compact and np.mean(unlike & found.shows_scene) > _MISLEADING
    survey = replace(still, brightness=brightness, spoiled=spoiled, misled=bool(misled))
    if not options.stabilize:
        return survey
    variance = np.where((found.shows_scene & ~unlike)[:, None], found.variance * step**2, np.inf)
    centre = np.zeros(2)
    if not on_trajectory:
        kept = significant(shift[usable], found.variance[usable])
        centre = shift[usable].mean(axis=0) + np.median(kept, axis=0)
        shift = shift - centre
        shift[usable] = kept - np.median(kept, axis=0)
    if trajectory is not None and not on_trajectory:
        offset = Trajectory(shift * step, variance).offset_from(trajectory) / step
        shift, centre = shift - offset, centre + offset
    subject = comparison.subject and small.at_full_size(comparison.subject, centre)
    return replace(
        survey,
        shift=shift * step,
        subject=subject,
        variance=variance,
        moves=found.moves,
        scene=found.scene,
        creeps=found.creeps,
    )
