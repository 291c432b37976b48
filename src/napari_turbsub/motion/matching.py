"""The steps from one grey frame to its `Transform`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import View, enlarged, halve, reduced_view, whole_view
from napari_turbsub.frames.separable import shifted_and_halved

from .estimator import Estimator, Found
from .levels import Patch
from .modes import RAMP, as_matrix, displacement
from .resampling import coverage, resampled, sampled
from .transform import SPACING, Transform


@dataclass(frozen=True)
class Leads:
    """What is known of each frame before it is matched. It serves `Frames` as a column."""

    poses: Transform  # as tracked, from the pixels of the view that is matched
    halves: Array
    hidden: Any  # None, or a mask whose `clear_share(size)` is 0 where something hides the scene
    amplitudes: Any  # where they have been found already, or else None

    def __getitem__(self, frames: Array | slice | int) -> "Leads":
        columns = (one[frames] for one in (self.halves, self.hidden, self.amplitudes))
        return Leads(self.poses[frames], *columns)


@dataclass(frozen=True)
class Matching:
    view: View  # of the tracked scene; only this is matched
    shape: Transform  # from the picture's pixels to the view's, where the references lie
    estimator: Estimator | None = None  # None where the poses are all that is undone

    @classmethod
    def none(cls, size: tuple[int, ...]) -> "Matching":
        return cls(whole_view(size), Transform(size, np.eye(3)))

    @property
    def corner(self) -> Array:
        return np.array([side.start for side in self.view], float)

    @cached_property
    def _held_shape(self) -> Transform:
        return self.shape.held()

    @property
    def _estimator(self) -> Estimator:
        assert self.estimator is not None
        return self.estimator

    def patch(self, guide: Array, leads: Leads) -> Patch:
        seen = coverage(leads.poses.with_even_sides(), guide.shape, step=2, feather=2)
        if leads.hidden is not None:
            half_size = tuple(-(-side // 2) for side in guide.shape)
            seen *= leads.hidden.clear_share(half_size)[reduced_view(self.view, 2)]
        if leads.poses.turns or leads.poses.bends:
            return Patch(halve(resampled(guide, leads.poses)), seen)
        shift = leads.poses.matrices[:-1, -1]
        return Patch(shifted_and_halved(guide, shift, leads.poses.size), seen)

    def found(self, guide: Array, leads: Leads) -> Found:
        """Amplitudes that are known serve as a start.

        What seems hidden is matched too, as it may be the scene, torn aside by a jolt.
        """
        patch = self.patch(guide, replace(leads, hidden=None))
        return self._estimator(patch, int(leads.halves), leads.amplitudes)

    def amplitudes(self, guide: Array, leads: Leads) -> Array:
        """Without the modes of a warp, if there is none."""
        found = self.found(guide, leads).amplitudes
        return found if _bends(found) else found[: RAMP + 1, :, : RAMP + 1].copy()

    def needs_guide(self, leads: Leads) -> bool:
        return self.estimator is not None and leads.amplitudes is None

    def motion(self, guide: Array, leads: Leads) -> Transform:
        """From the picture's pixels. The guide is read only if it `needs_guide`."""
        if self.estimator is None:
            return leads.poses.after(self.shape)
        found = self.found(guide, leads).amplitudes if self.needs_guide(leads) else leads.amplitudes
        return bent(leads.poses, found).after(self._held_shape)

    def undone(self, guide: Array, leads: Leads) -> Patch:
        """The frame at half size, lying as the references do."""
        patch, found = self.patch(guide, leads), leads.amplitudes
        if found is None:
            found = self._estimator(patch, int(leads.halves)).amplitudes
        return self._estimator.finest.level.undone(patch, found)

    def references(self) -> list[Array]:
        """Each half's, on every second pixel of the picture."""
        places = self.shape.places_of_half() / 2
        return [sampled(one.picture, places) for one in self._estimator.finest.references]

    def misfit(self) -> Array:
        """The variance of a usual frame's detail about its reference, on the same pixels."""
        level, misfit = self._estimator.finest.level, self._estimator.misfit
        down, across = (self.shape.places_of_half() - level.first) / np.float32(level.spacing)
        border = cv2.BORDER_REPLICATE
        return np.asarray(cv2.remap(misfit, across, down, cv2.INTER_LINEAR, None, border))

    def onto_picture(self, shares: Array, size: tuple[int, ...]) -> Array:
        """A smooth map from 0 to 1 over the whole tracked scene, whose frames have this size."""
        return resampled(enlarged(shares, size), self.shape.shifted_by(self.corner)).clip(0, 1)

    def seen_from(self, picture: Transform) -> "Matching":
        """For another picture, whose pixels lie in the present one as `picture` says."""
        return replace(self, shape=self.shape.after(picture))

    def on_its_view(self) -> "Matching":
        """For a picture that lies as the references do."""
        size = tuple(side.stop - side.start for side in self.view)
        return replace(self, shape=Transform(size, np.eye(3)))


def bent(pose: Transform, amplitudes: Array) -> Transform:
    """In the simplest form that holds it, which is also the quickest to undo."""
    height, width = pose.size
    if not _bends(amplitudes):
        return pose.after(Transform(pose.size, as_matrix(amplitudes, (height, width))))
    if amplitudes[..., RAMP:].any():
        return replace(pose, field=displacement(amplitudes, (height, width), SPACING))
    return replace(pose, rows=displacement(amplitudes[..., :1], (height, 1), SPACING)[..., 0])


def _bends(amplitudes: Array) -> bool:
    beyond_linear = amplitudes[RAMP + 1 :], amplitudes[..., RAMP + 1 :], amplitudes[RAMP:, :, RAMP:]
    return any(one.any() for one in beyond_linear)
