"""From each frame's candidate shifts to one path through time."""

import numpy as np
from scipy import fft

from napari_turbsub.frames import Array

from .template import Match

_SHOWS_SCENE = 0.35  # of a good frame's peak
_GOOD_FRAME = 3  # rank; one or two frames can match well by accident
_JUMP = 6  # pixels; any longer move between two frames costs the same
_JUMP_COST = 0.4  # in shares of a frame's highest peak
_OCTAVE_MARGIN = 4  # standard deviations of the power that errors alone give to an octave
_UNKNOWN = 1e6  # square pixels
_TAIL = 10  # times the median variance; one lost frame must not cast doubt on the rest
_FIRST = np.zeros(1, int)
_LEAST_MOTION = 0.01  # pixels rms


def shows_scene(matches: list[Match]) -> Array:
    heights = np.array([match.heights[0] for match in matches]).clip(0)
    return np.asarray(heights >= _SHOWS_SCENE * np.sort(heights)[-_GOOD_FRAME:][0])


def best_peaks(matches: list[Match], found: Array, anchored: bool) -> Array:
    """The whole-pixel path with the highest peaks and the fewest jumps, by Viterbi's algorithm.

    So a repeating pattern causes no jump. Frames that are not `found` lie between their neighbours.
    If `anchored`, nothing has shown that the scene moves, and each frame away costs a jump.
    """
    places = np.flatnonzero(found)
    if not len(places):
        return np.zeros((len(matches), 2), int)
    costs, before = np.zeros(1), matches[places[0]].peaks[:1]
    origins: list[Array] = []
    for at in places:
        peaks, heights = matches[at].peaks, matches[at].heights
        if len(peaks) == 1 == len(before):  # there is only one way
            origins.append(_FIRST)
            before = peaks
            continue
        jumps = np.minimum(np.linalg.norm(peaks[:, None] - before, axis=2) / _JUMP, 1)
        ways = costs + _JUMP_COST * jumps * bool(origins)
        origins.append(ways.argmin(axis=1))
        costs, before = ways.min(axis=1) - heights / max(heights[0], 1e-20), peaks
        if anchored:
            costs += _JUMP_COST * np.minimum(np.linalg.norm(peaks, axis=1) / _JUMP, 1)
    choice, path = int(costs.argmin()), []
    for at, origin in zip(places[::-1], origins[::-1]):
        path.append(matches[at].peaks[choice])
        choice = origin[choice]
    return between(np.array(path[::-1]), found).round().astype(int)


def doubtful(matches: list[Match], peaks: Array) -> Array:
    """The frames whose shift was measured at another peak than the path's."""
    return np.flatnonzero((peaks != [match.peaks[0] for match in matches]).any(axis=1))


def between(known: Array, found: Array) -> Array:
    """A shift for every frame, from those of the frames that are `found`."""
    times = np.arange(len(found))
    return np.column_stack([np.interp(times, times[found], axis) for axis in known.T])


def significant(shift: Array, variance: Array) -> Array:
    """The motion that stands out from the errors of measuring it, in each octave of time."""
    spectrum = fft.dct(shift, axis=0, norm="ortho")
    variance = np.minimum(variance, _UNKNOWN)
    error = np.minimum(variance, _TAIL * np.median(variance, axis=0)).mean(axis=0)
    spectrum[0] = 0
    for start in 2 ** np.arange(int(len(shift) - 1).bit_length()):
        octave = spectrum[start : 2 * start]
        by_chance = error * (1 + _OCTAVE_MARGIN * np.sqrt(2 / len(octave)))
        power = np.maximum(np.mean(octave**2, axis=0), by_chance) + 1e-30
        octave *= 1 - (by_chance / power) ** 2
    kept = fft.idct(spectrum, axis=0, norm="ortho")
    # Filtering spreads each frame's error to its neighbours, which one that is sure need not take.
    doubt = np.minimum(error, kept.var(axis=0))
    kept += (shift - shift.mean(axis=0) - kept) * (doubt / (doubt + variance + 1e-30)) ** 2
    return np.where(kept.std(axis=0) < _LEAST_MOTION, 0, kept)
