"""Wiener deconvolution of a Gaussian blur, which it can estimate."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft, ndimage, optimize

from ..checks import number, picture
from ..frames import Array
from ..frames.filters import grey
from ..result import Result, is_colour

_RINGS = 48  # between zero frequency and the highest along an axis
_LEAST_DAMPING = 4e-3  # no frequency is raised more than 8 times
# Photographs that look sharp measure up to the first σ. Past the second, all of it is undone.
_NATURAL_BLUR = (0.65, 1.2)


def sharpen(
    image: Any, sigma: float | None = None, *, amount: float = 1.0, damping: float = 1.0
) -> Array:
    """Undo a blur. This alters intensities, so measure on the image from before it.

    Parameters
    ----------
    image
        A grey or colour picture.
    sigma
        The σ of the Gaussian blur, in pixels. None estimates it, as 0 for a sharp picture.
    amount
        How much of the correction to apply; 0 is none, and above 1 exaggerates it.
    damping
        A factor on the estimated noise power. Raise it if the result is grainy or rings.

    Returns
    -------
    The picture as float32, in the same units. It has no negative values if it had none before.
    """
    sharpener = Sharpener(image)
    return sharpener(sharpener.estimated_blur() if sigma is None else sigma, amount, damping)


def sharpened(result: Result, sigma: float | None) -> Result:
    """The result with each of its pictures sharpened by the blur of the first, and a note."""
    pictures = result.image.reshape(-1, *result.image.shape[-2 - is_colour(result) :])
    sigma = Sharpener(pictures[0]).estimated_blur() if sigma is None else sigma
    image = np.reshape([sharpen(one, sigma) for one in pictures], result.image.shape)
    return replace(
        result, image=image, notes=(*result.notes, f"Sharpened a blur of {sigma:g} pixels.")
    )


class Sharpener:
    """One picture's spectrum, kept so that settings can be tried quickly.

    Its power is modelled as A·ω^−α·exp(−σ²ω²) + N: a natural scene, blurred, plus white noise.
    """

    def __init__(self, image: Any) -> None:
        self._image = picture(image).astype(np.float64)
        self._level = self._image.mean(axis=(0, 1))
        self._span = float(np.ptp(self._image)) or 1.0
        self._unit = ((self._image - self._level) / self._span).astype(np.float32)
        # The cosine transform mirrors the picture, so its borders do not ring.
        self._spectrum = fft.dctn(self._unit, axes=(0, 1), norm="ortho")
        down, across = (np.pi * np.arange(side) / side for side in self._unit.shape[:2])
        self._frequency = np.hypot(down[:, None], across).astype(np.float32)
        fit = _fitted_power(self._frequency, grey(self._spectrum) ** 2)
        log_scene, slope, self._variance, log_noise = fit
        self._noise_to_scene = np.exp(log_noise - log_scene) * self._frequency**slope

    def estimated_blur(self) -> float:
        # Seeing has wide wings, which the edges show and the spectrum's fall does not.
        spectral = np.sqrt(self._variance)
        sigma = spectral + 0.4 * np.clip(_edge_blur(grey(self._unit)) - spectral, 0, 4)
        return round(float(sigma * np.interp(sigma, _NATURAL_BLUR, (0, 1))), 2)

    def __call__(self, sigma: float, amount: float = 1.0, damping: float = 1.0) -> Array:
        sigma, amount = number("sigma", sigma, most=100), number("amount", amount)
        blur = np.exp(-0.5 * (sigma * self._frequency) ** 2)
        restraint = number("damping", damping, positive=True) * (
            self._noise_to_scene + _LEAST_DAMPING
        )
        boost = amount * np.maximum(blur / (blur**2 + restraint) - 1, 0).astype(np.float32)
        boosted = self._spectrum * (boost if self._image.ndim == 2 else boost[..., None])
        sharp = self._image + fft.idctn(boosted, axes=(0, 1), norm="ortho") * np.float64(self._span)
        return np.asarray(sharp.clip(0) if self._image.min() >= 0 else sharp, np.float32)


def _fitted_power(frequency: Array, power: Array) -> tuple[float, ...]:
    """log A, α, σ² and log N."""
    ring = (frequency * (_RINGS / np.pi)).astype(np.intp).ravel()
    counts = np.bincount(ring)
    used = np.flatnonzero(counts[:60] >= 3)
    used = used[used >= 3]
    if len(used) < 8 or not power.any():
        return 0.0, 2.0, 0.0, -12.0
    omega, mean = (np.bincount(ring, v.ravel())[used] / counts[used] for v in (frequency, power))
    measured = np.log(mean + 1e-9 * mean.max() + 1e-30)

    def misfit(guess: Array) -> Array:
        scene, slope, variance, noise = guess
        modelled = np.logaddexp(scene - slope * np.log(omega) - variance * omega**2, noise)
        return np.append(modelled - measured, 1.5 * (slope - 2.6))  # α of most natural scenes

    bounds = [-99, 1, 0, -99], [99, 3.5, 60, 99]
    starts = ([measured[3], 2, variance, measured.min()] for variance in (0.1, 2, 9))
    fits = [optimize.least_squares(misfit, start, bounds=bounds) for start in starts]
    return tuple(min(fits, key=lambda fit: fit.cost).x.tolist())


def _edge_blur(image: Array, fine: float = 0.8, coarse: float = 2.0) -> float:
    """σ of the strongest edges. Blurred further by s, a step's slope falls as 1/sqrt(σ² + s²)."""
    steep, gentle = (ndimage.gaussian_gradient_magnitude(image, s) for s in (fine, coarse))
    edges = (steep > np.percentile(steep, 99)) & (steep == ndimage.maximum_filter(steep, 3))
    if not edges.any():
        return 0.0
    ratio = float(np.median(steep[edges] / (gentle[edges] + 1e-20))) ** 2
    return float(np.sqrt(max((coarse**2 - ratio * fine**2) / max(ratio - 1, 1e-3), 0)))
