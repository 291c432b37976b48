"""Wiener deconvolution of a Gaussian blur, which it can estimate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage, optimize

from napari_turbsub.checks import number
from napari_turbsub.frames import Array, as_picture
from napari_turbsub.frames.filters import grey
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.result import Result, is_colour

_RINGS = 48  # between zero frequency and the highest along an axis
_LEAST_DAMPING = 4e-3  # no frequency is raised more than 8 times
# Photographs that look sharp measure up to the first σ. Past the second, all of it is undone.
_NATURAL_BLUR = (0.65, 1.2)
_NATURAL_SLOPE = 2.6  # α of most natural scenes
_SLOPE_PRIOR = 1.5  # how firmly α is held to that, against one ring's misfit
_EDGE_SHARE = 0.4  # of the blur that edges show beyond the spectrum's
_MOST_EDGE_EXCESS = 4  # pixels
_FITTED_RINGS = (3, 60)  # the lowest rings hold few frequencies, and the highest only corners
_FEWEST_RINGS = 8


def sharpen(
    image: ArrayLike, sigma: float | None = None, *, amount: float = 1.0, damping: float = 1.0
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
    note = Note(NoteKind.SHARPENED, f"Sharpened a blur of {sigma:g} pixels.")
    return replace(result, image=image, notes=(*result.notes, note))


class Sharpener:
    """One picture's spectrum, kept so that settings can be tried quickly.

    Its power is modelled as A·ω^−α·exp(−σ²ω²) + N: a natural scene, blurred, plus white noise.
    """

    def __init__(self, image: ArrayLike) -> None:
        self._image = as_picture(image).astype(np.float64)
        self._level = self._image.mean(axis=(0, 1))
        self._span = float(np.ptp(self._image)) or 1.0
        self._unit = ((self._image - self._level) / self._span).astype(np.float32)
        # The cosine transform mirrors the picture, so its borders do not ring.
        self._spectrum = fft.dctn(self._unit, axes=(0, 1), norm="ortho")
        down, across = (np.pi * np.arange(side) / side for side in self._unit.shape[:2])
        self._frequency = np.hypot(down[:, None], across).astype(np.float32)
        fit = _fitted_power(self._frequency, grey(self._spectrum) ** 2)
        self._variance = fit.variance
        self._noise_to_scene = np.exp(fit.log_noise - fit.log_scene) * self._frequency**fit.slope

    def estimated_blur(self) -> float:
        # Seeing has wide wings, which the edges show and the spectrum's fall does not.
        spectral = np.sqrt(self._variance)
        excess = np.clip(_edge_blur(grey(self._unit)) - spectral, 0, _MOST_EDGE_EXCESS)
        sigma = spectral + _EDGE_SHARE * excess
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


class _PowerModel(NamedTuple):
    log_scene: float  # log A
    slope: float  # α
    variance: float  # σ²
    log_noise: float  # log N


def _fitted_power(frequency: Array, power: Array) -> _PowerModel:
    ring = (frequency * (_RINGS / np.pi)).astype(np.intp).ravel()
    counts = np.bincount(ring)
    used = np.flatnonzero(counts[: _FITTED_RINGS[1]] >= 3)
    used = used[used >= _FITTED_RINGS[0]]
    if len(used) < _FEWEST_RINGS or not power.any():
        return _PowerModel(log_scene=0.0, slope=2.0, variance=0.0, log_noise=-12.0)
    omega, mean = (np.bincount(ring, v.ravel())[used] / counts[used] for v in (frequency, power))
    measured = np.log(mean + 1e-9 * mean.max() + 1e-30)

    def misfit(guess: Array) -> Array:
        scene, slope, variance, noise = guess
        modelled = np.logaddexp(scene - slope * np.log(omega) - variance * omega**2, noise)
        return np.append(modelled - measured, _SLOPE_PRIOR * (slope - _NATURAL_SLOPE))

    bounds = [-99, 1, 0, -99], [99, 3.5, 60, 99]
    starts = ([measured[3], 2, variance, measured.min()] for variance in (0.1, 2, 9))
    fits = [optimize.least_squares(misfit, start, bounds=bounds) for start in starts]
    return _PowerModel(*min(fits, key=lambda fit: fit.cost).x.tolist())


def _edge_blur(image: Array, fine: float = 0.8, coarse: float = 2.0) -> float:
    """σ of the strongest edges. Blurred further by s, a step's slope falls as 1/sqrt(σ² + s²)."""
    steep, gentle = (ndimage.gaussian_gradient_magnitude(image, s) for s in (fine, coarse))
    edges = (steep > np.percentile(steep, 99)) & (steep == ndimage.maximum_filter(steep, 3))
    if not edges.any():
        return 0.0
    ratio = float(np.median(steep[edges] / (gentle[edges] + 1e-20))) ** 2
    return float(np.sqrt(max((coarse**2 - ratio * fine**2) / max(ratio - 1, 1e-3), 0)))
