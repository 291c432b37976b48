"""Frames that are upside down, as after a telescope has flipped across the meridian."""

from functools import partial

import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array, Frames
from napari_turbsub.progress import Stage

from .tracking.pairs import ROUGHLY, Prepared, by_chance, peak_height, step_between

_CLEAR = 2  # times the correlation that chance gives
_BETTER = 0.7  # of the misfit the other way up
_LEAST_MISFIT = 0.02  # an even disc must not seem to fit better one way up


def upside_down(small: Frames) -> Array:
    """For each small grey frame, whether it is so to most. None is, unless the two ends are."""
    count = len(small)
    ends = ([0, count - 1], [1, count - 2])
    if count < 4 or not all(small.take(two).combine(Stage.TURN, _are_opposed) for two in ends):
        return np.zeros(count, bool)
    first = small.take([0]).collect(Stage.TURN)[0]
    compare = partial(_correlations, first=Prepared.of(first))
    straight, turned = np.transpose(small.then(compare, effort=400).collect(Stage.TURN))
    opposed = ndimage.median_filter(turned > straight, 3, mode="nearest")
    # Waves over a symmetric pattern can seem opposed too, but not from one frame to the next.
    flips = (small.take([at, at + 1]) for at in np.flatnonzero(np.diff(opposed)).tolist())
    is_borne_out = all(pair.combine(Stage.TURN, _are_opposed) for pair in flips)
    return np.asarray((opposed ^ (opposed.mean() > 0.5)) & is_borne_out)


def _are_opposed(pair: list[Array]) -> bool:
    first = Prepared.of(pair[0])
    as_it_is, flipped = (peak_height(first, one) for one in _both_ways(pair[1]))
    if flipped < as_it_is:  # most recordings end here, before any step is refined
        return False
    straight, turned = _correlations(pair[1], first)
    is_better = 1 + _LEAST_MISFIT - turned < _BETTER * (1 + _LEAST_MISFIT - straight)
    return is_better and turned > _CLEAR * by_chance(pair[0].shape)


def _correlations(frame: Array, first: Prepared) -> tuple[float, float]:
    straight, turned = (
        step_between(first, one, settled=ROUGHLY).correlation for one in _both_ways(frame)
    )
    return straight, turned


def _both_ways(frame: Array) -> list[Prepared]:
    return [Prepared.of(np.ascontiguousarray(one)) for one in (frame, frame[::-1, ::-1])]
