"""Following the scene through all the planes and windows of a stack, a stretch at a time.

One window is too short to tell the scene from a thing that crosses it. A whole recording may be too
long, as the scene changes or drifts away.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import ceil

import numpy as np

from napari_turbsub.frames import Array, Frames, Progress, Source
from napari_turbsub.frames.filters import in_view, translated
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.frames.source import SMALLEST_SIDE
from napari_turbsub.motion.tracking.correlation import TINY, equalised
from napari_turbsub.motion.tracking.course import Course
from napari_turbsub.motion.tracking.layers import broad_detail
from napari_turbsub.motion.tracking.path import between
from napari_turbsub.options import Options
from napari_turbsub.stages.clean.screening import screen

from .parts import Partition, counting
from .planes import Plane, in_register
from .sensor import first_repair
from .spoiled import spoiled_by_screening
from .survey import Survey
from .transforms import angles_for

_STRETCH = 128  # frames, unless a window holds more; most things that pass have done so by then
_SHARED = 0.2  # of a stretch; these frames are in the next one too, and tie the two together
# A stretch is cut in two unless one scene lasts through it.
_MOSTLY = 0.9  # share of its sound frames that must show the scene
_END, _MOST_AT_AN_END = 0.15, 16  # a share of it, and frames; its two ends are compared
_ALIKE = 0.5  # of the correlation between odd and even frames at one end
_OVER_NOISE = 0.2  # that correlation; with less, the ends are too faint to compare


def courses_of_runs(
    partition: Partition, options: Options, progress: Progress | None
) -> Iterator[Course | None]:
    """In the order of `Partition.runs`. None where nothing needs to be kept in line."""
    if partition.is_single or not options.stabilize:
        return iter([None] * partition.run_count)
    windows = partition.windows
    span = range(windows[0].start, windows[-1].stop)
    longest = max(_STRETCH, 2 * len(windows[0]))
    stretches = _cut(span, ceil((len(span) / longest - _SHARED) / (1 - _SHARED)))
    if len(windows) == 1:
        stretches = [span]
    found = [
        _followed(
            partition.planes,
            one,
            len(windows[0]),
            options,
            counting(progress, "stretch", at, len(stretches)),
        )
        for at, one in enumerate(stretches)
    ]
    courses = _chained(stretches, found)
    middle = np.median([course.shift for course in courses], axis=(0, 1))
    return (
        course.take(np.array(window) - span.start).counted_from(middle)
        for course in courses
        for window in windows
    )


def _cut(span: range, count: int) -> list[range]:
    """Into stretches of one length, each of which shares some frames with the next."""
    count = max(count, 1)
    length = min(ceil(len(span) / (count - _SHARED * (count - 1))) + 1, len(span))
    starts = np.linspace(span.start, span.stop - length, count).round().astype(int)
    return [range(start, start + length) for start in starts]


def _followed(
    sources: Sequence[Source],
    stretch: range,
    shortest: int,
    options: Options,
    progress: Progress | None,
) -> list[Course]:
    """Each plane's course through one stretch."""
    planes = [_tracked(Frames(source, np.array(stretch), progress), options) for source in sources]
    halves = _cut(stretch, 2)
    votes = [plane.lasts for plane in planes if plane.course.seen.any()]
    can_be_cut = shortest <= len(halves[0]) < len(stretch)
    if 2 * sum(votes) > len(votes) or not can_be_cut:
        return in_register(planes)
    return _chained(
        halves, [_followed(sources, one, shortest, options, progress) for one in halves]
    )


def _chained(stretches: Sequence[range], found: Sequence[list[Course]]) -> list[Course]:
    courses = found[0]
    for (before, after), later in zip(pairwise(stretches), found[1:]):
        shared = before.stop - after.start
        courses = [course.continued_by(one, shared) for course, one in zip(courses, later)]
    return courses


def _tracked(frames: Frames, options: Options) -> Plane:
    repair = first_repair(frames, options)
    guides, (screening, small) = repair.guides(frames), screen(frames, repair)
    survey = Survey.of(small, screening, options, angles_for(small, options))
    course = Course(survey.shift, survey.variance)
    sound = np.isin(np.arange(len(frames)), survey.usable)
    measured = sound | course.seen
    course = Course(between(course.shift[measured], measured), course.variance)
    # A frame that repeats an earlier one is sound in a window that lacks the earlier one.
    course = course.take(_originals(screening.digest, survey))
    tracked = np.delete(np.arange(len(frames)), list(spoiled_by_screening(screening)))
    lasts = course.seen[tracked].mean() >= _MOSTLY and not _ends_differ(small, course)
    return Plane(guides, survey.usable, course, survey.moves, bool(lasts))


def _ends_differ(small: SmallFrames, course: Course) -> bool:
    """Whether the scene has become another one, or was lost on the way."""
    seen = np.flatnonzero(course.seen)
    count = int(np.clip(_END * len(seen), 2, _MOST_AT_AN_END))
    if len(seen) < 2 * count:
        return False
    ends, shift = np.concatenate([seen[:count], seen[-count:]]), course.shift / small.step
    view = in_view(shift[ends], small.frames.source.size)
    if any(side.stop - side.start < SMALLEST_SIDE for side in view):
        return True
    details = small.frames.then(broad_detail).then(translated, shift).take(ends)
    groups = np.arange(2 * count) % 2 + np.repeat([0, 2], count)  # odd and even at either end
    totals = details.totals("Stabilising", groups)
    means = [equalised(totals[group][0].astype(np.float32))[view].ravel() for group in range(4)]
    unit = np.array([mean / (np.linalg.norm(mean) + TINY) for mean in means])
    likeness = unit @ unit.T
    at_one_end = min(likeness[0, 1], likeness[2, 3])
    return bool(at_one_end > _OVER_NOISE and likeness[:2, 2:].mean() < _ALIKE * at_one_end)


def _originals(digests: Array, survey: Survey) -> Array:
    """For each frame, the position of the one that it repeats, or its own."""
    _, firsts, kinds = np.unique(digests, return_index=True, return_inverse=True)
    originals = np.arange(len(digests))
    for at, why in survey.spoiled.items():
        if why == "repeated":
            first = firsts[kinds[at]]
            originals[at] = originals[first if first < at else at - 1]  # or else a near copy
    return originals
