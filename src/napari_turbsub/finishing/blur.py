"""The blur that the air and the optics leave in a picture: a core in a wide halo."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

import numpy as np

from napari_turbsub.checks import number
from napari_turbsub.frames import Array

LEAST_VISIBLE = 0.3  # σ in pixels; undoing less changes nothing that the eye sees
_MOST = 1000  # for any of its numbers
_NEEDED = ("core", "halo", "halo_width", "finest")  # results of format 2 have no more
_UNSURE, _UNSURE_SHARE = 0.3, 0.25  # a doubt in pixels, and as a share of σ, that the eye sees


@dataclass(frozen=True)
class Blur:
    """It passes exp(−(core·ω)²/2) / (1 + (halo_width·ω)²)^halo of a wave of ω radians a pixel."""

    core: float = 0.0  # σ in pixels
    halo: float = 0.0
    halo_width: float = 1.0  # pixels
    finest: float = 2.0  # the period, in pixels, below which the picture's noise prevails
    noise: float = 0.0  # rms, over the picture's standard deviation; this much is taken away
    doubt: float = 0.0  # pixels, by which the best `sigma` usually differs

    @classmethod
    def from_mapping(cls, given: object) -> Self:
        names = [field.name for field in fields(cls)]
        if not isinstance(given, Mapping) or not set(_NEEDED) <= set(given) <= set(names):
            raise ValueError(f"blur needs {', '.join(_NEEDED)}, as a result of restore has them.")
        return cls(
            **{
                name: number(name, given[name], positive=name == "finest", most=_MOST)
                for name in given
            }
        )

    def as_mapping(self) -> dict[str, float]:
        return {
            name: round(float(value), 5 if name == "noise" else 3)
            for name, value in asdict(self).items()
        }

    @property
    def sigma(self) -> float:
        """Of the Gaussian that passes as much at one radian a pixel."""
        return round(float(np.sqrt(2 * loss_of(np, 1, self.core, self.halo, self.halo_width))), 2)

    @property
    def is_unsure(self) -> bool:
        return self.doubt > max(_UNSURE, _UNSURE_SHARE * self.sigma)

    def with_sigma(self, sigma: float) -> Self:
        """A stronger or weaker blur of the same shape."""
        if not self.sigma:
            return replace(self, core=sigma) if sigma else self
        factor = sigma / self.sigma
        return replace(self, core=self.core * factor, halo=self.halo * factor**2)


def loss_of(xp: Any, frequency: Any, core: Any, halo: Any, halo_width: Any) -> Any:
    """The negative logarithm of what a blur passes. `xp` is NumPy or PyTorch."""
    return (core * frequency) ** 2 / 2 + halo * xp.log1p((halo_width * frequency) ** 2)


def shared_blur(blurs: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """The middle one serves all planes and windows, so that a time-lapse does not flicker."""
    ranked = sorted(blurs, key=lambda blur: Blur.from_mapping(blur).sigma)
    return {**ranked[(len(ranked) - 1) // 2], "noise": min(blur["noise"] for blur in blurs)}


def cosine_frequencies(size: tuple[int, ...]) -> Array:
    """Of each term of a picture's cosine transform, in radians a pixel."""
    down, across = (np.pi * np.arange(side) / side for side in size[:2])
    return np.asarray(np.hypot(down[:, None], across), np.float32)
