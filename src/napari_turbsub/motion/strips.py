"""Searching for the strips of a scan that a jolt has carried further than matching can reach."""

import cv2
import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array
from napari_turbsub.frames.batches import medians
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import local_mean, smooth

_SHADING = 1.8  # σ in pixels; what is coarser is mostly the brightness of cells
_CONTRAST_WIDTH = 7  # pixels
_EMPTY = 1e-3  # of the mean energy; a place with less holds nothing to bring up
_STRIP = 2  # rows
_REACH = 12  # pixels
_GRAIN = 3  # pixels that share one draw of the noise, in the band that is matched
_CLOSEST = 0.9  # squared correlation; a better match is no surer
# In logarithms of the likelihood, for each pixel: from strip to strip, and from the frame's pose.
_MOVE_COST, _AWAY_COST = 2.0, 0.02


def evened(half: Array) -> Array:
    """The detail at one contrast everywhere, so that dim tissue counts as much as a bright cell."""
    band = half - smooth(half, _SHADING)
    energy = local_mean(band * band, _CONTRAST_WIDTH).clip(0)
    floor = np.float32(medians(energy[::2, ::2]) + _EMPTY * energy.mean() + 1e-30)
    return np.asarray(band / np.sqrt(energy + floor))


def row_shifts(half: Array, reference: Array) -> Array:
    """(rows, yx): where each row of a half-size reference lies in the frame, to about a pixel.

    Both sides of a strip must agree, so no bright cell can move its rows alone.
    """
    height, width = half.shape
    reach, middle = min(_REACH, min(half.shape) // 4), width // 2
    scene, around = evened(reference), np.pad(evened(half), reach)
    sides = (
        _correlations(scene[:, at : at + middle], around[:, at : at + middle + 2 * reach])
        for at in (0, middle)
    )
    agreement = np.multiply(*sides)
    evidence = np.log1p(-_CLOSEST * agreement) * np.float32(-_STRIP * width / _GRAIN / 2)
    away = np.hypot(*(np.indices(evidence.shape[1:]) - reach))
    path = _best_path(evidence - _AWAY_COST * away) - reach
    rows = np.repeat(path, _STRIP, axis=0)[:height].astype(float)
    return np.asarray(ndimage.gaussian_filter1d(rows, _STRIP, axis=0))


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
