"""`sharpen`: undoing a picture's blur, and then raising its detail to taste."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from napari_turbsub.checks import Number, number
from napari_turbsub.frames import Array, as_picture
from napari_turbsub.frames.filters import grey, noise_level, smooth

from .blur import Blur
from .deconvolution import deconvolved, quickly_deconvolved
from .estimate import estimated_blur
from .gaussian import PictureSpectrum
from .pictures import leading_axes

_BAND_EDGES = (1, 2, 4)  # σ in pixels: fine detail lies below the first, coarse below the last
_BAND_NOISE = (0.6, 0.12, 0.06)  # times the noise of the picture, as each band holds
_NOISE_THRESHOLD = 1.5  # standard deviations; fainter detail is hardly raised
_SKY_PERCENTILES, _EVEN_SKY = (2, 15, 30), 0.03  # sky if they lie within this share of the range
_GAIN = Number("GAIN", most=100, signed=True)


@dataclass(frozen=True)
class Settings:
    """The options of `sharpen`."""

    sigma: float | None = None
    amount: float = 1.0
    damping: float = 1.0
    blur: Mapping[str, float] | None = None
    fine: float = 0.0
    medium: float = 0.0
    coarse: float = 0.0

    def __post_init__(self) -> None:
        number("sigma", 0 if self.sigma is None else self.sigma, most=100)
        number("amount", self.amount)
        number("damping", self.damping, positive=True)
        for name in ("fine", "medium", "coarse"):
            _GAIN.checked(name, getattr(self, name))
        if self.blur is not None:
            Blur.from_mapping(self.blur)

    @property
    def is_gaussian(self) -> bool:
        return self.blur is None and self.sigma is not None


@runtime_checkable
class SharpensItself(Protocol):
    """As a steady video does, frame by frame when they are asked for."""

    def sharpened(self, settings: Settings) -> Any: ...


def sharpen(
    image: ArrayLike,
    sigma: float | None = None,
    *,
    amount: float = 1.0,
    damping: float = 1.0,
    blur: Mapping[str, float] | None = None,
    fine: float = 0.0,
    medium: float = 0.0,
    coarse: float = 0.0,
) -> Array:
    """Undo a blur. This alters intensities, so measure on the image from before it.

    Parameters
    ----------
    image
        A grey or colour picture. Given `sigma` or `blur`, it may have further axes in front, such
        as planes or times.
    sigma
        The σ of a Gaussian blur, in pixels. With `blur`, that one is made as strong as this.
    amount
        How much of the correction to apply; 0 is none, and above 1 exaggerates it.
    damping
        A factor on the noise power. Raise it if the result is grainy or rings.
    blur
        `Result.blur`, which was measured from the frames. With neither this nor `sigma`, the blur
        is estimated from the picture, as none for a sharp one.
    fine, medium, coarse
        How much more of the detail of about 1, 2 and 4 pixels to add; 1 doubles it.

    Returns
    -------
    The picture as float32, in the same units. It has no negative values if it had none before.
    """
    settings = Settings(sigma, amount, damping, blur, fine, medium, coarse)
    if isinstance(image, SharpensItself):
        return image.sharpened(settings)
    shape = np.shape(image)
    leading = leading_axes(shape)
    if not leading or (sigma is None and blur is None):
        return Sharpener(image)(settings)
    pictures, sharp = np.asarray(image), np.empty(shape, np.float32)
    for place in np.ndindex(*leading):
        sharp[place] = Sharpener(pictures[place])(settings)
    return sharp


class Sharpener:
    """One grey or colour picture, with what makes it quick to try other settings."""

    def __init__(self, image: ArrayLike, is_quick: bool = False) -> None:
        self._is_quick = is_quick
        self._image = as_picture(image).astype(np.float64)
        self._span = float(np.ptp(self._image)) or 1.0
        self._unit = ((self._image - self._image.mean(axis=(0, 1))) / self._span).astype(np.float32)
        self._undone: tuple[object, Array] | None = None

    @cached_property
    def _spectrum(self) -> PictureSpectrum:
        return PictureSpectrum(self._unit)

    @cached_property
    def estimated_blur(self) -> dict[str, float]:
        return estimated_blur(
            grey(self._unit[..., :3] if self._unit.ndim == 3 else self._unit)
        ).as_mapping()

    @cached_property
    def _floor(self) -> Array | float:
        """Nothing is darker than empty sky, so a planet or a star gets no dark moat."""
        sample = smooth(self._unit, 1)[::2, ::2]
        darkest, sky, rim = np.percentile(sample, _SKY_PERCENTILES, axis=(0, 1))
        if np.max(rim - darkest) > _EVEN_SKY:
            return -np.inf
        return np.asarray(np.minimum(self._image, self._image.mean(axis=(0, 1)) + sky * self._span))

    def __call__(self, settings: Settings) -> Array:
        asked = settings.sigma, settings.blur, settings.damping
        if self._undone is None or self._undone[0] != asked:
            self._undone = asked, self._lost(settings)
        added = np.float32(settings.amount) * self._undone[1]
        gains = settings.fine, settings.medium, settings.coarse
        if any(gains):
            added += _raised_detail(self._unit + added, gains, settings.damping)
        sharp = self._image + added * np.float64(self._span)
        if not (settings.is_gaussian or self._is_quick):
            sharp = np.maximum(sharp, self._floor)
        return np.asarray(sharp.clip(0) if self._image.min() >= 0 else sharp, np.float32)

    def _lost(self, settings: Settings) -> Array:
        if settings.is_gaussian and settings.sigma is not None:
            return self._spectrum.lost_to_gaussian(settings.sigma, settings.damping)
        blur = Blur.from_mapping(settings.blur or self.estimated_blur)
        blur = blur if settings.sigma is None else blur.with_sigma(settings.sigma)
        lost, colours = np.zeros_like(self._unit), np.s_[..., :3] if self._unit.ndim == 3 else ...
        undo = quickly_deconvolved if self._is_quick else deconvolved
        lost[colours] = undo(self._unit[colours], blur, settings.damping) - self._unit[colours]
        return lost


def _raised_detail(picture: Array, gains: tuple[float, ...], damping: float) -> Array:
    """Only the brightness is raised, and only where its detail stands out from the noise."""
    finer = grey(picture if picture.ndim == 2 else picture[..., :3])
    noise, added = noise_level(finer), np.zeros_like(finer)
    for sigma, share, gain in zip(_BAND_EDGES, _BAND_NOISE, gains):
        coarser = smooth(finer, sigma)
        band, finer = finer - coarser, coarser
        power = smooth(band * band, sigma) + np.float32(1e-30)
        drowned = damping * (_NOISE_THRESHOLD * share * noise) ** 2 if gain > 0 else 0
        added += np.float32(gain) * band * power / (power + np.float32(drowned))
    if picture.ndim == 2:
        return added
    return np.asarray(added[..., None] * (np.arange(picture.shape[2]) < 3))
