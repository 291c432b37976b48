"""Fitting values into a file's type: by rounding, or by one scaling for a whole movie."""

from math import inf
from typing import Any, NamedTuple

import cv2
import numpy as np

from napari_turbsub.frames import Array

_TOP = 65535
_BYTE_RANGE = 255  # data of this range or less is spread over the 16 bits; deeper data is kept
_USUAL_RANGES = (1, _BYTE_RANGE)  # of floats
_FEWEST_LEVELS = 16  # an image that would span fewer is stretched, or it would show bands
_MOST_OVERSHOOT = 0.25  # of an edge's height; cubic interpolation stays under it at a corner too
_MOST_SHARPENING_OVERSHOOT = 0.5  # of the range
_LEAST_FILLED = 0.5  # of a usual range; a movie that fills less would look dull, and is stretched
_NEARLY_BLACK = 0.1  # of white
_MOST_STRAY_RATIO = 2  # lone pixels may widen a movie's range this much, and beyond it are clipped


class Extent:
    """The least and the greatest finite value so far."""

    def __init__(self) -> None:
        self.low, self.high = inf, -inf

    def add(self, values: Array) -> None:
        low, high = float(values.min()), float(values.max())
        if not np.isfinite([low, high]).all():
            finite = values[np.isfinite(values)]
            low, high = float(finite.min(initial=inf)), float(finite.max(initial=-inf))
        self.low, self.high = min(self.low, low), max(self.high, high)

    @property
    def bounds(self) -> tuple[float, float]:
        return (self.low, self.high) if self.low <= self.high else (0.0, 0.0)


def _limits(dtype: np.dtype[Any]) -> tuple[float, float]:
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)


def rounded(values: Array, dtype: np.dtype[Any]) -> Array:
    """The nearest values of this type, which never wrap. In whole numbers, NaN is 0."""
    if np.can_cast(values.dtype, dtype):
        return values.astype(dtype, copy=False)
    low, high = _limits(dtype)
    if values.dtype.kind != "f" and dtype.kind != "f":
        least, most = _limits(values.dtype)
        return values.clip(max(low, least), min(high, most)).astype(dtype)
    # float32 cannot hold the limits of 32 bits, nor float64 the upper one of 64.
    exact = np.promote_types(values.dtype, np.promote_types(dtype, np.float32))
    values = np.clip(
        values.astype(exact), low, high if float(high) == high else np.nextafter(float(high), 0)
    )
    if dtype.kind != "f":
        np.rint(values, out=values)
        values[np.isnan(values)] = 0
    return values.astype(dtype)


class Rounding:
    """`rounded` for each frame of a movie, keeping track of what is clipped."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._dtype, self._given = dtype, Extent()

    def __call__(self, frame: Array) -> Array:
        if not np.can_cast(frame.dtype, self._dtype):
            self._given.add(frame)
        return rounded(frame, self._dtype)

    def loss(self) -> str | None:
        """A sentence, if more was clipped than rounding and overshoot at edges explain."""
        (low, high), (least, most) = self._given.bounds, _limits(self._dtype)
        kept = max(min(high, most) - max(low, least), 0)
        if max(least - low, high - most) <= 0.5 + _MOST_OVERSHOOT * kept:
            return None
        return (
            f"The frames run from {low:.6g} to {high:.6g}, and were clipped to the {least:g} to "
            f"{most:g} that {self._dtype} holds."
        )


class Scaling(NamedTuple):
    """stored = (value − zero)·gain."""

    gain: float = 1.0
    zero: float = 0.0

    def stored(self, values: Array, dtype: np.dtype[Any]) -> Array:
        return rounded((values.astype(float) - self.zero) * self.gain, dtype)


def sixteen_bit_scale(low: float, high: float, data_range: float) -> Scaling:
    """Nothing is clipped."""
    gain = _TOP / data_range if data_range <= _BYTE_RANGE else 1.0
    fits = low >= 0 and high * gain < _TOP + 0.5
    if fits and (high - low) * gain >= _FEWEST_LEVELS:
        return Scaling(gain)
    return Scaling(_TOP / (high - low) if high > low else 1.0, low)


def display_range(
    low: float, high: float, data_range: float, may_clip: bool
) -> tuple[float, float]:
    """The values to show as black and white. With `may_clip`, overshoot can lie beyond them.

    Bytes, and floats in 0..1, are shown as they are. Deeper data seldom fills its type.
    """
    slack = _MOST_SHARPENING_OVERSHOOT * data_range * may_clip
    fits = low >= -slack and _NEARLY_BLACK * data_range <= high <= data_range + slack
    if data_range <= _BYTE_RANGE and fits:
        return 0.0, float(data_range)
    if high == low:
        return min(low, 0.0), max(high, 0.0) or float(low == 0)
    return 0.0 if 0 <= low < _NEARLY_BLACK * high else low, high


class SixteenBits:
    """Finds the scaling that keeps all of a movie's values in 16 bits."""

    dtype = np.dtype(np.uint16)

    def __init__(self) -> None:
        self._extent, self._is_whole = Extent(), True

    def add(self, frame: Array) -> None:
        self._extent.add(frame)
        self._is_whole = frame.dtype.kind != "f"

    def scaling(self) -> Scaling:
        low, high = self._extent.bounds
        if self._is_whole and low >= 0 and high <= _TOP:
            return Scaling()
        return sixteen_bit_scale(low, high, next((t for t in _USUAL_RANGES if high <= t), _TOP))


class EightBits:
    """Finds the scaling that shows a movie well in 8 bits."""

    dtype = np.dtype(np.uint8)

    def __init__(self, white: int | None = None) -> None:
        """`white` is that of the video file that the frames came from."""
        self._extent, self._without_strays, self._white = Extent(), Extent(), white

    def add(self, frame: Array) -> None:
        self._extent.add(frame)
        self._without_strays.add(cv2.medianBlur(rounded(frame, np.dtype(np.float32)), 3))

    def scaling(self) -> Scaling:
        (low, high), (least, most) = self._extent.bounds, self._without_strays.bounds
        if (
            self._white
            and self._white / _BYTE_RANGE < most <= (1 + _MOST_SHARPENING_OVERSHOOT) * self._white
        ):
            return Scaling(_BYTE_RANGE / self._white)
        if 0 < _MOST_STRAY_RATIO * (most - least) < high - low:  # a hot pixel would leave it black
            low, high = least, most
        for top in _USUAL_RANGES:
            if low >= 0 and high <= top and high - low >= _LEAST_FILLED * top:
                return Scaling(_BYTE_RANGE / top)
        if high == low:  # mid-grey, or black for zeros
            low, high = low - abs(low), high + (abs(high) or 1)
        return Scaling(_BYTE_RANGE / (high - low), low)
