"""One picture from the aligned frames, favouring those that are locally sharp and in register."""

from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.models.iris import Iris
from napari_turbsub.stages.motion.rigid import Motion
from napari_turbsub.stages.motion.warping import Align

from .weights import LuckyWeights, recorded_share


def fuse(
    frames: Frames, motion: Motion, align: Align, lucky_weights: LuckyWeights | None, model: Iris
) -> Array:
    """The weighted mean of the aligned frames, within the model's own image step."""
    covered = frames.then(
        partial(_covered, align=align, lucky_weights=lucky_weights), *motion.columns, effort=60
    )
    if model.cleans and len(frames) <= model.capacity(frames):
        aligned, coverage = map(np.array, zip(*covered.collect("Registering")))
        covered = model.cleaned(frames.holding(aligned)).then(_paired, coverage)
    if lucky_weights is not None:
        covered = covered.then(partial(_favouring_sharp, lucky_weights=lucky_weights))
    mean = weighted_mean(covered, "Fusing")
    limits = frames.then(align.repair).then(align.limits, motion.gain, motion.offset)
    return align.finished(model.finish(mean, frames), limits.collect("Fusing"))


def _covered(
    recorded: Array,
    shift: Array,
    gain: float,
    offset: float,
    align: Align,
    lucky_weights: LuckyWeights | None,
) -> tuple[Array, Array]:
    frame, weight = align.repair(recorded), recorded_share(recorded, shift)
    if lucky_weights is not None:
        weight *= lucky_weights.noise_weight(frame, gain)
    return align(frame, shift, gain, offset), weight


def _paired(frame: Array, coverage: Array) -> tuple[Array, Array]:
    return frame, coverage


def _favouring_sharp(
    covered: tuple[Array, Array], lucky_weights: LuckyWeights
) -> tuple[Array, Array]:
    frame, coverage = covered
    weight = lucky_weights(frame)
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
