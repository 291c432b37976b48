"""The motion of a whole recording: learnt on a sample, and then found for each frame in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View, whole_view
from napari_turbsub.frames.halves import two_halves
from napari_turbsub.progress import Stage

from .geometry import shape_weights, true_shape
from .learning import Freedom, Lesson, learnt
from .levels import SMALLEST_REGISTERED, levels_for
from .matching import Leads, Matching
from .modes import STILL
from .own_motion import OwnMotion
from .poses import AffineFit, camera_poses, camera_shares
from .prior import WARP, Prior
from .transform import Transform

_SAMPLE, _SAMPLED_SHARE = (24, 96), 1 / 4  # frames; a long recording can afford clean references
_LEAST_SAMPLE, _SAMPLE_PIXELS = 8, 2**25  # of large frames, fewer are held at once
_SHAPE_ERROR = 0.04  # pixels rms; so many frames are asked that their mean warp is no more
_MOST_HELD = 2**24  # amplitudes


class SampleChanges(Exception):
    """No one reference fits the frames, so they must be tracked in another way."""


@dataclass(frozen=True)
class Registration:
    """`leads` and `poses` have an entry for every frame of the run."""

    matching: Matching
    leads: Leads
    poses: Transform  # the camera's alone, from the picture's pixels
    sample: Array  # the frames that it was learnt on
    prior: Prior
    shimmer: float = 0  # pixels rms by which the frames move, beyond the tracked poses
    bend: float = 0  # the part of that which no matrix could undo
    flows: bool = False  # whether that only grows, as a sample's own motion does

    @property
    def warps(self) -> bool:
        """Whether the frames are bent, by their rows or by a field."""
        return self.prior.holds(WARP)

    def seen_from(self, picture: Transform) -> "Registration":
        """For another picture, whose pixels lie in the present one as `picture` says."""
        matching, poses = self.matching.seen_from(picture), self.poses.after(picture)
        return replace(self, matching=matching, poses=poses)

    def with_shifts(self, shifts: Array, lost: Array) -> "Registration":
        """A frame that has moved is matched anew, unless it is `lost` and has nothing to go by."""
        further, amplitudes = shifts - self.poses.shifts, self.leads.amplitudes.copy()
        amplitudes[further.any(axis=1)] = None
        amplitudes[lost] = _placed([STILL], [0], 1)
        leads = Leads(
            self.leads.poses.shifted_by(further), self.leads.halves, self.leads.hidden, amplitudes
        )
        return replace(self, leads=leads, poses=self.poses.shifted_by(further))

    def unmatched(self) -> "Registration":
        """With nothing undone but the camera's poses."""
        matching = Matching.none(self.poses.size)
        return replace(self, matching=matching, leads=replace(self.leads, poses=self.poses))


def registered(
    guides: Frames,
    tracked: Transform,
    usable: Array,
    hidden: Array,
    view: View | None,
    freedom: Freedom,
    unbends: bool = True,
    watches: bool = False,
) -> Registration:
    """For grey frames at one brightness, whose poses are roughly `tracked`.

    Only the `view` is matched, if one is given. Unless it `unbends`, a warp is only measured.
    If it `watches`, it raises `SampleChanges` for a sample that does.
    """
    view, count = view or whole_view(tracked.size), len(guides)
    matching = Matching(
        view, Transform.posed(tracked.size, -np.array([side.start for side in view]))
    )
    halves = np.zeros(count, int)
    halves[usable] = two_halves(len(usable))
    leads = Leads(tracked.moved_to(view), halves, hidden, np.full(count, None))
    height, width = leads.poses.size
    if len(usable) < 2 or min(height, width) < SMALLEST_REGISTERED:
        return Registration(matching, leads, tracked, usable[:0], Prior.unknown())

    sample = usable[guides.take(usable).sample(_sample_size(len(usable), (height, width)))]
    if len(sample) < len(usable):  # they lie apart already, and both halves need as many
        halves[sample] = np.arange(len(sample)) % 2
    learn = partial(
        learnt,
        halves=halves[sample],
        levels=levels_for((height, width)),
        freedom=freedom,
        progress=guides.local_progress,
    )
    lesson = guides.then(matching.patch, leads, effort=10).take(sample).combine(Stage.WARP, learn)
    if watches and lesson.own_motion is OwnMotion.CHANGES:
        raise SampleChanges
    matching = replace(matching, estimator=lesson.estimator)
    flows = lesson.own_motion is OwnMotion.FLOWS and not set(WARP) & set(freedom.insisted)
    if not freedom.kinds:
        leads = replace(leads, amplitudes=_placed([STILL] * count, np.arange(count), count))
    known = Registration(
        matching, leads, tracked, sample, lesson.prior, lesson.shimmer, lesson.bend, flows
    )
    if lesson.prior.holds():
        asked = _enough_for_shape(guides, usable, sample, lesson) if unbends else sample
        known = _in_true_shape(known, guides, lesson, usable, asked)
    if unbends and not known.warps:
        known = all_matched(known, guides, usable)
    return _with_camera_poses(known, guides, lesson, usable) if lesson.prior.holds() else known


