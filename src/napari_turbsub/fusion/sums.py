"""One picture from the aligned frames, and the noise in it."""

from dataclasses import replace
from functools import partial, reduce
from math import prod
from typing import NamedTuple

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import enlarged, grey, halve
from napari_turbsub.frames.halves import two_halves
from napari_turbsub.frames.totals import Summand, Totals, Weighted
from napari_turbsub.models.iris import Iris
from napari_turbsub.motion.matching import Leads
from napari_turbsub.motion.transform import Transform
from napari_turbsub.progress import Stage, glimpse
from napari_turbsub.screening.brightness import Brightness
from napari_turbsub.sensor.outliers import Limits, Mends, Outliers, mended
from napari_turbsub.sensor.repair import Repair

from .aligning import Align
from .coarse import with_coarse_detail
from .grid import Grid, with_gaps_filled
from .mean import Mean, from_halves, weighted
from .shown import shown_share
from .weighing import Weighing

_MOST_LUCK, _LEAST_WEIGHT = 35, 1e-30  # a logarithm, and a weight; float32 holds both
_GLIMPSED_SIDE = 512  # pixels
_UNEVEN = 0.2  # share of the frames
_PROBE = 0.5  # of the noise; enough to outweigh the tolerance of an iterative step
# Powers of the lucky weights. A finer grid is for finer detail, of which blur takes more, so the
# sharp mean's power then rises.
_SHARP, _MILD = 1.5, 0.4
_MOST_FOR_MILD = 2**22  # values in the picture; each mean's sums take up to 48 bytes for each


class Fused(NamedTuple):
    """Some frames of a run, with what is known of each."""

    frames: Frames  # each is a pair: repaired, and with what `Repair.known` gives
    leads: Leads
    brightness: Brightness

    @classmethod
    def of(
        cls,
        frames: Frames,
        repair: Repair,
        outliers: Outliers | None,
        leads: Leads,
        brightness: Brightness,
        read_often: Array | None = None,
    ) -> "Fused":
        """For all the frames of a run. Those `read_often` are searched for outliers only once."""
        plain, frames = frames.then(repair), frames.then(partial(_repaired, repair=repair))
        if outliers and read_often is not None:
            each = plain.then(outliers.limits.mends, outliers.poses, outliers.gains, effort=4)
            mends = np.full(len(frames), None)
            for at, found in zip(read_often, each.take(read_often).collect(Stage.CHANGES)):
                mends[at] = found
            frames = frames.then(_mended, mends)
        elif outliers:
            step = partial(_without_outliers, limits=outliers.limits)
            frames = frames.then(step, outliers.poses, outliers.gains)
        return cls(frames, leads, brightness)

    def take(self, positions: Array) -> "Fused":
        frames, brightness = self.frames.take(positions), self.brightness.take(positions)
        return Fused(frames, self.leads[positions], brightness)

    @property
    def halves(self) -> Array:
        """Those in which they were matched, unless that leaves one half nearly empty."""
        own = self.leads.halves
        return own if _UNEVEN < own.mean() < 1 - _UNEVEN else two_halves(len(own))


class _Aligned(NamedTuple):
    frame: Array
    weight: Array
    half: int
    nearness: Array | None = None  # to what the sensor measured, on a grid with gaps


def fuse(
    every: Fused,
    selected: Array,
    others: Array,
    align: Align,
    weighing: Weighing,
    model: Iris,
    grid: Grid,
) -> Mean:
    """The weighted mean of the aligned frames, within the model's own image step."""
    kept = every.take(selected)
    frames = kept.frames
    if not model.cleans or len(frames) > model.capacity(frames) / grid.upscale**2:
        return finished(aligned_mean(every, selected, others, align, weighing, grid), model, frames)
    held = _each_aligned(kept, align, weighing, grid).collect(Stage.REGISTERING)
    pictures = frames.holding(np.array([one.frame for one in held], np.float32))
    weights = np.array([one.weight for one in held])
    del held
    summands = partial(_summands, is_kept=True, weighing=weighing, align=align, grid=grid)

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
    image = from_halves([cleaned_sums(np.arange(len(frames)))]).image
    return replace(from_halves(apart), image=image)


def aligned_mean(
    every: Fused,
    kept: Array,
    others: Array,
    align: Align,
    weighing: Weighing,
    grid: Grid,
    is_shown: bool = True,
) -> Mean:
    """The `others` add only such detail as they show as well as the `kept` frames do."""
    both = np.union1d(kept, others)
    is_kept, halves = np.isin(both, kept), every.leads.halves[both]
    halves[is_kept] = every.take(kept).halves
    softer: tuple[float, ...] = (0,) if len(others) or weighing.lucky else ()
    if weighing.lucky and prod(grid.size) * every.frames.source.channels <= _MOST_FOR_MILD:
        softer = (_MILD, 0)
    step = partial(_summands, weighing=weighing, align=align, grid=grid, softer=softer)
    each = _each_aligned(every.take(both), align, weighing, grid).then(step, is_kept)
    blend = partial(_blended, has_gaps=grid.has_gaps)
    return each.from_totals(Stage.FUSING, halves, blend, _show_so_far if is_shown else None)


