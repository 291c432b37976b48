"""What neighbours add to a template, where the scene changes, leaves the view or repeats."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.frames.filters import reduced
from napari_turbsub.progress import Stage

from .chain import Links, chain_of, fitted
from .pairs import Prepared, by_chance, correlation_at, moved, refined_step, step_between
from .template import Match
from .trajectory import Scene, Tracking, Trajectory

T = TypeVar("T")

_PAIRS, _SAMPLE = 6, 24
_ROUNDS = 2
_AS_WELL = 0.95  # of the neighbours' correlation
_FEWEST = 4  # frames
_MOST_HALVINGS = 2
_MATCH, _CLEAR = 0.6, 1.4  # the least correlation of neighbours; and that over what chance gives
_OFTEN, _NEARLY_ALL = 0.3, 0.95  # shares: of the pairs, and of the frames
_DEPENDENT = 10  # times the variance; a changing scene misleads its template alike in many frames
_MOSTLY, _AGREE = 75, 0.3  # a percentile of the frames, and pixels
_NOTABLE = 0.04  # in the correlation of far frames
_OTHER_LAYER = 1.1  # times that correlation at the template's shifts
_FAR_JUMP = 3  # pixels
_BETTER = 0.8  # of the rival's misfit
_LEAST_MISFIT = 0.01  # interpolation leaves about this much


class _Probe(NamedTuple):
    correlation: float  # of neighbours, at their own best step
    by_chance: float
    misfit_ratio: float  # over the whole view: at that step, over that at the template's


def with_neighbours(
    small: Frames, found: Tracking, pattern: Array | None, changes: bool
) -> Tracking:
    """`found` as it is, unless its template has lost the scene, or the sample `changes`."""
    linkable = _linkable(small, found, pattern) if len(small) >= _FEWEST else None
    if linkable is None:
        return found
    prepared, step, probes = linkable
    template = Trajectory(found.shift / step, found.variance / step**2)
    is_denied = np.mean([one.misfit_ratio < _BETTER for one in probes]) >= _OFTEN
    if found.has_scene and not (changes or is_denied or found.shows_scene.mean() < _NEARLY_ALL):
        return found
    links, group = chain_of(prepared)
    shown = group == np.bincount(group, found.shows_scene + 1e-3).argmax()
    shift = fitted(links, template.shift * found.has_scene)
    scene = Scene.PLAIN
    if found.has_scene and changes:
        lead = _far_correlation(prepared, template.shift) - _far_correlation(prepared, shift)
        if lead > 0:
            variance = template.variance * _DEPENDENT * (1 + (_NOTABLE / lead) ** 2)
            variance[~found.shows_scene] = np.inf
            shift = fitted(links, shift, Trajectory(template.shift, variance))
    elif found.has_scene and _mostly_agree(shift, template.shift, found.shows_scene & shown):
        variance = np.where(found.shows_scene[:, None], template.variance, np.inf)
        shift = fitted(links, shift, Trajectory(template.shift, variance))
    elif found.has_scene:
        lasting, linked = (
            _far_correlation(prepared, one, _refined_widely) for one in (template.shift, shift)
        )
        # Links also follow what passes, and the crests of waves. They must show more of the
        # scene, or nearly as much if neighbours fit them far better.
        needed = _OTHER_LAYER * np.sqrt(np.median([one.misfit_ratio for one in probes]))
        if lasting > _NOTABLE and linked < needed * lasting + _NOTABLE:
            return found
        scene = Scene.LAYERED if lasting > max(linked / 2, _NOTABLE) and is_denied else scene
    elif (on_mean := _on_their_mean(prepared, shift, shown, links)) is not None:
        shift, scene = on_mean, Scene.STREAKED if step > 1 else scene
    shift = step * (shift - np.median(shift[shown], axis=0))
    # The errors of neighbours are alike, so they must not pass for noise to be filtered out.
    return Tracking(shift, np.zeros_like(shift), shown, True, moves=True, scene=scene)


def _on_their_mean(prepared: Frames, shift: Array, shown: Array, links: Links) -> Array | None:
    """Matched with the linked frames' mean, so that errors do not add up.

    None unless that fits them as well as their neighbours do.
    """
    sample = np.flatnonzero(shown)[prepared.take(np.flatnonzero(shown)).sample(_SAMPLE)]
    for _ in range(_ROUNDS):
        placed = prepared.then(_placed, shift - np.median(shift[sample], axis=0)).take(sample)
        mean = Prepared(placed.mean(Stage.STABILISING).astype(np.float32))
        matched = prepared.then(partial(step_between, mean), effort=200)
        fits = [one.correlation for one in matched.take(sample).collect(Stage.STABILISING)]
        if np.median(fits) < _AS_WELL * np.median(links.correlation):
            return None
        shift = np.array([one.shift for one in matched.collect(Stage.STABILISING)])
    return shift


def _placed(frame: Prepared, shift: Array) -> Array:
    return moved(frame.picture, shift)


def _mostly_agree(linked: Array, by_template: Array, shown: Array) -> bool:
    """Whether both follow one scene, which the template has lost in some frames."""
    apart = (linked - by_template)[shown]
    distances = np.hypot(*(apart - np.median(apart, axis=0)).T)
    return bool(np.percentile(distances, _MOSTLY) < _AGREE)


def _linkable(
    small: Frames, found: Tracking, pattern: Array | None
) -> tuple[Frames, int, list[_Probe]] | None:
    """At the finest step at which neighbours match. A shaken planet keeps only its rough shape."""
    for halvings in range(_MOST_HALVINGS + 1):
        # A pattern may be no more than the part of a changing sample that stays.
        ways = [
            _prepared(small, one, halvings) for one in [None, pattern][: 1 + (pattern is not None)]
        ]
        probes = [_on_pairs(one, 1, found.shift / 2**halvings, _probe) for one in ways]
        usual = [_Probe(*np.median(each, axis=0)) for each in probes]
        best = int(np.argmax([one.correlation for one in usual]))
        if usual[best].correlation > max(_MATCH, _CLEAR * usual[best].by_chance):
            return ways[best], 2**halvings, probes[best]
        if usual[best].by_chance > _MATCH / 2:
            break
    return None


def _widely(earlier: Prepared, later: Prepared, step: Array) -> float:
    return correlation_at(earlier.equalised, later.equalised, step)


def _refined_widely(earlier: Prepared, later: Prepared, step: Array) -> float:
    return _widely(earlier, later, refined_step(earlier, later, step)[0])


def _far_correlation(
    prepared: Frames, shift: Array, measure: Callable[[Prepared, Prepared, Array], float] = _widely
) -> float:
    """Of frames that are half the recording apart, at these shifts."""
    return float(np.mean(_on_pairs(prepared, len(prepared) // 2, shift, measure)))


def _prepared(small: Frames, pattern: Array | None, halvings: int = 0) -> Frames:
    return small.then(partial(_prepare, pattern=pattern, halvings=halvings), effort=20)


def _prepare(small: Array, pattern: Array | None, halvings: int) -> Prepared:
    return Prepared.of(reduced(small if pattern is None else small - pattern, halvings))


def _on_pairs(
    prepared: Frames, lag: int, shift: Array, measure: Callable[[Prepared, Prepared, Array], T]
) -> list[T]:
    """For some pairs of frames this far apart, with the step that `shift` gives them."""
    earlier = prepared.take(np.s_[:-lag]).sample(_PAIRS)
    steps = shift[earlier + lag] - shift[earlier]
    pairs = prepared.take(np.column_stack([earlier, earlier + lag]).ravel())
    return pairs.combine(Stage.STABILISING, partial(_each_pair, measure=measure, steps=steps))


def _each_pair(
    frames: list[Prepared], measure: Callable[[Prepared, Prepared, Array], T], steps: Array
) -> list[T]:
    return in_parallel(measure, frames[::2], frames[1::2], steps)


def _probe(earlier: Prepared, later: Prepared, expected: Array) -> _Probe:
    own, shape = step_between(earlier, later), earlier.picture.shape
    ours, theirs = (_misfit(_widely(earlier, later, step)) for step in (own.shift, expected))
    return _Probe(own.correlation, by_chance(shape), ours / theirs)


def _misfit(correlation: float) -> float:
    return 1 + _LEAST_MISFIT - correlation


def without_slips(
    small: Frames, matches: list[Match], peaks: Array, pattern: Array | None
) -> Array:
    """The peaks, less any jump by one period of a repeating scene that the two frames deny."""
    steps, slips = np.diff(peaks, axis=0), np.zeros_like(peaks)
    prepared = _prepared(small, pattern)
    for at in np.flatnonzero(np.hypot(*steps.T) > _FAR_JUMP).tolist():
        rivals = np.vstack([matches[at + 1].peaks - peaks[at], peaks[at + 1] - matches[at].peaks])
        shortest = rivals[np.hypot(*rivals.T).argmin()]
        if np.hypot(*shortest) < np.hypot(*steps[at]) - _FAR_JUMP:
            judge = partial(_is_better, step=shortest, rival=steps[at])
            if prepared.take([at, at + 1]).combine(Stage.STABILISING, judge):
                slips[at + 1] = steps[at] - shortest
    slipped = slips.cumsum(axis=0)
    return np.asarray(peaks - slipped + slipped[len(peaks) // 2])


def _is_better(pair: list[Prepared], step: Array, rival: Array) -> bool:
    earlier, later = pair
    steps = (refined_step(earlier, later, one.astype(float))[0] for one in (step, rival))
    ours, theirs = (
        _misfit(correlation_at(earlier.toned_down, later.toned_down, one)) for one in steps
    )
    return ours < _BETTER * theirs
