"""A volume's planes, with its drift along the optical axis undone."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_turbsub.frames import Array, Source

_NEAR = 1e-3  # planes


def at_depths(
    source: Source,
    frames: range,
    depths: Array,
    planes: range | None = None,
    blanks: bool = False,
    labels: bool = False,
) -> Source:
    """Plane p of these `frames` is read at p + depth.

    A plane that has left the volume repeats the nearest, or is NaN if it `blanks`.
    """
    (count,) = source.plane_counts
    if not depths.any() and planes in (None, range(count)):
        return source
    every = np.zeros(len(source))
    every[frames.start : frames.stop] = depths.round() if labels else depths
    return replace(source, array=_AtDepths(source, every, planes or range(count), blanks, labels))


class _AtDepths:
    """It takes the slices of `Source.key`."""

    def __init__(
        self, source: Source, depths: Array, planes: range, blanks: bool, labels: bool
    ) -> None:
        self._array, self._time_axis, (self._axis,) = (
            source.array,
            source.time_axis,
            source.plane_axes,
        )
        self._depths, self._planes, self._blanks = depths, planes, blanks
        shape = source.array.shape
        self._last = shape[self._axis] - 1
        self.shape = (*shape[: self._axis], len(planes), *shape[self._axis + 1 :])
        self.dtype = np.promote_types(source.array.dtype, bool if labels else np.float32)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        times = range(self.shape[self._time_axis])[key[self._time_axis]]
        (plane,) = self._planes[key[self._axis]]
        return np.concatenate([self._plane(key, time, plane) for time in times], self._time_axis)

    def _plane(self, key: tuple[slice, ...], time: int, plane: int) -> Array:
        """By a cubic through four planes. They often lie too far apart for a longer kernel."""
        wanted = plane + self._depths[time]
        at = min(max(wanted, 0), self._last)
        below = int(at + _NEAR)
        t = max(at - below, 0)
        numbers = np.clip(below + (np.arange(-1, 3) if t > _NEAR else np.arange(1)), 0, self._last)
        own: list[Any] = list(key)
        own[self._time_axis], own[self._axis] = (
            np.s_[time : time + 1],
            np.s_[numbers[0] : numbers[-1] + 1],
        )
        block = np.asarray(self._array[tuple(own)], self.dtype)
        if self._blanks and abs(wanted - at) > 0.5:
            return np.full_like(block.take([0], self._axis), np.nan)
        if len(numbers) == 1:
            return block
        taps = (
            -t * (t - 1) * (t - 2) / 6,
            (t + 1) * (t - 1) * (t - 2) / 2,
            -(t + 1) * t * (t - 2) / 2,
            (t + 1) * t * (t - 1) / 6,
        )
        around = np.moveaxis(block.take(numbers - numbers[0], self._axis), self._axis, -1)
        value = np.expand_dims(around @ np.array(taps, self.dtype), self._axis)
        return value if (block < 0).any() else np.maximum(value, 0)
