"""IRIS, and the shape of a model: `fit` chooses frames, `image` makes a picture of them."""

from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.options import OPTIONS
from napari_turbsub.progress import Stage

from .solver import Solution, alternate, frame_scores, scaled, size_rewards
from .terms import MeanTerms
from .weights import COLLAPSED, choose_weights, keeping_all

_MOST_RAISES = 12


@dataclass(frozen=True)
class Fit:
    """What a model found. `subset` and `scores` count along the frames that it was given."""

    model: "Iris"  # with every weight filled in
    subset: Array
    scores: dict[str, Array]
    energy: list[float]
    grey_image: Array | None = None  # the image step's answer, where the solver already has it
    notes: tuple[str, ...] = ()

    @property
    def order(self) -> Array:
        """All the frames by their energy, with those of the subset first."""
        energy = self.scores["energy"]
        return np.lexsort((energy, ~np.isin(np.arange(len(energy)), self.subset)))

    def best(self, count: int) -> Array:
        """The frames of lowest energy."""
        return np.sort(np.argsort(self.scores["energy"], kind="stable")[:count])

    def scores_among(self, places: Array, count: int) -> dict[str, Array]:
        """The scores, where the fitted frames are at these places among `count`; NaN elsewhere."""
        scores = {name: np.full(count, np.nan) for name in self.scores}
        for name, values in self.scores.items():
            scores[name][places] = values
        return scores


@dataclass(frozen=True)
class Iris:
    name: ClassVar[str] = "iris"
    cleans: ClassVar[bool] = False  # whether `cleaned` does anything
    scores_noise: ClassVar[bool] = False  # whether a frame's noise is what its quality is about

    quality_weight: float | None = None
    size_weight: float | None = None
    size_decay: float | None = None
    presmooth: float = 1.0
    data_range: float | None = None

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            object.__setattr__(self, name, OPTIONS[name].checked(name, value))

    @property
    def parameters(self) -> dict[str, Any]:
        return asdict(self)

    def in_units(self, scale: float) -> Self:
        """The same model, for frames that have been divided by `scale`."""
        return replace(self, data_range=(self.data_range or 1) / scale)

    def fit(self, frames: Frames, alike: bool = False) -> Fit:
        """Choose among grey frames. If they are known to be `alike`, τ is chosen to keep all."""
        terms = MeanTerms(frames, self.presmooth, self._range(frames))
        model, solution = self._tuned(terms, alike=alike)
        return model._fitted(terms, solution)

    def image(self, frames: Frames) -> Array:
        """The image step, on the chosen frames with all their channels."""
        return self.finish(self.cleaned(frames).mean(Stage.AVERAGING), frames)

    def cleaned(self, frames: Frames) -> Frames:
        """The part of the image step that comes before averaging."""
        return frames

    def finish(self, mean: Array, frames: Frames) -> Array:
        """The part of the image step that comes after it."""
        return mean

    def capacity(self, frames: Frames) -> int:
        """How many of these frames the image step can take."""
        return len(frames)

    def _range(self, frames: Frames) -> float:
        return self.data_range or frames.source.full_scale

    def _tuned(
        self, terms: MeanTerms, recorded: MeanTerms | None = None, alike: bool = False
    ) -> tuple[Self, Solution]:
        """Fill in the weights, and solve. `recorded` is for terms that are not over the frames."""
        given = (self.quality_weight, self.size_weight, self.size_decay)
        fixed_fidelity = None if recorded is None else terms.fidelity(terms.start())
        if alike and self.size_weight is None and self.size_decay is None:
            weights, expected = keeping_all(terms, self.quality_weight), 0.0
        else:
            weights, expected = choose_weights(recorded or terms, *given, fixed_fidelity)
        model = replace(self, **asdict(weights), data_range=(recorded or terms).data_range)
        solution = model._solve(terms)
        # The trials saw a sample of the frames and pixels, so the subset can still collapse.
        for _ in range(_MOST_RAISES if self.size_weight is None else 0):
            if len(solution.subset) >= max(expected / COLLAPSED, 2):
                break
            model = replace(model, size_weight=2 * (model.size_weight or 0))
            solution = model._solve(terms)
        return model, solution

    def _solve(self, terms: MeanTerms) -> Solution:
        rewards = size_rewards(len(terms.frames), self.size_weight or 0, self.size_decay or 0)
        return alternate(terms, (self.quality_weight or 0) * scaled(terms.quality), rewards)

    def _fitted(self, terms: MeanTerms, solution: Solution) -> Fit:
        weight = self.quality_weight or 0
        scores = frame_scores(terms.sharpness, terms.quality, solution.fidelity, weight)
        image = terms.units.to_input(solution.image)
        return Fit(self, solution.subset, scores, solution.energy, image)
