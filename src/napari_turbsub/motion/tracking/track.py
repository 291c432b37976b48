"""Following the scene through every frame."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.progress import Stage

from .hypotheses import Hypothesis, best_hypothesis, hypothesis_near
from .layers import without_background
from .neighbours import from_frame_to_frame, with_neighbours, without_slips
from .peaks import best_peaks, between, doubtful, shows_scene
from .template import Match, Template
from .trajectory import Scene, Tracking

_SAMPLE = 20
_LEAST_CREEP = 60  # frames
_RICHEST = 4  # frames with the most detail join the sample, for a subject that is seldom in view
_BY_CHANCE = 5.5  # standard deviations that the highest of many peaks of noise can reach
_MARGIN = 0.4  # standard deviations, over the highest peak that noise usually has in an area
_FEW_PEAKS = 2  # a frame with more must not jump on its own word
_DOUBT = 1.5  # times the variance, where no hypothesis that moves has won
_UNSURE = 4  # square pixels; a shift with a larger variance says nothing


def track(small: Frames, detail: Array, changes: bool = False) -> Tracking:
    """Follow the scene through small grey frames, each with this much `detail`.

    A sample that `changes` is followed from each frame to the next.
    """
    typical = small.sample(_SAMPLE)
    sample = np.union1d(typical, np.argsort(-detail, kind="stable")[:_RICHEST])
    hypothesis = small.take(sample).combine(
        Stage.STABILISING, partial(best_hypothesis, typical=np.isin(sample, typical))
    )
    found, pattern = _by_template(small, sample, hypothesis), hypothesis.template.pattern
    if not changes:
        found = with_neighbours(small, found, pattern)
    if not (changes or found.scene is Scene.CHANGING):
        return found
    found = from_frame_to_frame(small, found, pattern, partial(_by_template_near, small))
    return replace(found, scene=Scene.CHANGING)


def _by_template_near(small: Frames, shift: Array) -> Tracking:
    """From frames in the middle, over which linked shifts cannot have crept far."""
    middle = np.arange(len(small))[max((len(small) - _LEAST_CREEP) // 2, 0) :][:_LEAST_CREEP]
    sample = middle[small.take(middle).sample(_SAMPLE)]
    near = partial(hypothesis_near, shifts=shift[sample] - np.median(shift[sample], axis=0))
    return _by_template(small, sample, small.take(sample).combine(Stage.STABILISING, near))


def _by_template(small: Frames, sample: Array, hypothesis: Hypothesis) -> Tracking:
    own_shifts = np.full((len(small), 2), np.nan)
    own_shifts[sample] = hypothesis.own_shifts
    template = hypothesis.template
    frames, match = small.then_batched(without_background), partial(_matches, template)
    matches = frames.then_batched(match, own_shifts, effort=30).collect(Stage.STABILISING)

    heights = np.array([one.heights[0] for one in matches])
    shown = shows_scene(matches)
    unambiguous = np.array([len(one.peaks) <= _FEW_PEAKS for one in matches])
    is_sure = (heights > _BY_CHANCE) & unambiguous
    found = shown & is_sure
    if hypothesis.moves:  # a frame whose lamps are out may still show the faint rest of the scene
        found = shown | (unambiguous & _among_the_rest(matches, shown))
    peaks = best_peaks(matches, found, anchored=not hypothesis.moves)
    if not hypothesis.moves:
        peaks[~found] = 0
    peaks = without_slips(small, matches, peaks, template.pattern)
    if len(again := doubtful(matches, peaks)):
        redone = frames.then_batched(match, own_shifts, peaks, effort=30).take(again)
        for at, one in zip(again, redone.collect(Stage.STABILISING)):
            matches[at] = one
    variance = np.array([one.variance for one in matches])
    shift = np.where(variance < _UNSURE, [one.shift for one in matches], peaks)
    if (measured := (variance < _UNSURE).any(axis=1) | unambiguous).any():
        shift = between(shift[measured], measured)
    variance *= 1 if hypothesis.moves else _DOUBT
    return Tracking(shift, variance, shown, hypothesis.has_scene, hypothesis.moves)


def _matches(template: Template, frames: Array, *shifts: Array) -> list[Match]:
    return template.matches(template.whitened(frames), *shifts)


def _among_the_rest(matches: list[Match], shown: Array) -> Array:
    """Whether a frame's peak is too high for noise in the small area where the `shown` ones lie."""
    places, heights = (
        np.array(each) for each in zip(*((m.peaks[0], m.heights[0]) for m in matches))
    )
    low, high = places[shown].min(axis=0) - 1, places[shown].max(axis=0) + 1
    by_chance = np.sqrt(2 * np.log(np.prod(high - low))) + _MARGIN
    return np.asarray(((low <= places) & (places <= high)).all(axis=1) & (heights > by_chance))
