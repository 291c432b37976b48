"""Finding one frame's motion, from coarse to fine, with what a sample of the frames has taught."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array
from napari_turbsub.frames.batches import cell_shares

from .equations import Equations, equations_of
from .levels import Level, Patch, pyramid
from .modes import RAMP, STILL, displacement
from .references import Reference
from .solver import Solution, likeliest
from .strips import row_shifts

_MOST_STEPS = 5
_SETTLED = 0.1  # rms in a level's pixels; after a shorter step, linearising has held
_JOLT = 1.5  # in those pixels; matching has reached rows that are nearer to their strips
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
        return self._solution(equations, start).amplitudes

    def _solution(self, equations: Equations, start: Array) -> Solution:
        found = likeliest(equations, self.level.basis, self.deviations, start)
        if not self.rigid:
            return found
        turned = self.level.modes.only_turning(found.amplitudes)
        return Solution(turned, distance(turned - start, self.level, equations.firmness))

    def refined(self, patch: Patch, half: int, start: Array) -> tuple[Array, Equations]:
        """The amplitudes after Gauss–Newton steps, and the equations of the last step."""
        own, level = self._trimmed, self._trimmed.level
        amplitudes = level.modes.padded(start)
        for _ in range(_MOST_STEPS):
            equations = own.equations(level.undone(patch, amplitudes), half)
            amplitudes, moved = own._solution(equations, amplitudes)
            if moved < _SETTLED * level.step:
                break
        return amplitudes, equations

    @cached_property
    def _trimmed(self) -> "Matcher":
        """Without the fine modes that do not move, which would cost most of the solver's time."""
        down, _, across = (max(at.max(initial=0), RAMP) + 1 for at in self.deviations.nonzero())
        level = replace(self.level, counts=(int(down), int(across)))
        return replace(self, level=level, deviations=level.modes.padded(self.deviations))


def distance(amplitudes: Array, level: Level, firmness: Array) -> float:
    """The rms pixels of a displacement, in which each block counts by how well it is measured."""
    weight, moves = firmness[0] + firmness[2], level.at_blocks(amplitudes)
    return float(np.sqrt(np.vdot(moves * weight[:, None], moves) / (weight.sum() + 1e-30)))


def row_misfit(misfit: Array, usual: Array) -> float:
    """The logarithm of how much worse than usual a frame's worst rows fit, on both of its sides."""
    sides = np.log(misfit / usual) @ cell_shares(misfit.shape[1], 2).T
    return float(sides.min(axis=1).max())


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
            rival, theirs = self._by_strips(patch, half, amplitudes) or (amplitudes, equations)
            is_mended = row_misfit(theirs.misfit, self.misfit) < worst / 2
            if is_mended and np.mean(np.log(equations.misfit / theirs.misfit)) > _CLEARLY_BETTER:
                amplitudes, equations = rival, theirs
        return Found(amplitudes, equations.sharpness)

    def _by_strips(self, patch: Patch, half: int, found: Array) -> tuple[Array, Equations] | None:
        """A jolt is too rare for the sample to show, so its rows get a prior of their own."""
        finest, level = self.finest, self.finest.level
        rows = level.step * row_shifts(patch.picture, finest.references[half].picture)
        matched = displacement(found[..., :1], (level.size[0], 1), level.step)[..., 0].T
        if np.abs(rows - matched).max() < _JOLT * level.step:
            return None
        start, deviations = np.zeros(level.modes.shape, np.float32), finest.deviations.copy()
        start[..., 0] = level.modes.shapes(level.step)[0].T @ rows / len(rows)
        power = ndimage.gaussian_filter1d(np.mean(start[..., 0] ** 2, axis=1), _JOLT_SPECTRUM)
        deviations[..., 0] = np.maximum(deviations[..., 0], np.sqrt(power)[:, None])
        return replace(finest, deviations=deviations).refined(patch, half, start)
