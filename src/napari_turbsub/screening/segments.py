"""Following the scene through all the planes and windows of a stack, a segment at a time.

One window is too short to tell the scene from a thing that crosses it. A whole recording may be too
long, as the scene changes or drifts away.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import ceil

import numpy as np

from napari_turbsub.frames import Frames, Source
from napari_turbsub.frames.filters import in_view, translated
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.frames.source import SMALLEST_FRAME
from napari_turbsub.motion.freedom import angles_for
from napari_turbsub.motion.tracking.correlation import TINY, equalised
from napari_turbsub.motion.tracking.layers import broad_detail
from napari_turbsub.motion.tracking.peaks import between
from napari_turbsub.motion.tracking.trajectory import Trajectory
from napari_turbsub.motion.tracking.volumes import TrackedPlane, in_register
from napari_turbsub.options import Options
from napari_turbsub.progress import Piece, Progress, Stage, counting
from napari_turbsub.sensor.defects import first_repair

from .measures import screen
from .spoiled import originals, spoiled_by_screening
from .survey import Survey

_SEGMENT = 128  # frames, unless a window holds more; most things that pass have done so by then
_SHARED = 0.2  # of a segment; these frames are in the next one too, and tie the two together
# A segment is cut in two unless one scene lasts through it.
_MOSTLY = 0.9  # share of its sound frames that must show the scene
_END, _MOST_AT_AN_END = 0.15, 16  # a share of it, and frames; its two ends are compared
_ALIKE = 0.5  # of the correlation between odd and even frames at one end
_OVER_NOISE = 0.2  # that correlation; with less, the ends are too faint to compare


def trajectories_of_runs(
    planes: Sequence[Source], windows: Sequence[range], options: Options, progress: Progress | None
) -> Iterator[Trajectory]:
    """For each plane's windows in turn."""
    span = range(windows[0].start, windows[-1].stop)
    longest = max(_SEGMENT, 2 * len(windows[0]))
    segments = _cut(span, ceil((len(span) / longest - _SHARED) / (1 - _SHARED)))
    if len(windows) == 1:
        segments = [span]
    found = [
        _followed(
            planes,
            one,
            len(windows[0]),
            options,
            counting(progress, Piece.SEGMENT, at, len(segments)),
        )
        for at, one in enumerate(segments)
    ]
    trajectories = _chained(segments, found)
    middle = np.median([trajectory.shift for trajectory in trajectories], axis=(0, 1))
    return (
        trajectory.take(np.array(window) - span.start).counted_from(middle)
        for trajectory in trajectories
        for window in windows
    )


def _cut(span: range, count: int) -> list[range]:
    """Into segments of one length, each of which shares some frames with the next."""
    count = max(count, 1)
    length = min(ceil(len(span) / (count - _SHARED * (count - 1))) + 1, len(span))
    starts = np.linspace(span.start, span.stop - length, count).round().astype(int)
    return [range(start, start + length) for start in starts]


def _followed(
    sources: Sequence[Source],
    segment: range,
    shortest: int,
    options: Options,
    progress: Progress | None,
) -> list[Trajectory]:
    """Each plane's trajectory through one segment."""
    planes = [_tracked(Frames(source, np.array(segment), progress), options) for source in sources]
    halves = _cut(segment, 2)
    lasting = [plane.lasts for plane in planes if plane.trajectory.seen.any()]
    can_be_cut = shortest <= len(halves[0]) < len(segment)
    if 2 * sum(lasting) > len(lasting) or not can_be_cut:
        return in_register(planes)
    return _chained(
        halves, [_followed(sources, one, shortest, options, progress) for one in halves]
    )


def _chained(segments: Sequence[range], found: Sequence[list[Trajectory]]) -> list[Trajectory]:
    trajectories = found[0]
    for (before, after), later in zip(pairwise(segments), found[1:]):
        shared = before.stop - after.start
        trajectories = [
            trajectory.continued_by(one, shared) for trajectory, one in zip(trajectories, later)
        ]
    return trajectories


def _tracked(frames: Frames, options: Options) -> TrackedPlane:
    repair = first_repair(frames, options)
    guides, (screening, small) = repair.guides(frames), screen(frames, repair)
    survey = Survey.of(small, screening, options, angles_for(small, options))
    trajectory = Trajectory(survey.shift, survey.variance)
    sound = np.isin(np.arange(len(frames)), survey.usable)
    measured = sound | trajectory.seen
    trajectory = Trajectory(between(trajectory.shift[measured], measured), trajectory.variance)
    # A frame that repeats an earlier one is sound in a window that lacks the earlier one.
    trajectory = trajectory.take(originals(screening.digest, survey.spoiled))
    tracked = np.delete(np.arange(len(frames)), list(spoiled_by_screening(screening)))
    lasts = trajectory.seen[tracked].mean() >= _MOSTLY and not _ends_differ(small, trajectory)
    return TrackedPlane(guides, survey.usable, trajectory, survey.moves, bool(lasts))


def _ends_differ(small: SmallFrames, trajectory: Trajectory) -> bool:
    """Whether the scene has become another one, or was lost on the way."""
    seen = np.flatnonzero(trajectory.seen)
    count = int(np.clip(_END * len(seen), 2, _MOST_AT_AN_END))
    if len(seen) < 2 * count:
        return False
    ends, shift = np.concatenate([seen[:count], seen[-count:]]), trajectory.shift / small.step
    view = in_view(shift[ends], small.frames.source.size)
    if any(side.stop - side.start < SMALLEST_FRAME for side in view):
        return True
    details = small.frames.then(broad_detail).then(translated, shift).take(ends)
    groups = np.arange(2 * count) % 2 + np.repeat([0, 2], count)  # odd and even at either end
    totals = details.totals(Stage.STABILISING, groups)
    means = [equalised(totals[group][0].astype(np.float32))[view].ravel() for group in range(4)]
    unit = np.array([mean / (np.linalg.norm(mean) + TINY) for mean in means])
    correlation = unit @ unit.T
    at_one_end = min(correlation[0, 1], correlation[2, 3])
    return bool(at_one_end > _OVER_NOISE and correlation[:2, 2:].mean() < _ALIKE * at_one_end)
