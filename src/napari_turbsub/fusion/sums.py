"""One picture from the aligned frames, and the noise in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import grey, noise_level
from napari_turbsub.frames.halves import two_halves
from napari_turbsub.frames.passes import in_bands
from napari_turbsub.frames.totals import Weighted
from napari_turbsub.models.iris import Iris
from napari_turbsub.motion.matching import Leads
from napari_turbsub.progress import Stage
from napari_turbsub.screening.brightness import Brightness

from .aligning import Align
from .grid import Grid
from .weights import LuckyWeights, recorded_share

_UNEVEN = 0.2  # share of the frames
_BAND = 1 / 10  # of all frequencies along an axis, over which powers are compared
_PROBE = 0.5  # of the noise; enough to outweigh the tolerance of an iterative step


@dataclass(frozen=True)
class Mean:
    """A mean of frames, and a picture of noise as strong as its own, if there are two or more."""

    image: Array
    noise: Array | None
    frame_count: Array  # at each pixel, of equal frames that would leave as much noise

    def noise_or_guess(self, guide_channel: int | None) -> Array:
        """One frame has no halves to compare, so it gets white noise of its own level."""
        if self.noise is not None:
            return self.noise
        picture = grey(self.image, guide_channel)
        return np.random.default_rng(0).normal(0, noise_level(picture), picture.shape)

    @property
    def layers(self) -> list[Array]:
        return [self.image, self.frame_count, *([] if self.noise is None else [self.noise])]

    @classmethod
    def from_layers(cls, layers: Sequence[Array]) -> "Mean":
        image, frame_count, *noise = layers
        return cls(image, noise[0] if noise else None, frame_count)


class _Aligned(NamedTuple):
    frame: Array
    weight: Array
    half: int
    nearness: Array | None = None  # to what the sensor measured, on a grid with gaps


class Kept(NamedTuple):
    """The frames to fuse."""

    frames: Frames
    leads: Leads
    brightness: Brightness

    @property
    def halves(self) -> Array:
        """Those in which they were matched, unless that leaves one half nearly empty."""
        own = self.leads.halves
        return own if _UNEVEN < own.mean() < 1 - _UNEVEN else two_halves(len(own))


def fuse(
    kept: Kept, align: Align, lucky_weights: LuckyWeights | None, model: Iris, grid: Grid
) -> Mean:
    """The weighted mean of the aligned frames, within the model's own image step."""
    frames = kept.frames
    if not model.cleans or len(frames) > model.capacity(frames) / grid.upscale**2:
        return finished(aligned_mean(kept, align, lucky_weights, grid), model, frames)
    held = _each_aligned(kept, align, lucky_weights, grid).collect(Stage.REGISTERING)
    pictures = frames.holding(np.array([one.frame for one in held], np.float32))
    weights = np.array([one.weight for one in held])
    del held
    summands = partial(_summands, lucky_weights=lucky_weights, grid=grid)

    def cleaned_sums(positions: Array) -> list[Array]:
        cleaned = model.cleaned(pictures.take(positions))
        return (
            cleaned.then(_Aligned, weights[positions], kept.leads.halves[positions])
            .then(summands)
            .total(Stage.FUSING)
        )

    # Cleaning mixes the frames, so halves that are to differ in noise are cleaned apart.
    halves = kept.halves
    apart = [cleaned_sums(np.flatnonzero(halves == half)) for half in np.unique(halves)]
    image = _from_halves([cleaned_sums(np.arange(len(frames)))]).image
    return replace(_from_halves(apart), image=image)


def aligned_mean(kept: Kept, align: Align, lucky_weights: LuckyWeights | None, grid: Grid) -> Mean:
    aligned = _each_aligned(kept, align, lucky_weights, grid)
    summands = aligned.then(partial(_summands, lucky_weights=lucky_weights, grid=grid))
    sums = summands.totals(Stage.FUSING, kept.halves).values()
    mean = _from_halves([half[:3] for half in sums])
    if not grid.has_gaps:
        return mean
    return _with_gaps_filled(mean, _from_halves([half[3:] for half in sums]))


def finished(mean: Mean, model: Iris, frames: Frames) -> Mean:
    """After the part of the model's image step that follows averaging."""
    image = model.finish(mean.image, frames)
    if image is mean.image or mean.noise is None:
        return replace(mean, image=image)
    # A step that denoises lets only so much of a change through.
    noise = (model.finish(mean.image + _PROBE * mean.noise, frames) - image) / _PROBE
    return Mean(image, noise, mean.frame_count)


