"""Repairing single frames: missing and hot pixels, offset rows and awkward units."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import grey
from napari_turbsub.frames.units import Units, finite_range
from napari_turbsub.progress import Stage

from .hot_pixels import Suspects, find_suspects
from .scan_offset import in_step

_SAMPLE = 18
_SAMPLE_VALUES = 2**25  # of large frames, down to half as many are held at once


@dataclass(frozen=True)
class Repair:
    """A step that gives a frame with finite pixels, in working units, and with its rows in step."""

    units: Units
    guide_channel: int | None
    hot: Suspects
    scan_offset: float = 0.0
    first_odd_row: int = 1  # 0 in a region that starts on an odd row

    @classmethod
    def for_frames(cls, frames: Frames, guide_channel: int | None) -> "Repair":
        """One that replaces every suspect pixel."""
        sample = frames.take(repair_sample(frames))
        limits = sample.then(finite_range).collect(Stage.SCREENING)
        finite = [pair for pair in limits if pair[0] < pair[1]] or limits
        units = Units.for_range(*np.median(finite, axis=0))
        plain = cls(units, guide_channel, Suspects.none())
        top = frames.source.region[0] if frames.source.region else 0
        suspects = sample.then(plain).combine(Stage.SCREENING, find_suspects)
        return replace(plain, hot=suspects, first_odd_row=1 - top % 2)

    def __call__(self, frame: Array) -> Array:
        return in_step(self.pixels(frame), self.scan_offset, self.first_odd_row)

    def pixels(self, frame: Array) -> Array:
        """All but the moving of rows, which interpolates."""
        frame = self.units.to_working(frame)
        if frame.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
            frame = _filled(frame, finite)
        return self.hot.replaced(frame)

    def guide(self, frame: Array) -> Array:
        """The grey picture by which a frame is judged and registered."""
        return grey(self(frame), self.guide_channel)

    def guides(self, frames: Frames) -> Frames:
        return frames.then(self.guide)


def repair_sample(frames: Frames) -> Array:
    """The positions of the frames in which suspect pixels are looked for."""
    frame_values = frames.source.channels * np.prod(frames.source.size)
    return frames.sample(int(np.clip(_SAMPLE_VALUES // frame_values, _SAMPLE // 2, _SAMPLE)))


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
