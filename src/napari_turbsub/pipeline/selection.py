"""The first half of a run: every pass that looks at all the frames, and the choice among them."""

from dataclasses import dataclass, replace

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.models.paper import model_for
from napari_turbsub.notes import NoteKind, kind_of
from napari_turbsub.options import Options
from napari_turbsub.result import Result
from napari_turbsub.stages.clean.repair import Repair
from napari_turbsub.stages.motion.rigid import at_half_size, steadied

from .route import lacks_calm_subset
from .survey import Survey


@dataclass(frozen=True)
class Selection:
    """All that is known before any frame is fused. Indices count along the run's own frames."""

    options: Options  # with nothing left to choose
    survey: Survey
    scores: dict[str, Array]
    energy: Array
    model_notes: tuple[str, ...]

    @classmethod
    def of(cls, frames: Frames, repair: Repair, options: Options) -> "Selection":
        survey = Survey.of(frames, repair, options.stabilize)
        usable = survey.usable
        guides, motion = repair.guides(frames).take(usable), survey.motion.take(usable)
        model = model_for(options).in_units(repair.units.scale)
        fit = model.fit(steadied(guides, motion, survey.subject))
        whole = options.whole_recording if options.register else False
        if whole is None:
            half_size = at_half_size(guides, motion)
            whole = lacks_calm_subset(half_size, fit.subset, fit.scores["fidelity"])
        chosen = fit.best(max(fit.model.capacity(guides), 2)) if whole else fit.subset

        scores = fit.scores_among(usable, len(frames))
        scores["chosen"] = np.isin(np.arange(len(frames)), usable[chosen]).astype(float)
        weights = replace(fit.model, data_range=options.data_range).parameters
        options = replace(options, **weights, whole_recording=whole)
        return cls(options, survey, scores, np.array(fit.energy), fit.notes)

    @classmethod
    def recalled(cls, result: Result, repair: Repair) -> "Selection":
        """The selection that gave this result."""
        options = Options.from_parameters(result.parameters)
        survey = Survey.from_scores(result.scores, result.spoiled, repair)
        notes = tuple(note for note in result.notes if kind_of(note) is NoteKind.MODEL)
        return cls(options, survey, dict(result.scores), result.energy, notes)

    def steered(self, asked: Options) -> "Selection":
        options = replace(
            self.options, keep=asked.keep, include=asked.include, exclude=asked.exclude
        )
        return replace(self, options=options)

    @property
    def chosen(self) -> Array:
        return np.flatnonzero(self.scores["chosen"] > 0)
