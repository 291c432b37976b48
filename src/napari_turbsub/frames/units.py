"""Intensities that float32 can work with."""

from dataclasses import dataclass

import numpy as np

from .source import Array

_SAFE_CONTRAST = (1e-6, 1e6)  # float32 must hold sums of their fourth powers
_SAFE_OFFSET = 300  # times the contrast


@dataclass(frozen=True)
class Units:
    """input = working·scale + offset. The two are the same unless the input's are extreme."""

    offset: float = 0.0
    scale: float = 1.0

    @classmethod
    def for_range(cls, low: float, high: float) -> "Units":
        contrast = (high - low) or abs(high) or 1.0
        safe = _SAFE_CONTRAST[0] < contrast < _SAFE_CONTRAST[1]
        return (
            cls()
            if safe and abs(low) < _SAFE_OFFSET * contrast
            else cls(float(low), float(contrast))
        )

    def to_working(self, frame: Array) -> Array:
        if self.offset or self.scale != 1:
            frame = (frame.astype(np.float64, copy=False) - self.offset) / self.scale
        return frame.astype(np.float32) if frame.dtype == np.float64 else frame

    def to_input(self, image: Array) -> Array:
        image = image.astype(np.float64, copy=False)
        return image * self.scale + self.offset if self != Units() else image


def finite_range(values: Array) -> tuple[float, float]:
    """The least and greatest finite value; (0, 0) if there is none."""
    finite = values[np.isfinite(values)] if values.dtype.kind == "f" else values
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
