"""Undoing a Gaussian blur that the user names, against the noise that the picture shows."""

from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import grey

from .blur import cosine_frequencies

_RINGS = 48  # between zero frequency and the highest along an axis
_LEAST_DAMPING = 4e-3  # no frequency is raised more than 8 times
_NATURAL_SLOPE = 2.6  # α of most natural scenes
_SLOPE_PRIOR = 1.5  # how firmly α is held to that, against one ring's misfit
_FITTED_RINGS = (3, 60)  # the lowest rings hold few frequencies, and the highest only corners
_FEWEST_RINGS = 8


class PictureSpectrum:
    """Its power is taken as A·ω^−α·exp(−σ²ω²) + N: a natural scene, blurred, plus white noise."""

    def __init__(self, picture: Array) -> None:
        """For a picture of unit range."""
        self._picture = picture
        # The cosine transform mirrors the picture, so its borders do not ring.
        self._spectrum = fft.dctn(picture, axes=(0, 1), norm="ortho")
        self._frequency = cosine_frequencies(picture.shape)
        self._fit = _fitted_power(self._frequency, grey(self._spectrum) ** 2)

    def _noise_to_scene(self, frequency: Array) -> Array:
        fit = self._fit
        return np.asarray(np.exp(fit.log_noise - fit.log_scene) * frequency**fit.slope)

    def lost_to_gaussian(self, sigma: float, damping: float) -> Array:
        """By Wiener's filter, which here never falls below 1."""
        blur = np.exp(-0.5 * (sigma * self._frequency) ** 2)
        restraint = damping * (self._noise_to_scene(self._frequency) + _LEAST_DAMPING)
        boost = np.maximum(blur / (blur**2 + restraint) - 1, 0).astype(np.float32)
        boosted = self._spectrum * (boost if self._picture.ndim == 2 else boost[..., None])
        return np.asarray(fft.idctn(boosted, axes=(0, 1), norm="ortho"))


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
