"""Grey frames that are small enough for many passes."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .filters import View, halve, noise_level, reduced
from .sequence import AFFORDABLE_PIXELS, Frames
from .source import Array

_SMALL_PIXELS = 2**15
_SMALLEST_SMALL_SIDE = 24
_SAMPLE = 5
_MOSTLY_COARSE = 0.4  # of the slopes' energy; a sharp edge has a half, and a fine texture far less
_NOISE_TILE = 256  # pixels on a side


@dataclass(frozen=True)
class SmallFrames:
    """Grey frames, halved until a pass over them costs little. Most decisions need no more."""

    frames: Frames
    step: int  # pixels of the full frame in one of theirs
    full_size: tuple[int, int]

    @classmethod
    def of(cls, guides: Frames, stage: str) -> "SmallFrames":
        return cls.on_demand(guides, stage).cached(stage)

    def cached(self, stage: str) -> "SmallFrames":
        return replace(self, frames=self.frames.cached(stage, self.frame_bytes))

    @classmethod
    def on_demand(cls, guides: Frames, stage: str) -> "SmallFrames":
        """A long recording is halved once more, if that loses little of its detail."""
        size, halvings = np.array(guides.source.size), 0
        while size.prod() > _SMALL_PIXELS and size.min() >= 2 * _SMALLEST_SMALL_SIDE:
            size, halvings = (size + 1) // 2, halvings + 1
        is_long = len(guides) * size.prod() > AFFORDABLE_PIXELS
        if is_long and size.min() >= 4 * _SMALLEST_SMALL_SIDE:
            shares = guides.then(partial(_coarse_share, halvings=halvings))
            sample = shares.take(shares.sample(_SAMPLE)).collect(stage)
            halvings += bool(np.median(sample) > _MOSTLY_COARSE)
        small = guides.then_batched(partial(reduced, halvings=halvings), effort=1)
        small = replace(small, shrinking=4**halvings * guides.source.channels)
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


def _coarse_share(guide: Array, halvings: int) -> float:
    """How much of the scene's slopes one more halving leaves. Noise counts against it."""
    variance = noise_level(guide) ** 2
    fine, coarse = _slope_energies(guide, halvings) - variance * _of_noise(halvings)
    by_noise = variance * _of_noise(halvings)[1]
    return float(coarse / (max(fine, coarse) + by_noise + 1e-30))


def _slope_energies(guide: Array, halvings: int) -> Array:
    fine = reduced(guide, halvings)
    return np.array(
        [
            sum(np.mean(np.diff(one, axis=axis) ** 2, dtype=float) for axis in (0, 1)) / step**2
            for one, step in ((fine, 1), (halve(fine), 2))
        ]
    )


@cache
def _of_noise(halvings: int) -> Array:
    white = np.random.default_rng(0).standard_normal((_NOISE_TILE, _NOISE_TILE), np.float32)
    return _slope_energies(white, min(halvings, 5))
