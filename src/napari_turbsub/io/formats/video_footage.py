"""How a video file plays, beyond its pixels. An MP4 that is made from it keeps this."""

from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Self

import numpy as np

from napari_turbsub.frames.source import Array

HDR_CURVES = {16: "PQ", 18: "HLG"}  # by their numbers in ITU-T H.273, as all labels here


@dataclass(frozen=True)
class Footage:
    path: Path
    tick: Fraction  # seconds
    times: Array  # in ticks: when each frame appears, and when the last one goes
    is_even: bool
    primaries: int
    curve: int
    bits: int
    white: int  # as the frames are read
    sounds: int  # streams
    has_subtitles: bool

    def __len__(self) -> int:
        return len(self.times) - 1

    @property
    def interval(self) -> float:
        """The mean, in seconds."""
        return float(int(self.times[-1] - self.times[0]) * self.tick / len(self))

    def of_frames(self, frames: range) -> Self:
        return replace(self, times=self.times[frames.start : frames.stop + 1])


def ascending_times(stated: list[int | None], last_duration: int, usual: int) -> Array:
    """With the last frame's end. A time that is missing or goes back follows on as `usual`."""
    gaps = np.diff([np.nan if time is None else time for time in stated])
    is_sound = gaps > 0
    usual = max(round(np.median(gaps[is_sound])) if is_sound.any() else usual, 1)
    steps = [stated[0] or 0, *np.where(is_sound, gaps, usual), max(last_duration, 0) or usual]
    return np.cumsum(np.array(steps, np.int64))
