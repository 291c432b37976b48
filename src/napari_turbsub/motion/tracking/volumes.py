"""Keeping the planes of a volume in register, by how they move and never by what they show.

Tracking gives each plane's shifts only up to a constant. Planes that move together fix it: over
the frames in which both were seen, each must lie where the volume does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.progress import Stage

from .hypotheses import judged_by_others
from .peaks import between, significant
from .trajectory import Trajectory

_ROUNDS = 3  # of placing the planes on the volume's trajectory, and finding that again from them
_SUREST = 0.01  # square pixels; planes that are tracked better than this have equal weights
_SAMPLE = 24  # frames


@dataclass(frozen=True)
class TrackedPlane:
    """One plane, as tracked on its own."""

    guides: Frames
    usable: Array
    trajectory: Trajectory
    moves: bool  # whether a hypothesis in which the scene moves has won
    lasts: bool  # whether one scene was seen from the first frames to the last


def in_register(planes: Sequence[TrackedPlane]) -> list[Trajectory]:
    """In one geometry for all the planes. One that cannot be tracked follows the others."""
    tracked = [plane for plane in planes if plane.trajectory.seen.any()]
    if len(planes) == 1 or not tracked:
        return [plane.trajectory for plane in planes]
    # To a plane that is too dim to track, or shows only the sensor's pattern, all seems still.
    moving = [plane for plane in tracked if plane.moves]
    volume = _agreed([plane.trajectory for plane in moving or tracked])
    return [
        _checked(plane, volume)
        if moving and not plane.moves
        else _drawn_to(volume, plane.trajectory)
        for plane in planes
    ]


def _agreed(trajectories: Sequence[Trajectory]) -> Trajectory:
    """For each frame, the median of the shifts, in which a surer one counts for more."""
    variance = np.min([trajectory.variance for trajectory in trajectories], axis=0)
    seen = np.isfinite(variance).all(axis=1)
    weights = np.array([one.seen / (_typical_variance(one) + _SUREST) for one in trajectories])
    agreed = trajectories[int(weights.sum(axis=1).argmax())]
    for _ in range(_ROUNDS):
        shifts = np.array([one.shift - one.offset_from(agreed) for one in trajectories])
        middle = [_weighted_median(shifts[:, seen, axis], weights[:, seen]) for axis in (0, 1)]
        agreed = Trajectory(between(np.column_stack(middle), seen), variance)
    return agreed


def _typical_variance(trajectory: Trajectory) -> float:
    return float(np.median(trajectory.variance[trajectory.seen]))


def _weighted_median(values: Array, weights: Array) -> Array:
    """Along the first axis, with each value at the middle of its weight."""
    order = np.argsort(values, axis=0)
    values, weights = (np.take_along_axis(one, order, 0).T for one in (values, weights))
    medians = []
    for ranked, own in zip(values, weights):
        middles = np.cumsum(own) - own / 2
        medians.append(np.interp(own.sum() / 2, middles[own > 0], ranked[own > 0]))
    return np.array(medians)


def _drawn_to(volume: Trajectory, own: Trajectory) -> Trajectory:
    """The volume's, with as much of the plane's own motion as stands out from its errors."""
    own = own.counted_from(own.offset_from(volume))
    seen, shift = own.seen, volume.shift.copy()
    if seen.any():
        apart = (own.shift - volume.shift)[seen]
        kept = significant(apart, own.variance[seen])
        shift[seen] += kept + np.where(kept.any(axis=0), apart.mean(axis=0), 0)
    return Trajectory(shift, own.variance)


def _checked(plane: TrackedPlane, volume: Trajectory) -> Trajectory:
    """The trajectory of a plane that seemed still while others moved."""
    own = plane.trajectory.counted_from(plane.trajectory.offset_from(volume))
    sample = plane.usable[plane.guides.take(plane.usable).sample(_SAMPLE)]
    if len(sample) < 2:
        return Trajectory(volume.shift, own.variance)
    small = SmallFrames.of(plane.guides.take(sample), Stage.STABILISING)
    ours, theirs = (
        (shift - np.median(shift, axis=0)) / small.step
        for shift in (plane.trajectory.shift[sample], volume.shift[sample])
    )
    judge = partial(judged_by_others, own=ours, theirs=theirs)
    follows, has_scene = small.frames.combine(Stage.STABILISING, judge)
    if not follows:
        return own
    return volume if has_scene else Trajectory(volume.shift, np.full_like(own.variance, np.inf))
