"""The first half of a run: every pass that looks at all the frames, and the choice among them."""

from dataclasses import dataclass, replace

import numpy as np

from napari_turbsub.finishing.colours import colour_shifts
from napari_turbsub.frames import Array, Frames
from napari_turbsub.fusion.choice import Choice
from napari_turbsub.fusion.scoring import clear_of_noise, steadied
from napari_turbsub.models.paper import model_for
from napari_turbsub.motion.tracking.trajectory import Trajectory
from napari_turbsub.notes import NoteKind, kind_of
from napari_turbsub.options import Options
from napari_turbsub.result import Result
from napari_turbsub.screening.survey import NO_SCENE, Survey

from .corrections import Corrections
from .following import followed, followed_again

# What `steer` cannot find again from the scores.
_LASTING_NOTES = (NoteKind.MODEL, NoteKind.NO_SCENE, NoteKind.WHOLE_RECORDING, NoteKind.CREEPS)


@dataclass(frozen=True)
class Selection:
    """All that is known before any frame is fused. Indices count along the run's own frames."""

    options: Options  # as the record gives them
    corrections: Corrections
    scores: dict[str, Array]
    energy: Array
    notes: tuple[str, ...]

    @classmethod
    def of(cls, frames: Frames, options: Options, trajectory: Trajectory | None) -> "Selection":
        known, screening = followed(frames, options, trajectory)
        corrections = Corrections.after(known, frames, options)
        survey, repair = known.survey, known.repair

        usable = survey.usable
        guides, brightness = (
            corrections.clean_guides(frames).take(usable),
            survey.brightness.take(usable),
        )
        scored = brightness.levelled(guides)
        if options.stabilize:
            poses = corrections.registration.poses[usable]
            scored = steadied(guides, poses, brightness, survey.subject)
        model = model_for(options).in_units(repair.units.scale)
        if not model.scores_noise:
            scored = clear_of_noise(scored, options.presmooth)
        fit = model.fit(scored, corrections.frames_are_alike)
        leads = corrections.registration.leads[usable]
        registration, differences, weights = corrections.registration, corrections.differences, None
        if not (corrections.frames_are_alike or differences.is_drowned):
            weights = differences.lucky_weights(registration.matching.on_its_view())
        enough = differences.enough if options.register else np.inf  # plain sums are quick
        choice = Choice.of(
            brightness.levelled(guides),
            leads,
            fit,
            registration,
            weights,
            enough,
            options,
        )

        scores = fit.scores_among(usable, len(frames))
        scores["chosen"] = np.isin(np.arange(len(frames)), usable[choice.chosen]).astype(float)
        scores["brightness"] = repair.units.to_input(screening.brightness)
        parameters = replace(fit.model, data_range=options.data_range).parameters
        options = replace(
            options,
            **parameters,
            whole_recording=choice.whole_recording,
            scan_offset=repair.scan_offset,
        )
        notes = (*fit.notes, *choice.notes)
        if not survey.has_scene:
            notes = (NO_SCENE, *notes)
        return cls(options, corrections, scores, np.array(fit.energy), notes)

    @classmethod
    def recalled(cls, frames: Frames, result: Result, guide_channel: int | None) -> "Selection":
        """The selection that gave this result."""
        options = Options.from_parameters({**result.parameters, "guide_channel": guide_channel})
        corrections = Corrections.after(followed_again(frames, options, result), frames, options)
        notes = tuple(note for note in result.notes if kind_of(note) in _LASTING_NOTES)
        return cls(options, corrections, dict(result.scores), result.energy, notes)

    def steered(self, asked: Options) -> "Selection":
        options = replace(
            self.options, keep=asked.keep, include=asked.include, exclude=asked.exclude
        )
        return replace(self, options=options)

    def colour_shifts(self, frames: Frames, selected: Array) -> Array | None:
        repaired, shifts = frames.then(self.corrections.repair), self.survey.shift[selected]
        asked = self.options.align_colors
        return colour_shifts(repaired.take(selected), shifts, self.corrections.extent, asked)

    @property
    def survey(self) -> Survey:
        return self.corrections.survey

    @property
    def chosen(self) -> Array:
        return np.flatnonzero(self.scores["chosen"] > 0)
