"""Spectra of the parts of a picture that hold most detail."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from napari_turbsub.frames import Array, in_parallel

_TILE, _MOST_TILES = 64, 32
_MARGIN = 8  # pixels at the picture's edge, which not all frames show
_SHUNNING = 12  # a power, on the share of a tile that is clear
_DETAIL_UP_TO = 1.2  # radians a pixel
# The rings of a whole tile, in bands that widen as their powers grow more alike.
_BAND_STARTS = np.array([0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 23, 28])
RINGS = np.arange(1, _TILE // 2 + 1) * 2 * np.pi / _TILE  # radians a pixel

_CLEAR_SNR = 3  # where the picture's `finest` detail lies
VISIBLE = 0.001  # of the picture's range; finer steps are rounding
_SNR_SLOPE = 4  # to continue the curve beyond the pixels' own limit


@dataclass(frozen=True)
class Tiles:
    """The parts of a picture with most detail, and spectra over them by rings of frequency."""

    side: int
    corners: Array
    weights: Array

    @classmethod
    def of(cls, picture: Array, clear: Array | None = None) -> Self:
        """They shun the places where `clear` is 0, as far as they can."""
        side = min(_TILE, *picture.shape)
        margins = [min(_MARGIN, (size - side) // 2) for size in picture.shape]
        stride = side // 2 if picture.size < 2 * _MOST_TILES * side**2 else side
        starts = (
            range(at, size - at - side + 1, stride) for at, size in zip(margins, picture.shape)
        )
        corners = np.array(np.meshgrid(*starts)).reshape(2, -1).T

        def detail_at(some: Array) -> Array:
            tiles = cls(side, some, np.ones(len(some)))
            radii = tiles._radii
            return np.sum(
                tiles._powers(picture) * (radii**2 * (radii < _DETAIL_UP_TO)), axis=(1, 2)
            )

        batches = np.array_split(corners, -(-len(corners) // _MOST_TILES))
        detail = np.concatenate(in_parallel(detail_at, batches))
        if clear is not None:
            shares = [clear[y : y + side, x : x + side].mean() for y, x in corners]
            detail *= np.power(shares, _SHUNNING) + 1e-6
        most = np.argsort(-detail, kind="stable")[:_MOST_TILES]
        return cls(side, corners[most], detail[most] / (detail[most].sum() or 1))

    @property
    def _radii(self) -> Array:
        return np.asarray(
            2 * np.pi * np.hypot(fft.fftfreq(self.side)[:, None], fft.rfftfreq(self.side))
        )

    def _powers(self, picture: Array, shift: Array | int = 0) -> Array:
        corners = np.clip(self.corners + shift, 0, np.subtract(picture.shape, self.side))
        windows = np.lib.stride_tricks.sliding_window_view(picture, (self.side, self.side))
        tiles = windows[*corners.T].astype(np.float32)
        window = np.float32(np.outer(*[np.hanning(self.side + 2)[1:-1]] * 2))
        tiles -= np.sum(tiles * window, axis=(1, 2), keepdims=True) / np.sum(window)
        return np.asarray(np.abs(fft.rfft2(tiles * window)) ** 2 / np.sum(window**2))

    def spectrum(self, picture: Array, shift: Array | None = None) -> Array:
        """At the `RINGS`. White noise gives its variance. The scene lies at `shift`."""
        whole = 0 if shift is None else np.rint(shift).astype(int)
        power = np.tensordot(self.weights.astype(float), self._powers(picture, whole), 1).ravel()
        rings = np.rint(self._radii * self.side / (2 * np.pi)).astype(int).ravel()
        own = (np.bincount(rings, power) / np.bincount(rings))[1 : self.side // 2 + 1]
        return np.interp(RINGS, np.arange(1, len(own) + 1) * 2 * np.pi / self.side, own)


def in_bands(spectra: Array) -> Array:
    widths = np.diff([*_BAND_STARTS, len(RINGS)])
    return np.asarray(np.add.reduceat(spectra, _BAND_STARTS, axis=-1) / widths)


def finest_period(power: Array, noise_power: Array, span: float) -> float:
    """In pixels, of the finest detail that stands clear of the noise in a picture of this range."""
    snr = np.maximum(power - noise_power, 0) / (noise_power + (VISIBLE * span) ** 2 + 1e-60)
    excess = np.log(np.maximum(snr, 0.05) / _CLEAR_SNR)
    excess[1:-1] = np.convolve(excess, [0.25, 0.5, 0.25], "valid")
    excess = np.maximum.accumulate(excess[::-1])[::-1]  # a repeating scene has gaps in its spectrum
    limit = np.interp(0, -excess, RINGS) * np.exp(max(excess[-1], 0) / _SNR_SLOPE)
    return float(2 * np.pi / limit)


def power_at(period: float, spectrum: Array) -> float:
    return float(np.interp(2 * np.pi / period, RINGS, spectrum))
