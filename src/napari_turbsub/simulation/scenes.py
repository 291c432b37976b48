"""The recipes' own scenes."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter
from skimage import data

from napari_turbsub.frames import Array

_SIDE = 256


def photograph(rng: Generator) -> Array:
    return np.asarray(data.camera()[60:380, 140:460])


def planet(rng: Generator) -> Array:
    """A banded, limb-darkened disc on black."""
    y, x = (np.indices((_SIDE, _SIDE)) - _SIDE / 2) / (0.27 * _SIDE)
    radius = np.hypot(x, y / 0.94)
    latitude = y + 0.02 * _texture(rng, 4)
    bands = 0.08 * np.sin(11 * latitude) + 0.05 * np.sin(27 * latitude + 1)
    storm = 0.22 * np.exp(-((((x - 0.3) / 0.13) ** 2 + ((y - 0.33) / 0.07) ** 2) ** 2))
    surface = 0.78 + bands - storm + 0.04 * _texture(rng, (1, 2.5))
    return np.asarray(gaussian_filter(surface * np.clip(1 - radius**2, 0, 1) ** 0.25, 0.6))


def cells(rng: Generator) -> Array:
    """Textured cells with dark nuclei, bright rims and vesicles, on a dim ground."""
    y, x = np.indices((_SIDE, _SIDE)) + 3 * np.array([_texture(rng, 10), _texture(rng, 10)])
    scene = np.zeros((_SIDE, _SIDE))
    for row, column in rng.uniform(0, _SIDE, (22, 2)):
        radius = np.hypot(y - row, x - column) / rng.uniform(14, 26)
        body = 0.35 * (radius < 1) - 0.22 * (radius < 0.4) + 0.3 * (abs(radius - 0.96) < 0.05)
        scene = np.where(radius < 1, body * rng.uniform(0.6, 1.2), scene)
    vesicles = gaussian_filter((rng.random(scene.shape) < 0.006) * (scene > 0) * 4.0, 1)
    scene = scene * (1 + 0.15 * _texture(rng, 1.5)) + vesicles + 0.04
    return np.asarray(gaussian_filter(scene, 0.6).clip(0, 1))


def _texture(rng: Generator, sigma: float | tuple[float, float]) -> Array:
    noise = gaussian_filter(rng.standard_normal((_SIDE, _SIDE)), sigma)
    return np.asarray(noise / noise.std())
