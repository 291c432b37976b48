"""How much an aligned frame counts at each pixel."""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import enlarged, grey, halve, noise_level, smooth, translated
from napari_turbsub.stages.clean.events import Mask
from napari_turbsub.stages.motion.reference import UNSEEN, Reference, coverage, detail

_WINDOW = 2  # σ in pixels at quarter size
_SHARPNESS_POWER = 20
_SHARPNESS_LIMITS = (0.4, 2)  # of the reference's; their powers must fit in float32
_MISFIT_POWER = 2
_MOST_MISFIT = 1e3
# Detail below this share of its mean, or this multiple of the noise, is too faint to rank by.
_FAINT_DETAIL = 0.05
_DROWNED_DETAIL = 5
_FAINT_NOISE = 0.1  # of the scene's contrast; frames with less noise than this count alike
_NOISE_PATCH = 64  # pixels either side of the middle
_FILLED_WEIGHT = np.float32(0.01)  # of a pixel beside a missing one


class LuckyWeights:
    """A frame's weight at each pixel, from how much of the reference's detail it shows there.

    Detail is projected on the reference rather than squared, so that noise earns no weight.
    Where there is `activity`, a brighter frame is no sharper, and all count alike.
    """

    def __init__(
        self, reference: Reference, guide_channel: int | None, activity: Array | None
    ) -> None:
        self._guide_channel = guide_channel
        self._detail = detail(reference.picture)
        energy = _local_mean(self._detail**2)
        # Where the scene is flat or drowned in noise this prevails, and all frames count alike.
        floor = _FAINT_DETAIL * energy.mean() + _DROWNED_DETAIL * reference.noise
        self._floor = np.float32(floor + 1e-30)
        self._energy = energy + self._floor
        self._activity = None if activity is None else halve(enlarged(activity, self._detail.shape))
        self._faint_noise = _FAINT_NOISE * float(reference.picture.std()) or 1.0

    def noise_weight(self, recorded: Array, gain: float) -> np.float32:
        """The inverse of a frame's noise variance, taken before interpolation smooths it."""
        rows, columns = (
            slice(max(side // 2 - _NOISE_PATCH, 0), side // 2 + _NOISE_PATCH)
            for side in recorded.shape[:2]
        )
        noise = noise_level(grey(recorded[rows, columns], self._guide_channel)) / gain
        return np.float32(1 / (1 + (noise / self._faint_noise) ** 2))

    def __call__(self, frame: Array) -> Array:
        half = halve(grey(frame, self._guide_channel))
        own = detail(half)
        sharpness = (_local_mean(own * self._detail) + self._floor) / self._energy
        misfit = 1 + _local_mean((own - self._detail) ** 2) / self._energy
        weight = np.clip(sharpness, *_SHARPNESS_LIMITS) ** _SHARPNESS_POWER
        weight /= np.minimum(misfit, _MOST_MISFIT) ** _MISFIT_POWER
        if self._activity is not None:
            weight **= np.maximum(1 - 2 * self._activity, 0)
        return enlarged(weight, frame.shape)


def _local_mean(half: Array) -> Array:
    return smooth(halve(half), _WINDOW)


def recorded_share(recorded: Array, shift: Array, hidden: Mask | None) -> Array:
    """How far each pixel of the aligned frame rests on what was recorded, up to 1."""
    weight = coverage(recorded.shape, shift, hidden)
    if recorded.dtype.kind == "f" and not (finite := np.isfinite(recorded)).all():
        known = np.asarray(finite.reshape(*weight.shape, -1).all(axis=2), np.float32)
        if shift.any():
            known = np.minimum(known, smooth(cv2.erode(known, None), 1) ** 2 + _FILLED_WEIGHT)
        weight = np.maximum(weight * translated(known, shift), UNSEEN)
    return weight
