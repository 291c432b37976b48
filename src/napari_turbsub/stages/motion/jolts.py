"""Searching for the strips of a scan that a jolt has carried far off, at half size."""

import cv2
import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import translated
from napari_turbsub.frames.kernels import kernel

from .landmarks import evened

_STRIP = 2  # rows
_REACH = 12  # pixels, from the shift of the whole frame
_GRAIN = 3  # pixels that share one draw of the noise, in the band that is matched
_CLOSEST = 0.9  # squared correlation; a better match is no surer
# In logarithms of the likelihood, for each pixel: from strip to strip, and from the frame's shift.
_MOVE_COST, _AWAY_COST = 2.0, 0.02
_BAND_ROWS = 16


class Jolts:
    """Matches strips of a frame's `band_of` with the reference's, at one contrast everywhere.

    Both sides of a strip must agree, so no bright cell can move its rows alone.
    """

    def __init__(self, band: Array) -> None:
        self._band, self._even = band, evened(band)

    def likeness(self, band: Array, shift: Array) -> Array:
        """For each wide band of rows, its correlation with the reference, which a jolt lowers."""
        still, starts = translated(band, shift), np.arange(0, len(band), _BAND_ROWS)
        shared, own, usual = (
            np.add.reduceat(np.einsum("yx,yx->y", *pair), starts, dtype=float)
            for pair in ((still, self._band), (still, still), (self._band, self._band))
        )
        return np.asarray(shared / np.sqrt(own * usual + 1e-300))

    def __call__(self, band: Array, shift: Array) -> Array:
        """Where each row lies, to about a pixel, as (rows, xy), near the (y, x) of `shift`."""
        height, width = band.shape
        whole = np.round(shift).astype(int)
        reach = min(_REACH, min(band.shape) // 4)
        margin = reach + int(np.abs(whole).max())
        top, left = margin - reach + whole
        padded = np.pad(evened(band), margin)
        around = padded[top : top + height + 2 * reach, left : left + width + 2 * reach]
        half = width // 2
        sides = (
            _correlations(self._even[:, at : at + half], around[:, at : at + half + 2 * reach])
            for at in (0, half)
        )
        agreement = np.multiply(*sides)
        evidence = np.log1p(-_CLOSEST * agreement) * np.float32(-_STRIP * width / _GRAIN / 2)
        away = np.hypot(*(np.indices(evidence.shape[1:]) - reach))
        path = _best_path(evidence - _AWAY_COST * away) - reach
        rows = np.repeat(path, _STRIP, axis=0)[:height] + whole.astype(float)
        return np.asarray(ndimage.gaussian_filter1d(rows[:, ::-1], _STRIP, axis=0))


def _correlations(scene: Array, around: Array) -> Array:
    """For each strip of the scene and each place in the wider picture, if positive."""
    span = len(around) - len(scene) + 1
    scene, around = (np.pad(one, ((0, -len(scene) % _STRIP), (0, 0))) for one in (scene, around))
    shared = np.zeros((len(scene) // _STRIP, span, span), np.float32)
    _add_products(shared, scene, around)
    own = np.sum(scene.reshape(len(shared), -1) ** 2, axis=1)[:, None, None]
    box = scene.shape[1], _STRIP
    energy = cv2.boxFilter(around**2, -1, box, anchor=(0, 0), normalize=False)[:, :span]
    seen = energy[_STRIP * np.arange(len(shared))[:, None] + np.arange(span)]
    return np.asarray(shared.clip(0) / np.sqrt(own * seen.clip(0) + np.float32(1e-3)))


@kernel
def _add_products(shared: Array, scene: Array, around: Array) -> None:
    for y in range(scene.shape[0]):
        for down in range(shared.shape[1]):
            row, other = scene[y], around[y + down]
            for across in range(shared.shape[2]):
                total = np.float32(0)
                for x in range(row.size):
                    total += row[x] * other[np.uint64(x + across)]  # unsigned, to vectorise
                shared[y // _STRIP, down, across] += total


def _best_path(evidence: Array) -> Array:
    """The (y, x) in each strip with the most evidence for the least moving, by Viterbi's rule."""
    path = np.zeros((len(evidence), 2), int)
    _trace(evidence.astype(float), np.empty(evidence.shape[1:]), path)
    return path


@kernel
def _trace(totals: Array, best: Array, path: Array) -> None:
    count, span, _ = totals.shape
    for strip in range(1, count):
        # A sweep each way carries every total to all other shifts, less the cost of the move.
        for y in range(span):
            for x in range(span):
                above = best[y - 1, x] if y else -np.inf
                beside = best[y, x - 1] if x else -np.inf
                best[y, x] = max(totals[strip - 1, y, x], max(above, beside) - _MOVE_COST)
        for y in range(span - 1, -1, -1):
            for x in range(span - 1, -1, -1):
                below = best[y + 1, x] if y < span - 1 else -np.inf
                beside = best[y, x + 1] if x < span - 1 else -np.inf
                best[y, x] = max(best[y, x], max(below, beside) - _MOVE_COST)
                totals[strip, y, x] += best[y, x]
    cost, last_y, last_x = 0.0, 0, 0
    for strip in range(count - 1, -1, -1):
        most = -np.inf
        for y in range(span):
            for x in range(span):
                total = totals[strip, y, x] - cost * (abs(y - last_y) + abs(x - last_x))
                if total > most:
                    most, path[strip, 0], path[strip, 1] = total, y, x
        cost, last_y, last_x = _MOVE_COST, path[strip, 0], path[strip, 1]
