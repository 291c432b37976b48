"""Samples that change while the stage drifts under them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage


class Living(NamedTuple):
    frames: np.ndarray
    stage: np.ndarray
    kinds: dict[str, str]


def draw(seed):
    rng = np.random.default_rng([seed, 2])
    sample = str(rng.choice(["crawling on a dish", "crawling", "colony", "granules"]))
    count, size = int(rng.choice([20, 40, 80])), int(rng.choice([128, 192, 288]))
    stage = np.linspace(-0.5, 0.5, count)[:, None] * rng.uniform(-20, 20, 2)
    stage += rng.normal(0, rng.choice([0.3, 1, 2.5]), (count, 2))
    if sample == "colony":
        frames = colony(rng, stage, size)
    else:
        sigma = 2.5 if sample == "granules" else rng.uniform(3, 6)
        speed = rng.uniform(0.1, 0.4) if sample == "granules" else rng.uniform(0.2, 1)
        frames = wanderers(rng, stage, size, sigma, speed, 0.03 * (sample == "crawling on a dish"))
    return Living(frames, stage, {"sample": sample, "size": f"{count}x{size}x{size}"})


def decibels(made, shifts):
    """Of the shifts' rms error in pixels, so that more is better."""
    miss = shifts - made.stage
    return float(-10 * np.log10(np.mean(np.sum((miss - np.median(miss, axis=0)) ** 2, axis=1))))


def blobs(places, glows, sigmas, shape):
    """Gaussians, in any number of dimensions."""
    along = [
        np.exp(-(((np.arange(side) - at[:, None]) / sigma) ** 2) / 2)
        for side, at, sigma in zip(shape, places.T, np.broadcast_to(sigmas, len(shape)))
    ]
    axes = "zyx"[-len(shape) :]
    recipe = f"n,{','.join('n' + axis for axis in axes)}->{axes}"
    return np.einsum(recipe, glows, *along, optimize=True)


def _dish(rng, stage, size):
    texture = ndimage.gaussian_filter(rng.normal(size=(size + 64,) * 2), 2)
    return (ndimage.shift(texture / texture.std(), shift)[32:-32, 32:-32] for shift in stage)


def wanderers(rng, stage, size, sigma, speed, dish=0.0, photons=300):
    """Each goes its own way, and keeps it for some ten frames."""
    count = int((size + 60) ** 2 / (9 * sigma) ** 2 * 2)
    places, glows = rng.uniform(-30, size + 30, (count, 2)), rng.uniform(0.4, 1, count)
    velocities, frames = rng.normal(0, speed, (count, 2)), []
    for shift, ground in zip(stage, _dish(rng, stage, size)):
        light = 0.15 + dish * ground + blobs(places + shift, glows, sigma, (size, size))
        frames.append(rng.poisson(photons * light.clip(0)))
        velocities = 0.9 * velocities + rng.normal(0, 0.44 * speed, (count, 2))
        places = places + velocities
    return np.uint16(frames)


def colony(rng, stage, size=192):
    """Dark cells with bright rims multiply and push outwards, on a faint dish."""
    count, frames = len(stage), []
    cells, born = rng.normal(0, 1, (150, 2)), rng.uniform(-count / 6, count, 150)
    for at, (shift, ground) in enumerate(zip(stage, _dish(rng, stage, size))):
        places = cells[born <= at] * size * (0.04 + 0.125 * at / count) + size / 2 + shift
        wide, narrow = (blobs(places, np.ones(len(places)), one, (size, size)) for one in (4.5, 3))
        frames.append(0.6 + 0.01 * ground + 0.25 * wide - 0.45 * narrow)
    return np.float32(frames + rng.normal(0, 0.01, np.shape(frames)))


def volume(rng, count=20, shape=(16, 112, 112), drift=(5, 8, -6), photons=200, crawl=0.0):
    """Nuclei that drift in Z, Y and X, and each `crawl` so many pixels a frame.

    Returns (T, Z, Y, X) counts, and the stage's (z, y, x).
    """
    margin = np.array([8, 16, 16])
    nuclei = int(np.prod(shape + 2 * margin) / 1580)
    places, glows = rng.uniform(-margin, shape + margin, (nuclei, 3)), rng.uniform(0.4, 1, nuclei)
    stage = np.linspace(-0.5, 0.5, count)[:, None] * drift + rng.normal(0, (0.3, 1, 1), (count, 3))
    frames = []
    for shift in stage:
        places = places + rng.normal(0, crawl, places.shape) * (0.3, 1, 1)
        light = 0.05 + blobs(places + shift, glows, (1.2, 2.5, 2.5), shape)
        frames.append(rng.poisson(photons * light))
    return np.uint16(frames), stage
