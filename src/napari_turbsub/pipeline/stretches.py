"""Following the scene through all the planes and windows of a stack, a stretch at a time.

One window is too short to tell the scene from a thing that crosses it. A whole recording may be too
long, as the scene changes or drifts away.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import ceil

import numpy as np

from napari_turbsub.frames import Array, Frames, Progress, Source
from napari_turbsub.options import Options
from napari_turbsub.stages.clean.screening import screen
from napari_turbsub.stages.motion.rigid import SmallFrames

from .course import Course
from .parts import Partition, counting
from .path import between
from .planes import Plane, in_register
from .sensor import first_repair
from .spoiled import spoiled_by_screening
from .survey import Survey

_STRETCH = 128  # frames, unless a window holds more; most things that pass have done so by then
_SHARED = 0.2  # of a stretch; these frames are in the next one too, and tie the two together
_HOLDS = 0.9  # share of a stretch's sound frames that must show one scene, or it is cut in two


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
    if max(plane.share_seen for plane in planes) >= _HOLDS or not (
        shortest <= len(halves[0]) < len(stretch)
    ):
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
    guides, screening = repair.guides(frames), screen(frames, repair)
    survey = Survey.of(SmallFrames.of(guides, "Stabilising"), screening, options)
    course = Course(survey.motion.shift, survey.variance)
    sound = np.isin(np.arange(len(frames)), survey.usable)
    measured = sound | course.seen
    course = Course(between(course.shift[measured], measured), course.variance)
    # A frame that repeats an earlier one is sound in a window that lacks the earlier one.
    course = course.take(_originals(screening.digest, survey))
    tracked = np.delete(np.arange(len(frames)), list(spoiled_by_screening(screening)))
    return Plane(guides, survey.usable, course, survey.moves, float(course.seen[tracked].mean()))


def _originals(digests: Array, survey: Survey) -> Array:
    """For each frame, the position of the one that it repeats, or its own."""
    _, firsts, kinds = np.unique(digests, return_index=True, return_inverse=True)
    originals = np.arange(len(digests))
    for at, why in survey.spoiled.items():
        if why == "repeated":
            first = firsts[kinds[at]]
            originals[at] = originals[first if first < at else at - 1]  # or else a near copy
    return originals
