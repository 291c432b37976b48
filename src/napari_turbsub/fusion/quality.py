"""Measuring a picture's noise and resolution, with no truth to compare it with."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft, ndimage

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import grey, smooth

from .mean import Mean

_BANDS, _MOST_FITTED = (0.8, 1.6, 3.2), 2**16  # σ in pixels, and pixels
_EVEN = 0.5  # of a difference in sharpness; the rest varies from place to place, and is an error
_TILE = 64  # pixels on a side
_MOST_TILES = 64
_VISIBLE = 0.003  # of the picture's range; detail with less contrast than such noise is not seen
_SPECTRUM_SMOOTHING = 1.5  # σ in frequency bins
_UNSEEN = 0.15  # of the noise's power; so much of the scene can hide in it
_BY_CHANCE = 0.4  # of the noise's power; the difference of two such spectra scatters less


class Measured(NamedTuple):
    """What is measured of a mean: its grey picture and noise, and the variance in its channels."""

    picture: Array
    noise: Array
    variance: float

    @classmethod
    def of(cls, mean: Mean, guide_channel: int | None) -> "Measured":
        noise = mean.noise_or_guess(guide_channel)
        variance = cv2.norm(noise.reshape(len(noise), -1)) ** 2 / noise.size
        return cls(grey(mean.image, guide_channel), grey(noise, guide_channel), variance)


@dataclass(frozen=True)
class Spectrum:
    """The power of a picture and of its noise, where it has most detail."""

    power: Array
    noise_power: Array
    noise: float  # rms, over the whole picture and its channels
    tile_weights: Array

    @classmethod
    def of(cls, own: "Measured", like: "Spectrum | None" = None) -> "Spectrum":
        """Measured at the same places as the spectrum that it is `like`, if one is given."""
        tiles, noise_tiles = _tiles(own.picture), _tiles(own.noise)
        # Tiles count by their detail, so that the sky around a planet does not.
        detail = np.concatenate(in_parallel(_detail, tiles)) if like is None else like.tile_weights
        most = np.argsort(-detail, kind="stable")[:_MOST_TILES]
        weights, places = detail[most] / (detail[most].sum() or 1), divmod(most, tiles.shape[1])
        power, noise_power = in_parallel(
            lambda one: _power(one[places], weights), (tiles, noise_tiles)
        )
        rms = np.sqrt(max(own.variance - _EVEN * _by_sharpness(own.picture, own.noise), 0))
        return cls(power, noise_power, float(rms), detail)

    @property
    def _scene_power(self) -> Array:
        return np.maximum(self.power - (1 + _BY_CHANCE) * self.noise_power, 0)

    def smeared(self, shifts: Array, warp: float) -> Array:
        """The most power left in a mean of the picture at these shifts, under this rms warp."""
        down, across = (
            np.exp(2j * np.pi * np.outer(by, fft.fftfreq(side)))
            for by, side in zip(shifts.T, self.power.shape)
        )
        rows, columns = (2 * np.pi * fft.fftfreq(side) for side in self.power.shape)
        # Gentler than a Gaussian, as some frames are far calmer than the rest.
        by_warp = 1 / (1 + (rows[:, None] ** 2 + columns**2) * warp**2 / 2)
        most = self._scene_power + _UNSEEN * self.noise_power
        return np.asarray(most * by_warp * np.abs(down.T @ across / len(shifts)) ** 2)

    def resolution(self, span: float, most_power: Array | float = np.inf) -> float:
        """Pixels in the period of the finest detail, in a picture with this range of values.

        It comes from the area of the frequencies at which the scene beats the noise, which is where
        the Fourier ring correlation of two halves would fall off. Unlike a threshold on that curve,
        it moves smoothly, and a noiseless blur does not pass for sharp.
        """
        share = self._clear_shares(span, most_power)[self._frequencies <= 0.5].mean()
        return 2 / float(np.sqrt(max(share, 1 / self.power.size)))

    def clear_shares_at(
        self, periods: Array, span: float, most_power: Array | float = np.inf
    ) -> Array:
        """From 0 to 1, how far detail of each of these periods stands clear of the noise."""
        side = min(self.power.shape)
        rings = np.rint(self._frequencies * side).astype(int).ravel()
        counts = np.bincount(rings)
        totals = np.bincount(rings, self._clear_shares(span, most_power).ravel())
        used = np.flatnonzero(counts)
        return np.asarray(np.interp(side / periods, used, totals[used] / counts[used]))

    def _clear_shares(self, span: float, most_power: Array | float) -> Array:
        scene = np.minimum(self._scene_power, most_power)
        return np.asarray(scene / (scene + self.noise_power + (_VISIBLE * span) ** 2 + 1e-60))

    @property
    def _frequencies(self) -> Array:
        down, across = (fft.fftfreq(side) for side in self.power.shape)
        return np.asarray(np.hypot(down[:, None], across))


def _by_sharpness(picture: Array, noise: Array) -> float:
    """The variance that the halves differ by because one is sharper."""
    every = max(picture.size // _MOST_FITTED, 1) | 1
    layers = [smooth(picture, sigma).ravel()[::every].astype(float) for sigma in (0, *_BANDS)]
    bands = -np.diff(layers, axis=0)
    fitted = np.linalg.lstsq(bands @ bands.T, bands @ noise.ravel()[::every], rcond=None)[0] @ bands
    return float(np.mean(fitted**2))


def _tiles(image: Array) -> Array:
    """(rows, columns, H, W). They overlap by half, where the picture is small."""
    size = np.minimum(image.shape, _TILE)
    stride = _TILE // 2 if image.size < _MOST_TILES * _TILE**2 else _TILE
    return np.lib.stride_tricks.sliding_window_view(image, size)[::stride, ::stride]


def _detail(tiles: Array) -> Array:
    down, across = (np.mean(np.diff(tiles, axis=axis) ** 2, axis=(1, 2)) for axis in (1, 2))
    return np.asarray(down + across, float)


def _power(tiles: Array, weights: Array) -> Array:
    """Their weighted mean spectrum, scaled so that white noise gives its variance."""
    window = np.outer(*(np.hanning(side + 2)[1:-1] for side in tiles.shape[1:]))
    centred = tiles - tiles.mean(axis=(1, 2), keepdims=True, dtype=float)
    power = np.tensordot(weights, np.abs(fft.fft2(centred * window)) ** 2, 1) / np.sum(window**2)
    # In logarithms, or the strong low frequencies would spill over the rest.
    logarithm = ndimage.gaussian_filter(np.log(power + 1e-60), _SPECTRUM_SMOOTHING, mode="wrap")
    return np.asarray(np.exp(logarithm))
