"""Deciding where the frames lie that the run left out or lost. The movie must hold them all."""

from functools import partial

import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import halve
from napari_turbsub.motion.offsets import Offset, offset_between
from napari_turbsub.motion.registration import Registration
from napari_turbsub.motion.resampling import resampled
from napari_turbsub.motion.strips import evened
from napari_turbsub.motion.tracking.peaks import between
from napari_turbsub.motion.transform import Transform
from napari_turbsub.progress import Stage

from .spoiled import Reason
from .survey import Survey

_SAMPLE = 5
_SHOWS_SCENE = 0.5  # of a usable frame's correlation to the reference
_TRACKED = (Reason.CUT_OFF, Reason.DRIFTED_AWAY, Reason.SMEARED)  # whose shifts are sound
_NEIGHBOURS = 15  # frames
_LEAP = 10  # pixels from them; so far off, one firing cell may have been taken for another


def with_untracked_placed(
    guides: Frames, survey: Survey, known: Registration, selected: Array, is_active: bool
) -> Registration:
    """With a pose for every frame. Any that the user forced in stay as in the picture.

    One that shows no scene lies between its usable neighbours, and is not bent. In a scene that
    `is_active`, frames that leap away from their neighbours are matched again too.
    """
    lost = np.zeros(len(guides), bool)
    usable, shift = survey.usable, known.poses.shifts
    moves = np.ptp(survey.shift[usable], axis=0).any()
    tracked = [at for at, why in survey.spoiled.items() if why in _TRACKED]
    # A repeated frame has its original's shift, but in the results of earlier releases.
    untracked = [
        at
        for at, why in survey.spoiled.items()
        if why not in _TRACKED
        and (why != Reason.REPEATED or (moves and not survey.shift[at].any()))
    ]
    lost[np.setdiff1d(tracked, selected).astype(int)] = True  # too little of them could be matched
    placed_anew = np.setdiff1d(untracked, selected).astype(int)
    nearby = ndimage.median_filter(shift[usable], (_NEIGHBOURS, 1), mode="mirror")
    nearby = between(nearby, np.isin(np.arange(len(guides)), usable))
    away = np.hypot(*(shift - nearby).T)
    leaps = usable[away[usable] > _LEAP]
    if not is_active:
        leaps = leaps[:0]
    if survey.place is None:  # or else other planes or windows have told where they lie
        among_usable = between(shift[usable], np.isin(np.arange(len(guides)), usable))
        shift[placed_anew] = among_usable[placed_anew]
    doubted = np.union1d(placed_anew, leaps)
    if len(doubted) and known.sample.size:
        turns = Transform.posed(known.poses.size, 0 * shift, known.poses.angles, known.poses.scales)
        scene = guides.then(resampled, known.poses).take(known.sample).mean(Stage.STABILISING)
        match = partial(_match, scene=evened(halve(scene.astype(np.float32))))
        matches = guides.then(resampled, turns).then(match, effort=200)
        sample = usable[guides.take(usable).sample(_SAMPLE)]
        usual = np.median(
            [one.correlation for one in matches.take(sample).collect(Stage.STABILISING)]
        )
        for at, found in zip(doubted, matches.take(doubted).collect(Stage.STABILISING)):
            shows_scene, is_spoiled = found.correlation > _SHOWS_SCENE * usual, at in survey.spoiled
            place = turns.linear[at] @ (2 * found.shift)
            lost[at] = is_spoiled and not shows_scene
            is_nearer = np.hypot(*place - nearby[at]) < away[at] / 2
            if shows_scene and moves and (is_spoiled or is_nearer):
                shift[at] = place
    return known.with_shifts(shift, lost) if len(doubted) or lost.any() else known


def _match(guide: Array, scene: Array) -> Offset:
    return offset_between(scene, evened(halve(guide)))
