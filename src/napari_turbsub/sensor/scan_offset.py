"""The offset between the odd and even rows of a two-way raster scan."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import shifted
from napari_turbsub.progress import Stage

_BANDS = 16  # of rows; each measures the offset on other parts of the scene
_MOST_ROWS = 512
_REACH = 1 / 8  # of the width
_OVERSAMPLING = 16
_RIVAL = 0.6  # of the highest peak
_BY_CHANCE = 6  # standard deviations that the highest peak of noise stays under
_BAND_PASS = (0.7, 4)  # σ in pixels; finer detail is mostly noise, and coarser is shading
SMALLEST_FOR_OFFSET = 2 * _BANDS + 2


@dataclass(frozen=True)
class ScanOffset:
    pixels: float  # by which rows 1, 3, 5… lie to the right of the others
    error: float  # its standard error


def measure_scan_offset(guides: Frames) -> ScanOffset:
    """Match each row with the mean of its two neighbours, which a slanted edge does not shift."""
    halves = guides.then(_cross_spectra, effort=10).totals(
        Stage.SCREENING, np.arange(len(guides)) % 2
    )
    one, other = (real + 1j * imaginary for ((real, imaginary),) in halves.values())
    width = guides.source.size[1]
    frequency = 2 * np.pi * fft.rfftfreq(_padded(width))
    fine, coarse = (np.exp(-((sigma * frequency) ** 2) / 2) for sigma in _BAND_PASS)
    band = (fine - coarse) * np.cos(frequency / 2) ** 4  # a colour mosaic repeats every two pixels
    spectra, noise = ((one + sign * other) * band**2 for sign in (1, -1))
    length = _OVERSAMPLING * _padded(width)
    lags = fft.fftfreq(length, _OVERSAMPLING / length)
    correlation = fft.irfft(spectra.sum(axis=0), length)
    correlation[np.abs(lags) > _REACH * width] = -np.inf
    # A repeating pattern has many peaks. Only the one on whose slope 0 lies can be trusted.
    tops = (correlation >= np.roll(correlation, 1)) & (correlation >= np.roll(correlation, -1))
    rivals = lags[tops & (correlation >= _RIVAL * correlation.max())]
    if not len(rivals) or (len(rivals) > 1 and correlation[0] <= 0):
        return ScanOffset(0.0, np.inf)
    peak = rivals[np.abs(rivals).argmin()]
    by_chance = _BY_CHANCE * fft.irfft(noise.sum(axis=0), length).std()

    turned = spectra * np.exp(1j * frequency * peak)
    slopes, curvature = -turned.imag @ frequency, float(np.sum(turned.real @ frequency**2))
    if not (curvature > 0 and correlation.max() > by_chance):
        return ScanOffset(0.0, np.inf)
    step = slopes.sum() / curvature
    disagreement = slopes - step * (turned.real @ frequency**2)
    return ScanOffset(float(peak + step), float(np.linalg.norm(disagreement)) / curvature)


def _padded(width: int) -> int:
    return int(fft.next_fast_len(width + int(_REACH * width), real=True))


def _cross_spectra(frame: Array) -> Array:
    """The real and imaginary parts, for each band, of odd rows against even ones."""
    top = max(len(frame) - _MOST_ROWS, 0) // 4 * 2
    slopes = np.diff(frame[top : top + _MOST_ROWS].astype(np.float32), axis=1)
    rows = fft.rfft(slopes, _padded(frame.shape[1]))
    even, odd = rows[::2], rows[1:-1:2]
    products = odd * np.conj(even[: len(odd)] + even[1 : len(odd) + 1])
    bands = np.add.reduceat(products, np.arange(_BANDS) * len(products) // _BANDS)
    return np.array([bands.real, bands.imag])


def in_step(frame: Array, offset: float, first_odd_row: int) -> Array:
    """The frame with its odd rows moved back."""
    if not offset:
        return frame
    frame = frame.astype(np.float32)
    odd = np.ascontiguousarray(frame[first_odd_row::2])
    frame[first_odd_row::2] = shifted(odd, np.array([0, offset]))
    return frame
