"""The likeliest motion of a frame, given its equations and how far each mode tends to move."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel

from .equations import Equations

_MOST_ITERATIONS = 20
_TOLERANCE = 0.01  # of the first squared residual


class Solution(NamedTuple):
    amplitudes: Array
    moved: float  # pixels rms from the start, at the places and in the directions that are measured


@dataclass(frozen=True)
class Basis:
    """The modes at the middles of the blocks, each as (blocks, modes) along one axis."""

    down: Array
    across: Array

    @cached_property
    def to_blocks(self) -> tuple[Array, Array]:
        return self.down, np.ascontiguousarray(self.across.T)

    @cached_property
    def to_modes(self) -> tuple[Array, Array]:
        return np.ascontiguousarray(self.down.T), self.across

    @cached_property
    def squares_to_modes(self) -> tuple[Array, Array]:
        return self.to_modes[0] ** 2, self.across**2

    def at_blocks(self, amplitudes: Array) -> Array:
        """The displacement, as (rows, yx, columns)."""
        return np.asarray(_through(_plain(amplitudes), *self.to_blocks))

    def on_modes(self, pulls: Array) -> Array:
        """The transpose of `at_blocks`."""
        return np.asarray(_through(_plain(pulls), *self.to_modes))

    def information(self, firmness: Array) -> Array:
        """The inverse variance with which each mode would be measured, were it the only one."""
        return np.asarray(_through(_plain(firmness[::2].swapaxes(0, 1)), *self.squares_to_modes))


def _plain(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float32)


@kernel
def _through(values: Array, down: Array, across: Array) -> Array:
    """down · values · across, for each of the two components on the middle axis."""
    rows, columns = len(values), across.shape[1]
    lines = np.dot(values.reshape((2 * rows, values.shape[2])), across)
    return np.dot(down, lines.reshape((rows, 2 * columns))).reshape((len(down), 2, columns))


def forces(firmness: Array, moves: Array) -> Array:
    """The pulls that blocks would show, had they moved so far."""
    (yy, yx, xx), down, across = firmness, moves[:, 0], moves[:, 1]
    return np.stack([yy * down + yx * across, yx * down + xx * across], axis=1)


def likeliest(equations: Equations, basis: Basis, deviations: Array, start: Array) -> Solution:
    """The equations were made after undoing the amplitudes of `start`.

    `deviations` are the rms amplitude of each mode.
    """
    firmness, pulls = equations.firmness, equations.pulls
    if (dropped := start * (deviations == 0)).any():  # the frame then shows that motion again
        pulls = pulls + forces(firmness, basis.at_blocks(dropped))
    found, scales = np.array(start, np.float32), _plain(deviations).reshape(-1)
    scratch = np.zeros((2, *found.shape), np.float32), np.empty_like(pulls)
    matrices = *basis.to_blocks, *basis.to_modes, *basis.squares_to_modes
    return Solution(found, _descend(found.reshape(-1), scales, pulls, firmness, matrices, *scratch))


@kernel
def _descend(
    found: Array,
    scales: Array,
    pulls: Array,
    firmness: Array,
    matrices: tuple[Array, ...],
    on_modes: Array,
    on_blocks: Array,
) -> float:
    """Conjugate gradients on the modes' weights, whose own variance is 1. `found` is the start."""
    down, across, down_back, across_back, down_squared, across_squared = matrices
    count, amplitudes, firmest = len(found), on_modes[0], np.float32(1e-30)
    for y in range(len(pulls)):
        for x in range(pulls.shape[2]):
            on_blocks[y, 0, x], on_blocks[y, 1, x] = firmness[0, y, x], firmness[2, y, x]
        for x in range(pulls.shape[2]):
            firmest += firmness[0, y, x] + firmness[2, y, x]
    left = _through(pulls, down_back, across_back).reshape(count)
    diagonal = _through(on_blocks, down_squared, across_squared).reshape(count)
    for i in range(count):
        weight = found[i] / scales[i] if scales[i] > 0 else np.float32(0)
        found[i], left[i] = weight * scales[i], scales[i] * left[i] - weight
        diagonal[i] = np.float32(1) / (np.float32(1) + scales[i] * scales[i] * diagonal[i])
    moved, direction = amplitudes.reshape(count), on_modes[1].reshape(count)
    before, enough, work = np.float32(1), np.float32(0), np.float32(0)
    # No loop both sums and stores. Its order of summing would depend on where the arrays lie.
    for iteration in range(_MOST_ITERATIONS):
        size = np.float32(0)
        for i in range(count):
            size += left[i] * left[i] * diagonal[i]
        enough = enough if iteration else np.float32(_TOLERANCE * size + 1e-6)
        if not size > enough:
            break
        for i in range(count):
            direction[i] = left[i] * diagonal[i] + size / before * direction[i]
            moved[i] = scales[i] * direction[i]
        moves = _through(amplitudes, down, across)
        for y in range(len(moves)):
            for x in range(moves.shape[2]):
                one, other = moves[y, 0, x], moves[y, 1, x]
                moves[y, 0, x] = firmness[0, y, x] * one + firmness[1, y, x] * other
                moves[y, 1, x] = firmness[1, y, x] * one + firmness[2, y, x] * other
        response = _through(moves, down_back, across_back).reshape(count)
        by_frame, by_prior = np.float32(0), np.float32(1e-30)
        for i in range(count):
            by_frame += moved[i] * response[i]
            by_prior += direction[i] * direction[i]
        length, before = size / (by_frame + by_prior), size
        work += length * length * by_frame  # the directions are conjugate, so their shares add up
        for i in range(count):
            found[i] += length * moved[i]
            left[i] -= length * (direction[i] + scales[i] * response[i])
    return float(np.sqrt(2 * abs(work) / firmest))
