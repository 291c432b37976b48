"""The motion of one plane through a recording."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.progress import Stage

from .matching import bent
from .registration import Registration
from .transform import Transform

_FEW, _FEW_SHARE = 16, 0.25  # so few frames, or this share of them, are best matched at once


class Amplitudes(Protocol):
    def __getitem__(self, frame: int, /) -> Array: ...


@dataclass(frozen=True)
class Warp:
    """All of each frame's motion, in the compact form in which it was measured."""

    poses: Transform  # from the pixels of the view that was matched
    amplitudes: Amplitudes
    shape: Transform  # from the picture's pixels to that view's


@dataclass(frozen=True)
class PlaneMotion:
    poses: Transform  # of every frame, from the picture's pixels
    warp: Warp | None = None
    scan_offset: float = 0  # by which the odd rows are moved before all else
    lacks_warp: bool = False  # whether there was one, which a result's record does not hold

    @classmethod
    def of(cls, known: Registration, guides: Frames, scan_offset: float) -> "PlaneMotion":
        """`guides` are the run's levelled grey frames. It may keep them, to read them later."""
        matching, leads = known.matching, known.leads
        if matching.estimator is None or known.flows:
            return cls(known.poses, None, scan_offset)
        found = guides.then(matching.amplitudes, leads, effort=100)
        amplitudes = leads.amplitudes.copy()
        unknown = np.flatnonzero([one is None for one in amplitudes])
        if known.warps and len(unknown) > max(_FEW, _FEW_SHARE * len(guides)):
            later = _OnDemand(amplitudes, replace(found, progress=None))
            return cls(known.poses, Warp(leads.poses, later, matching.shape), scan_offset)
        if len(unknown):
            for at, one in zip(unknown, found.take(unknown).collect(Stage.REGISTERING)):
                amplitudes[at] = one
        whole = cls(known.poses, Warp(leads.poses, amplitudes, matching.shape), scan_offset)
        return whole if known.warps else whole._with_exact_poses()

    def _with_exact_poses(self) -> "PlaneMotion":
        """Where no frame is bent, the matrices are all there is."""
        matrices, bends = self.poses.matrices.copy(), False
        for frame in range(len(matrices)):
            if (own := self.of_frame(frame)).bends:
                bends = True
            else:
                matrices[frame] = own.matrices
        poses = replace(self.poses, matrices=matrices)
        return replace(self, poses=poses, warp=self.warp if bends else None)

    def of_frame(self, frame: int) -> Transform:
        if (warp := self.warp) is None:
            return self.poses[frame]
        return bent(warp.poses[frame], warp.amplitudes[frame]).after(warp.shape)

    def unbent(self) -> "PlaneMotion":
        return replace(self, warp=None, lacks_warp=False)

    def seen_from(self, picture: Transform) -> "PlaneMotion":
        """For another picture, whose pixels lie in the present one as `picture` says."""
        warp = self.warp and replace(self.warp, shape=self.warp.shape.after(picture))
        return replace(self, poses=self.poses.after(picture), warp=warp)

    def shifted_by(self, further: Array) -> "PlaneMotion":
        """For frames whose content lies so many pixels further on."""
        warp = self.warp and replace(self.warp, poses=self.warp.poses.shifted_by(further))
        return replace(self, poses=self.poses.shifted_by(further), warp=warp)


@dataclass(frozen=True)
class _OnDemand:
    """The frames of a long recording that no picture needed are matched only if asked for."""

    known: Array
    found: Frames

    def __getitem__(self, frame: int) -> Array:
        known = self.known[frame]
        return np.asarray(self.found.one(frame) if known is None else known)
