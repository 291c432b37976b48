"""Building a recording with a known truth, and judging a picture of it.

`ideal` is the plain mean at the true shifts, which no tool knows.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, signal
from skimage import color, data, img_as_float

BORDER = 20


class Case(NamedTuple):
    frames: np.ndarray
    truth: np.ndarray
    ideal: np.ndarray
    shifts: np.ndarray


def moved(picture, shift):
    return ndimage.shift(picture, shift, order=3, mode="mirror")


def photo(name, size):
    picture = img_as_float(getattr(data, name)())
    picture = color.rgb2gray(picture) if picture.ndim == 3 else picture
    top, left = ((side - size) // 2 for side in picture.shape)
    return ndimage.gaussian_filter(picture[top : top + size, left : left + size], 0.6)


def spots(rng, size, count, sigma):
    picture = np.zeros((size, size))
    picture[tuple(rng.integers(0, size, (2, count)))] = rng.uniform(0.4, 1, count)
    picture = ndimage.gaussian_filter(picture, sigma)
    return picture / np.percentile(picture, 99.9)


def jitter(rng, count, sigma, drift=(0, 0)):
    shifts = rng.normal(0, sigma, (count, 2)) + np.linspace(-0.5, 0.5, count)[:, None] * drift
    return shifts - np.median(shifts, axis=0)


def case(rng, frames, truth, shifts, noise):
    frames = np.float32(frames + rng.normal(0, noise, np.shape(frames)))
    ideal = np.mean([moved(f, -s) for f, s in zip(frames, shifts)], axis=0)
    return Case(frames, truth, ideal, shifts)


def decibels(truth, picture):
    """PSNR over the truth's span, after fitting a shift and nothing else."""
    picture, inner = np.asarray(picture, float), truth[BORDER:-BORDER, BORDER:-BORDER]
    spline = ndimage.spline_filter(picture, 5, mode="mirror")

    def error(origin):
        at = np.indices(inner.shape) + np.reshape(origin, (2, 1, 1))
        seen = ndimage.map_coordinates(spline, at, order=5, mode="mirror", prefilter=False)
        return np.log10(np.mean((seen - inner) ** 2) / np.ptp(truth) ** 2 + 1e-20)

    padded = np.pad(picture - picture.mean(), 2 * BORDER)
    match = signal.correlate(padded, inner - inner.mean(), "valid", "fft")
    found = np.subtract(np.unravel_index(match.argmax(), match.shape), 2 * BORDER)
    start = np.array(min([found, (BORDER, BORDER)], key=error), float)
    simplex = start + np.array([[0, 0], [0.4, 0], [0, 0.4]])
    options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 0.003}
    return -10 * optimize.minimize(error, start, method="Nelder-Mead", options=options).fun


def shift_error(made, result):
    """Pixels by which the worst kept frame's shift is off."""
    found = np.column_stack([result.scores["shift_y"], result.scores["shift_x"]])
    miss = (found - made.shifts)[result.selected]
    return np.hypot(*(miss - np.median(miss, axis=0)).T).max()


def passes(ours, mean, ideal, miss):
    """The picture may be 0.5 dB below the plain mean and 3 dB below the ideal, in the input's own
    units. Every kept frame's shift must be within 4 pixels of the true one.
    """
    return bool(ours >= max(mean - 0.5, ideal - 3) and miss <= 4)


def verdict(made, result):
    """Whether a result passes, and a line of figures."""
    pictures = result.image, made.frames.mean(0), made.ideal
    ours, mean, ideal = (decibels(made.truth, picture) for picture in pictures)
    miss = shift_error(made, result)
    line = f"{ours:4.1f} dB (mean {mean:4.1f}, ideal {ideal:4.1f}), shifts off by {miss:4.1f}"
    return passes(ours, mean, ideal, miss), line
