"""The pyramid on which frames are matched, from coarse to fine."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import halve

from .modes import Modes, displacement
from .resampling import sampled
from .solver import Basis

SMALLEST_REGISTERED = 16  # of a frame that can be registered
_COARSEST_SIDE, _MOST_LEVELS = 10, 5  # the former in pixels
_FINE_BLOCK, _COARSE_BLOCK = 3, 2  # pixels on a side, which move as one
# The solver's time grows with the blocks. Large frames, whose detail is seldom so fine, get larger.
_CHEAP_BLOCKS, _MOST_BLOCKS = 2**12, 2**15


class Patch(NamedTuple):
    """A grey frame with its pose undone, at one level."""

    picture: Array
    seen: Array  # from 0 to 1, how far each pixel shows the scene


@dataclass(frozen=True)
class Level:
    size: tuple[int, int]  # of the view, in the full frame's pixels
    step: int  # of those pixels in one of its own
    block: int
    counts: tuple[int, int] | None = None  # of its modes, if fewer than its blocks can tell apart

    @property
    def spacing(self) -> int:
        return self.step * self.block

    @cached_property
    def modes(self) -> Modes:
        if self.counts:
            return Modes(self.size, self.counts)
        return Modes.resolved_by(self.size, self.spacing)

    @property
    def first(self) -> float:
        """The middle of its first block."""
        return self.step * (self.block - 1) / 2

    @cached_property
    def basis(self) -> Basis:
        return Basis(*self.modes.shapes(self.spacing, self.first))

    def at_blocks(self, amplitudes: Array) -> Array:
        """The displacement, for amplitudes of any number of modes."""
        return _with_counts(self, amplitudes.shape[::2]).basis.at_blocks(amplitudes)

    def undone(self, patch: Patch, amplitudes: Array) -> Patch:
        if not amplitudes.any():
            return patch
        places = displacement(amplitudes / np.float32(self.step), self.size, self.step)
        seen = np.empty(places.shape[1:], np.float32)
        _to_places(places, seen, patch.seen)
        return Patch(sampled(patch.picture, places), seen)


@lru_cache(maxsize=64)
def _with_counts(level: Level, counts: tuple[int, int]) -> Level:
    return replace(level, counts=counts)


def levels_for(size: tuple[int, int]) -> list[Level]:
    """The finest has half the view's size, which measures nearly as well as the whole."""
    levels: list[Level] = []
    step, block = 2, _FINE_BLOCK + (size[0] * size[1] > _CHEAP_BLOCKS * (2 * _FINE_BLOCK) ** 2)
    while not levels or (len(levels) < _MOST_LEVELS and min(size) >= step * _COARSEST_SIDE):
        while size[0] * size[1] > _MOST_BLOCKS * (step * block) ** 2:
            block += 1
        levels.append(Level(size, step, block))
        step, block = 2 * step, _COARSE_BLOCK
    return levels


def pyramid(finest: Patch, count: int) -> list[Patch]:
    patches = [finest]
    while len(patches) < count:
        patches.append(Patch(*map(halve, patches[-1])))
    return patches


@kernel
def _to_places(places: Array, out: Array, seen: Array) -> None:
    """Add each pixel's own place to its displacement, and tell how far it is seen there."""
    height, width = seen.shape
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    bottom, right = np.float32(height - 1), np.float32(width - 1)
    for y in range(height):
        for x in range(width):
            down, across = places[0, y, x] + np.float32(y), places[1, y, x] + np.float32(x)
            places[0, y, x], places[1, y, x] = down, across
            if 0 <= down <= bottom and 0 <= across <= right:
                out[y, x] = seen[np.uint32(down + half), np.uint32(across + half)]
                continue
            # With zero first, NaN cannot become an index.
            row, column = min(max(zero, down), bottom), min(max(zero, across), right)
            beyond = abs(row - down) + abs(column - across)
            nearest = seen[np.uint32(row + half), np.uint32(column + half)]
            out[y, x] = nearest * max(one - beyond, zero)
