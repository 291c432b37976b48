"""The camera's own turning and zooming, as a part of the frames' whole motion."""

from dataclasses import dataclass, replace

import numpy as np

from napari_turbsub.frames import Array

from .levels import Level
from .transform import Transform

_TURN_OF_WARP = 3  # times the variance of its shear; a wave or a scan reaches 2
_ROUNDING = 1e-10  # a variance; float32 amplitudes leave less
_CALM_JITTER = 1  # pixels rms
_CALM_OFFSET = 1.5  # pixels from the median place


@dataclass(frozen=True)
class AffineFit:
    """The matrix nearest to a displacement, at the places where that is measured."""

    level: Level
    solver: Array  # (3, blocks), for the slopes down and across and for the constant

    @classmethod
    def of(cls, level: Level, firmness: Array) -> "AffineFit":
        weight = (firmness[0] + firmness[2]).ravel().astype(float)
        places = level.spacing * np.indices(firmness.shape[1:]).reshape(2, -1) + level.first
        terms = np.vstack([places, np.ones(len(weight))])
        return cls(level, np.linalg.pinv((terms * weight) @ terms.T) @ (terms * weight))

    def __call__(self, amplitudes: Array) -> Array:
        moves = self.level.at_blocks(amplitudes)
        return self._nearest(moves.swapaxes(0, 1))

    def of_motion(self, motion: Transform) -> Array:
        spacing, first = self.level.spacing, self.level.first
        size = tuple(
            spacing * len(along) for along in (self.level.basis.down, self.level.basis.across)
        )
        moved, still = (
            replace(one, size=size).places(spacing, first)
            for one in (motion, Transform(size, np.eye(3)))
        )
        return self._nearest(moved - still)

    def _nearest(self, moves: Array) -> Array:
        matrix = np.eye(3)
        matrix[:2] += moves.reshape(2, -1) @ self.solver.T
        return matrix


def camera_shares(affine: Transform) -> Array:
    """From 0 to 1, how much of these matrices' turning, and of their growing, is the camera's.

    A warp turns and stretches the view too, but it shears it about as much.
    """
    (yy, yx), (xy, xx) = np.moveaxis(affine.linear, 0, -1)
    by_warp = _TURN_OF_WARP * (np.var(yy - xx) + np.var(yx + xy)) / 8 + _ROUNDING
    variances = np.var([np.radians(affine.angles), affine.scales], axis=1)
    return np.asarray(1 - (by_warp / np.maximum(variances, by_warp)) ** 2)


def camera_poses(
    affine: Transform, tracked: Transform, shares: Array, usable: Array
) -> tuple[Transform, Transform]:
    """Each frame's pose, and the turn and zoom that put the picture at the median of those."""
    half_turns = 180 * np.round(tracked.angles / 180)
    both = np.column_stack([_least_turn(affine.angles - half_turns), np.log(affine.scales)])
    median = np.median(both[usable], axis=0)
    angles, growths = (shares * (both - median)).T
    shifts = tracked.shifts + shares.max() * (affine.shifts - tracked.shifts)
    # What is the warp's has a mean of zero instead.
    angle, growth = shares * median + (1 - shares) * both[usable].mean(axis=0)
    return (
        Transform.posed(affine.size, shifts, angles + half_turns, np.exp(growths)),
        Transform.posed(affine.size, np.zeros(2), -angle, np.exp(-growth)),
    )


def _least_turn(degrees: Array) -> Array:
    return np.asarray(degrees - 360 * np.round(degrees / 360))


def calm_centre(shifts: Array) -> Array:
    """Where calm frames agree that the picture is, or else where these frames cover it."""
    low, high = np.percentile(shifts, [20, 80], axis=0)
    calm = (shifts.std(axis=0) < _CALM_JITTER) & (np.abs(shifts.mean(axis=0)) < _CALM_OFFSET)
    return -np.where(calm, shifts.mean(axis=0), np.clip(0, np.floor(low), np.ceil(high)))
