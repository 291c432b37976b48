"""Converging on a sample of the frames: their motions, their references and their prior together.

The first references are blurred means. Each round matches the frames with them, measures how much
motion there is, and makes sharper references of the frames with that motion undone.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.progress import Progress, Stage, report

from .estimator import Estimator, Matcher, distance, row_misfit
from .levels import Level, Patch, pyramid
from .modes import STILL
from .own_motion import OwnMotion, own_motion_of
from .prior import ROWS, WARP, Kind, Prior
from .probing import measured
from .references import Reference, references_of

NOTABLE_BEND = 0.1  # pixels rms

_MOST_ROUNDS = 6  # at each level
_SETTLED = (0.04, 0.07)  # rms in a level's pixels; the finest is matched once more afterwards
_GROWING, _NOTHING = 0.35, 0.015  # a share of the motion so far; and rms in those pixels
_FEWEST_APART = 8  # frames; with fewer, a frame would make up most of its own half's reference
_NOISE_LIMITS = (0.7, 2)  # of `Matcher.noise`; more than that is motion that has yet to be found
_WITHIN_REACH = 1 / 5  # rms in a level's pixels; so little motion is left to the finer levels
_SMALLEST_SCAN = 48  # pixels on a side; each half of a row must hold some detail
_UNUSUAL, _LEAST_UNUSUAL = 4, 0.2  # median deviations of `row_misfit`, and the least excess
_UNSEEN = np.float32(1e-6)  # not 0: where no frame sees the scene, their continued edges serve


@dataclass(frozen=True)
class Freedom:
    """The motion that may be undone."""

    kinds: Collection[Kind] = tuple(Kind)
    rigid: bool = False  # whether the linear map may only turn
    insisted: Collection[Kind] = ()  # these are tried, even if the frames do not prove them


@dataclass(frozen=True)
class Lesson:
    estimator: Estimator
    prior: Prior
    amplitudes: list[Array]  # of the sample's frames
    shimmer: float  # their pixels rms
    bend: float  # the same, without their shifts and linear maps
    firmness: Array  # of the finest level's blocks, in a usual frame
    own_motion: OwnMotion


def learnt(
    patches: list[Patch],
    halves: Array,
    levels: list[Level],
    freedom: Freedom,
    progress: Progress | None = None,
) -> Lesson:
    """`halves` has 0 or 1 for each frame. `levels` begin with the finest, where the patches lie."""
    at_level = dict(zip(levels, zip(*in_parallel(partial(pyramid, count=len(levels)), patches))))
    sample, noise_at = _Sample(halves, freedom, levels[0]), {}
    for done, level in enumerate(reversed(levels)):
        for number in range(_MOST_ROUNDS):
            report(progress, Stage.WARP, done * _MOST_ROUNDS + number, len(levels) * _MOST_ROUNDS)
            moved = sample.improve(at_level[level], level) / level.step
            # A motion that is only beginning to show grows slowly at first.
            has_grown = moved < _GROWING * sample.rms(sample.amplitudes, level) / level.step
            if moved < (_SETTLED[level == levels[0]] if has_grown else _NOTHING):
                break
        noise_at[level] = sample.noise

    prior = sample.prior.proven().only(freedom.kinds)
    if not prior.holds(freedom.insisted):
        prior = sample.tried.only(freedom.insisted).or_more(prior)
    shimmer, matchers = sample.rms(sample.amplitudes, levels[0]), []
    undone = sample.undone(at_level[levels[0]], levels[0])
    worthwhile = prior.worth_undoing(levels[0], sample.firmness)
    for level in [levels[0], *(one for one in levels[1:] if shimmer > _WITHIN_REACH * one.step)]:
        own = undone if level == levels[0] else sample.undone(at_level[level], level)
        references = sample.references(own, level)
        deviations = worthwhile.deviations(level.modes)
        matchers.append(Matcher(level, references, deviations, noise_at[level], freedom.rigid))
    misfit, strips_from = np.median(sample.misfits, axis=0), None
    if set(ROWS) <= set(freedom.kinds) and min(levels[0].size) >= _SMALLEST_SCAN:
        worst = np.array([row_misfit(one, misfit) for one in sample.misfits])
        scatter = np.median(np.abs(worst - np.median(worst)))
        strips_from = float(np.median(worst) + max(_UNUSUAL * scatter, _LEAST_UNUSUAL))
    estimator = Estimator(matchers, misfit, strips_from)
    warped = prior.only(WARP).deviations(levels[0].modes) > 0
    bend = sample.rms([one * warped for one in sample.amplitudes], levels[0])
    own_motion = own_motion_of(
        undone, sample.amplitudes, levels[0], sample.firmness, bend >= NOTABLE_BEND
    )
    return Lesson(estimator, prior, sample.amplitudes, shimmer, bend, sample.firmness, own_motion)


class _Sample:
    """What is known so far."""

    def __init__(self, halves: Array, freedom: Freedom, finest: Level) -> None:
        self._halves, self._freedom, self._finest = halves, freedom, finest
        self._weights = np.ones(len(halves), np.float32)
        self.amplitudes = [STILL] * len(halves)
        self.prior = self.tried = Prior.unknown()
        self.noise = 1.0
        self.firmness: Array = np.empty(0)
        self.misfits: Array = np.empty(0)

    def improve(self, patches: Collection[Patch], level: Level) -> float:
        """One round. Returns the rms pixels by which it moved the frames."""
        starts = self.amplitudes = [level.modes.padded(one) for one in self.amplitudes]
        undone = self.undone(patches, level)
        references = self.references(undone, level)
        matcher = Matcher(level, references, STILL, self.noise, self._freedom.rigid)
        equations = in_parallel(matcher.equations, undone, self._halves)
        self.firmness = np.mean([one.firmness for one in equations], axis=0)
        self.misfits = np.array([one.misfit for one in equations])
        misfit = self.misfits.mean(axis=(1, 2))
        self._weights = np.minimum(np.median(misfit) / misfit, 1)

        self.tried = self.prior.on_trial(level, self.firmness).only(self._freedom.kinds)
        matcher = replace(matcher, deviations=self.tried.deviations(level.modes))
        found = in_parallel(matcher.solved, equations, starts)
        most_excess = _NOISE_LIMITS[1] / self.noise
        self.prior, excess = measured(self.tried, level, equations, starts, found, most_excess)
        self.noise = float(np.clip(self.noise * excess, *_NOISE_LIMITS))
        doubt = np.hypot(1, self._restlessness(references[0]))
        self.prior = replace(self.prior, error=self.prior.error * doubt)

        # What is only on trial must not reach the references, where it would bear itself out.
        kept = self.prior.proven().deviations(level.modes) > 0
        if kept.any() and references[0] is not references[1]:
            tie = self._tie(matcher)
            found = [one + (tie if half else -tie) for one, half in zip(found, self._halves)]
        shared = np.mean(found, axis=0)  # a move that all frames share would only bend the scene
        self.amplitudes = [(one - shared) * kept for one in found]
        return self.rms([now - before for before, now in zip(starts, self.amplitudes)], level)

    def _restlessness(self, reference: Reference) -> float:
        """The frames' misfit beyond their noise, over the most that motion could cause.

        Where the scene itself changes so much, a few flashes can seem to prove a motion.
        """
        noise = np.exp(np.log(self.misfits).mean(axis=(1, 2)))
        beyond = np.median(self.misfits.mean(axis=(1, 2)) - noise) * reference.block**2
        return float(beyond / (2 * reference.energy.mean() + 1e-30))

    def rms(self, amplitudes: list[Array], level: Level) -> float:
        squares = [distance(one, level, self.firmness) ** 2 for one in amplitudes]
        return float(np.sqrt(np.mean(squares)))

    def undone(self, patches: Collection[Patch], level: Level) -> list[Patch]:
        return in_parallel(level.undone, patches, self.amplitudes)

    def references(self, undone: list[Patch], level: Level) -> list[Reference]:
        """The coarse levels hold little noise. There the halves share one reference, or strong
        waves would let each settle on a scene of its own.
        """
        joined = level != self._finest or len(undone) < _FEWEST_APART
        return references_of(in_parallel(partial(self._mean, undone), (0, 1)), level.block, joined)

    def _mean(self, undone: list[Patch], half: int) -> Array:
        total, weight = np.zeros((2, *undone[0].picture.shape), np.float32)
        for at in np.flatnonzero(self._halves == half):
            own = (undone[at].seen + _UNSEEN) * self._weights[at]
            total += own * undone[at].picture
            weight += own
        return np.asarray(total / weight)

    def _tie(self, matcher: Matcher) -> Array:
        """Half of what the second half's reference is bent by, from the first's.

        Left alone, each half would keep the mean warp of its own frames.
        """
        between = replace(matcher, deviations=matcher.deviations * (2 / len(self._halves) ** 0.5))
        pictures = [Patch(one.picture, np.ones_like(one.picture)) for one in matcher.references]
        still = np.zeros_like(matcher.deviations)
        there, back = (between.solved(between.equations(pictures[1 - h], h), still) for h in (0, 1))
        return np.asarray((there - back) / 4)
