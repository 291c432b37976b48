"""The state that passes between the pipeline's halves, and its way back out of a `Result`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .checks import one_of
from .frames import Array
from .models.iris import Fit, Iris
from .models.paper import MODELS
from .result import Result
from .stages.repair import Repair
from .stages.select import Steering
from .stages.survey import Survey


@dataclass(frozen=True)
class Plan:
    model: Iris
    stabilize: bool
    register: bool
    whole_recording: bool | None
    steering: Steering

    @classmethod
    def of(cls, options: Mapping[str, Any], steering: Steering) -> "Plan":
        """From the options of `restore`."""
        one_of("model", options["model"], MODELS)
        kind = MODELS[options["model"]]
        for name in ("stabilize", "register"):
            one_of(name, options[name], (True, False))
        one_of("whole_recording", options["whole_recording"], (None, True, False))
        model = kind(**{field.name: options[field.name] for field in fields(kind)})
        flags = bool(options["stabilize"]), bool(options["register"])
        return cls(model, *flags, options["whole_recording"], steering)

    @property
    def parameters(self) -> dict[str, Any]:
        steering = self.steering
        return {
            "model": self.model.name,
            "stabilize": self.stabilize,
            "register": self.register,
            "whole_recording": self.whole_recording,
            **self.model.parameters,
            "keep": steering.keep,
            "include": list(steering.include),
            "exclude": list(steering.exclude),
        }


@dataclass(frozen=True)
class Scored:
    """All that is known before any frame is fused. Indices count along the run's own frames."""

    plan: Plan  # with nothing left to choose
    survey: Survey
    scores: dict[str, Array]
    energy: Array
    model_notes: tuple[str, ...]

    @classmethod
    def of(cls, plan: Plan, survey: Survey, fit: Fit, chosen: Array) -> "Scored":
        """From a fit to the survey's sound frames."""
        count = len(survey.missing)
        scores = fit.scores_among(survey.sound, count)
        scores["chosen"] = np.isin(np.arange(count), survey.sound[chosen]).astype(float)
        return cls(plan, survey, scores, np.array(fit.energy), fit.notes)

    @classmethod
    def recalled(cls, result: Result, repair: Repair, steering: Steering) -> "Scored":
        plan = Plan.of(result.parameters, steering)
        survey = Survey.from_scores(result.scores, result.spoiled, repair)
        notes = tuple(note for note in result.notes if result.model.upper() in note)
        return cls(plan, survey, dict(result.scores), result.energy, notes)

    @property
    def chosen(self) -> Array:
        return np.flatnonzero(self.scores["chosen"] > 0)
