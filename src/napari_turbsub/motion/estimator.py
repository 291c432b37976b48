"""Finding one frame's motion, from coarse to fine, with what a sample of the frames has taught."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array

from .equations import Equations, equations_of
from .levels import Level, Patch, pyramid
from .modes import STILL
from .references import Reference
from .solver import at_blocks, likeliest
from .strips import row_shifts

_MOST_STEPS = 5
_SETTLED = 0.1  # rms in a level's pixels; after a shorter step, linearising has held
_CLEARLY_BETTER = 0.03  # in the mean logarithm of the misfit; fitting noise gains less
_JOLT_SPECTRUM = 2  # σ in modes, over which a jolt's power is taken to be even


@dataclass(frozen=True)
class Matcher:
    """Matches frames at one level of the pyramid."""

    level: Level
    references: list[Reference]  # for each half of the frames
    deviations: Array  # the rms amplitude of each of the level's modes
    noise: float = 1  # the variance of the pulls, over what their misfit suggests
    rigid: bool = False  # whether the linear map may only turn

    def equations(self, undone: Patch, half: int) -> Equations:
        return equations_of(*undone, self.references[half], self.level.step, self.noise)

    def solved(self, equations: Equations, start: Array) -> Array:
        found = likeliest(equations, self.level.shapes, self.deviations, start)
        return self.level.modes.only_turning(found) if self.rigid else found

    def refined(self, patch: Patch, half: int, start: Array) -> tuple[Array, Equations]:
        """The amplitudes after Gauss–Newton steps, and the equations of the last step."""
        level, amplitudes = self.level, self.level.modes.padded(start)
        for _ in range(_MOST_STEPS):
            equations = self.equations(level.undone(patch, amplitudes), half)
            before, amplitudes = amplitudes, self.solved(equations, amplitudes)
            if distance(amplitudes - before, level, equations.firmness) < _SETTLED * level.step:
                break
        return amplitudes, equations


def distance(amplitudes: Array, level: Level, firmness: Array) -> float:
    """The rms pixels of a displacement, in which each block counts by how well it is measured."""
    weight, moves = firmness[0] + firmness[2], at_blocks(amplitudes, *level.shapes)
    return float(np.sqrt(np.vdot(moves * weight[:, None], moves) / (weight.sum() + 1e-30)))


def row_misfit(misfit: Array, usual: Array) -> float:
    """The logarithm of how much worse than usual a frame's worst rows fit, on both of its sides."""
    left, right = (side.mean(axis=1) for side in np.array_split(np.log(misfit / usual), 2, axis=1))
    return float(np.minimum(left, right).max())


class Found(NamedTuple):
    amplitudes: Array
    sharpness: float  # as `Equations` has it


@dataclass(frozen=True)
class Estimator:
    matchers: list[Matcher]  # from the finest level; the coarse ones only if the motion is large
    misfit: Array  # of each of the finest level's blocks, in a usual frame
    strips_from: float | None  # the `row_misfit` from which strips are searched for, if ever

    @property
    def finest(self) -> Matcher:
        return self.matchers[0]

    def __call__(self, patch: Patch, half: int, start: Array | None = None) -> Found:
        """A `start` that is nearly right spares the coarse levels."""
        if start is None:
            start, patches = STILL, pyramid(patch, len(self.matchers))
            for matcher, own in zip(self.matchers[:0:-1], patches[:0:-1]):
                start = matcher.refined(own, half, start)[0]
        amplitudes, equations = self.finest.refined(patch, half, start)
        worst = row_misfit(equations.misfit, self.misfit) if self.strips_from else 0
        if self.strips_from and worst > self.strips_from:
            rival, theirs = self._by_strips(patch, half)
            is_mended = row_misfit(theirs.misfit, self.misfit) < worst / 2
            if is_mended and np.mean(np.log(equations.misfit / theirs.misfit)) > _CLEARLY_BETTER:
                amplitudes, equations = rival, theirs
        return Found(amplitudes, equations.sharpness)

    def _by_strips(self, patch: Patch, half: int) -> tuple[Array, Equations]:
        """A jolt is too rare for the sample to show, so its rows get a prior of their own."""
        finest, level = self.finest, self.finest.level
        rows = level.step * row_shifts(patch.picture, finest.references[half].picture)
        start, deviations = np.zeros(level.modes.shape, np.float32), finest.deviations.copy()
        start[..., 0] = level.modes.shapes(level.step)[0].T @ rows / len(rows)
        power = ndimage.gaussian_filter1d(np.mean(start[..., 0] ** 2, axis=1), _JOLT_SPECTRUM)
        deviations[..., 0] = np.maximum(deviations[..., 0], np.sqrt(power)[:, None])
        return replace(finest, deviations=deviations).refined(patch, half, start)
