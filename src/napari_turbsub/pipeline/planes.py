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
from napari_turbsub.motion.tracking.accounts import judged_by_others
from napari_turbsub.motion.tracking.course import Course
from napari_turbsub.motion.tracking.path import between, significant

_ROUNDS = 3  # of placing the planes on the volume's course, and finding that again from them
_SUREST = 0.01  # square pixels; planes that are tracked better than this have equal votes
_SAMPLE = 24  # frames


@dataclass(frozen=True)
class Plane:
    """One plane, as tracked on its own."""

    guides: Frames
    usable: Array
    course: Course
    moves: bool  # whether an account in which the scene moves has won
    lasts: bool  # whether one scene was seen from the first frames to the last


def in_register(planes: Sequence[Plane]) -> list[Course]:
    """The planes' courses, in one geometry. A plane that cannot be tracked follows the others."""
    tracked = [plane for plane in planes if plane.course.seen.any()]
    if len(planes) == 1 or not tracked:
        return [plane.course for plane in planes]
    # To a plane that is too dim to track, or shows only the sensor's pattern, all seems still.
    moving = [plane for plane in tracked if plane.moves]
    volume = _agreed([plane.course for plane in moving or tracked])
    return [
        _checked(plane, volume) if moving and not plane.moves else _drawn_to(volume, plane.course)
        for plane in planes
    ]


def _agreed(courses: Sequence[Course]) -> Course:
    """For each frame, the median of the shifts, in which a surer one counts for more."""
    variance = np.min([course.variance for course in courses], axis=0)
    seen = np.isfinite(variance).all(axis=1)
    votes = np.array([one.seen / (_typical_variance(one) + _SUREST) for one in courses])
    agreed = courses[int(votes.sum(axis=1).argmax())]
    for _ in range(_ROUNDS):
        shifts = np.array([one.shift - one.offset_from(agreed) for one in courses])
        middle = [_weighted_median(shifts[:, seen, axis], votes[:, seen]) for axis in (0, 1)]
        agreed = Course(between(np.column_stack(middle), seen), variance)
    return agreed


def _typical_variance(course: Course) -> float:
    return float(np.median(course.variance[course.seen]))


def _weighted_median(values: Array, weights: Array) -> Array:
    """Along the first axis, with each value at the middle of its weight."""
    order = np.argsort(values, axis=0)
    values, weights = (np.take_along_axis(one, order, 0).T for one in (values, weights))
    medians = []
    for ranked, own in zip(values, weights):
        middles = np.cumsum(own) - own / 2
        medians.append(np.interp(own.sum() / 2, middles[own > 0], ranked[own > 0]))
    return np.array(medians)


def _drawn_to(volume: Course, own: Course) -> Course:
    """The volume's course, with as much of the plane's own motion as stands out from its errors."""
    own = own.counted_from(own.offset_from(volume))
    seen, shift = own.seen, volume.shift.copy()
    if seen.any():
        apart = (own.shift - volume.shift)[seen]
        kept = significant(apart, own.variance[seen])
        shift[seen] += kept + np.where(kept.any(axis=0), apart.mean(axis=0), 0)
    return Course(shift, own.variance)


def _checked(plane: Plane, volume: Course) -> Course:
    """The course of a plane that seemed still while others moved."""
    own = plane.course.counted_from(plane.course.offset_from(volume))
    sample = plane.usable[plane.guides.take(plane.usable).sample(_SAMPLE)]
    if len(sample) < 2:
        return Course(volume.shift, own.variance)
    small = SmallFrames.of(plane.guides.take(sample), "Stabilising")
    ours, theirs = (
        (shift - np.median(shift, axis=0)) / small.step
        for shift in (plane.course.shift[sample], volume.shift[sample])
    )
    judge = partial(judged_by_others, own=ours, theirs=theirs)
    follows, has_scene = small.frames.combine("Stabilising", judge)
    if not follows:
        return own
    return volume if has_scene else Course(volume.shift, np.full_like(own.variance, np.inf))
