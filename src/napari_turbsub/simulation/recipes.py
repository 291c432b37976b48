"""How each kind of recording disturbs its scene."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np
from numpy.random import Generator

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import smooth

from . import scenes

Recording = tuple[Array, Array, Iterator[Array]]  # the truth, each frame's strength, the frames

_PIXELS_PER_PATCH = 250
_PATCH = 65
# The paper gives none of these three; they put the temporal mean near its figures.
_PATCH_SIGMA = _PATCH / 6
_WARP_GAIN = 1.6
_BLUR_BY_STRENGTH = ((0.2, 1.5), (0.5, 0.9))

_SEVERE = (1.0, 1.5)
_RESTLESS = (0.5, 1.0)
_NOISE = (0.05, 0.15)
_DARK_LEVEL = 100
_TWELVE_BITS = 4095


def warp_field(size: tuple[int, ...], rng: Generator) -> Array:
    """Displacements (H, W, xy) of strength 1: random vectors under overlapping Gaussian windows.

    The paper shifts each window's centre slightly, which uniformly random places already do.
    """
    patches = max(size[0] * size[1] // _PIXELS_PER_PATCH, 1)
    vectors = np.zeros((*size, 2), np.float32)
    places = tuple(rng.integers(side, size=patches) for side in size)
    np.add.at(vectors, places, rng.standard_normal((patches, 2)))
    window = cv2.getGaussianKernel(_PATCH, _PATCH_SIGMA, cv2.CV_32F)
    window /= window.max()
    return _WARP_GAIN * cv2.sepFilter2D(vectors, -1, window, window, borderType=cv2.BORDER_CONSTANT)


def _seen(scene: Array, rng: Generator, warp: float, blur: float, shift: Array | int = 0) -> Array:
    y, x = np.indices(scene.shape[:2], np.float32)
    field = (warp * warp_field(scene.shape[:2], rng) + shift).astype(np.float32)
    moved = cv2.remap(
        scene, x + field[..., 0], y + field[..., 1], cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
    )
    return smooth(moved, round(float(blur), 2)).clip(scene.min(), scene.max())


def _paper(
    scene: Array,
    count: int,
    rng: Generator,
    share: float = 0.3,
    mild: tuple[float, float] = (0.2, 0.3),
    noisy: bool = False,
) -> Recording:
    is_mild = rng.permutation(count) < max(round(share * count), 1)
    strength = np.where(is_mild, rng.uniform(*mild, count), rng.uniform(*_SEVERE, count))

    def frames() -> Iterator[Array]:
        noise = np.where(rng.permutation(count) < round(share * count), *_NOISE) if noisy else None
        for index, amount in enumerate(strength):
            frame = _seen(scene, rng, amount, float(np.interp(amount, *_BLUR_BY_STRENGTH)))
            yield frame if noise is None else frame + rng.normal(0, noise[index], frame.shape)

    return scene, strength, frames()


def _hot_air(scene: Array, count: int, rng: Generator) -> Recording:
    """No frame is calm: each is warped, blurred and noisy."""
    strength, blur = rng.uniform(*_RESTLESS, count), 0.4 + rng.lognormal(-0.1, 0.6, count)

    def frames() -> Iterator[Array]:
        for amount, sigma in zip(strength, blur):
            seen = _seen(scene, rng, amount, sigma, rng.normal(0, 0.7, 2))
            yield seen + rng.normal(0, 0.025, seen.shape)

    return scene, strength, frames()


def _counts(light: Array, gain: float, rng: Generator) -> Array:
    """What a 12-bit camera records of this many photons."""
    counts = gain * rng.poisson(light.clip(0)) + rng.normal(_DARK_LEVEL, 1.5 * gain, light.shape)
    return counts.round().clip(0, _TWELVE_BITS)


def _planet(scene: Array, count: int, rng: Generator) -> Recording:
    photons, gain = 800, 4
    blur = 0.6 + rng.lognormal(0, 0.55, count)
    drift = np.linspace(-1, 1, count)[:, None] * [0.06, 0.04] * min(scene.shape[:2])
    shifts = drift + rng.normal(0, 1.5, (count, 2))
    hot = rng.random(scene.shape[:2]) < 5e-4

    def frames() -> Iterator[Array]:
        for sigma, shift in zip(blur, shifts - np.median(shifts, axis=0)):
            frame = _counts(photons * _seen(scene, rng, 0.3, sigma, shift), gain, rng)
            frame[hot] = _TWELVE_BITS
            yield frame

    return scene * photons * gain + _DARK_LEVEL, blur, frames()


def _fluorescence(scene: Array, count: int, rng: Generator) -> Recording:
    photons, gain = 120, 10
    time = np.linspace(0, 1, count)
    blur = np.hypot(0.6, 2.5 * np.sin(2 * np.pi * (1.3 * time + rng.random())))
    shifts = rng.normal(0, 2, (count, 2))
    left = np.exp(-0.8 * (time - 0.5))

    def frames() -> Iterator[Array]:
        for sigma, shift, share in zip(blur, shifts - np.median(shifts, axis=0), left):
            yield _counts(photons * share * _seen(scene, rng, 0, sigma, shift), gain, rng)

    return scene * photons * gain + _DARK_LEVEL, blur, frames()


@dataclass(frozen=True)
class Recipe:
    record: Callable[[Array, int, Generator], Recording]
    frames: int = 100
    scene: Callable[[Generator], Array] = scenes.photograph
    dtype: type = np.float32


RECIPES = {
    "road": Recipe(_paper),
    "desert": Recipe(_paper),
    "car": Recipe(partial(_paper, share=15 / 80, mild=(0.3, 0.5)), 80),
    "mild": Recipe(partial(_paper, share=1)),
    "noisy": Recipe(partial(_paper, noisy=True)),
    "hot_air": Recipe(_hot_air),
    "planet": Recipe(_planet, 200, scenes.planet, np.uint16),
    "fluorescence": Recipe(_fluorescence, 100, scenes.cells, np.uint16),
}
