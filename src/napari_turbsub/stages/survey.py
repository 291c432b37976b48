"""What the first stages learn of each frame, as columns of `Result.scores` and as notes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..frames import Array, Frames
from .repair import Repair
from .screen import screen
from .stabilize import Motion, follow

_LISTED = 6


@dataclass(frozen=True)
class Survey:
    motion: Motion
    missing: Array  # the share of each frame's pixels that are NaN or infinite
    spoiled: Mapping[int, str]
    subject: tuple[slice, slice] | None = None  # around a planet, if that is the scene

    @classmethod
    def of(cls, frames: Frames, repair: Repair, stabilize: bool) -> "Survey":
        screening = screen(frames, repair)
        rest = np.delete(np.arange(len(frames)), list(screening.spoiled))
        guides = repair.guides(frames.take(rest))
        followed, spoiled, subject = follow(guides, screening.seams[rest], stabilize)
        motion = Motion.still(len(frames))
        motion.shift[rest], motion.gain[rest], motion.offset[rest] = followed.columns
        spoiled = screening.spoiled | {int(rest[at]): why for at, why in spoiled.items()}
        return cls(motion, screening.missing, dict(sorted(spoiled.items())), subject)

    @classmethod
    def from_scores(
        cls, scores: Mapping[str, Array], spoiled: Mapping[int, str], repair: Repair
    ) -> "Survey":
        shift = np.column_stack([scores["shift_y"], scores["shift_x"]])
        motion = Motion(shift, scores["gain"], scores["offset"] / repair.units.scale)
        return cls(motion, scores["missing"], spoiled)

    def scores(self, repair: Repair) -> dict[str, Array]:
        return {
            "shift_y": self.motion.shift[:, 0],
            "shift_x": self.motion.shift[:, 1],
            "gain": self.motion.gain,
            "offset": self.motion.offset * repair.units.scale,
            "missing": self.missing,
        }

    @property
    def sound(self) -> Array:
        return np.delete(np.arange(len(self.missing)), list(self.spoiled))

    def notes(self, repair: Repair, numbers: Array) -> list[str]:
        """`numbers` are the frames' indices in the input."""
        notes = []
        for reason in dict.fromkeys(self.spoiled.values()):
            which = numbers[[at for at, why in self.spoiled.items() if why == reason]]
            notes.append(f"Left out as {reason}: {listed(which)}.")
        if incomplete := np.count_nonzero(self.missing):
            notes.append(f"Ignored the NaN or infinite pixels of {counted(incomplete, 'frame')}.")
        if len(repair.hot):
            notes.append(f"Repaired {counted(len(repair.hot), 'hot or dead pixel')}.")
        motion = self.motion.take(self.sound)
        if motion.flickers:
            span = f"{motion.gain.min():.0%} to {motion.gain.max():.0%}"
            notes.append(f"Levelled the brightness, which changed; contrast ran from {span}.")
        if (farthest := np.hypot(*motion.shift.T).max()) >= 0.05:
            notes.append(f"Stabilised shifts of up to {farthest:.1f} pixels.")
        return notes


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(frames: Array) -> str:
    more = f" and {len(frames) - _LISTED} more" if len(frames) > _LISTED else ""
    return f"frame{'s' * (len(frames) > 1)} {', '.join(map(str, frames[:_LISTED]))}{more}"
