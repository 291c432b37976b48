"""Deciding where the frames lie that the run left out or lost. The movie must hold them all."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import halve
from napari_turbsub.stages.finish.offsets import Offset, offset_between
from napari_turbsub.stages.motion.flow import SMALLEST_SIDE
from napari_turbsub.stages.motion.landmarks import band_of, evened
from napari_turbsub.stages.motion.reference import Reference
from napari_turbsub.stages.motion.rigid import Motion

from .path import between
from .selection import Selection

_SAMPLE = 5
_SHOWS_SCENE = 0.5  # of a usable frame's likeness to the reference
_TRACKED = ("cut off", "drifted away")  # these were left out for their shifts, which are sound
_NEIGHBOURS = 15  # frames
_LEAP = 10  # pixels from them; so far off, one firing cell may have been taken for another


def placed_strays(
    frames: Frames,
    selection: Selection,
    motion: Motion,
    selected: Array,
    reference: Callable[[], Reference],
) -> tuple[Motion, Array]:
    """The motion with a shift for every frame, and a flag for those that show no scene.

    Those lie between their usable neighbours. Any that the user forced in stay as in the picture.
    """
    survey, lost = selection.survey, np.zeros(len(frames), bool)
    usable, shift = survey.usable, motion.shift.copy()
    untracked = [at for at, why in survey.spoiled.items() if why not in _TRACKED]
    strays = np.setdiff1d(untracked, selected).astype(int)
    nearby = ndimage.median_filter(shift[usable], (_NEIGHBOURS, 1), mode="mirror")
    nearby = between(nearby, np.isin(np.arange(len(frames)), usable))
    away = np.hypot(*(shift - nearby).T)
    leaps = usable[away[usable] > _LEAP]
    if selection.corrections.changes.activity is None:
        leaps = leaps[:0]
    shift[strays] = between(shift[usable], np.isin(np.arange(len(frames)), usable))[strays]
    if not len(strays) + len(leaps) or min(frames.source.size) < SMALLEST_SIDE:
        return replace(motion, shift=shift), lost

    match = partial(_match, scene=evened(band_of(reference().picture)))
    matches = selection.corrections.guides(frames).then(match, effort=200)
    sample = usable[frames.take(usable).sample(_SAMPLE)]
    usual = np.median([one.likeness for one in matches.take(sample).collect("Stabilising")])
    moves, doubted = np.ptp(shift[usable], axis=0).any(), np.union1d(strays, leaps)
    for at, found in zip(doubted, matches.take(doubted).collect("Stabilising")):
        shows_scene, place = found.likeness > _SHOWS_SCENE * usual, 2 * found.shift
        is_stray = at in survey.spoiled
        lost[at] = is_stray and not shows_scene
        if shows_scene and moves and (is_stray or np.hypot(*place - nearby[at]) < away[at] / 2):
            shift[at] = place
    return replace(motion, shift=shift), lost


def _match(guide: Array, scene: Array) -> Offset:
    return offset_between(scene, evened(band_of(halve(guide))))
