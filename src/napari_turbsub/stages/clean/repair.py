"""Repairing single frames: missing pixels, hot pixels and awkward units."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import grey
from napari_turbsub.frames.units import Units, finite_range

from .hot_pixels import hot_pixels

_SAMPLE = 9


@dataclass(frozen=True)
class Repair:
    """A step that gives a frame with finite pixels, in working units, and no hot ones."""

    units: Units
    guide_channel: int | None
    hot: Array  # (count, yx)
    donors: Array  # (8, count, yx): the pixels whose median replaces each

    @classmethod
    def for_frames(cls, frames: Frames, guide_channel: int | None) -> "Repair":
        sample = frames.take(frames.spread(_SAMPLE))
        limits = sample.then(finite_range).collect("Screening")
        finite = [pair for pair in limits if pair[0] < pair[1]] or limits
        units = Units.for_range(*np.median(finite, axis=0))
        plain = cls(units, guide_channel, np.empty((0, 2), int), np.empty((8, 0, 2), int))
        return cls(units, guide_channel, *sample.then(plain).combine("Screening", hot_pixels))

    def __call__(self, frame: Array) -> Array:
        frame = self.units.to_working(frame)
        if frame.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
            frame = _filled(frame, finite)
        if len(self.hot):
            frame = frame.copy()
            frame[tuple(self.hot.T)] = np.sort(
                frame[self.donors[..., 0], self.donors[..., 1]], axis=0
            )[4]
        return frame

    def guide(self, frame: Array) -> Array:
        """The grey picture by which a frame is judged and registered."""
        return grey(self(frame), self.guide_channel)

    def guides(self, frames: Frames) -> Frames:
        return frames.then(self.guide)


def _filled(frame: Array, known: Array) -> Array:
    """Fill each gap from ever coarser copies of what is known around it."""
    if frame.ndim == 3:
        return np.dstack([_filled(frame[..., c], known[..., c]) for c in range(frame.shape[2])])
    frame = np.where(known, frame, np.float32(0))
    if known.all() or not known.any():
        return frame
    total, weight = cv2.pyrDown(frame), cv2.pyrDown(known.astype(np.float32))
    coarse = _filled(total / np.maximum(weight, np.float32(1e-6)), weight > 1e-6)
    return np.where(known, frame, cv2.pyrUp(coarse, dstsize=frame.shape[::-1]))
