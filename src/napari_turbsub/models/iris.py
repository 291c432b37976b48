"""IRIS, and the shape of a model: `fit` chooses frames, `image` makes a picture of them."""

from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

from ..checks import number
from ..frames import Array, Frames
from .solver import Solution, Terms, alternate, scaled, size_rewards
from .terms import MeanTerms
from .weights import choose_weights


@dataclass(frozen=True)
class Fit:
    """What a model found. `subset` and `scores` count along the frames that it was given."""

    model: "Iris"  # with every weight filled in
    subset: Array
    scores: dict[str, Array]
    energy: list[float]
    grey_image: Array | None = None  # the image step's answer, where the solver already has it
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Iris:
    name: ClassVar[str] = "iris"

    quality_weight: float | None = None
    size_weight: float | None = None
    size_decay: float | None = None
    presmooth: float = 1.0
    data_range: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "presmooth", number("presmooth", self.presmooth, most=100))
        self._check("quality_weight", "size_weight")
        self._check("size_decay", "data_range", positive=True)

    def _check(self, *names: str, positive: bool = False) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, number(name, value, positive=positive))

    @property
    def parameters(self) -> dict[str, Any]:
        return asdict(self)

    def fit(self, frames: Frames) -> Fit:
        """Choose among grey frames."""
        terms = MeanTerms(frames, self.presmooth, self._range(frames))
        model = self._weighted(terms)
        solution = model._solve(terms, terms.quality)
        return model._found(solution, terms, terms.to_input_units(solution.image))

    def image(self, frames: Frames) -> Array:
        """The image step, on the chosen frames with all their channels."""
        return frames.mean("Averaging")

    def _range(self, frames: Frames) -> float:
        return self.data_range or frames.source.full_scale

    def _weighted(self, terms: MeanTerms) -> Self:
        weights = choose_weights(terms, self.quality_weight, self.size_weight, self.size_decay)
        return replace(self, **asdict(weights), data_range=terms.data_range)

    def _solve(self, terms: Terms, quality: Array) -> Solution:
        assert self.size_weight is not None
        assert self.size_decay is not None
        rewards = size_rewards(len(quality), self.size_weight, self.size_decay)
        return alternate(terms, self._quality_costs(quality), rewards)

    def _quality_costs(self, quality: Array) -> Array:
        assert self.quality_weight is not None
        return self.quality_weight * scaled(quality)

    def _found(self, solution: Solution, terms: MeanTerms, grey_image: Array | None) -> Fit:
        scores = {
            "sharpness": terms.sharpness,
            "quality": scaled(terms.quality),
            "fidelity": solution.fidelity,
            "energy": solution.fidelity + self._quality_costs(terms.quality),
        }
        return Fit(self, solution.subset, scores, solution.energy, grey_image)
