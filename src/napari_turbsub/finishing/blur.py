"""The blur that seeing leaves in a picture: a core in a wide halo."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Self

import numpy as np

from napari_turbsub.checks import number
from napari_turbsub.frames import Array

LEAST_VISIBLE = 0.3  # σ in pixels; undoing less changes nothing that the eye sees
_MOST = 1000  # for any of its numbers


@dataclass(frozen=True)
class Blur:
    """It passes exp(−(core·ω)²/2) / (1 + (halo_width·ω)²)^halo of a wave of ω radians a pixel."""

    core: float = 0.0  # σ in pixels
    halo: float = 0.0
    halo_width: float = 1.0  # pixels
    finest: float = 2.0  # the period, in pixels, below which the picture's noise prevails

    @classmethod
    def from_mapping(cls, given: object) -> Self:
        names = [field.name for field in fields(cls)]
        if not isinstance(given, Mapping) or set(given) != set(names):
            raise ValueError(f"blur needs {', '.join(names)}, as a result of restore has them.")
        return cls(
            *(number(name, given[name], positive=name == "finest", most=_MOST) for name in names)
        )

    def as_mapping(self) -> dict[str, float]:
        return {name: round(float(value), 3) for name, value in asdict(self).items()}

    def loss(self, frequency: Array) -> Array:
        """The negative logarithm of what it passes."""
        in_halo = self.halo * np.log1p((self.halo_width * frequency) ** 2)
        return np.asarray((self.core * frequency) ** 2 / 2 + in_halo)

    @property
    def sigma(self) -> float:
        """Of the Gaussian that passes as much at one radian a pixel."""
        return round(float(np.sqrt(2 * self.loss(np.ones(1))[0])), 2)

    def with_sigma(self, sigma: float) -> Self:
        """A stronger or weaker blur of the same shape."""
        if not self.sigma:
            return replace(self, core=sigma) if sigma else self
        factor = sigma / self.sigma
        return replace(self, core=self.core * factor, halo=self.halo * factor**2)


def cosine_frequencies(size: tuple[int, ...]) -> Array:
    """Of each term of a picture's cosine transform, in radians a pixel."""
    down, across = (np.pi * np.arange(side) / side for side in size[:2])
    return np.asarray(np.hypot(down[:, None], across), np.float32)
