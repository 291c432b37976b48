"""Grey frames that are small enough for many passes."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .filters import View, reduced
from .sequence import Frames
from .source import Array

_SMALL_PIXELS = 2**15
_SMALLEST_SMALL_SIDE = 24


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
