"""Finding the scene in one small grey frame.

Every frequency and every place counts by how steady it has proved to be. So what changes from frame
to frame has no weight, be it a band of flicker, a firing cell or a passing car.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy import fft

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import local_mean
from napari_turbsub.frames.separable import shifted_exactly

from .correlation import TINY, WINDOW, around_no_shift, equalised, inside, peaks_of, summit
from .newton import refined_shift

_REACH = 0.5  # of the frame's side
_GRAIN = 8  # pixels for each independent value of whitened noise
_EQUALISED_NOISE = 1 / 3  # the variance that `equalised` gives to noise
_MOST_TRUST = 10  # the steadiest place counts this many times as much as an unsteady one


@dataclass(frozen=True)
class Match:
    """The scene's (y, x) lies at (y, x) + shift in the frame."""

    shift: Array
    variance: Array  # of the shift's error, along y and x
    peaks: Array  # (count, yx): the whole-pixel shifts that match about as well, best first
    heights: Array  # of those peaks, in standard deviations of what noise gives


def filtered(image: Array, gain: Array) -> Array:
    """`gain` is over the frequencies of the cosine transform, which mirrors the borders."""
    return np.asarray(fft.idctn(fft.dctn(image) * gain, overwrite_x=True))


@dataclass(frozen=True)
class Whitened:
    """A frame as it is matched. It serves all templates with the same whitening and pattern."""

    picture: Array
    spectrum: Array  # of the equalised picture


@dataclass(frozen=True)
class Template:
    """The whitened scene, as the mean of some frames, and how far to trust each part of it."""

    scene: Array
    count: Array  # how many frames went into each pixel
    variance: Array  # of a whitened frame about the scene
    whitening: Array  # a gain for `filtered`
    pattern: Array | None = None  # fixed to the sensor

    def whitened(self, frame: Array) -> Whitened:
        white = filtered(frame if self.pattern is None else frame - self.pattern, self.whitening)
        return Whitened(white, self._spectrum(equalised(white), self._away_from_edges))

    def match(self, frame: Whitened, own_shift: Array, near: Array | None = None) -> Match:
        """Find the scene at the highest peak of the correlation, or else `near` a given shift.

        `own_shift` is where this frame went into the template, or NaN if it did not. Its share
        is taken out again, or its noise would find itself there.
        """
        scene, spectrum = self.scene, self._scene_spectrum
        if np.isfinite(own_shift).all():
            own = shifted_exactly(frame.picture, *own_shift.tolist())
            scene = _without_share(scene, self.count, own, inside(scene.shape, own_shift))
            spectrum = self._spectrum(scene, self._search_weight)
        surface = self._correlation(frame, spectrum)
        peaks = peaks_of(surface)
        peak = peaks[0] if near is None else (near + self._reach).clip(0, 2 * self._reach)
        start = (summit(surface, peak) - self._reach).tolist()
        shift, variance = np.array(
            refined_shift(frame.picture, scene, self.variance, self._real_share, *start)
        )
        return Match(shift, variance, peaks - self._reach, surface[tuple(peaks.T)])

    def best_height(self, frame: Whitened) -> float:
        return float(self._correlation(frame, self._scene_spectrum).max())

    @cached_property
    def _away_from_edges(self) -> Array:
        return inside(self.scene.shape, np.zeros(2))

    @cached_property
    def _reach(self) -> Array:
        return (np.array(self.scene.shape) * _REACH).astype(int)

    @cached_property
    def _energy(self) -> Array:
        return np.abs(local_mean(self.scene**2, WINDOW)) + TINY

    @cached_property
    def _real_share(self) -> Array:
        """How much of the template's detail at each place is the scene's, and not its own noise."""
        noise = self.variance / np.maximum(self.count, 1)
        share = np.clip(1 - 2 * noise / self._energy, 0.01, 1)
        return np.asarray(share * self._away_from_edges * (self.count > 0.5))

    @cached_property
    def _search_weight(self) -> Array:
        whole = self._energy + self.variance
        trust = np.minimum(whole / (self.variance + TINY), _MOST_TRUST)
        weight = self._real_share * trust / np.sqrt(whole)
        by_chance = np.sqrt(_GRAIN * _EQUALISED_NOISE * np.sum(weight**2 * self._energy))
        return np.asarray(weight / (by_chance + TINY), np.float32)

    @cached_property
    def _padded_size(self) -> list[int]:
        return list(map(cv2.getOptimalDFTSize, np.add(self.scene.shape, self._reach).tolist()))

    def _spectrum(self, image: Array, weight: Array) -> Array:
        padded = _padded_product(image, weight, *self._padded_size)
        return np.asarray(cv2.dft(padded, padded, nonzeroRows=image.shape[0]))

    @cached_property
    def _scene_spectrum(self) -> Array:
        return self._spectrum(self.scene, self._search_weight)

    def _correlation(self, frame: Whitened, scene_spectrum: Array) -> Array:
        """At every shift within reach, with no shift in the middle."""
        product = cv2.mulSpectrums(frame.spectrum, scene_spectrum, 0, conjB=True)
        circular = cv2.idft(product, product, cv2.DFT_REAL_OUTPUT | cv2.DFT_SCALE)
        return np.asarray(around_no_shift(circular, *self._reach.tolist()))


@kernel
def _without_share(scene: Array, count: Array, frame: Array, share: Array) -> Array:
    """It changes `frame`."""
    for y in range(scene.shape[0]):
        for x in range(scene.shape[1]):
            others = max(count[y, x] - share[y, x], np.float32(0.5))
            frame[y, x] = scene[y, x] + (scene[y, x] - frame[y, x]) * share[y, x] / others
    return frame


@kernel
def _padded_product(image: Array, weight: Array, height: int, width: int) -> Array:
    padded = np.zeros((height, width), np.float32)
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            padded[y, x] = image[y, x] * weight[y, x]
    return padded
