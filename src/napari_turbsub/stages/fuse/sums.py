"""One picture from the aligned frames, and the noise in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.models.iris import Iris
from napari_turbsub.stages.clean.events import Mask
from napari_turbsub.stages.motion.rigid import Motion
from napari_turbsub.stages.motion.warping import Align

from .weights import LuckyWeights, recorded_share

_LONGEST_RUN = 4  # frames; neighbours share their warp and their compression, so they stay together
_FEWEST_RUNS = 16
_PROBE = 0.5  # of the noise; enough to outweigh the tolerance of an iterative step


@dataclass(frozen=True)
class Mean:
    """A mean of frames, and a picture of noise as strong as its own, if there are two or more."""

    image: Array
    noise: Array | None


def fuse(
    frames: Frames,
    motion: Motion,
    hidden: Array,
    align: Align,
    lucky_weights: LuckyWeights | None,
    model: Iris,
) -> Mean:
    """The weighted mean of the aligned frames, within the model's own image step."""
    step = partial(_covered, align=align, lucky_weights=lucky_weights)
    covered = frames.then(step, *motion.columns, hidden, effort=60)
    favoured = partial(_favouring_sharp, lucky_weights=lucky_weights)
    if model.cleans and len(frames) <= model.capacity(frames):
        aligned, coverage = map(np.array, zip(*covered.collect("Registering")))

        def cleaned_sums(positions: Array) -> list[Array]:
            cleaned = model.cleaned(frames.holding(aligned).take(positions))
            pairs = cleaned.then(_paired, coverage[positions]).then(favoured)
            return pairs.then(_weighted).total("Fusing")

        # Cleaning mixes the frames, so halves that are to differ in noise are cleaned apart.
        halves = _two_halves(len(frames))
        apart = [cleaned_sums(np.flatnonzero(halves == half)) for half in np.unique(halves)]
        image = _from_halves([cleaned_sums(np.arange(len(frames)))]).image
        return Mean(image, _from_halves(apart).noise)
    mean = weighted_mean(covered.then(favoured), "Fusing")
    image = model.finish(mean.image, frames)
    if image is mean.image or mean.noise is None:
        return Mean(image, mean.noise)
    # A step that denoises lets only so much of a change through.
    return Mean(image, (model.finish(mean.image + _PROBE * mean.noise, frames) - image) / _PROBE)


def _covered(
    recorded: Array,
    shift: Array,
    gain: float,
    offset: float,
    hidden: Mask | None,
    align: Align,
    lucky_weights: LuckyWeights | None,
) -> tuple[Array, Array]:
    frame, weight = align.repair(recorded), recorded_share(recorded, shift, hidden)
    if lucky_weights is not None:
        weight *= lucky_weights.noise_weight(frame, gain)
    elif gain != 1:
        weight *= np.float32(gain)  # all light counts alike, so a dim frame's noise is not raised
    return align(frame, shift, gain, offset), weight


def _paired(frame: Array, coverage: Array) -> tuple[Array, Array]:
    return frame, coverage


def _favouring_sharp(
    covered: tuple[Array, Array], lucky_weights: LuckyWeights | None
) -> tuple[Array, Array]:
    frame, coverage = covered
    return frame, coverage if lucky_weights is None else lucky_weights(frame) * coverage


def weighted_mean(pairs: Frames, stage: str) -> Mean:
    """Of (frame, weight for each pixel) pairs."""
    halves = pairs.then(_weighted).totals(stage, _two_halves(len(pairs)))
    return _from_halves(list(halves.values()))


def plain_mean(frames: Frames, stage: str) -> Mean:
    halves = _two_halves(len(frames))
    totals, counts = frames.totals(stage, halves), np.bincount(halves)[:, None]
    return _from_halves([[total, counts[half], counts[half]] for half, (total,) in totals.items()])


def _from_halves(halves: Sequence[Sequence[Array]]) -> Mean:
    """From each half's sums of weighted frames, of weights and of squared weights."""

    def mean(total: Array, weight: Array) -> Array:
        return np.asarray(total / (weight[..., None] if total.ndim == 3 else weight))

    if len(halves) == 1:
        return Mean(mean(*halves[0][:2]), None)
    (total, weight, squares), (other_total, other_weight, other_squares) = halves
    # The variance of a weighted mean is the frames' own, times Σw²/(Σw)².
    in_difference = squares / weight**2 + other_squares / other_weight**2
    in_whole = (squares + other_squares) / (weight + other_weight) ** 2
    difference = mean(total, weight) - mean(other_total, other_weight)
    noise = mean(difference, np.sqrt((in_difference + 1e-30) / (in_whole + 1e-30)))
    return Mean(mean(total + other_total, weight + other_weight), noise)


def _two_halves(count: int) -> Array:
    """0 or 1 for each frame. Of two runs in turn, each half gets one, by lot."""
    runs = np.arange(count) // int(np.clip(count // _FEWEST_RUNS, 1, _LONGEST_RUN))
    lots = np.random.default_rng(0).integers(2, size=count)
    return np.asarray((runs + lots[runs // 2]) % 2)


def _weighted(pair: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    frame, weight = pair
    return frame * (weight if frame.ndim == 2 else weight[..., None]), weight, weight * weight
