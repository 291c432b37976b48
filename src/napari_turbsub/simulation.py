"""Seeded recordings with a known truth."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from skimage.util import img_as_float32

from .checks import one_of, whole_number
from .frames import Array
from .frames.filters import smooth

_PIXELS_PER_PATCH = 250
_PATCH = 65
# The paper gives none of these three; they put the temporal mean near its figures.
_PATCH_SIGMA = _PATCH / 6
_WARP_GAIN = 1.6
_BLUR_BY_STRENGTH = ((0.2, 1.5), (0.5, 0.9))

_SEVERE = (1.0, 1.5)
_NOISE = (0.05, 0.15)


@dataclass(frozen=True)
class _Recipe:
    frames: int
    mild_share: float
    mild: tuple[float, float]
    noisy: bool = False


RECIPES = {
    "road": _Recipe(100, 0.3, (0.2, 0.3)),
    "desert": _Recipe(100, 0.3, (0.2, 0.3)),
    "car": _Recipe(80, 15 / 80, (0.3, 0.5)),
    "mild": _Recipe(100, 1.0, (0.2, 0.3)),
    "noisy": _Recipe(100, 0.3, (0.2, 0.3), noisy=True),
}


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated recording.

    Attributes
    ----------
    frames
        The stack, time first.
    truth
        The undisturbed scene, in the frames' units.
    strength
        How strongly each frame was disturbed. In the paper's recipes, under 1 is mild.
    """

    frames: Array
    truth: Array
    strength: Array


def simulate(
    image: Any, recipe: str = "road", *, n_frames: int | None = None, seed: int = 0
) -> Simulation:
    """Make a turbulent recording of a picture, as Lau, Lai and Lui did.

    Parameters
    ----------
    image
        A grey or colour picture. Integers are scaled to 0..1; floats are taken as they are.
    recipe
        "road" or "desert" (30 mild frames of 100), "car" (15 of 80, and less mild), "mild" (no
        severe frames) or "noisy" (Road, with noise of σ 0.05 on 30 frames and 0.15 on the rest).
    n_frames
        The length, if not the recipe's own. The share of mild frames stays.
    seed
        The same seed gives the same recording.
    """
    one_of("recipe", recipe, RECIPES)
    plan = RECIPES[recipe]
    count = plan.frames if n_frames is None else whole_number("n_frames", n_frames, 2)
    truth = _picture(image)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    mild = rng.permutation(count) < max(round(plan.mild_share * count), 1)
    strength = np.where(mild, rng.uniform(*plan.mild, count), rng.uniform(*_SEVERE, count))
    frames = np.empty((count, *truth.shape), np.float32)
    for frame, amount in zip(frames, strength):
        blur = round(float(np.interp(amount, *_BLUR_BY_STRENGTH)), 2)
        frame[...] = smooth(_warped(truth, amount * warp_field(truth.shape[:2], rng)), blur)
    np.clip(frames, truth.min(), truth.max(), out=frames)
    if plan.noisy:
        quiet = rng.permutation(count) < round(plan.mild_share * count)
        for frame, sigma in zip(frames, np.where(quiet, *_NOISE)):
            frame += sigma * rng.standard_normal(frame.shape, np.float32)
    return Simulation(frames, truth, strength)


def warp_field(size: tuple[int, ...], rng: np.random.Generator) -> Array:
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


def _warped(image: Array, field: Array) -> Array:
    y, x = np.indices(image.shape[:2], np.float32)
    field = field.astype(np.float32)
    return cv2.remap(
        image, x + field[..., 0], y + field[..., 1], cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
    )


def _picture(image: Any) -> Array:
    picture = np.asarray(image)
    if not (picture.ndim == 2 or (picture.ndim == 3 and picture.shape[2] in (3, 4))):
        raise ValueError(f"Expected one grey or colour picture, not shape {picture.shape}.")
    if picture.dtype.kind not in "buif" or not picture.size or not np.isfinite(picture).all():
        raise ValueError("The picture must hold finite, real numbers.")
    return np.array(img_as_float32(picture), order="C")
