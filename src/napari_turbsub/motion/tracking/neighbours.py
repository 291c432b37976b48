"""What neighbours add to a template, where the scene changes, leaves the view or repeats."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.frames.filters import reduced
from napari_turbsub.progress import Stage

from .chain import Links, chain_of, fitted
from .pairs import ROUGHLY, Prepared, by_chance, correlation_at, moved, refined_step, step_between
from .template import Match
from .trajectory import Scene, Tracking, Trajectory

T = TypeVar("T")

_PAIRS, _SAMPLE = 6, 24
_CLEAR_LEAD, _SURER = 0.08, 2  # in the correlation of far frames; and times a link's precision
_LOOSE, _WANDER = 0.1, 0.15  # a trust that hardly anchors; and pixels that links' errors add up to
_SURE = 2  # standard errors
_ROUNDS = 2
_AS_WELL = 0.95  # of the neighbours' correlation
_FEWEST = 4  # frames
_MOST_HALVINGS = 2
_MATCH, _CLEAR = 0.6, 1.4  # the least correlation of neighbours; and that over what chance gives
_OFTEN, _NEARLY_ALL = 0.3, 0.95  # shares: of the pairs, and of the frames
_DEPENDENT = 3  # times the variance; a changing scene misleads its template alike in many frames
_MOSTLY, _AGREE = 75, 0.3  # a percentile of the frames, and pixels
_NOTABLE, _SUBSTANTIAL = 0.04, 0.3  # correlations of far frames
_FAR_JUMP = 3  # pixels
_BETTER, _FAR_BETTER = 0.8, 0.6  # of the rival's misfit
_LEAST_MISFIT = 0.01  # interpolation leaves about this much


class _Probe(NamedTuple):
    correlation: float  # of neighbours, at their own best step
    by_chance: float
    misfit_ratio: float  # over the whole view: at that step, over that at the template's


class _Linked(NamedTuple):
    prepared: Frames
    step: int  # of the small frames' pixels in one of theirs
    links: Links
    shift: Array  # in their pixels
    shown: Array
    size: tuple[int, ...]  # of the prepared frames

    @classmethod
    def of(cls, prepared: Frames, step: int, found: Tracking) -> "_Linked | None":
        """None if they lose frames in which the template `found` the scene."""
        links, group, shape = chain_of(prepared)
        shown = group == np.bincount(group, found.shows_scene + 1e-3).argmax()
        if found.has_scene and shown.mean() < _NEARLY_ALL * found.shows_scene.mean():
            return None
        return cls(
            prepared, step, links, fitted(links, found.shift * found.has_scene / step), shown, shape
        )

    @property
    def stays_in_view(self) -> bool:
        apart = np.ptp(self.shift[self.shown], axis=0)
        return bool((apart < np.array(self.size) / 2).all())

    def anchored(self, found: Tracking, doubt: float = 1) -> "_Linked":
        variance = np.where(found.shows_scene[:, None], doubt * found.variance, np.inf)
        anchors = Trajectory(found.shift / self.step, variance / self.step**2)
        return self._replace(shift=fitted(self.links, self.shift, anchors))

    def as_tracking(self, scene: Scene = Scene.PLAIN) -> Tracking:
        shift = self.step * (self.shift - np.median(self.shift[self.shown], axis=0))
        # The errors of neighbours are alike, so they must not pass for noise to be filtered out.
        return Tracking(shift, np.zeros_like(shift), self.shown, True, moves=True, scene=scene)


def with_neighbours(small: Frames, found: Tracking, pattern: Array | None) -> Tracking:
    """`found` as it is, unless its template has lost the scene."""
    if (linkable := _linkable(small, found, pattern)) is None:
        return found
    prepared, step, probes = linkable
    is_denied = bool(np.mean([one.misfit_ratio < _FAR_BETTER for one in probes]) >= _OFTEN)
    is_lost = is_denied or not found.has_scene or found.shows_scene.mean() < _NEARLY_ALL
    if not is_lost or (linked := _Linked.of(prepared, step, found)) is None:
        return found
    if not found.has_scene:
        on_mean = _on_their_mean(prepared, linked.shift, linked.shown, linked.links)
        if on_mean is None:  # a scene that has not left the view must have changed
            return linked.as_tracking(Scene.CHANGING if linked.stays_in_view else Scene.PLAIN)
        return linked._replace(shift=on_mean).as_tracking(
            Scene.STREAKED if step > 1 else Scene.PLAIN
        )
    if _mostly_agree(linked.shift, found.shift / step, found.shows_scene & linked.shown):
        return linked.anchored(found).as_tracking()
    scene = _contest(prepared, linked.shift, found.shift / step, is_denied)
    return found if scene is None else linked.as_tracking(scene)


def from_frame_to_frame(
    small: Frames, found: Tracking, pattern: Array | None, near: Callable[[Array], Tracking]
) -> Tracking:
    """For a sample that changes. A template that starts `near` the links anchors them.

    It counts as far as something lasts: if it is surer than a link, or lines far frames up better.
    """
    linkable = _linkable(small, found, pattern)
    if linkable is None or (linked := _Linked.of(*linkable[:2], found)) is None:
        return found
    template, step = near(linked.as_tracking().shift), linked.step
    by_links, lasting = (
        np.array(_on_pairs(linked.prepared, len(small) // 2, shift, _widely, 2 * _PAIRS))
        for shift in (linked.shift, template.shift / step)
    )
    leads = lasting - by_links
    lead = max(leads.mean() - _SURE * leads.std() / np.sqrt(len(leads)), 0)
    sureness = step**2 * np.median(linked.links.variance) / (np.median(template.variance) + 1e-30)
    # Where little lasts, a template can also lead by following the few cells that stay together.
    trust = lead * max(lasting.mean() - _NOTABLE, 0) / _CLEAR_LEAD**2
    trust += (min(sureness, 10) / _SURER) ** 4
    # Many loose anchors would add up to a firm one, though they all make the same mistake.
    doubt = (1 + (_LOOSE / (trust + 1e-6)) ** 4) / (trust + 1e-6) ** 2
    anchored = linked.anchored(template, _DEPENDENT * (1 + doubt))
    wander = step * np.sqrt(len(small) * np.median(linked.links.variance.sum(axis=1)))
    return replace(anchored.as_tracking(), creeps=bool(trust < _LOOSE and wander > _WANDER))


def _contest(prepared: Frames, linked: Array, by_template: Array, is_denied: bool) -> Scene | None:
    """What the scene is, if the links show more of it than the template.

    They also follow what passes, and the crests of waves.
    """
    ours, theirs = (_far_correlation(prepared, one) for one in (linked, by_template))
    if theirs < _NOTABLE:
        return Scene.PLAIN if is_denied or ours > _SUBSTANTIAL else None
    # Two layers lie apart, and share the view between them.
    are_two = np.hypot(*np.std(linked - by_template, axis=0)) > _FAR_JUMP and ours + theirs < 1.1
    if is_denied and are_two and ours > max(_SUBSTANTIAL, _BETTER * theirs) and theirs > ours / 2:
        return Scene.LAYERED
    return Scene.PLAIN if ours > max(_SUBSTANTIAL, 2 * theirs) else None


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
    for halvings in range(_MOST_HALVINGS + 1 if len(small) >= _FEWEST else 0):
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
    prepared: Frames,
    shift: Array,
    measure: Callable[[Prepared, Prepared, Array], float] = _refined_widely,
) -> float:
    """Of frames that are half the recording apart, near these shifts."""
    return float(np.mean(_on_pairs(prepared, len(prepared) // 2, shift, measure)))


def _prepared(small: Frames, pattern: Array | None, halvings: int = 0) -> Frames:
    return small.then(partial(_prepare, pattern=pattern, halvings=halvings), effort=20)


def _prepare(small: Array, pattern: Array | None, halvings: int) -> Prepared:
    return Prepared.of(reduced(small if pattern is None else small - pattern, halvings))


def _on_pairs(
    prepared: Frames,
    lag: int,
    shift: Array,
    measure: Callable[[Prepared, Prepared, Array], T],
    count: int = _PAIRS,
) -> list[T]:
    """For some pairs of frames this far apart, with the step that `shift` gives them."""
    earlier = prepared.take(np.s_[:-lag]).sample(count)
    steps = shift[earlier + lag] - shift[earlier]
    pairs = prepared.take(np.column_stack([earlier, earlier + lag]).ravel())
    return pairs.combine(Stage.STABILISING, partial(_each_pair, measure=measure, steps=steps))


def _each_pair(
    frames: list[Prepared], measure: Callable[[Prepared, Prepared, Array], T], steps: Array
) -> list[T]:
    return in_parallel(measure, frames[::2], frames[1::2], steps)


def _probe(earlier: Prepared, later: Prepared, expected: Array) -> _Probe:
    own, shape = step_between(earlier, later, settled=ROUGHLY), earlier.picture.shape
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
    if not slips.any():
        return peaks
    slipped = slips.cumsum(axis=0)
    mended = np.asarray(peaks - slipped + slipped[len(peaks) // 2])
    ours, theirs = (
        _misfit(_far_correlation(prepared, 1.0 * one, _refined)) for one in (mended, peaks)
    )
    return mended if ours < _BETTER * theirs else peaks


def _is_better(pair: list[Prepared], step: Array, rival: Array) -> bool:
    ours, theirs = (_misfit(_refined(pair[0], pair[1], 1.0 * one)) for one in (step, rival))
    return ours < _BETTER * theirs


def _refined(earlier: Prepared, later: Prepared, step: Array) -> float:
    found = refined_step(earlier, later, step)[0]
    return correlation_at(earlier.toned_down, later.toned_down, found)
