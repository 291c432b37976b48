"""A shift for each row, as a raster scan needs when the scene moves while it is scanned.

Shifts are (rows, xy), and say where each row of the reference lies in a frame. All
lengths are in pixels at half size.
"""

import numpy as np
from scipy import linalg, ndimage

from napari_turbsub.frames import Array

from .landmarks import Landmarks, about, whole_flow

_MOST_STEPS = 6
_SETTLED = 0.15  # pixels, in the row that moved most
_PACE_WIDTH = 2  # σ in rows, over which the speed of the scene is taken to hold
_TRIAL_PACE = 0.1  # pixels a row; supple enough to show any motion
_LAG = 6  # rows, over which the two sides' motion is compared
_ANCHOR = 1e-4  # per square pixel; it only holds a frame that shows nothing


def row_shifts(
    landmarks: Landmarks, band: Array, start: Array, pace: float, side: int | None = None
) -> Array:
    """Refine `start` by Gauss–Newton steps, on the whole frame or on its left or right `side`.

    The shifts are taken for a random walk of `pace` pixels a row, or of more where they show it.
    So calm rows share their evidence, and a jolt is not smoothed away.
    """
    shifts, block = start, (1, -(-band.shape[1] // 2))
    for _ in range(_MOST_STEPS):
        sides = landmarks.equations(band, whole_flow(band.shape, shifts), block)
        equations = about(sides.sum(axis=2) if side is None else sides[..., side], shifts.T)
        speed = ndimage.gaussian_filter1d(np.diff(shifts, axis=0), _PACE_WIDTH, axis=0)
        stiffness = 1 / (pace**2 + np.sum(speed**2, axis=1))
        before, shifts = shifts, _walk(equations, stiffness, start)
        if np.abs(shifts - before).max() < _SETTLED:
            break
    return shifts


def sides_motion(landmarks: Landmarks, band: Array, start: Array) -> tuple[float, float]:
    """The square of the motion in a row that the frame's two sides share, and of each one's own.

    A scan's motion is the same on both. A warp's is not, and nor is what noise and cells feign.
    """
    sides = (row_shifts(landmarks, band, start, _TRIAL_PACE, side) for side in (0, 1))
    left, right = (side[_LAG:] - side[:-_LAG] for side in sides)
    return float(np.mean(left * right)) / _LAG, float(np.mean(left**2 + right**2)) / _LAG / 2


def _walk(equations: Array, stiffness: Array, start: Array) -> Array:
    """The least-squares shifts, with springs between neighbouring rows. x and y take turns."""
    xx, xy, yy, x, y = equations
    springs = np.repeat(stiffness, 2)
    bands = np.zeros((3, 2 * len(xx)))
    bands[0] = np.column_stack([xx, yy]).ravel() + _ANCHOR
    bands[0, :-2] += springs
    bands[0, 2:] += springs
    bands[1, ::2], bands[2, :-2] = xy, -springs
    pulls = np.column_stack([x, y]) + _ANCHOR * start
    return np.asarray(linalg.solveh_banded(bands, pulls.ravel(), lower=True).reshape(-1, 2))
