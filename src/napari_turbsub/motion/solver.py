"""The likeliest motion of a frame, given its equations and how far each mode tends to move."""

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel

from .equations import Equations

_MOST_ITERATIONS = 20
_TOLERANCE = 0.01  # of the first squared residual


def likeliest(
    equations: Equations, shapes: tuple[Array, Array], deviations: Array, start: Array
) -> Array:
    """The amplitudes, where the equations were made after undoing those of `start`.

    `shapes` are the modes at the blocks, and `deviations` the rms amplitude of each.
    """
    start = np.ascontiguousarray(start, np.float32)
    return np.asarray(_likeliest(equations.firmness, equations.pulls, *shapes, deviations, start))


@kernel
def _likeliest(
    firmness: Array, pulls: Array, down: Array, across: Array, deviations: Array, start: Array
) -> Array:
    weights, dropped = np.zeros_like(start), np.zeros_like(start)
    scales, begun, any_dropped = deviations.ravel(), start.ravel(), False
    own, lost = weights.ravel(), dropped.ravel()
    for i in range(len(scales)):
        if scales[i] > 0:
            own[i] = begun[i] / scales[i]
        else:
            lost[i], any_dropped = begun[i], any_dropped or begun[i] != 0
    residual, stiffness = on_modes(pulls, down, across), _information(firmness, down, across)
    left, diagonal = residual.ravel(), stiffness.ravel()
    if any_dropped:  # the frame then shows that motion again
        shown = on_modes(forces(firmness, at_blocks(dropped, down, across)), down, across).ravel()
        for i in range(len(scales)):
            left[i] += shown[i]
    for i in range(len(scales)):
        left[i] = scales[i] * left[i] - own[i]
        diagonal[i] = 1 + scales[i] * scales[i] * diagonal[i]
    _descend(weights, residual, stiffness, deviations, firmness, down, across)
    for i in range(len(scales)):
        own[i] *= scales[i]
    return weights


def information(firmness: Array, shapes: tuple[Array, Array]) -> Array:
    """The inverse variance with which each mode would be measured, were it the only one."""
    return np.asarray(_information(firmness, *shapes))


@kernel
def _information(firmness: Array, down: Array, across: Array) -> Array:
    diagonal = np.empty((firmness.shape[1], 2, firmness.shape[2]), np.float32)
    for y in range(firmness.shape[1]):
        for x in range(firmness.shape[2]):
            diagonal[y, 0, x], diagonal[y, 1, x] = firmness[0, y, x], firmness[2, y, x]
    return np.asarray(on_modes(diagonal, _squared(down), _squared(across)))


@kernel
def _squared(shapes: Array) -> Array:
    out = np.empty_like(shapes)
    for point in range(shapes.shape[0]):
        for mode in range(shapes.shape[1]):
            out[point, mode] = shapes[point, mode] * shapes[point, mode]
    return out


@kernel
def at_blocks(amplitudes: Array, down: Array, across: Array) -> Array:
    """The displacement, as (rows, yx, columns)."""
    rows = np.dot(down, amplitudes.reshape(len(amplitudes), -1))
    return np.dot(rows.reshape(2 * len(down), -1), across.T).reshape(len(down), 2, -1)


@kernel
def on_modes(pulls: Array, down: Array, across: Array) -> Array:
    """The transpose of `at_blocks`."""
    rows = np.dot(pulls.reshape(2 * len(down), -1), across)
    return np.dot(down.T, rows.reshape(len(down), -1)).reshape(down.shape[1], 2, -1)


@kernel
def forces(firmness: Array, moves: Array) -> Array:
    """The pulls that blocks would show, had they moved so far."""
    out = np.empty_like(moves)
    for y in range(moves.shape[0]):
        for x in range(moves.shape[2]):
            out[y, 0, x] = firmness[0, y, x] * moves[y, 0, x] + firmness[1, y, x] * moves[y, 1, x]
            out[y, 1, x] = firmness[1, y, x] * moves[y, 0, x] + firmness[2, y, x] * moves[y, 1, x]
    return out


@kernel
def _descend(
    weights: Array,
    residual: Array,
    stiffness: Array,
    deviations: Array,
    firmness: Array,
    down: Array,
    across: Array,
) -> None:
    """Conjugate gradients on the `weights` of the modes, whose own variance is 1."""
    amplitudes = np.empty_like(weights)
    moved, found, left = amplitudes.ravel(), weights.ravel(), residual.ravel()
    scales, diagonal = deviations.ravel(), stiffness.ravel()
    direction, before, enough = np.zeros_like(found), np.float32(1), np.float32(0)
    for iteration in range(_MOST_ITERATIONS):
        size = np.float32(0)
        for i in range(len(found)):
            size += left[i] * left[i] / diagonal[i]
        if iteration == 0:
            enough = np.float32(_TOLERANCE * size + 1e-6)
        if not size > enough:
            return
        for i in range(len(found)):
            direction[i] = left[i] / diagonal[i] + size / before * direction[i]
            moved[i] = scales[i] * direction[i]
        pulls = forces(firmness, at_blocks(amplitudes, down, across))
        response, curvature = on_modes(pulls, down, across).ravel(), np.float32(1e-30)
        for i in range(len(found)):
            response[i] = direction[i] + scales[i] * response[i]
            curvature += direction[i] * response[i]
        for i in range(len(found)):
            found[i] += size / curvature * direction[i]
            left[i] -= size / curvature * response[i]
        before = size
