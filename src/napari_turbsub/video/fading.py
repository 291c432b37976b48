"""Fading from one stretch's backdrop into the next one's, whose shape differs a little."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import enlarged, grey, smooth
from napari_turbsub.motion.resampling import coverage, resampled
from napari_turbsub.motion.transform import Transform

from .backdrop import Backdrop
from .exposure import Exposure
from .following import Guide, detail_of, followed
from .tolerance import Tolerance
from .view import edges_of, halved, per_pixel

_SMOOTHING = 2  # σ in pixels at half size
_STEPS = 8
_MISMATCH = 6  # times a frame's usual error; then something has come or gone between the two


class Fade(NamedTuple):
    """From a backdrop's canvas into its neighbour's."""

    motion: Transform
    exposure: Exposure
    weight: Array  # of the neighbour, over the backdrop's own

    @classmethod
    def between(
        cls,
        own: Backdrop,
        other: Backdrop,
        pose: Transform,
        tolerance: Tolerance,
        guide_channel: int | None,
    ) -> Self:
        """`pose` is roughly the motion."""
        shown = np.minimum(own.count, _count(other, pose))[::2, ::2].clip(0, 1)
        ours, theirs = halved(own.mean.image), halved(resampled(other.mean.image, pose))
        exposure = Exposure.of(theirs, ours, shown)
        first, second = (
            detail_of(grey(one, guide_channel)) for one in (ours, exposure.undone(theirs))
        )
        flow = followed(Guide(first), second, np.zeros(2), [], tolerance.noise.mean(), _STEPS)
        known = smooth(shown, _SMOOTHING)[..., None] + np.float32(0.05)
        field = 2 * smooth(flow * shown[..., None], _SMOOTHING) / known
        motion = replace(pose, field=np.ascontiguousarray(np.moveaxis(field, -1, 0)[::-1]))

        difference = exposure.undone(halved(resampled(other.mean.image, motion))) - ours
        errors = np.atleast_3d(smooth(difference**2, _SMOOTHING))
        ratios = (errors / tolerance.at(edges_of(ours, _SMOOTHING))).max(axis=2)
        agrees = 1 / (1 + np.minimum(smooth(ratios, _SMOOTHING) / _MISMATCH, 100) ** 4)
        weight = enlarged(agrees, pose.size) * _count(other, motion) / (own.count + 1e-3)
        return cls(motion, exposure, weight)

    def brought(self, other: Array) -> Array:
        return self.exposure.undone(resampled(other, self.motion))

    def faded(self, own: Array, brought: Array, share: float) -> tuple[Array, Transform]:
        """The picture with this share of the neighbour's, and the bend towards that one's shape."""
        weight = share * self.weight / (1 - share + share * self.weight)
        bend = Transform(self.motion.size, np.eye(3), field=-share * self.motion.bend())
        return own + per_pixel(weight, own) * (brought - own), bend


def _count(other: Backdrop, motion: Transform) -> Array:
    return np.asarray(resampled(other.count, motion).clip(0) * coverage(motion, other.count.shape))
