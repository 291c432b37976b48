"""The alternation that every model shares.

It minimises, over an image I and a subset J of the frames,

    E(I, J) = mean over k in J of [fidelity(I, k) + λ·Q_k] + penalty(I) − reward(|J|)

by turns: the best J for the present I, which a sort finds exactly, then the model's I for that J.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from napari_turbsub.frames import Array

_MOST_ITERATIONS = 100
_ROUNDING = 1e-6  # relative; about what sums in float32 keep
_SETTLED = 1e-9  # relative to the fidelity, so that the units of intensity do not matter


class Terms(Protocol):
    """What makes a model. The solver never looks inside an image."""

    def start(self) -> Array:
        """The image to begin from."""

    def fidelity(self, image: Array) -> Array:
        """Each frame's distance from the image."""

    def image(self, subset: Array) -> Array:
        """The best image for these frames."""

    def penalty(self, image: Array) -> float:
        """μ·R(I)."""


@dataclass(frozen=True)
class Solution:
    image: Array
    subset: Array
    fidelity: Array
    energy: list[float]


def size_rewards(count: int, size_weight: float, size_decay: float) -> Array:
    """τ·(1 − exp(−ρ·|J|)) for |J| from 1 to `count`."""
    return -size_weight * np.expm1(-size_decay * np.arange(1, count + 1))


def subset_energies(costs: Array, rewards: Array) -> tuple[Array, Array]:
    """The frames from cheapest to dearest, and the energy of keeping the first 1, 2, … of them."""
    order = np.argsort(costs, kind="stable")
    return order, np.cumsum(costs[order]) / np.arange(1, len(costs) + 1) - rewards


def best_subset(costs: Array, rewards: Array) -> Array:
    order, energies = subset_energies(costs, rewards)
    return np.sort(order[: energies.argmin() + 1])


def alternate(terms: Terms, quality_costs: Array, rewards: Array) -> Solution:
    """Alternate until a subset repeats, and return the state of lowest energy.

    `energy` ends at that state. With exact steps it is the last one; a relaxed step can cycle.
    """
    fidelity = terms.fidelity(terms.start())
    tolerance = _SETTLED * abs(float(fidelity.mean()))
    seen: set[bytes] = set()
    energy: list[float] = []
    best: Solution | None = None
    for _ in range(_MOST_ITERATIONS):
        subset = best_subset(fidelity + quality_costs, rewards)
        if subset.tobytes() in seen:
            break
        seen.add(subset.tobytes())
        image = terms.image(subset)
        fidelity = terms.fidelity(image)
        mean_cost = (fidelity + quality_costs)[subset].mean()
        energy.append(float(mean_cost + terms.penalty(image) - rewards[len(subset) - 1]))
        if best is None or energy[-1] < best.energy[-1]:
            best = Solution(image, subset, fidelity, list(energy))
        if len(energy) > 1 and abs(energy[-1] - energy[-2]) <= tolerance:
            break
    assert best is not None
    return best


def scaled(values: Array) -> Array:
    """Stretch to 0..1; all 0 where the values differ by no more than rounding."""
    span = np.ptp(values)
    if span <= _ROUNDING * np.abs(values).max():
        return np.zeros(len(values))
    return np.asarray((values - values.min()) / span)


def frame_scores(
    sharpness: Array, quality: Array, fidelity: Array, quality_weight: float
) -> dict[str, Array]:
    return {
        "sharpness": sharpness,
        "quality": scaled(quality),
        "fidelity": fidelity,
        "energy": fidelity + quality_weight * scaled(quality),
    }
