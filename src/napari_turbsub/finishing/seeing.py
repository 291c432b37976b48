"""What a picture's frames show of its blur.

A picture alone cannot tell a halo from a soft scene. Its frames can: the air blurs each by another
amount, so at every frequency their contrast scatters in proportion to what the air takes.
"""

from dataclasses import dataclass

import numpy as np

from napari_turbsub.frames import Array

from .tiles import RINGS, in_bands

_FLOOR_FROM = 2.7  # radians a pixel; above it a frame holds little but noise
_LEAST_SCATTER, _LEAST_WARP = 0.003, 0.05  # a share of the contrast, and pixels
_FAINT = 0.1  # speckle, over the picture's power
_CLEAR = 3  # times the noise
_TELLING_BANDS = 10  # the finer ones hold the floor


@dataclass(frozen=True)
class Seeing:
    """Spectra over the picture's tiles, and what the run measured of the frames."""

    frames: Array  # one for each of a sample, as recorded
    picture: Array
    noise: Array  # of the picture, from its two halves
    differences: Array  # of one registered frame from the rest: its noise and its speckle
    warp: float  # pixels rms
    luck: float
    kept: int

    def cues(self, least_power: float) -> Array:
        """Logarithms of ratios, so that the units do not matter."""
        is_floor = RINGS > _FLOOR_FROM
        floors = self.frames[:, is_floor].mean(axis=1, keepdims=True) + least_power
        floor, picture = floors.mean(), in_bands(self.picture) + least_power
        frames = in_bands(self.frames) + least_power
        ratios = [
            (in_bands(self.noise) + least_power) / picture,
            (in_bands(self.differences) + least_power) / picture,
            frames.mean(axis=0) / picture,  # what choosing and registering have gained or lost
            _LEAST_SCATTER + np.log(frames).std(axis=0) / 2,
            _LEAST_SCATTER + _shared_scatter((frames - floors) / (frames - floors + floor).mean(0)),
            np.maximum(np.percentile(frames - floors, 90, axis=0), floor / 10) / picture,
        ]
        speckle = (in_bands(self.differences) - floor) / (picture + floor / self.kept)
        single = floor / picture[-1], self.warp + _LEAST_WARP, len(frames), self.kept
        by_band = np.array(ratios)[:, :_TELLING_BANDS].ravel()
        return np.array([*np.log([*by_band, *single]), *np.arcsinh(speckle / _FAINT), self.luck])

    def jitter(self, least_power: float) -> float:
        """The variance, in square pixels, by which the registered frames seem to lie apart.

        Frames that scatter so pass exp(−variance·ω²) of the power, and differ by all the rest.
        """
        floor = self.frames[:, RINGS > _FLOOR_FROM].mean() + least_power
        scene = np.maximum(self.picture - self.noise, least_power)
        lost = np.log1p((self.differences - floor).clip(0) / scene)
        weights = (scene / (scene + _CLEAR * self.noise + floor / _CLEAR)) ** 4
        return float(weights @ (lost * RINGS**2) / (weights @ RINGS**4 + 1e-3))


def _shared_scatter(shares: Array) -> Array:
    """Of each band with the next. Blur changes both, and noise each on its own."""
    changes = np.nan_to_num(shares - shares.mean(axis=0)).clip(-10, 10)
    return np.asarray(np.sqrt(np.mean(changes * np.roll(changes, -1, axis=1), axis=0).clip(0)) / 2)
