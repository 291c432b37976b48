"""A grid finer than the sensor's, and how near its pixels lie to what the sensor measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import fft, ndimage

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import by_channel

from .mean import Mean

# A measured value counts at the spots within its reach: a σ in the sensor's pixels, which shrinks
# as more frames lie closer together.
_REACH_OF_ONE_FRAME, _REACH_LIMITS = 1.2, (0.12, 0.3)
_FAR = np.float32(0.005)  # the weight of an interpolated value, which fills what no frame measured
_BAND = 1 / 10  # of all frequencies along an axis, over which powers are compared


def finer_size(size: Sequence[int], upscale: float) -> tuple[int, int]:
    height, width = (int(side * upscale + 0.5) for side in size[:2])
    return height, width


@dataclass(frozen=True)
class Grid:
    """Its pixel i lies at the frames' (i + ½)/upscale − ½, so that both cover the same area."""

    frame_size: tuple[int, int]
    upscale: float = 1
    mosaic: str | None = None  # the Bayer pattern of frames that are demosaiced
    frame_count: int = 1

    @property
    def size(self) -> tuple[int, int]:
        return finer_size(self.frame_size, self.upscale)

    @property
    def has_gaps(self) -> bool:
        """Whether a frame measured only some of its values, so that other frames must fill in."""
        return self.upscale != 1 or self.mosaic is not None

    def enlarged(self, image: Array, smooth: bool = False) -> Array:
        if self.upscale == 1:
            return image
        start = (1 / self.upscale - 1) / 2
        matrix = np.array([[1 / self.upscale, 0, start], [0, 1 / self.upscale, start]])
        flags = (cv2.INTER_LINEAR if smooth else cv2.INTER_LANCZOS4) | cv2.WARP_INVERSE_MAP
        size, border = self.size[::-1], cv2.BORDER_REPLICATE
        return by_channel(
            lambda part: cv2.warpAffine(part, matrix, size, None, flags, border), image
        )

    def reduced(self, image: Array) -> Array:
        if self.upscale == 1:
            return image
        size = self.frame_size[::-1]
        return by_channel(lambda part: cv2.resize(part, size, interpolation=cv2.INTER_AREA), image)

    def nearness(self, places: Array, channel: int) -> Array:
        """How much a frame's values at these places count, by how far off a measured one is."""
        sites, period = [(0, 0)], 1
        if self.mosaic is not None:
            letter, period = "RGB"[channel], 2
            sites = [(at // 2, at % 2) for at, found in enumerate(self.mosaic) if found == letter]
        reach = np.clip(_REACH_OF_ONE_FRAME / np.sqrt(self.frame_count), *_REACH_LIMITS)
        spread = np.float32(-1 / (2 * period * reach**2))
        weight = np.full(places.shape[1:], _FAR)
        down, across = _from_nearest(places, period)
        for row, column in sites:
            # A place that is d from a pixel of one parity is 1 − d from one of the other.
            apart = np.square(down - np.float32(row))
            apart += np.square(across - np.float32(column))
            apart *= spread
            weight += cv2.exp(apart, apart)
        return weight


def _from_nearest(places: Array, period: int) -> Array:
    """The distance from the nearest multiple of the period."""
    apart = places * np.float32(1 / period)
    apart -= np.rint(apart)
    return np.asarray(np.abs(apart, out=apart) * np.float32(period))


def with_gaps_filled(interpolated: Mean, measured: Mean) -> Mean:
    """Move towards the mean of the measured values, at the frequencies where that adds detail.

    That mean is free of interpolation's blur, but each of its pixels rests on fewer frames. Where
    the frames did not move, or show nothing finer than their pixels, it adds only noise.
    """
    if interpolated.noise is None or measured.noise is None:
        return interpolated
    gained, added_noise = (
        fft.dctn(np.float32(difference), axes=(0, 1), norm="ortho")
        for difference in (measured.image - interpolated.image, measured.noise - interpolated.noise)
    )
    power, noise_power = (
        ndimage.uniform_filter(
            np.square(one, dtype=float),
            np.maximum(_BAND * np.array(one.shape[:2]), 1).astype(int),
            axes=(0, 1),
        )
        for one in (gained, added_noise)
    )
    share = np.clip(1 - noise_power / (np.abs(power) + 1e-60), 0, 1).astype(np.float32)
    image, noise = (
        fft.idctn(one * share, axes=(0, 1), norm="ortho") for one in (gained, added_noise)
    )
    return Mean(interpolated.image + image, interpolated.noise + noise, interpolated.frame_count)
