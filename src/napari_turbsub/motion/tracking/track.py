"""Following the scene through every frame."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames

from .accounts import best_account
from .layers import without_background
from .path import best_peaks, doubtful, shows_scene

_SAMPLE = 20
_RICHEST = 4  # frames with the most detail join the sample, for a subject that is seldom in view
_BY_CHANCE = 5.5  # standard deviations that the highest of many peaks of noise can reach
_FEW_PEAKS = 2  # a frame with more must not jump on its own word
_DOUBT = 1.5  # times the variance, where no account that moves has won
_UNSURE = 4  # square pixels; a shift with a larger variance says nothing


@dataclass(frozen=True)
class Track:
    """In pixels of the small frames."""

    shift: Array
    variance: Array  # of each shift's error
    shows_scene: Array
    has_scene: bool
    moves: bool  # whether an account in which the scene moves has won

    @property
    def stand_for_scene(self) -> Array:
        """All frames, unless the subject is missing from most. Then those that show it."""
        return np.asarray(self.shows_scene | (self.shows_scene.mean() > 0.5 or not self.has_scene))


def track(small: Frames, detail: Array) -> Track:
    """Follow the scene through small grey frames, each with this much `detail`."""
    typical = small.sample(_SAMPLE)
    sample = np.union1d(typical, np.argsort(-detail, kind="stable")[:_RICHEST])
    account = small.take(sample).combine(
        "Stabilising", partial(best_account, typical=np.isin(sample, typical))
    )
    own_shifts = np.full((len(small), 2), np.nan)
    own_shifts[sample] = account.own_shifts
    template = account.template
    frames, match = small.then(without_background).then(template.whitened), template.match
    matches = frames.then(match, own_shifts, effort=200).collect("Stabilising")

    heights = np.array([one.heights[0] for one in matches])
    shown = shows_scene(matches)
    unambiguous = np.array([len(one.peaks) <= _FEW_PEAKS for one in matches])
    found = shown & (account.moves | ((heights > _BY_CHANCE) & unambiguous))
    peaks = best_peaks(matches, found, anchored=not account.moves)
    if not account.moves:
        peaks[~found] = 0
    if len(again := doubtful(matches, peaks)):
        redone = frames.then(match, own_shifts, peaks, effort=200).take(again)
        for at, one in zip(again, redone.collect("Stabilising")):
            matches[at] = one
    variance = np.array([one.variance for one in matches])
    shift = np.where(variance < _UNSURE, [one.shift for one in matches], peaks)
    variance *= 1 if account.moves else _DOUBT
    return Track(shift, variance, shown, account.has_scene, account.moves)
