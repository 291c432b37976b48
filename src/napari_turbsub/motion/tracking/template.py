"""Finding the scene in a batch of small grey frames.

Every frequency and every place counts by how steady it has proved to be. So what changes from frame
to frame has no weight, be it a band of flicker, a firing cell or a passing car.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from napari_turbsub.frames import Array
from napari_turbsub.frames.batches import from_cosines, to_cosines
from napari_turbsub.frames.filters import local_mean
from napari_turbsub.frames.separable import shifted_exactly

from .correlation import TINY, WINDOW, equalised, inside, peaks_of, summits
from .newton import refined_shifts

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


def filtered(images: Array, gain: Array) -> Array:
    """`gain` is over the frequencies of the cosine transform, which mirrors the borders."""
    spectra = to_cosines(images)
    spectra *= gain
    return from_cosines(spectra)


@dataclass(frozen=True)
class Whitened:
    """Frames as they are matched. They serve all templates with the same whitening and pattern."""

    pictures: Array
    spectra: Array  # of the equalised pictures

    def __getitem__(self, frames: Any) -> "Whitened":
        return Whitened(self.pictures[frames], self.spectra[frames])


@dataclass(frozen=True)
class Template:
    """The whitened scene, as the mean of some frames, and how far to trust each part of it."""

    scene: Array
    count: Array  # how many frames went into each pixel
    variance: Array  # of a whitened frame about the scene
    whitening: Array  # a gain for `filtered`
    pattern: Array | None = None  # fixed to the sensor

    def whitened(self, frames: Array) -> Whitened:
        white = filtered(frames if self.pattern is None else frames - self.pattern, self.whitening)
        return Whitened(white, self._spectra(equalised(white) * self._away_from_edges))

    def matches(
        self, frames: Whitened, own_shifts: Array, near: Array | None = None
    ) -> list[Match]:
        """Find the scene at the highest peak of each correlation, or else `near` given shifts.

        `own_shifts` are where the frames went into the template, or NaN if they did not. A frame's
        share is taken out again, or its noise would find itself there.
        """
        scenes, spectra = self.scene[None], self._scene_spectrum
        if (went_in := np.isfinite(own_shifts).all(axis=1)).any():
            scenes = np.repeat(scenes, len(own_shifts), axis=0)
            scenes[went_in] = self._without_shares(frames.pictures[went_in], own_shifts[went_in])
            spectra = self._sought(scenes)
        surfaces = self._correlations(frames.spectra * spectra)
        peaks = peaks_of(surfaces)
        best = np.array([one[0] for one in peaks])
        best = best if near is None else (near + self._reach).clip(0, 2 * self._reach)
        starts = summits(surfaces, best) - self._reach
        found = refined_shifts(frames.pictures, scenes, self.variance, self._real_share, starts)
        return [
            Match(shift, variance, own - self._reach, surface[own[:, 0], own[:, 1]])
            for shift, variance, own, surface in zip(*found, peaks, surfaces)
        ]

    def best_heights(self, frames: Whitened) -> Array:
        surfaces = self._correlations(frames.spectra * self._scene_spectrum)
        return np.asarray(surfaces.max(axis=(1, 2)))

    def _without_shares(self, pictures: Array, shifts: Array) -> Array:
        shares = inside(self.scene.shape, shifts)
        others = np.maximum(self.count - shares, np.float32(0.5))
        return np.asarray(
            self.scene + (self.scene - shifted_exactly(pictures, shifts)) * shares / others
        )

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
        sides = np.add(self.scene.shape, self._reach).tolist()
        return [fft.next_fast_len(side, real=True) for side in sides]

    def _spectra(self, images: Array) -> Array:
        height, width = self._padded_size
        return np.asarray(fft.fft(fft.rfft(images, width), height, axis=-2, overwrite_x=True))

    def _sought(self, scenes: Array) -> Array:
        """The conjugate spectra, moved so that a correlation has no shift in its middle."""
        spectra = self._spectra(scenes * self._search_weight)
        return np.asarray(np.conjugate(spectra, out=spectra) * self._to_the_middle)

    @cached_property
    def _to_the_middle(self) -> Array:
        (height, width), (down, across) = self._padded_size, self._reach
        phases = fft.fftfreq(height) * down, fft.rfftfreq(width) * across
        return np.outer(*(np.exp(-2j * np.pi * one).astype(np.complex64) for one in phases))

    @cached_property
    def _scene_spectrum(self) -> Array:
        return self._sought(self.scene)

    def _correlations(self, products: Array) -> Array:
        """At every shift within reach."""
        rows, columns = 2 * self._reach + 1
        lines = fft.ifft(products, axis=-2, overwrite_x=True)[..., :rows, :]
        return np.asarray(fft.irfft(lines, self._padded_size[1])[..., :columns])
