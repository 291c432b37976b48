"""Lucky weights, which favour a frame at the places where it happens to be sharp."""

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import halve, smooth
from napari_turbsub.frames.separable import gaussian_mean
from napari_turbsub.motion.levels import Patch
from napari_turbsub.motion.matching import Matching

_WINDOW = 2.5  # σ in pixels at quarter size
_SHARPNESS_POWER = 30
_LEAST_SHARPNESS, _MOST_SHARPNESS = np.float32(0.25), np.float32(2)  # of the sharpest frames'
_MISFIT_POWER = 2
_MOST_MISFIT = np.float32(1e3)
# Detail below this share of its mean, or this multiple of the noise, is too faint to rank by.
_FAINT_DETAIL = 0.05
_DROWNED_DETAIL = 3.5
_SEEING = 0.5  # of the detail's energy; a smaller misfit comes from the air, and not from noise
_USUAL_GRAIN = (2, 0.2)  # times the usual misfit, and of the detail's energy; more is an outlier
_EXACT = 0.02  # of the detail that is too faint; a frame that fits more closely is no better


class LuckyWeights:
    """A frame's weight at each pixel, from how much of the reference's detail it shows there.

    Detail is projected on the reference rather than squared, so that noise earns no weight.
    Where there is `activity`, a brighter frame is no sharper, and all count alike.
    """

    def __init__(
        self, matching: Matching, luck: float, sharpest: float, activity: Array | None
    ) -> None:
        """For the picture of a `matching` that has an estimator. `activity` is on its pixels."""
        references, misfit = matching.references(), _local_mean(matching.misfit())
        self._details = [detail(one) for one in references]
        energies = [_local_mean(one**2) for one in self._details]
        noise = misfit * misfit / (misfit + _SEEING * np.mean(energies, axis=0) + 1e-30)
        # Where the scene is flat or drowned in noise this prevails, and all frames count alike.
        floor = _FAINT_DETAIL * np.mean(energies) + _DROWNED_DETAIL * noise
        self._floor = np.asarray(floor + 1e-25, np.float32)
        self._energies = [one + self._floor for one in energies]
        self._steady = 1 if activity is None else np.maximum(1 - 2 * halve(halve(activity)), 0)
        self._power, self._sharpest = np.float32(_SHARPNESS_POWER * luck) * self._steady, sharpest
        self._grain = _USUAL_GRAIN[0] * misfit + np.float32(1e-30)

    def __call__(self, small: Array, half: int) -> Array:
        """Their logarithms at a quarter of the size, for an aligned grey frame at half size."""
        return self._logarithms(detail(small), half)[0]

    def worth(self, patch: Patch, half: int) -> float:
        """A frame's usual weight where the scene has detail, over the misfit that it brings."""
        weight, misfit = self._logarithms(detail(patch.picture), half)
        shares = (1 - self._floor / self._energies[half]) * halve(patch.seen) * self._steady + 1e-6
        worth = weight - np.log(misfit + _EXACT * self._floor)
        return float(np.exp(np.average(worth, weights=shares)))

    def _logarithms(self, own: Array, half: int) -> tuple[Array, Array]:
        """That of the weight; and the energy of the misfit."""
        scene, energy = self._details[half], self._energies[half]
        products = np.empty((2, *own.shape), np.float32)
        _fill_products(products, own, scene)
        means, bases = _local_mean(products), np.empty((2, *energy.shape), np.float32)
        _fill_bases(bases, means, energy, self._floor, self._grain, np.float32(self._sharpest))
        sharp, unfit = np.log(bases, out=bases)
        return (sharp - np.float32(_MISFIT_POWER / _SHARPNESS_POWER) * unfit) * self._power, means[
            1
        ]


@kernel
def _fill_products(products: Array, own: Array, scene: Array) -> None:
    for y in range(own.shape[0]):
        for x in range(own.shape[1]):
            apart = own[y, x] - scene[y, x]
            products[0, y, x], products[1, y, x] = own[y, x] * scene[y, x], apart * apart


@kernel
def _fill_bases(
    bases: Array, means: Array, energy: Array, floor: Array, usual_grain: Array, sharpest: float
) -> None:
    """How sharp and how unfit a frame is at each place, from the local `means` of its products."""
    zero, one = np.float32(0), np.float32(1)
    for y in range(energy.shape[0]):
        for x in range(energy.shape[1]):
            sharpness = (means[0, y, x] + floor[y, x]) / energy[y, x]
            bases[0, y, x] = min(max(sharpness / sharpest, _LEAST_SHARPNESS), _MOST_SHARPNESS)
            # What no change of contrast explains, such as a cosmic ray, could pass for detail.
            explained = (sharpness - one) * (sharpness - one) * energy[y, x]
            unexplained, raised = max(means[1, y, x] - explained, zero), max(sharpness, one)
            own_energy = energy[y, x] * raised * raised
            grain = unexplained / (usual_grain[y, x] + np.float32(_USUAL_GRAIN[1]) * own_energy)
            bases[1, y, x] = min((one + unexplained / own_energy) * max(grain, one), _MOST_MISFIT)


def sharpest_of(patches: list[Patch]) -> float:
    """The greatest contrast of these frames' detail, over that of their mean."""
    details = np.array([detail(one.picture)[::2].ravel() for one in patches])
    mean = details.mean(axis=0)
    return max(float(np.max(details @ mean) / (mean @ mean + 1e-30)), 1)


def _local_mean(half: Array) -> Array:
    return gaussian_mean(halve(half), _WINDOW)


def detail(half: Array) -> Array:
    """The band between σ 1 and 2 of the full-size frame."""
    return np.asarray(half - smooth(half, 0.87))
