"""`finish`: a picture's white balance, saturation, range and gamma."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np
from numpy.typing import ArrayLike

from napari_turbsub.checks import Switch, number
from napari_turbsub.frames import Array, as_picture
from napari_turbsub.frames.filters import smooth

from .pictures import leading_axes

_BLACK_PERCENTILE = 0.2  # of the smoothed picture, so that a few dead pixels do not set it
_STRAY = 4  # times as bright as anything wider than a pixel; such a pixel is no white
_EMPTY = 0.02  # of the brightest colour; balancing a fainter one would raise only noise


@dataclass(frozen=True)
class Tone:
    """The options of `finish`."""

    balance: bool = False
    stretch: bool = False
    gamma: float = 1.0
    saturation: float = 1.0

    def __post_init__(self) -> None:
        for name in ("balance", "stretch"):
            Switch().checked(name, getattr(self, name))
        number("gamma", self.gamma, positive=True, most=10)
        number("saturation", self.saturation, most=10)

    def __bool__(self) -> bool:
        return self != Tone()

    def in_words(self) -> str:
        steps = {
            "white balance": self.balance,
            f"saturation {self.saturation:g}": self.saturation != 1,
            "a stretch to 0..1": self.stretch,
            f"gamma {self.gamma:g}": self.gamma != 1,
        }
        done = ", ".join(step for step, is_on in steps.items() if is_on)
        return f"Finished with {done}. The values are no longer the recording's."


def finish(
    image: ArrayLike,
    *,
    balance: bool = False,
    stretch: bool = False,
    gamma: float = 1,
    saturation: float = 1,
) -> Array:
    """Set a picture's colour and tone for display. This alters intensities.

    Parameters
    ----------
    image
        A grey or colour picture. It may have further axes in front, whose pictures are all
        treated alike.
    balance
        Make the darkest parts, and the subject's mean colour, neutral.
    stretch
        Take the darkest parts to 0 and the brightest to 1.
    gamma
        The power to which the share of white is raised, as in napari. Below 1 brightens.
    saturation
        A factor on the colours' distance from grey.

    Returns
    -------
    The picture as float32: from 0 to 1 with `stretch`, and otherwise in the same units.
    """
    tone, pictures = Tone(balance, stretch, gamma, saturation), np.asarray(image)
    places = list(np.ndindex(*leading_axes(pictures.shape)))
    toner = Toner.fitted(tone, lambda: (as_picture(pictures[place]) for place in places))
    finished = np.empty(pictures.shape, np.float32)
    for place in places:
        finished[place] = toner(pictures[place])
    return finished


@dataclass(frozen=True)
class Toner:
    """A tone, with the levels that were measured for it."""

    tone: Tone
    gains: Array | float = 1.0  # for red, green and blue
    offsets: Array | float = 0.0
    black: float = 0.0
    white: float = 1.0

    @classmethod
    def fitted(cls, tone: Tone, pictures: Callable[[], Iterable[Array]]) -> Self:
        """To all these pictures together, which it goes through up to twice."""
        toner = cls(tone)
        if tone.balance and (levels := [_levels(one) for one in pictures() if one.ndim == 3]):
            darks, subjects = np.mean(levels, axis=0)
            is_lit = subjects > _EMPTY * subjects.max()
            gains = np.ones(3)
            gains[is_lit] = subjects[is_lit].sum() / (is_lit.sum() * subjects[is_lit])
            toner = replace(toner, gains=gains, offsets=darks.mean() - gains * darks)
        blacks, whites = zip(*(_range(toner._coloured(one)) for one in pictures()))
        black = min(blacks) if tone.stretch else min(*blacks, 0)
        return replace(toner, black=black, white=max(whites))

    def __call__(self, picture: Array) -> Array:
        toned, span = self._coloured(picture), self.white - self.black or 1
        if self.tone.stretch:
            toned = ((toned - self.black) / span).clip(0, 1) ** self.tone.gamma
        elif self.tone.gamma != 1:
            toned = self.black + span * ((toned - self.black) / span).clip(0) ** self.tone.gamma
        if picture.shape[2:] == (4,):
            opaque = float(picture[..., 3].max()) if self.tone.stretch else 1
            toned = np.dstack([toned, picture[..., 3] / (opaque or 1)])
        return np.asarray(toned, np.float32)

    def _coloured(self, picture: Array) -> Array:
        """Balanced and saturated, without any alpha."""
        if picture.ndim == 2:
            return picture.astype(np.float32)
        colours = picture[..., :3] * np.float32(self.gains) + np.float32(self.offsets)
        if self.tone.saturation != 1:
            brightness = colours.mean(axis=2, keepdims=True)
            colours = brightness + np.float32(self.tone.saturation) * (colours - brightness)
        return np.asarray(colours.clip(0) if picture.min() >= 0 else colours, np.float32)


def _levels(picture: Array) -> tuple[Array, Array]:
    """Each colour's darkest level, and the subject's height over that. Sky has no weight in it."""
    colours = smooth(np.ascontiguousarray(picture[..., :3], np.float32), 2)[::2, ::2].reshape(-1, 3)
    darks = np.percentile(colours, _BLACK_PERCENTILE, axis=0)
    light = (colours - darks).clip(0).astype(float)
    weights = np.square(light.mean(axis=1))
    return darks, weights @ light / (weights.sum() or 1)


def _range(picture: Array) -> tuple[float, float]:
    black = float(np.percentile(smooth(picture, 1), _BLACK_PERCENTILE, axis=(0, 1)).min())
    brightest, wide = float(picture.max()), float(cv2.medianBlur(picture, 3).max())
    return black, wide if 0 < _STRAY * (wide - black) < brightest - black else brightest