def all_matched(known: Registration, guides: Frames, usable: Array) -> Registration:
    """With the amplitudes of all these frames. With no warp, they take little room."""
    amplitudes = known.leads.amplitudes.copy()
    if len(rest := usable[[one is None for one in amplitudes[usable]]]):
        found = guides.then(known.matching.amplitudes, known.leads, effort=100).take(rest)
        amplitudes[rest] = _placed(
            found.collect(Stage.REGISTERING), np.arange(len(rest)), len(rest)
        )
    return replace(known, leads=replace(known.leads, amplitudes=amplitudes))


def _sample_size(count: int, size: tuple[int, int]) -> int:
    wanted = int(np.clip(_SAMPLED_SHARE * count, *_SAMPLE))
    return min(wanted, max(_SAMPLE_PIXELS // prod(size), _LEAST_SAMPLE))


def _enough_for_shape(guides: Frames, usable: Array, sample: Array, lesson: Lesson) -> Array:
    wanted = min((lesson.shimmer / _SHAPE_ERROR) ** 2, _MOST_HELD / lesson.amplitudes[0].size)
    wanted = min(wanted, guides.affordable)
    rest, more = np.setdiff1d(usable, sample), int(wanted) - len(sample)
    if more <= 0 or not len(rest):
        return sample
    return np.union1d(sample, rest[guides.take(rest).sample(more)])


def _in_true_shape(
    known: Registration, guides: Frames, lesson: Lesson, usable: Array, asked: Array
) -> Registration:
    """The `asked` frames keep their amplitudes, so that none is matched twice."""
    matching, level = known.matching, lesson.estimator.finest.level
    started = replace(known.leads, amplitudes=_placed(lesson.amplitudes, known.sample, len(guides)))
    found = guides.then(matching.found, started, effort=100).take(asked).collect(Stage.REGISTERING)
    amplitudes, sharpness = zip(*found)
    if known.warps:
        times = (np.searchsorted(usable, asked) + 1) / (len(usable) + 1)
        weights = shape_weights(amplitudes, np.array(sharpness), times, level, lesson.firmness)
        shape = true_shape(amplitudes, known.poses.shifts[asked], weights, level.size)
        matching = replace(matching, shape=shape.after(matching.shape))
    leads = replace(known.leads, amplitudes=_placed(amplitudes, asked, len(guides)))
    return replace(known, matching=matching, leads=leads)


def _with_camera_poses(
    known: Registration, guides: Frames, lesson: Lesson, usable: Array
) -> Registration:
    """With the frames' angles and sizes, and the picture at the median of each."""
    matching, leads = known.matching, known.leads
    asked = usable[[one is not None for one in leads.amplitudes[usable]]]
    fit = AffineFit.of(lesson.estimator.finest.level, lesson.firmness)
    fitted = Transform(leads.poses.size, np.tile(np.eye(3), (len(guides), 1, 1)))
    fitted.matrices[asked] = [fit(one) for one in leads.amplitudes[asked]]
    shares = camera_shares(leads.poses.after(fitted)[asked])
    if not (shares.any() or known.poses.turns):
        return known
    if len(rest := np.setdiff1d(usable, asked)):
        step = partial(_affine_part, matching=matching, fit=fit)
        matrices = guides.then(step, leads, effort=100).take(rest).collect(Stage.REGISTERING)
        fitted.matrices[rest] = matrices
    shape = Transform(fitted.size, fit.of_motion(matching.shape.moved_to(matching.view)))
    from_picture = shape.after(Transform.posed(known.poses.size, -matching.corner))
    affine = leads.poses.after(fitted).after(from_picture)
    poses, centred = camera_poses(affine, known.poses, shares, usable)
    return replace(known, matching=matching.seen_from(centred), poses=poses)


def _affine_part(guide: Array, leads: Leads, matching: Matching, fit: AffineFit) -> Array:
    return fit(matching.found(guide, leads).amplitudes)


def _placed(values: Sequence[Array], positions: Array | list[int], count: int) -> Array:
    column = np.full(count, None)
    for position, value in zip(positions, values):
        column[position] = value
    return column
