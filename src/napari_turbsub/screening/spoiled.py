"""Deciding which frames are spoiled, and why. Each verdict maps a position to its reason."""

from collections.abc import Mapping
from enum import StrEnum

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import smooth
from napari_turbsub.motion.tracking.trajectory import Tracking
from napari_turbsub.progress import Stage

from .comparison import Comparison
from .measures import Screening

FEWEST_USABLE = 2

_MOSTLY_MISSING = 0.5  # share of the pixels, beyond those that every frame lacks
_SATURATED = 0.25  # share of the pixels, beyond the median frame's
_DROPPED_ROWS = 0.04  # share of the rows, beyond the median frame's
_HARD_EDGE = 0.02  # of the range; compression flattens a blank sky, but at the sky's own level
_NEAR_COPY = 0.02  # of the usual change from one frame to the next
_SEAM_OVER_USUAL = 1.6
_LEAST_SEAM = 2  # times the steps between the rows nearby; optics spread a true edge
_UNLIKE = 0.6  # of the median correlation
_APART = 6  # times its median deviation
_CUT_OFF = 0.02  # of a planet's detail
_FAR_CUT_OFF = 0.1  # so much that it explains a low correlation
_LEAST_COMMON_SIDE = 0.4  # of the frame's
_SMEARED, _BEST_SHARE = 1.25, 0.03  # times the area in this share of the frames, at most
_ERROR_FLOOR = 0.3  # of a typical frame's mismatch; a flat part of the scene has next to none
_INTACT_BANDS = 30  # percentile of a frame's bands
_TORN_BAND = 3  # times the usual mismatch there, with a seam
_TORN_CONTRAST = 5  # times the mismatch of the frame's other bands, with a seam
_TORN_WITHOUT_SEAM = 60  # for both of those


class Reason(StrEnum):
    """Saved results hold these values, so they must not be reworded."""

    MOSTLY_MISSING = "mostly missing"
    BLANK = "blank"
    SATURATED = "saturated"
    TORN = "torn"
    REPEATED = "repeated"
    CUT_OFF = "cut off"
    UNLIKE = "unlike the scene"
    DRIFTED_AWAY = "drifted away"
    SMEARED = "smeared"


def spoiled_by_screening(screening: Screening) -> dict[int, Reason]:
    """Frames that are blank, saturated, cut short or repeated, whatever the scene."""
    spoiled: dict[int, Reason] = {}
    missing, count = screening.missing, len(screening.missing)

    def mark(flags: Array, reason: Reason) -> None:
        for position in np.flatnonzero(flags).tolist():
            spoiled.setdefault(position, reason)

    mark((missing == 1) | (missing > missing.min() + _MOSTLY_MISSING), Reason.MOSTLY_MISSING)
    if len(spoiled) == count:  # other planes or windows may hold something
        return {}
    if not np.delete(screening.blank, list(spoiled)).all():
        mark(screening.blank, Reason.BLANK)
        usually_saturated = np.median(np.delete(screening.saturated, list(spoiled)))
        mark(screening.saturated > usually_saturated + _SATURATED, Reason.SATURATED)
        dropped_rows = screening.flat_rows > np.median(screening.flat_rows) + _DROPPED_ROWS
        mark(
            dropped_rows & (screening.flat_edge > _HARD_EDGE) & _has_seam(screening.seam),
            Reason.TORN,
        )
    rest = np.delete(np.arange(count), list(spoiled))
    repeated = np.zeros(count, bool)
    repeated[rest] = _repeated(screening.digest[rest], screening.probes[rest])
    if len(rest) - repeated.sum() >= FEWEST_USABLE:
        mark(repeated, Reason.REPEATED)
    return spoiled


def _has_seam(seams: Array) -> Array:
    return np.asarray(seams > max(_SEAM_OVER_USUAL * np.percentile(seams, 70), _LEAST_SEAM))


def _repeated(digests: Array, probes: Array) -> Array:
    """Exact copies of any earlier frame, and copies of the last that compression has altered."""
    repeated = np.ones(len(digests), bool)
    repeated[np.unique(digests, return_index=True)[1]] = False
    change = np.linalg.norm(np.diff(probes, axis=0), axis=1)
    if change.any():
        repeated[1:] |= (change > 0) & (change < _NEAR_COPY * np.percentile(change[change > 0], 75))
    return repeated


