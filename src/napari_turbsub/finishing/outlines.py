"""What a picture's own edges, limb or stars show of its blur."""

import cv2
import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import smooth

_SCALES = (0, 0.8, 1.6, 3.2, 6.4)  # σ in pixels
_EDGE_SCALES, _POINT_SCALE = (1.6, 3.2), 1.6
_ACROSS = np.array([0.5, 1.5, 2.5, 4, 6, 9, 14, 21])  # pixels to either side of an edge
_ALONG = np.array([-1.0, 0, 1])
_AROUND = np.array([0, 1, 2, 3, 5, 8, 12])  # pixels from a point
_MOST_EDGES, _MOST_POINTS = 240, 12
_BORDER = 6  # pixels; not all frames show these
_TINY = 1e-12


def usual_slope(picture: Array) -> float:
    """Of its edges. Unlike its range, shading and a stray pixel hardly change this."""
    return float(np.exp(_strengths(np.hypot(*np.gradient(smooth(picture, _SCALES[2]))))[0]))


def outline_cues(picture: Array) -> Array:
    """For a grey float32 picture whose `usual_slope` is 1."""
    levels = {sigma: smooth(picture, sigma) for sigma in _SCALES}
    slopes = {sigma: np.array(np.gradient(level)) for sigma, level in levels.items()}
    steepness = np.array([_strengths(np.hypot(*slope)) for slope in slopes.values()])
    bends = np.array([_strengths(abs(cv2.Laplacian(level, -1))) for level in levels.values()])
    edges = [_edge_profiles(picture, slopes[sigma]) for sigma in _EDGE_SCALES]
    point = _point_profile(picture, levels[_POINT_SCALE])
    return np.concatenate([steepness.ravel(), bends.ravel(), *edges, point])


def _strengths(sizes: Array) -> Array:
    """The logarithms of the usual size, of the greatest, and of how many there are.

    Each is weighted by the sizes themselves, so that empty sky has no say.
    """
    sizes = sizes[_BORDER:-_BORDER, _BORDER:-_BORDER].astype(float) + _TINY
    squares = sizes * sizes
    fourths = squares * squares
    usual = np.vdot(squares, sizes) / squares.sum()
    greatest = np.sqrt(np.vdot(fourths, fourths) / np.vdot(fourths, squares))
    count = squares.sum() ** 2 / fourths.sum()
    return np.log(np.maximum([usual, greatest, count], 1e-5))


def _edge_profiles(picture: Array, slopes: Array) -> Array:
    """The share of the rise in each step across the strongest edges, and the sharpest of those."""
    size = np.hypot(*slopes)
    is_crest = size >= np.maximum(*(_neighbours(size, slopes, side) for side in (-1, 1)))
    places = _highest(size * is_crest, _MOST_EDGES)
    across = slopes[:, *places] / (size[*places] + _TINY)
    along = np.array([across[1], -across[0]])
    offsets = np.concatenate([-_ACROSS[::-1], _ACROSS])
    grid = (
        places[..., None, None]
        + across[..., None, None] * offsets[:, None]
        + along[..., None, None] * _ALONG
    )
    steps = np.diff(ndimage.map_coordinates(picture, grid, order=1, mode="nearest").mean(axis=2))
    middle = len(_ACROSS) - 1
    rises = steps[:, middle - 3 : middle + 4].clip(0).sum(axis=1) + _TINY
    sharpest = np.argsort(-steps[:, middle - 1 : middle + 2].sum(axis=1) / rises)[: len(rises) // 3]
    shares = [steps[some].sum(axis=0) / rises[some].sum() for some in (slice(None), sharpest)]
    return np.asarray(np.arcsinh(20 * np.concatenate(shares)))


def _neighbours(size: Array, slopes: Array, side: int) -> Array:
    """One pixel up or down the slope."""
    places = np.indices(size.shape, np.float32) + side * slopes / (size + np.float32(_TINY))
    return np.asarray(cv2.remap(size, places[1], places[0], cv2.INTER_LINEAR))


def _point_profile(picture: Array, level: Array) -> Array:
    """The share of the fall in each step away from the brightest points."""
    height = -cv2.Laplacian(level, -1)
    places = _highest(height * (level == cv2.dilate(level, np.ones((5, 5)))), _MOST_POINTS)
    angles = np.arange(8) * np.pi / 4
    ways = np.array([np.sin(angles), np.cos(angles)])
    grid = places[..., None, None] + ways[:, None, None] * _AROUND[:, None]
    rings = ndimage.map_coordinates(picture, grid, order=1, mode="nearest").mean(axis=2)
    falls = -np.diff(height[*places].clip(0) @ rings)
    return np.asarray(np.arcsinh(20 * falls / (abs(falls).sum() + _TINY)))


def _highest(values: Array, count: int) -> Array:
    """(yx, count), away from the border. Fewer, if fewer are worth a look."""
    inner = values[_BORDER:-_BORDER, _BORDER:-_BORDER]
    found = np.flatnonzero(inner > inner.max() / 4)
    found = found if len(found) > 2 else np.argsort(-inner, axis=None, kind="stable")[:3]
    best = found[np.argsort(-inner.ravel()[found], kind="stable")[:count]]
    return np.array(np.unravel_index(best, inner.shape)) + _BORDER
