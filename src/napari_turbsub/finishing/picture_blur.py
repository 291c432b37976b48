"""What a lone picture shows of its own blur and noise."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import grey

from .blur import Blur, cosine_frequencies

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
_HALO_WIDTH = 3.5  # times the core's σ, as in simulated seeing
_CHANCE_WIDENING = 1.05  # edges of a Gaussian blur measure this much wider than its spectrum
_HALO_PER_WIDENING, _MOST_HALO = 0.9, 0.3
_CLEAR_SNR = 3
_LEAST_PASSED = 0.06  # of the detail; rounding and compression hide what is fainter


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

    def blur(self) -> Blur:
        """None at all for a picture that looks sharp."""
        spectral, edges = float(np.sqrt(self._fit.variance)), _edge_blur(grey(self._picture))
        # Seeing has wide wings, which the edges show and the spectrum's fall does not.
        sigma = spectral + _EDGE_SHARE * float(np.clip(edges - spectral, 0, _MOST_EDGE_EXCESS))
        widening = max(edges / (_CHANCE_WIDENING * spectral + 1e-3), 1)
        halo = min(_HALO_PER_WIDENING * float(np.log(widening)), _MOST_HALO)
        sure = float(np.interp(sigma, _NATURAL_BLUR, (0, 1)))
        core = sigma * float(np.sqrt(1 - 2 * halo))
        return Blur(core * sure, halo * sure, _HALO_WIDTH * sigma, self._finest_period(sigma))

    def _finest_period(self, sigma: float) -> float:
        frequencies = np.linspace(0.05, np.pi, 200)
        needed = np.maximum(_CLEAR_SNR * self._noise_to_scene(frequencies), _LEAST_PASSED**2)
        clear = np.exp(-((sigma * frequencies) ** 2)) > needed
        return float(2 * np.pi / frequencies[max(clear.sum() - 1, 0)])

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


def _edge_blur(image: Array, fine: float = 0.8, coarse: float = 2.0) -> float:
    """σ of the strongest edges. Blurred further by s, a step's slope falls as 1/sqrt(σ² + s²)."""
    steep, gentle = (ndimage.gaussian_gradient_magnitude(image, s) for s in (fine, coarse))
    edges = (steep > np.percentile(steep, 99)) & (steep == ndimage.maximum_filter(steep, 3))
    if not edges.any():
        return 0.0
    ratio = float(np.median(steep[edges] / (gentle[edges] + 1e-20))) ** 2
    return float(np.sqrt(max((coarse**2 - ratio * fine**2) / max(ratio - 1, 1e-3), 0)))
