"""A time-lapse of cells that crawl and divide, on a stage that drifts."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import shifted, smooth

_MARGIN = 40  # pixels around the view, from which cells come in
_PIXELS_PER_CELL = 2200
_DIVIDES = 0.004  # of the cells, in each frame
_PERSISTENCE = 0.9  # of a cell's velocity, from one frame to the next


class TimeLapse(NamedTuple):
    frames: Array  # (T, 2, H, W) counts: the cells' bodies on their dish, and their nuclei
    stage: Array  # (T, yx), from its median place


def crawling_cells(
    rng: Generator,
    count: int = 60,
    size: int = 256,
    speed: float = 0.6,
    drift: tuple[float, float] = (14, -22),
    dish: float = 0.02,
    photons: float = 400,
) -> TimeLapse:
    """`speed` is in pixels a frame, and `dish` is the contrast of what stays beneath the cells."""
    wide = size + 2 * _MARGIN
    places = rng.uniform(0, wide, (wide**2 // _PIXELS_PER_CELL, 2))
    velocities, radii = rng.normal(0, speed, places.shape), rng.uniform(7, 11, len(places))
    ground = smooth(rng.standard_normal((wide, wide), np.float32), 1.5)
    ground = 0.12 + dish * ground / ground.std()
    stage = np.linspace(-0.5, 0.5, count)[:, None] * drift + rng.normal(0, 1.5, (count, 2))
    stage -= np.median(stage, axis=0)
    frames = np.empty((count, 2, size, size), np.uint16)
    for frame, shift in zip(frames, stage):
        light = _drawn(places + shift, radii, wide)
        light[0] += shifted(ground, -shift)
        seen = light[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN] + 0.02
        frame[...] = rng.poisson(photons * seen.clip(0))
        push = rng.normal(0, speed * np.sqrt(1 - _PERSISTENCE**2), places.shape)
        velocities = _PERSISTENCE * velocities + push
        divides = rng.random(len(places)) < _DIVIDES
        places = np.vstack([places + velocities, places[divides]])
        velocities = np.vstack([velocities, -velocities[divides]])
        radii = np.append(radii, radii[divides])
    return TimeLapse(frames, stage)


def _drawn(places: Array, radii: Array, size: int) -> Array:
    light = np.zeros((2, size, size), np.float32)
    for place, radius in zip(places, radii):
        start, stop = (np.clip(place + side * 2 * radius, 0, size).astype(int) for side in (-1, 1))
        y, x = np.ogrid[start[0] : stop[0], start[1] : stop[1]]
        away = np.hypot(y - place[0], x - place[1]) / radius
        light[0][y, x] += 0.4 / (1 + away**8) - 0.15 / (1 + (2.2 * away) ** 6)
        light[1][y, x] += 0.8 / (1 + (2.2 * away) ** 8)
    return light
