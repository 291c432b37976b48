"""Deciding where the frames lie that the run left out or lost. The movie must hold them all."""

from functools import partial

import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import halve
from napari_turbsub.motion.record import Motion
from napari_turbsub.motion.registration import Registration
from napari_turbsub.motion.resampling import resampled
from napari_turbsub.motion.strips import evened
from napari_turbsub.motion.tracking.path import between
from napari_turbsub.stages.finish.offsets import Offset, offset_between

from .selection import Selection

_SAMPLE = 5
_SHOWS_SCENE = 0.5  # of a usable frame's likeness to the reference
_TRACKED = ("cut off", "drifted away")  # these were left out for their shifts, which are sound
_NEIGHBOURS = 15  # frames
_LEAP = 10  # pixels from them; so far off, one firing cell may have been taken for another


def with_strays_placed(
    frames: Frames, selection: Selection, known: Registration, selected: Array
) -> Registration:
    """With a pose for every frame. Any that the user forced in stay as in the picture.

    One that shows no scene lies between its usable neighbours, and is not bent.
    """
    survey, lost = selection.survey, np.zeros(len(frames), bool)
    usable, shift = survey.usable, known.poses.shifts
    untracked = [at for at, why in survey.spoiled.items() if why not in _TRACKED]
    strays = np.setdiff1d(untracked, selected).astype(int)
    nearby = ndimage.median_filter(shift[usable], (_NEIGHBOURS, 1), mode="mirror")
    nearby = between(nearby, np.isin(np.arange(len(frames)), usable))
    away = np.hypot(*(shift - nearby).T)
    leaps = usable[away[usable] > _LEAP]
    if selection.corrections.changes.activity is None:
        leaps = leaps[:0]
    shift[strays] = between(shift[usable], np.isin(np.arange(len(frames)), usable))[strays]
    doubted = np.union1d(strays, leaps)
    if len(doubted) and known.sample.size:
        turns = Motion.posed(known.poses.size, 0 * shift, known.poses.angles, known.poses.scales)
        guides = selection.corrections.guides(frames)
        scene = guides.then(resampled, known.poses).take(known.sample).mean("Stabilising")
        match = partial(_match, scene=evened(halve(scene.astype(np.float32))))
        matches = guides.then(resampled, turns).then(match, effort=200)
        sample = usable[frames.take(usable).sample(_SAMPLE)]
        usual = np.median([one.likeness for one in matches.take(sample).collect("Stabilising")])
        moves = np.ptp(shift[usable], axis=0).any()
        for at, found in zip(doubted, matches.take(doubted).collect("Stabilising")):
            shows_scene, is_stray = found.likeness > _SHOWS_SCENE * usual, at in survey.spoiled
            place = turns.linear[at] @ (2 * found.shift)
            lost[at] = is_stray and not shows_scene
            is_nearer = np.hypot(*place - nearby[at]) < away[at] / 2
            if shows_scene and moves and (is_stray or is_nearer):
                shift[at] = place
    return known.with_shifts(shift, lost)


def _match(guide: Array, scene: Array) -> Offset:
    return offset_between(scene, evened(halve(guide)))
