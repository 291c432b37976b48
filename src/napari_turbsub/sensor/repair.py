"""Repairing single frames: missing and hot pixels, offset rows and awkward units."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import grey
from napari_turbsub.frames.kernels import frozen, is_within
from napari_turbsub.frames.units import Units, finite_range
from napari_turbsub.progress import Stage

from .gaps import filled
from .hot_pixels import Suspects, find_suspects
from .overlays import Overlay, find_overlay
from .padding import is_padded, padding_of
from .scan_offset import in_step

_SAMPLE = 18
_SAMPLE_VALUES = 2**25  # of large frames, down to half as many are held at once
_FOR_OVERLAY, _OVERLAY_PIXELS = (5, 9), 2**26  # frames, and in all of them
_FILL_VALUE = 1e5  # times the greatest value of a usual frame
_HUGE = 1e12  # and times a frame's lower quartile


@dataclass(frozen=True)
class Repair:
    """A step that gives a frame with finite pixels, in working units, and with its rows in step."""

    units: Units
    guide_channel: int | None
    hot: Suspects
    scan_offset: float = 0.0
    first_odd_row: int = 1  # 0 in a region that starts on an odd row
    limit: float = np.inf  # a float beyond it is a fill value, and counts as missing
    overlay: Overlay | None = None
    is_padded: bool = False

    @classmethod
    def for_frames(cls, frames: Frames, guide_channel: int | None) -> "Repair":
        """One that replaces every suspect pixel."""
        sample = frames.take(repair_sample(frames))
        limits = sample.then(_range_of_data).collect(Stage.SCREENING)
        finite = [pair for pair in limits if pair[0] < pair[1]] or limits
        low, high = np.median(finite, axis=0).tolist()
        limit = _FILL_VALUE * (max(-low, high) or 1)
        plain = cls(Units.for_range(low, high), guide_channel, Suspects.none(), limit=limit)
        top = frames.source.region[0] if frames.source.region else 0
        return sample.then(plain).combine(
            Stage.SCREENING, replace(plain, first_odd_row=1 - top % 2)._learnt
        )

    def _learnt(self, sample: list[Array]) -> "Repair":
        hot = find_suspects(sample)
        most = np.clip(_OVERLAY_PIXELS // prod(sample[0].shape[:2]), *_FOR_OVERLAY)
        some = sample[:: min(-(-len(sample) // most), max(len(sample) // _FOR_OVERLAY[0], 1))]
        greys = [grey(frame, self.guide_channel) for frame in some]
        overlay = find_overlay(greys)
        if overlay:  # the dots of its letters are no hot pixels
            hot = hot.only(~overlay.mask[*hot.places.T])
        return replace(self, hot=hot, overlay=overlay, is_padded=is_padded(greys))

    def __call__(self, frame: Array) -> Array:
        return in_step(self.pixels(frame), self.scan_offset, self.first_odd_row)

    def pixels(self, frame: Array) -> Array:
        """All but the moving of rows, which interpolates."""
        known = self.known(frame)
        frame = self.units.to_working(frame if known is None else np.where(known, frame, 0))
        if known is not None:
            frame = filled(frame, known)
        return self.hot.replaced(frame)

    def known(self, frame: Array) -> Array | None:
        """Which values are neither NaN, infinite nor a fill value. None if that is all."""
        if frame.dtype.kind != "f":
            return None
        limit = min(self.limit, float(np.finfo(frame.dtype).max))
        if frame.dtype in (np.float32, np.float64) and is_within(frozen(frame).ravel(), limit):
            return None
        return None if (known := np.abs(frame) <= limit).all() else np.asarray(known)

    def guide(self, frame: Array) -> Array:
        """The grey picture by which a frame is judged and registered."""
        return self.guide_of_repaired(self(frame))

    def guide_of_repaired(self, frame: Array) -> Array:
        """Without its padding and its label, which would pin the scene."""
        guide = grey(frame, self.guide_channel)
        if (padded := self.padding(frame)) is not None:
            guide = filled(guide, ~padded)
        return self.overlay.cleared(guide) if self.overlay else guide

    def padding(self, frame: Array) -> Array | None:
        return padding_of(grey(frame, self.guide_channel)) if self.is_padded else None

    def guides(self, frames: Frames) -> Frames:
        return frames.then(self.guide)


def _range_of_data(frame: Array) -> tuple[float, float]:
    """Without the fill values, such as 1e36, by which some programs mark a gap in every frame."""
    low, high = finite_range(frame)
    if max(-low, high) <= _HUGE:
        return low, high
    sizes = np.abs(frame, dtype=float)
    usual = max(np.percentile(sizes[np.isfinite(sizes) & (sizes > 0)], 25), 1)
    return finite_range(frame[sizes / _HUGE <= usual])


def repair_sample(frames: Frames) -> Array:
    """The positions of the frames in which suspect pixels are looked for."""
    frame_values = frames.source.channels * np.prod(frames.source.size)
    return frames.sample(int(np.clip(_SAMPLE_VALUES // frame_values, _SAMPLE // 2, _SAMPLE)))
