"""One picture from the aligned frames, favouring those that are locally sharp and in register."""

from functools import partial

import numpy as np

from ..frames import Array, Frames
from ..frames.filters import grey, halve, noise_level, smooth
from ..models.iris import Iris
from .align import Align, seen
from .flow import enlarged
from .reference import Reference, detail
from .stabilize import Motion

_WINDOW = 2  # at quarter size
_SHARPNESS_POWER = 14
_MISFIT_POWER = 2


class Luck:
    """A frame's weight at each pixel, from how much of the reference's detail it shows there.

    Detail is projected on the reference rather than squared, so that noise earns no weight.
    """

    def __init__(self, reference: Reference, guide_channel: int | None) -> None:
        self._guide_channel = guide_channel
        self._detail = detail(reference.picture)
        energy = _local(self._detail**2)
        # Where the scene is flat or drowned in noise this prevails, and all frames count alike.
        self._floor = np.float32(0.05 * energy.mean() + 5 * reference.noise + 1e-30)
        self._energy = energy + self._floor
        self._faint_noise = 0.1 * float(reference.picture.std()) or 1.0

    def quietness(self, recorded: Array, gain: float) -> np.float32:
        """The inverse of a frame's noise variance, taken before interpolation smooths it."""
        middle = recorded[
            tuple(slice(max(side // 2 - 64, 0), side // 2 + 64) for side in recorded.shape[:2])
        ]
        noise = noise_level(grey(middle, self._guide_channel)) / gain
        return np.float32(1 / (1 + (noise / self._faint_noise) ** 2))

    def __call__(self, frame: Array) -> Array:
        half = halve(grey(frame, self._guide_channel))
        own = detail(half)
        shown = (_local(own * self._detail) + self._floor) / self._energy
        misfit = 1 + _local((own - self._detail) ** 2) / self._energy
        weight = (
            np.clip(shown, 0.25, 3) ** _SHARPNESS_POWER / np.minimum(misfit, 1e3) ** _MISFIT_POWER
        )
        return enlarged(enlarged(weight, half.shape), frame.shape)


def _local(half: Array) -> Array:
    return smooth(halve(half), _WINDOW)


def fuse(frames: Frames, motion: Motion, align: Align, luck: Luck | None, model: Iris) -> Array:
    """The weighted mean of the aligned frames, within the model's own image step."""
    covered = frames.then(partial(_covered, align=align, luck=luck), *motion.columns, effort=60)
    if model.cleans and len(frames) <= model.capacity(frames):
        aligned, coverage = map(np.array, zip(*covered.collect("Registering")))
        covered = model.cleaned(frames.holding(aligned)).then(_paired, coverage)
    if luck is not None:
        covered = covered.then(partial(_by_luck, luck=luck))
    mean = weighted_mean(covered, "Fusing")
    limits = frames.then(align.repair).then(align.limits, motion.gain, motion.offset)
    return align.finished(model.finish(mean, frames), limits.collect("Fusing"))


def _covered(
    recorded: Array, shift: Array, gain: float, offset: float, align: Align, luck: Luck | None
) -> tuple[Array, Array]:
    frame, weight = align.repair(recorded), seen(recorded, shift)
    if luck is not None:
        weight *= luck.quietness(frame, gain)
    return align(frame, shift, gain, offset), weight


def _paired(frame: Array, coverage: Array) -> tuple[Array, Array]:
    return frame, coverage


def _by_luck(covered: tuple[Array, Array], luck: Luck) -> tuple[Array, Array]:
    frame, coverage = covered
    weight = luck(frame)
    weight *= coverage
    return frame, weight


def weighted_mean(pairs: Frames, stage: str) -> Array:
    """Of (frame, weight for each pixel) pairs."""
    total, weight = pairs.then(_weighted).total(stage)
    total /= weight if total.ndim == 2 else weight[..., None]
    return total


def _weighted(pair: tuple[Array, Array]) -> tuple[Array, Array]:
    frame, weight = pair
    return frame * (weight if frame.ndim == 2 else weight[..., None]), weight
