"""Registering a span of frames to the scene that holds still in them, with the shared estimator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import NamedTuple, Self

import numpy as np

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.frames.filters import enlarged
from napari_turbsub.frames.halves import two_halves
from napari_turbsub.motion.estimator import Found
from napari_turbsub.motion.learning import Freedom, Lesson, learnt
from napari_turbsub.motion.levels import SMALLEST_REGISTERED, Patch, levels_for
from napari_turbsub.motion.matching import Leads, Matching, bent
from napari_turbsub.motion.modes import STILL
from napari_turbsub.motion.transform import Transform
from napari_turbsub.progress import Progress, Stage
from napari_turbsub.screening.events import Mask
from napari_turbsub.sensor.repair import Repair

from .camera import Span
from .creeping import CALM, Shimmer, Wander
from .exposure import Exposure
from .geometry import shape_and_poses
from .stillness import UsualScene, lasting, widened
from .tolerance import Tolerance
from .view import View, halved

_FEWEST = 4  # frames
_SAMPLE, _LEAST_SAMPLE, _SAMPLE_VALUES = 20, 8, 2**26  # frames; fewer of large ones are held
_RETRIES, _FITS_BETTER = 2, 0.6  # the latter of a frame's area that does not fit
_LEAST_STILL = 0.2  # share of a frame; with less, its fit says nothing of the camera or the air


class _Sampled(NamedTuple):
    patch: Patch
    half: Array


class _Matched(NamedTuple):
    found: Found
    moving: Array
    doubtful: Array
    exposure: Exposure
    still_share: float


@dataclass(frozen=True)
class Stretch:
    """A span on a canvas that holds all that its frames show. Columns are as long as its shifts."""

    span: Span
    poses: Transform  # the camera's alone, from the canvas
    matching: Matching
    leads: Leads  # they hide what moves
    exposures: list[Exposure]
    sharpness: Array
    tolerance: Tolerance
    shimmer: Shimmer = CALM
    still_share: float = 0
    sureness: tuple[float, float] = (1, 1)  # from 0 to 1 along each axis, that the shake is real
    undone: tuple[Patch, ...] = ()  # a sample of the frames, lying as the references do

    @classmethod
    def of(cls, frames: Frames, repair: Repair, span: Span) -> Self:
        """`frames` are the span's, repaired."""
        shifts, count = span.shifts, len(frames)
        corner = np.floor(-shifts.max(axis=0))
        size = tuple(np.ceil(frames.source.size - shifts.min(axis=0) - corner).astype(int).tolist())
        tracked, matching = Transform.posed(size, shifts + corner), Matching.none(size)
        leads = Leads(tracked, two_halves(count), np.full(count, None), np.full(count, None))
        widest = Tolerance.widest(frames.take([count // 2]).collect(Stage.NOISE)[0])
        alone = cls(
            span,
            tracked,
            matching,
            leads,
            [],
            np.ones(count),
            Tolerance(*(one / 10 for one in widest)),
        )
        if count < _FEWEST or min(frames.source.size) < SMALLEST_REGISTERED:
            return alone

        most = _SAMPLE_VALUES // (prod(size) * (2 + frames.source.channels))
        sample = frames.sample(int(np.clip(most, _LEAST_SAMPLE, _SAMPLE)))
        leads.halves[sample] = np.arange(len(sample)) % 2
        step = partial(_sampled, repair=repair, matching=matching)
        held = frames.then(step, leads, effort=10).take(sample).collect(Stage.WARP)
        lesson, undone, usual = _learnt(held, leads[sample], widest, frames.local_progress)
        del held
        wander = Wander.of(lesson, sample)
        matching = replace(matching, estimator=replace(lesson.estimator, strips_from=None))
        for at, amplitudes in zip(sample, lesson.amplitudes):
            leads.amplitudes[at] = amplitudes
        creeping = widened(wander.creeping(usual.limits.shape))
        match = partial(_matched, repair=repair, matching=matching, usual=usual, creeping=creeping)
        matched = _all_matched(frames, match, leads) if usual.explains_frames else []
        shares = np.array([one.still_share for one in matched])
        alone = replace(alone, tolerance=usual.tolerance, shimmer=wander.shimmer)
        if np.sum(fits := shares > _LEAST_STILL) < _FEWEST:
            return alone

        for at, (one, lasts) in enumerate(zip(matched, lasting([one.doubtful for one in matched]))):
            moving = one.moving | widened(lasts)
            leads.hidden[at] = Mask.of(moving) if moving.any() else None
            leads.amplitudes[at] = one.found.amplitudes if fits[at] else STILL
        shape, poses = shape_and_poses([one.found for one in matched], leads, fits, lesson, wander)
        return replace(
            alone,
            poses=poses,
            matching=replace(matching, shape=shape),
            exposures=[one.exposure for one in matched],
            sharpness=np.where(fits, [one.found.sharpness for one in matched], 1).clip(0.5, 2),
            still_share=float(shares.mean()),
            sureness=wander.sureness_of(tracked.shifts),
            undone=tuple(undone),
        )

    @property
    def size(self) -> tuple[int, int]:
        height, width = self.poses.size
        return height, width

    @property
    def holds_still(self) -> bool:
        return self.still_share > 0

    def motion(self, time: int) -> Transform:
        """From the canvas to a frame, with its warp."""
        leads = self.leads[time - self.span.times.start]
        if not self.holds_still:
            return leads.poses
        return bent(leads.poses, leads.amplitudes).after(self.matching.shape)


def _sampled(frame: Array, leads: Leads, repair: Repair, matching: Matching) -> _Sampled:
    return _Sampled(matching.patch(repair.guide_of_repaired(frame), leads), halved(frame))


def _learnt(
    held: list[_Sampled], leads: Leads, widest: Tolerance, progress: Progress | None
) -> tuple[Lesson, list[Patch], UsualScene]:
    """What plainly moves is left out, so that it is not taken for the air's doing."""
    halves, poses = [one.half for one in held], [leads.poses[at] for at in range(len(held))]
    views, (height, width) = in_parallel(View.of, halves, poses), leads.poses.size
    rough = UsualScene.of(views, widest)
    patches = [_without(one.patch, rough.compared(view).moving) for one, view in zip(held, views)]
    lesson = learnt(patches, leads.halves, levels_for((height, width)), Freedom(), progress)
    views = in_parallel(View.of, halves, map(bent, poses, lesson.amplitudes))
    undone = in_parallel(lesson.estimator.finest.level.undone, patches, lesson.amplitudes)
    return lesson, undone, UsualScene.of(views, widest)


def _without(patch: Patch, moving: Array) -> Patch:
    if not moving.any():
        return patch
    return patch._replace(seen=patch.seen * enlarged((~moving).astype("f4"), patch.seen.shape))


def _matched(
    frame: Array,
    leads: Leads,
    repair: Repair,
    matching: Matching,
    usual: UsualScene,
    creeping: Array,
) -> _Matched:
    estimator, half = matching.estimator, int(leads.halves)
    assert estimator is not None
    patch = _without(matching.patch(repair.guide_of_repaired(frame), leads), creeping)
    found = estimator(patch, half, leads.amplitudes)
    view = View.of(halved(frame), bent(leads.poses, found.amplitudes))
    moving, doubtful, exposure = usual.compared(view)
    if moving.any():  # or the warp would bend that thing towards the scene behind it
        found = estimator(_without(patch, moving), half)
    moving |= creeping
    seen = view.seen[::2, ::2]
    share = float(np.sum(seen * ~moving) / (seen.sum() + 1e-6))
    moving |= share <= _LEAST_STILL
    return _Matched(found, moving, doubtful, exposure, share)


def _all_matched(frames: Frames, match: Callable[..., _Matched], leads: Leads) -> list[_Matched]:
    """A strong wave can lead a frame astray. It is tried again from a better neighbour."""
    matched = frames.then(match, leads, effort=100).collect(Stage.REGISTERING)
    for _ in range(_RETRIES):
        areas = np.pad([float(one.moving.sum()) for one in matched], 1, constant_values=np.inf)
        better = np.arange(len(matched)) + np.where(areas[:-2] < areas[2:], -1, 1)
        again = np.flatnonzero(areas[better + 1] < _FITS_BETTER * areas[1:-1])
        if not len(again):
            break
        starts = leads.amplitudes.copy()
        for at in again:
            starts[at] = matched[better[at]].found.amplitudes
        retried = frames.then(match, replace(leads, amplitudes=starts), effort=100).take(again)
        for at, one in zip(again, retried.collect(Stage.REGISTERING)):
            matched[at] = min(matched[at], one, key=lambda own: own.moving.sum())
    return matched
