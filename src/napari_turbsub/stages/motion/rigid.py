"""Each frame's shift and brightness, and grey frames with those undone."""

from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View, halve, reduced, translated
from napari_turbsub.frames.source import SMALLEST_SIDE

_SCORED_PIXELS = 2**18  # enough to rank frames by
_BAND_ROWS = 32
_SMALL_PIXELS = 2**15
_SMALLEST_SMALL_SIDE = 24
_CALM_JITTER = 1  # pixels rms
_CALM_OFFSET = 1.5  # pixels from the median place


@dataclass(frozen=True)
class Motion:
    """For each frame: frame(x + shift) ≈ gain·scene(x) + offset."""

    shift: Array
    gain: Array
    offset: Array

    @classmethod
    def still(cls, count: int) -> "Motion":
        return cls(np.zeros((count, 2)), np.ones(count), np.zeros(count))

    @property
    def columns(self) -> tuple[Array, Array, Array]:
        return self.shift, self.gain, self.offset

    def take(self, positions: Array) -> "Motion":
        return Motion(self.shift[positions], self.gain[positions], self.offset[positions])

    @property
    def flickers(self) -> bool:
        return bool(np.any(self.gain != 1) or np.any(self.offset))

    def centred_on(self, chosen: Array) -> "Motion":
        """Put the picture where calm frames agree that it is, or else where the chosen cover it."""
        shift = self.shift[chosen]
        low, high = np.percentile(shift, [20, 80], axis=0)
        calm = (shift.std(axis=0) < _CALM_JITTER) & (np.abs(shift.mean(axis=0)) < _CALM_OFFSET)
        centre = np.where(calm, shift.mean(axis=0), np.clip(0, np.floor(low), np.ceil(high)))
        return replace(self, shift=self.shift - centre)


@dataclass(frozen=True)
class SmallFrames:
    """Grey frames, halved until a pass over them costs little. Most decisions need no more."""

    frames: Frames
    step: int  # pixels of the full frame in one of theirs
    full_size: tuple[int, int]

    @classmethod
    def of(cls, guides: Frames, stage: str) -> "SmallFrames":
        small = cls.on_demand(guides)
        return replace(small, frames=small.frames.cached(stage, small.frame_bytes))

    @classmethod
    def on_demand(cls, guides: Frames) -> "SmallFrames":
        size, halvings = np.array(guides.source.size), 0
        while size.prod() > _SMALL_PIXELS and size.min() >= 2 * _SMALLEST_SMALL_SIDE:
            size, halvings = (size + 1) // 2, halvings + 1
        small = guides.then(partial(reduced, halvings=halvings), effort=1)
        return cls(small, 2**halvings, guides.source.size)

    @property
    def size(self) -> tuple[int, int]:
        height, width = (-(-side // self.step) for side in self.full_size)
        return height, width

    @property
    def frame_bytes(self) -> int:
        return 4 * self.size[0] * self.size[1]

    def take(self, positions: Array) -> "SmallFrames":
        return replace(self, frames=self.frames.take(positions))

    def at_full_size(self, view: View, shift: Array) -> View:
        """A view of the small scene, as it lies in a full frame with this small shift."""
        rows, columns = (
            slice(max(round((side.start + by) * self.step), 0), round((side.stop + by) * self.step))
            for side, by in zip(view, shift)
        )
        return rows, columns


def in_view(shifts: Array, size: tuple[int, ...]) -> View:
    """The part of the scene that frames with any of these shifts show."""
    shifts = np.atleast_2d(shifts)
    starts = np.maximum(np.ceil(-shifts.min(axis=0)), 0).astype(int)
    stops = np.minimum(np.floor(size[:2] - shifts.max(axis=0)), size[:2]).astype(int)
    rows, columns = (slice(int(start), int(max(start, stop))) for start, stop in zip(starts, stops))
    return rows, columns


def steadied(frames: Frames, motion: Motion, subject: View | None) -> Frames:
    """Grey frames for scoring: held still, at one brightness, and cut to what they all show.

    Around a planet the sky is cut away too, as its noise would drown the differences in detail.
    Of large frames, evenly spaced bands of rows are enough to rank them.
    """
    view = in_view(motion.shift, frames.source.size)
    if subject is not None:
        view = _overlap(view, subject)
    if min(side.stop - side.start for side in view) < SMALLEST_SIDE:
        return levelled(frames, motion)
    rows, columns = (np.arange(side.start, side.stop) for side in view)
    if (share := _SCORED_PIXELS / (len(rows) * len(columns))) < 1:
        bands = np.array_split(rows, max(len(rows) // _BAND_ROWS, 1))
        picks = np.linspace(0, len(bands), 2 * ceil(share * len(bands)) + 1)[1::2]
        rows = np.concatenate([bands[int(pick)] for pick in picks])
    step = partial(_steady, rows=rows, columns=view[1])
    steady = frames.then(step, *motion.columns, effort=1)
    return steady.cached("Stabilising", frame_bytes=4 * len(rows) * len(columns))


def _overlap(one: View, other: View) -> View:
    rows, columns = (slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other))
    return rows, columns


def at_half_size(frames: Frames, motion: Motion) -> Frames:
    """Grey frames at half size, held still and at one brightness."""
    return levelled(frames, motion).then(still_half, motion.shift, effort=1)


def still_half(frame: Array, shift: Array) -> Array:
    return translated(halve(frame), shift / 2)


def levelled(frames: Frames, motion: Motion) -> Frames:
    return frames.then(level, motion.gain, motion.offset) if motion.flickers else frames


def level(frame: Array, gain: float, offset: float) -> Array:
    if gain == 1 and offset == 0:
        return frame
    return np.asarray((frame - np.float32(offset)) / np.float32(gain))


def _steady(
    frame: Array, shift: Array, gain: float, offset: float, rows: Array, columns: slice
) -> Array:
    """Shift by the quadratic B-spline, whose slight blur is the same for every fraction of a pixel.

    An interpolating kernel would make the frames that land on whole pixels look the sharpest.
    """
    whole = np.round(shift).astype(int)
    down, across = (
        np.array([(0.5 - part) ** 2 / 2, 0.75 - part**2, (0.5 + part) ** 2 / 2], np.float32)
        for part in shift - whole
    )
    return np.asarray(
        cv2.sepFilter2D(
            frame[rows + whole[0], columns.start + whole[1] : columns.stop + whole[1]],
            cv2.CV_32F,
            across / np.float32(gain),
            down,
            delta=-offset / gain,
            borderType=cv2.BORDER_REPLICATE,
        )
    )