def _each_aligned(
    kept: Kept, align: Align, lucky_weights: LuckyWeights | None, grid: Grid
) -> Frames:
    step = partial(_aligned, align=align, lucky_weights=lucky_weights, grid=grid)
    return kept.frames.then(step, kept.leads, *kept.brightness.columns, effort=60 * grid.upscale**2)


def _aligned(
    recorded: Array,
    leads: Leads,
    gain: float,
    offset: float,
    align: Align,
    lucky_weights: LuckyWeights | None,
    grid: Grid,
) -> _Aligned:
    frame = align.repair(recorded)
    motion = align.motion(frame, leads, gain, offset)
    weight = recorded_share(recorded, motion, leads.hidden, align.matching)
    if lucky_weights is not None:
        weight *= lucky_weights.noise_weight(frame, gain)
    elif gain != 1:
        weight *= np.float32(gain)  # all light counts alike, so a dim frame's noise is not raised
    frame, nearness = align.pattern.removed(frame) if align.pattern else frame, None
    if grid.has_gaps:
        frame, nearness = align.onto(grid, frame, motion)
    else:
        frame = align.moved(frame, motion)
    return _Aligned(align.levelled(frame, gain, offset), weight, int(leads.halves), nearness)


def _summands(
    aligned: _Aligned, lucky_weights: LuckyWeights | None, grid: Grid
) -> tuple[Weighted, ...]:
    """With gaps, the frame is summed a second time, weighted by nearness too."""
    frame, weight, half, nearness = aligned
    if lucky_weights is not None:
        weight = weight * lucky_weights(grid.reduced(frame), half)
    weight = grid.enlarged(weight, smooth=True)
    weight = weight if frame.ndim == 2 else weight[..., None]
    weights = [weight] if nearness is None else [weight, weight * nearness]
    return tuple(Weighted(frame, one) for one in weights)


def _with_gaps_filled(interpolated: Mean, measured: Mean) -> Mean:
    """Move towards the mean of the measured values, at the frequencies where that adds detail.

    That mean is free of interpolation's blur, but each of its pixels rests on fewer frames. Where
    the frames did not move, or show nothing finer than their pixels, it adds only noise.
    """
    if interpolated.noise is None or measured.noise is None:
        return interpolated
    gained, added_noise = (
        fft.dctn(np.float32(difference), axes=(0, 1), norm="ortho")
        for difference in (measured.image - interpolated.image, measured.noise - interpolated.noise)
    )
    power, noise_power = (
        ndimage.uniform_filter(
            np.square(one, dtype=float),
            np.maximum(_BAND * np.array(one.shape[:2]), 1).astype(int),
            axes=(0, 1),
        )
        for one in (gained, added_noise)
    )
    share = np.clip(1 - noise_power / (np.abs(power) + 1e-60), 0, 1).astype(np.float32)
    image, noise = (
        fft.idctn(one * share, axes=(0, 1), norm="ortho") for one in (gained, added_noise)
    )
    return Mean(interpolated.image + image, interpolated.noise + noise, interpolated.frame_count)


def weighted_mean(pairs: Frames, stage: str) -> Mean:
    """Of (frame, weight for each pixel) pairs."""
    summands = pairs.then(
        lambda pair: _summands(_Aligned(pair[0], pair[1], 0), None, Grid(pairs.source.size))
    )
    return _from_halves(list(summands.totals(stage, two_halves(len(pairs))).values()))


def plain_mean(frames: Frames, stage: str) -> Mean:
    halves = two_halves(len(frames))
    totals, size = frames.totals(stage, halves), frames.source.size
    sums = []
    for half, (total,) in totals.items():
        count = np.broadcast_to(np.sum(halves == half), size + (1,) * (total.ndim - 2))
        sums.append([total, count, count])
    return _from_halves(sums)


def _from_halves(halves: Sequence[Sequence[Array]]) -> Mean:
    """From each half's sums of weighted frames, of weights and of squared weights."""
    return Mean.from_layers(in_bands(_mean_layers, *(part for half in halves for part in half)))


def _mean_layers(*sums: Array) -> list[Array]:
    halves = [sums[start : start + 3] for start in range(0, len(sums), 3)]
    total, weight, squares = (sum(parts[1:], parts[0]) for parts in zip(*halves))
    count = (weight**2.0 + 1e-60) / (squares + 1e-60)
    layers = [total / weight, count if count.ndim == 2 else count[..., 0]]
    if len(halves) == 2:
        # The variance of a weighted mean is the frames' own, times Σw²/(Σw)².
        in_difference = sum(own_squares / own**2.0 for _, own, own_squares in halves)
        first, second = (own_total / own for own_total, own, _ in halves)
        layers.append((first - second) / np.sqrt((in_difference + 1e-30) * count))
    return layers
