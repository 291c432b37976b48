"""How much an aligned frame counts at each pixel."""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import enlarged, grey, halve, noise_level, smooth
from napari_turbsub.motion.levels import Patch
from napari_turbsub.motion.matching import Matching
from napari_turbsub.motion.record import Motion
from napari_turbsub.motion.resampling import coverage, resampled
from napari_turbsub.screening.events import Mask

_WINDOW = 2  # σ in pixels at quarter size
_SHARPNESS_POWER = 30
_SHARPNESS_LIMITS = (0.5, 2)  # of the reference's; their powers must fit in float32
_MISFIT_POWER = 2
_MOST_MISFIT = 1e3
# Detail below this share of its mean, or this multiple of the noise, is too faint to rank by.
_FAINT_DETAIL = 0.05
_DROWNED_DETAIL = 3.5
_SEEING = 0.5  # of the detail's energy; a smaller misfit comes from the air, and not from noise
_USUAL_GRAIN = (2, 0.2)  # times the usual misfit, and of the detail's energy; more is an outlier
_EXACT = 0.02  # of the detail that is too faint; a frame that fits more closely is no better
_FAINT_NOISE = 0.1  # of the scene's contrast; frames with less noise than this count alike
_NOISE_PATCH = 64  # pixels either side of the middle
_DISTRUST = 4  # a power; a frame that is a sixth hidden counts half
_HIDDEN = np.float32(1e-11)  # where something hides the scene in all frames, they count alike
_UNSEEN = np.float32(1e-14)  # not 0: where no frame sees the scene, their continued edges serve
_FILLED_WEIGHT = np.float32(0.01)  # of a pixel beside a missing one


class LuckyWeights:
    """A frame's weight at each pixel, from how much of the reference's detail it shows there.

    Detail is projected on the reference rather than squared, so that noise earns no weight.
    Where there is `activity`, a brighter frame is no sharper, and all count alike.
    """

    def __init__(
        self, matching: Matching, luck: float, guide_channel: int | None, activity: Array | None
    ) -> None:
        """For the picture of a `matching` that has an estimator. `activity` is on its pixels."""
        references, misfit = matching.references(), _local_mean(matching.misfit())
        self._guide_channel = guide_channel
        self._details = [detail(one) for one in references]
        energies = [_local_mean(one**2) for one in self._details]
        noise = misfit * misfit / (misfit + _SEEING * np.mean(energies, axis=0) + 1e-30)
        # Where the scene is flat or drowned in noise this prevails, and all frames count alike.
        floor = _FAINT_DETAIL * np.mean(energies) + _DROWNED_DETAIL * noise
        self._floor = floor + np.float32(1e-25)
        self._energies = [one + self._floor for one in energies]
        self._steady = 1 if activity is None else np.maximum(1 - 2 * halve(halve(activity)), 0)
        self._luck = luck
        self._grain = _USUAL_GRAIN[0] * misfit + np.float32(1e-30)
        self._faint_noise = _FAINT_NOISE * float(references[0].std()) or 1.0

    def noise_weight(self, recorded: Array, gain: float) -> np.float32:
        """The inverse of a frame's noise variance, taken before interpolation smooths it."""
        rows, columns = (
            slice(max(side // 2 - _NOISE_PATCH, 0), side // 2 + _NOISE_PATCH)
            for side in recorded.shape[:2]
        )
        noise = noise_level(grey(recorded[rows, columns], self._guide_channel)) / gain
        return np.float32(1 / (1 + (noise / self._faint_noise) ** 2))

    def __call__(self, frame: Array, half: int) -> Array:
        own = detail(halve(grey(frame, self._guide_channel)))
        return enlarged(np.exp(self._logarithms(own, half)[0]), frame.shape)

    def worth(self, patch: Patch, half: int) -> float:
        """A frame's usual weight where the scene has detail, over the misfit that it brings."""
        weight, misfit = self._logarithms(detail(patch.picture), half)
        shares = (1 - self._floor / self._energies[half]) * halve(patch.seen) * self._steady + 1e-6
        worth = weight - np.log(misfit + _EXACT * self._floor)
        return float(np.exp(np.average(worth, weights=shares)))

    def _logarithms(self, own: Array, half: int) -> tuple[Array, Array]:
        """That of the weight; and the energy of the misfit."""
        scene, energy = self._details[half], self._energies[half]
        sharpness = (_local_mean(own * scene) + self._floor) / energy
        misfit = _local_mean((own - scene) ** 2)
        weight = _SHARPNESS_POWER * np.log(np.clip(sharpness, *_SHARPNESS_LIMITS))
        # What no change of contrast explains, such as a cosmic ray, could still pass for detail.
        grain = (misfit - (sharpness - 1) ** 2 * energy) / (self._grain + _USUAL_GRAIN[1] * energy)
        unfit = (1 + misfit / energy) * np.maximum(grain, 1)
        weight -= _MISFIT_POWER * np.log(np.minimum(unfit, _MOST_MISFIT))
        return weight * (self._luck * self._steady), misfit


def _local_mean(half: Array) -> Array:
    return smooth(halve(half), _WINDOW)


def detail(half: Array) -> Array:
    """The band between σ 1 and 2 of the full-size frame."""
    return np.asarray(half - smooth(half, 0.87))


def recorded_share(
    recorded: Array, motion: Motion, hidden: Mask | None, matching: Matching
) -> Array:
    """How far each pixel of the aligned frame rests on what was recorded, up to 1."""
    size = recorded.shape[:2]
    weight = coverage(motion, size)
    if hidden is not None:
        clear = matching.onto_picture(hidden.clear_share(size), size)
        # The more is hidden, the more of its faint rim has gone unnoticed.
        weight *= clear * np.float32((1 - hidden.share) ** _DISTRUST) + _HIDDEN
    if recorded.dtype.kind == "f" and not (finite := np.isfinite(recorded)).all():
        known = np.asarray(finite.reshape(*size, -1).all(axis=2), np.float32)
        if motion.bends or motion.turns or motion.shifts.any():
            known = np.minimum(known, smooth(cv2.erode(known, None), 1) ** 2 + _FILLED_WEIGHT)
        weight *= resampled(known, motion).clip(0, 1)
    return np.asarray(np.maximum(weight, _UNSEEN))
