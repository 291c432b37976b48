"""Telling a sample's own motion from a bend of the light, by how each goes on in time.

Once a bend of the light is undone, frames are as alike far apart as next to each other, and the
bend itself comes back to where it was. A living sample only gets further from what it was.
"""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from napari_turbsub.frames import Array, in_parallel

from .estimator import distance
from .levels import Level, Patch
from .modes import RAMP
from .tracking.pairs import Prepared

_FEWEST = 6  # frames
_MOST_PIXELS = 2**14  # that are compared in each frame
_CLEAR = 0.5  # the correlation of neighbours; with less, noise hides any change
_FALLS, _FALLS_CLEARLY = 0.035, 0.1  # shares of that, lost in a span; a warp is a sign of its own
_CHANGED = 0.8  # of it, at most, between far frames
_PERSISTS = 0.5  # of the bend's change over half the recording, at most, between neighbours
_GROWS = (1.3, 1.15)  # that change: from a quarter of the recording to half, and to three quarters


class OwnMotion(Enum):
    NONE = auto()
    FLOWS = auto()  # the sample keeps its look, but bends ever further
    CHANGES = auto()  # its parts move, grow or divide each on their own


def own_motion_of(
    undone: Sequence[Patch], amplitudes: Sequence[Array], level: Level, firmness: Array, warps: bool
) -> OwnMotion:
    """For frames in the order of time, with their motion undone."""
    count = len(undone)
    if count < _FEWEST:
        return OwnMotion.NONE
    lags = 1, max(count // 4, 2), count // 2, 3 * count // 4
    near, quarter, half, far = _bend_changes(amplitudes, lags, level, firmness)
    if warps and near > _PERSISTS * half:
        return OwnMotion.NONE
    lasts = warps and half > _GROWS[1] * quarter  # the bend has not come back
    grows = half > _GROWS[0] * quarter and far > _GROWS[1] * half
    near, quarter, half, far = _correlations(undone, lags)
    if near < _CLEAR:
        return OwnMotion.FLOWS if warps and grows else OwnMotion.NONE
    # Cells that fire lower it only at first, and a noisy spell only between its two sides.
    early, late = 1 - quarter / near, (quarter - (half + far) / 2) / near
    ages = early > _FALLS and (lasts or late > (_FALLS if warps else _FALLS_CLEARLY))
    if (ages and far < _CHANGED * near) or max(quarter, half, far) < near / 2:
        return OwnMotion.CHANGES
    flows = grows or ages or (lasts and far < (1 - _FALLS) * near)
    return OwnMotion.FLOWS if warps and flows else OwnMotion.NONE


def _bend_changes(
    amplitudes: Sequence[Array], lags: Sequence[int], level: Level, firmness: Array
) -> list[float]:
    """The mean square, between frames that are each of these lags apart."""
    bends = np.array(amplitudes)
    bends[:, : RAMP + 1, :, 0] = bends[:, 0, :, RAMP] = 0
    pairs = ((bends[lag:] - bends[:-lag])[:: 1 + len(bends) // 32] for lag in lags)
    return [float(np.mean([distance(one, level, firmness) ** 2 for one in each])) for each in pairs]


def _correlations(undone: Sequence[Patch], lags: Sequence[int]) -> list[float]:
    """Of the detail that both frames of a pair show."""
    step = int(np.sqrt(undone[0].picture.size / _MOST_PIXELS)) + 1
    some = np.s_[::step, ::step]
    seen = np.array([one.seen[some].ravel() for one in undone]) ** 2
    details = in_parallel(lambda one: Prepared.of(one.picture).toned_down[some].ravel(), undone)
    weighted = seen * details
    energies = (weighted * details) @ seen.T
    matrix = weighted @ weighted.T / (np.sqrt(energies * energies.T) + 1e-30)
    return [float(np.median(np.diagonal(matrix, lag))) for lag in lags]
