"""The picture of what holds still in a stretch, fused as `restore` does it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import signal

from napari_turbsub.finishing.blur import Blur
from napari_turbsub.finishing.measuring import Witnesses, blur_of
from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import enlarged, grey, high_pass, smooth
from napari_turbsub.fusion.aligning import Align
from napari_turbsub.fusion.grid import Grid
from napari_turbsub.fusion.interpolation import with_lost_detail
from napari_turbsub.fusion.lucky import LuckyWeights, sharpest_of
from napari_turbsub.fusion.mean import Mean
from napari_turbsub.fusion.sharpness import luck_of
from napari_turbsub.fusion.sums import Fused, aligned_mean
from napari_turbsub.fusion.weighing import Weighing
from napari_turbsub.motion.resampling import coverage
from napari_turbsub.motion.transform import Transform
from napari_turbsub.screening.brightness import Brightness
from napari_turbsub.sensor.repair import Repair

from .exposure import Exposure
from .stretch import Stretch
from .view import per_pixel

_LUCK_SAMPLE = 12
_SHUNNED, _SHUNNING = 2, 12  # times the share of the frames that hide a place; and a power
_CLEAR_DETAIL = 4  # times the noise's power
_UNSEEN_SOFTNESS = 2  # σ in pixels


@dataclass(frozen=True)
class Backdrop:
    """On the stretch's canvas."""

    mean: Mean
    count: Array  # of the frames that show the scene at each pixel
    luck: float

    @classmethod
    def of(cls, frames: Frames, repair: Repair, stretch: Stretch) -> Self:
        """`frames` are the stretch's, repaired."""
        every = np.arange(len(frames))
        some = np.linspace(0, len(stretch.undone) - 1, _LUCK_SAMPLE).round().astype(int)
        patches = [stretch.undone[at] for at in np.unique(some)]
        luck = luck_of(patches, np.ones_like(patches[0].seen))
        lucky = LuckyWeights(stretch.matching, luck, sharpest_of(patches), None) if luck else None
        levelled = frames.then(_levelled, *np.swapaxes(stretch.exposures, 0, 1))
        mean = aligned_mean(
            Fused(levelled, stretch.leads, Brightness.steady(len(frames))),
            every,
            every[:0],
            Align(replace(repair, overlay=None, is_padded=False), stretch.matching),
            Weighing(lucky=lucky),
            Grid(stretch.size),
        )
        mean = with_lost_detail(mean, stretch.poses, bends=stretch.shimmer.variance > 0)
        path = stretch.poses.shifts - signal.detrend(stretch.poses.shifts, axis=0)
        # Under a pan it is interpolated once more, for each frame.
        mean = with_lost_detail(mean, Transform.posed(stretch.size, path), bends=False)
        # Where no frame shows the scene, the weights are rounding. Sharpening would spread that.
        count, soft = _count(stretch, frames), smooth(mean.image, _UNSEEN_SOFTNESS)
        known = per_pixel(np.clip(2.5 * count - 0.25, 0, 1), soft)
        image, frame_count, *noises = mean.layers
        layers = soft + known * (image - soft), frame_count, *(known * one for one in noises)
        return cls(Mean.from_layers(layers), count, luck)

    def blur(self, frames: Frames, repair: Repair, stretch: Stretch) -> Blur | None:
        """From the places that all frames show, and where least passes. None if those are blank."""
        size, poses = stretch.poses.size, stretch.poses
        clear = np.clip(1 - _SHUNNED * (1 - self.count / len(frames)), 0, 1)
        detail, noise = (
            np.sum(clear**_SHUNNING * high_pass(smooth(grey(one, repair.guide_channel), 1), 9) ** 2)
            for one in (self.mean.image, self.mean.noise_or_guess(repair.guide_channel))
        )
        if detail < _CLEAR_DETAIL * noise:
            return None
        top, left = np.ceil(np.maximum(-poses.shifts.min(axis=0), 0)).astype(int)
        bottom, right = np.minimum(frames.source.size - poses.shifts.max(axis=0), size).astype(int)
        shared = np.s_[top : max(bottom, top + 1), left : max(right, left + 1)]
        mean = Mean.from_layers([np.ascontiguousarray(one[shared]) for one in self.mean.layers])
        levelled = frames.then(_levelled, *np.swapaxes(stretch.exposures, 0, 1))
        guides = levelled.then(partial(_guide, repair=repair))
        witnesses = Witnesses(
            guides,
            poses.shifts + np.array([top, left]),
            stretch.shimmer.variance**0.5,
            self.luck,
            len(frames),
            clear[shared],
        )
        return blur_of(witnesses, mean, repair.guide_channel, Grid(mean.image.shape[:2]))


def _levelled(frame: Array, gain: Array, offset: Array) -> tuple[Array, None]:
    return Exposure(gain, offset).undone(frame), None


def _guide(pair: tuple[Array, None], repair: Repair) -> Array:
    return repair.guide_of_repaired(pair[0])


def _count(stretch: Stretch, frames: Frames) -> Array:
    size = stretch.size
    quarter = tuple(-(-side // 4) for side in size)
    total = np.zeros(quarter, np.float32)
    for at in range(len(frames)):
        leads = stretch.leads[at]
        whole = replace(leads.poses, size=(4 * quarter[0], 4 * quarter[1]))
        shown = coverage(whole, frames.source.size, step=4, feather=2)
        total += shown * (1 if leads.hidden is None else leads.hidden.clear_share(quarter))
    return enlarged(total, size)
