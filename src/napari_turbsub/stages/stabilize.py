"""From sightings of the scene to frames that hold still, at one brightness."""

from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import cv2
import numpy as np

from ..frames import Array, Frames
from ..frames.source import SMALLEST_SIDE
from .screen import seamed
from .track import in_view, tracker_for

View = tuple[slice, slice]

_UNLIKE = 0.6  # of the median likeness
_NO_SCENE = 0.35  # a median likeness that noise alone can reach
_SCORED_PIXELS = 2**18
_BAND_ROWS = 32
_CUT_OFF = 0.02  # of a planet's detail
_LEAST_COMMON_SIDE = 0.4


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
        calm = (shift.std(axis=0) < 1) & (np.abs(shift.mean(axis=0)) < 1.5)
        centre = np.where(calm, shift.mean(axis=0), np.clip(0, np.floor(low), np.ceil(high)))
        return replace(self, shift=self.shift - centre)


def follow(
    frames: Frames, seams: Array, stabilize: bool
) -> tuple[Motion, dict[int, str], View | None]:
    """Track grey frames.

    Returns their motion, those that do not show the scene whole, and the box around a planet.
    """
    tracker = tracker_for(frames)
    sightings = frames.then(tracker, effort=8).collect("Stabilising")
    shift, likeness, gain, offset, flicker, lost, band_errors = map(np.array, zip(*sightings))
    still = Motion.still(len(frames))
    if np.median(likeness) < _NO_SCENE:
        return still, {}, None

    unlike = likeness < _UNLIKE * np.median(likeness)
    centre = np.median(shift[~unlike], axis=0)
    shift -= centre
    verdicts = {
        "cut off": tracker.compact & (lost > _CUT_OFF) & (~unlike | (lost > 0.1)),
        "unlike the scene": unlike,
        "torn": _torn(seams, band_errors, ~unlike),
        "drifted away": stabilize & _strays(shift, ~unlike, frames.source.size, tracker.compact),
    }
    spoiled: dict[int, str] = {}
    for reason, flags in verdicts.items():
        found = dict.fromkeys(np.flatnonzero(flags).tolist(), reason) | spoiled
        if len(frames) - len(found) >= 2:
            spoiled = found
    sound = np.delete(np.arange(len(frames)), list(spoiled))

    motion = replace(still, shift=shift) if stabilize else still
    # Brightness is left alone unless it is a larger part of the mismatch than the warp is.
    if np.percentile(flicker[sound], 90) > 3 or flicker[sound].max() > 6:
        gain = gain / np.median(gain[sound])
        motion = replace(motion, gain=gain, offset=offset - gain * np.median(offset[sound]))
    return motion, spoiled, tracker.subject(centre) if tracker.compact and stabilize else None


def _torn(seams: Array, band_errors: Array, alike: Array) -> Array:
    """A band of rows that fits the scene far worse than the rest, most often with a hard edge."""
    errors = np.ma.masked_invalid(band_errors)
    usual = np.ma.median(errors[alike], axis=0)
    relative = errors / (usual + 0.3 * usual.mean() + 1e-30)
    worst = relative.max(axis=1).filled(0)
    stands_out = worst / (np.percentile(relative.filled(1), 30, axis=1) + 1e-3)
    return np.asarray(
        (seamed(seams) & (worst > 3) & (stands_out > 5)) | ((worst > 60) & (stands_out > 60))
    )


def _strays(shift: Array, alike: Array, size: tuple[int, int], compact: bool) -> Array:
    """Frames so far off that the rest would have too little in common with them."""
    reach = (1 - _LEAST_COMMON_SIDE) * np.array(size)
    if compact or np.all(np.ptp(shift[alike], axis=0) <= reach):
        return np.zeros(len(shift), bool)
    return np.asarray(np.any(np.abs(shift) > reach / 2, axis=1))


def steadied(frames: Frames, motion: Motion, subject: View | None) -> Frames:
    """Grey frames for scoring: held still, at one brightness, and cut to what they all show.

    Around a planet the sky is cut away too, as its noise would drown the differences in detail.
    Of large frames, evenly spaced bands of rows are enough to rank them.
    """
    view = in_view(motion.shift, frames.source.size)
    if subject is not None:
        view = _overlap(view[0], subject[0]), _overlap(view[1], subject[1])
    if not motion.shift.any() or min(side.stop - side.start for side in view) < SMALLEST_SIDE:
        return levelled(frames, motion)
    rows, columns = (np.arange(side.start, side.stop) for side in view)
    if (share := _SCORED_PIXELS / (len(rows) * len(columns))) < 1:
        bands = np.array_split(rows, max(len(rows) // _BAND_ROWS, 1))
        picks = np.linspace(0, len(bands), 2 * ceil(share * len(bands)) + 1)[1::2]
        rows = np.concatenate([bands[int(pick)] for pick in picks])
    step = partial(_steady, rows=rows, columns=view[1])
    steady = frames.then(step, *motion.columns, effort=1)
    return steady.cached("Stabilising", frame_bytes=4 * len(rows) * len(columns))


def _overlap(one: slice, other: slice) -> slice:
    return slice(max(one.start, other.start), min(one.stop, other.stop))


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