def _show_so_far(totals: Totals) -> None:
    def sharp_mean() -> Array | None:
        halves = list(totals.values())
        step = -(-max(halves[0][0].shape[:2]) // _GLIMPSED_SIDE)
        total, weight = (sum(one[at][::step, ::step] for one in halves) for at in (0, 1))
        return np.asarray(total / weight) if np.all(weight) else None

    glimpse(sharp_mean)


def _blended(totals: Totals, has_gaps: bool) -> Mean:
    """From each half's sums of the `_summands`."""
    halves = list(totals.values())
    means = []
    while halves[0]:  # the sums of a large picture go as soon as they have served
        means.append(from_halves([sums[:3] for sums in halves]))
        for sums in halves:
            del sums[:3]
    if has_gaps:
        measured = means.pop()
        means[0] = with_gaps_filled(means[0], measured)
    return reduce(with_coarse_detail, means)


def finished(mean: Mean, model: Iris, frames: Frames) -> Mean:
    """After the part of the model's image step that follows averaging."""
    image = model.finish(mean.image, frames)
    if image is mean.image or mean.noise is None:
        return replace(mean, image=image)
    # A step that denoises lets only so much of a change through.
    noise = (model.finish(mean.image + _PROBE * mean.noise, frames) - image) / _PROBE
    return Mean(image, noise, mean.frame_count)


def _repaired(recorded: Array, repair: Repair) -> tuple[Array, Array | None]:
    return repair(recorded), repair.known(recorded)


def _mended(pair: tuple[Array, Array | None], mends: Mends) -> tuple[Array, Array | None]:
    return mended(pair[0], mends), pair[1]


def _without_outliers(
    pair: tuple[Array, Array | None], pose: Transform, gain: float, limits: Limits
) -> tuple[Array, Array | None]:
    return limits.replaced(pair[0], pose, gain), pair[1]


def _each_aligned(some: Fused, align: Align, weighing: Weighing, grid: Grid) -> Frames:
    step = partial(_aligned, align=align, weighing=weighing, grid=grid)
    return some.frames.then(step, some.leads, *some.brightness.columns, effort=60 * grid.upscale**2)


def _aligned(
    repaired: tuple[Array, Array | None],
    leads: Leads,
    gain: float,
    offset: float,
    align: Align,
    weighing: Weighing,
    grid: Grid,
) -> _Aligned:
    frame, known = repaired
    motion = align.motion(frame, leads, gain, offset).held()
    weight = shown_share(frame, known, motion, leads.hidden, align, gain / weighing.least_gain)
    # If all light counts alike, a dim frame's noise is not raised.
    weight *= np.float32(weighing.noise(frame, gain, offset) if weighing.noise else gain)
    frame, nearness = align.pattern.removed(frame) if align.pattern else frame, None
    if grid.has_gaps:
        frame, nearness = align.onto(grid, frame, motion)
    else:
        frame = align.moved(frame, motion)
    return _Aligned(align.levelled(frame, gain, offset), weight, int(leads.halves), nearness)


def _summands(
    aligned: _Aligned,
    is_kept: bool,
    weighing: Weighing,
    align: Align,
    grid: Grid,
    softer: tuple[float, ...] = (),
) -> tuple[Summand, ...]:
    """For the sharp mean, for those under `softer` powers of the luck, and last by nearness."""
    frame, weight, half, nearness = aligned
    luck = None
    if weighing.depth or weighing.lucky:
        small = halve(grey(grid.reduced(frame), align.repair.guide_channel))
        if weighing.depth and (worth := weighing.depth(small, weight[::2, ::2])) < 1:
            weight = weight * np.float32(worth)
        if weighing.lucky:
            luck = weighing.lucky(small, half)

    def under(power: float) -> Weighted:
        own = weight
        if luck is not None and power:
            own = enlarged(np.exp(np.clip(power * luck, -_MOST_LUCK, _MOST_LUCK)), own.shape)
            own *= weight
        return replace(weighted(frame, grid.enlarged(own, smooth=True)), least=_LEAST_WEIGHT)

    soft = list(map(under, softer))
    sharp = under(_SHARP * grid.upscale**0.5) if is_kept else replace(soft[0], counts=False)
    if nearness is None:
        return sharp, *soft
    return sharp, *soft, replace(sharp, weight=sharp.weight * nearness)
