"""Filters on one frame."""

from collections.abc import Callable
from functools import cache
from math import ceil

import cv2
import numpy as np

from . import kernels
from .source import Array

_LAGRANGE = np.linalg.inv(np.vander(np.arange(-2.0, 4), increasing=True))


def grey(frame: Array, channel: int | None = None) -> Array:
    """One channel, or the mean of them all. A grey frame comes back as it is."""
    if frame.ndim == 2:
        return frame
    if channel is not None:
        return np.ascontiguousarray(frame[..., channel])
    channels = frame.shape[2]
    if frame.dtype == np.float64 or channels > 4:
        return frame.mean(axis=2, dtype=np.promote_types(frame.dtype, np.float32))
    weights = np.full((1, channels), 1 / channels, np.float32)
    return cv2.transform(frame.astype(np.float32, copy=False), weights)


@cache
def _gaussian(sigma: float) -> Array:
    return cv2.getGaussianKernel(2 * ceil(3 * sigma) + 1, sigma, cv2.CV_32F)


def smooth(frame: Array, sigma: float) -> Array:
    """Gaussian blur, to float32. With mirrored borders it is its own adjoint."""
    if sigma == 0 or frame.dtype == np.float64:
        frame = frame.astype(np.float32, copy=False)
    if sigma == 0:
        return frame
    taps = _gaussian(sigma)
    return cv2.sepFilter2D(frame, cv2.CV_32F, taps, taps, borderType=cv2.BORDER_REFLECT)


def halve(frame: Array) -> Array:
    """A grey frame at half size, blurred by σ 1 first. Pixel (y, x) lies at the old (2y, 2x)."""
    return kernels.halve(kernels.frozen(frame))


def noise_level(image: Array) -> float:
    """σ of white noise, from the median of the finest diagonal detail, which edges hardly move."""
    mixed = np.diff(np.diff(grey(image).astype(np.float64), 2, axis=0), 2, axis=1)
    return float(np.median(np.abs(mixed))) / (6 * 0.6745) if mixed.size else 0.0


def laplacian_eigenvalues(size: tuple[int, ...]) -> Array:
    """Of −Δ with mirrored borders, which the cosine transform makes diagonal."""
    down, across = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in size[:2])
    return np.asarray(down[:, None] + across)


def high_pass(image: Array, width: int) -> Array:
    return np.asarray(image - cv2.blur(image, (width, width), borderType=cv2.BORDER_REFLECT))


def translated(image: Array, shift: Array, cubic: bool = False) -> Array:
    """image(x + shift), with shift as (y, x), continuing the edge pixels beyond the borders."""
    if not shift.any():
        return image
    matrix = np.array([[1, 0, shift[1]], [0, 1, shift[0]]], float)
    flags = (cv2.INTER_CUBIC if cubic else cv2.INTER_LINEAR) | cv2.WARP_INVERSE_MAP
    size, border = image.shape[1::-1], cv2.BORDER_REPLICATE
    return by_channel(lambda part: cv2.warpAffine(part, matrix, size, None, flags, border), image)


def shifted(image: Array, shift: Array) -> Array:
    """As `translated`, but exact: OpenCV's warps round the shift, and its cubic bends it."""
    if not shift.any():
        return image
    whole = np.floor(shift)
    down, across = map(lagrange_taps, shift - whole)
    between = by_channel(
        lambda part: cv2.sepFilter2D(
            part, cv2.CV_32F, across, down, anchor=(2, 2), borderType=cv2.BORDER_REPLICATE
        ),
        image,
    )
    return translated(between, whole)


def lagrange_taps(fraction: float) -> Array:
    """Weights of the pixels from −2 to 3 that interpolate at this fraction past pixel 0."""
    return np.asarray(fraction ** np.arange(6) @ _LAGRANGE, np.float32)


def reduced(frame: Array, halvings: int) -> Array:
    """A grey frame as float32, halved so many times."""
    for _ in range(halvings):
        frame = halve(frame)
    return frame.astype(np.float32, copy=False)


def enlarged(small: Array, size: tuple[int, ...]) -> Array:
    """Undo the change of size that `halve` made, once or several times."""
    while small.shape[0] < size[0] or small.shape[1] < size[1]:
        small = cv2.pyrUp(small)
    return np.ascontiguousarray(small[: size[0], : size[1]])


def local_mean(image: Array, width: int) -> Array:
    """Under a tent-shaped window, whose cost does not grow with its odd `width`."""
    box = width, width
    once = cv2.blur(image, box, borderType=cv2.BORDER_REFLECT)
    return np.asarray(cv2.blur(once, box, borderType=cv2.BORDER_REFLECT))


def by_channel(function: Callable[[Array], Array], image: Array) -> Array:
    """Apply one of OpenCV's warps, which take four channels at most."""
    if image.ndim == 2 or image.shape[2] <= 4:
        return function(image)
    return np.dstack([function(grey(image, channel)) for channel in range(image.shape[2])])