def originals(digests: Array, spoiled: Mapping[int, Reason]) -> Array:
    """For each frame, the position of the one that it repeats, or its own."""
    _, firsts, kinds = np.unique(digests, return_index=True, return_inverse=True)
    own = np.arange(len(digests))
    for at, why in spoiled.items():
        if why == Reason.REPEATED:
            first = firsts[kinds[at]]
            own[at] = own[first if first < at else at - 1]  # or else a near copy
    return own


def unlike_the_scene(track: Tracking, fine: Array, coarse: Array) -> Array:
    """Frames that are like the scene neither in their detail nor in their coarse structure.

    Where the correlation of the frames that show the scene varies much, the scene itself changes.
    """
    most = track.stand_for_scene
    usual = np.median(coarse[most])
    scatter = np.median(np.abs(coarse[most] - usual))
    lacks_detail = ~track.shows_scene | (fine < _UNLIKE * np.median(fine[most]))
    return np.asarray(lacks_detail & (coarse < min(_UNLIKE * usual, usual - _APART * scatter)))


def spoiled_by_tracking(
    comparison: Comparison, unlike: Array, drifted: Array, seams: Array
) -> dict[int, Reason]:
    """Frames that do not show the scene whole."""
    lost = comparison.lost * (comparison.subject is not None)
    verdicts = {
        Reason.CUT_OFF: (lost > _CUT_OFF) & (~unlike | (lost > _FAR_CUT_OFF)),
        Reason.UNLIKE: unlike,
        Reason.TORN: _torn(seams, comparison.errors, ~unlike),
        Reason.DRIFTED_AWAY: drifted,
    }
    spoiled: dict[int, Reason] = {}
    for reason, flags in verdicts.items():
        found = dict.fromkeys(np.flatnonzero(flags).tolist(), reason) | spoiled
        if len(unlike) - len(found) >= FEWEST_USABLE:
            spoiled = found
    return spoiled


def _torn(seams: Array, errors: Array, alike: Array) -> Array:
    """A band of rows that fits the scene far worse than the rest, from side to side.

    Most often it has a hard edge. A thing that passes does not reach into all four quarters.
    """
    errors = np.ma.masked_invalid(errors)
    usual = np.ma.median(errors[alike], axis=0)
    floor = _ERROR_FLOOR * np.ma.median(errors[alike].mean(axis=(1, 2)))
    relative = (errors / (usual + floor + 1e-30)).filled(1)
    quarters = np.array_split(relative, min(4, relative.shape[2]), axis=2)
    bands = np.min([quarter.max(axis=2) for quarter in quarters], axis=0)
    # And it is in one frame, where things that happen to line up are in its neighbours too.
    beside = np.pad(bands, ((1, 1), (0, 0)), constant_values=1)
    worst = np.max(bands / np.maximum(np.minimum(beside[:-2], beside[2:]), 1), axis=1)
    contrast = worst / (np.percentile(bands, _INTACT_BANDS, axis=1) + 1e-3)
    with_seam = _has_seam(seams) & (worst > _TORN_BAND) & (contrast > _TORN_CONTRAST)
    return np.asarray(with_seam | (np.minimum(worst, contrast) > _TORN_WITHOUT_SEAM))


def smeared(small: Frames, sound: Array) -> dict[int, Reason]:
    """Frames in which shaking has spread a lone subject over far more pixels than in the best.

    A streak has as much edge as a disc, so the model's measure of sharpness cannot tell.
    """
    areas = np.array(small.take(sound).then(_lit_area, effort=4).collect(Stage.STABILISING))
    best = np.sort(areas)[min(max(round(_BEST_SHARE * len(areas)), FEWEST_USABLE), len(areas) - 1)]
    return dict.fromkeys(sound[areas > _SMEARED * best].tolist(), Reason.SMEARED)


def _lit_area(frame: Array) -> float:
    light = smooth(frame, 1) - np.median(frame)
    return float(np.clip(4 * light / (light.max() + 1e-30) - 1, 0, 1).sum())


def drifted_away(shift: Array, alike: Array, size: tuple[int, int]) -> Array:
    """Frames so far off that the rest would have too little in common with them."""
    reach = (1 - _LEAST_COMMON_SIDE) * np.array(size)
    if np.all(np.ptp(shift[alike], axis=0) <= reach):
        return np.zeros(len(shift), bool)
    return np.asarray(np.any(np.abs(shift - np.median(shift[alike], axis=0)) > reach / 2, axis=1))
