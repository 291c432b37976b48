"""The steady frames of one plane, each computed when it is asked for.

Bursts and keys lie at fixed times. So a frame is the same however it was reached.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from napari_turbsub.finishing.sharpening import Settings, Sharpener
from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.passes import thread_count
from napari_turbsub.frames.recent import Recent
from napari_turbsub.io.reading.cache import passing_through
from napari_turbsub.sensor.repair import Repair

from .steadying import BURST, REACH, Fused, fuse_burst, fuse_key, steady_frame
from .view import ReducedView

_MOST_AHEAD = 4  # keys that are prepared while the frames are asked for in order


@dataclass(frozen=True)
class Recipe:
    """All that decides a plane's frames."""

    frames: Frames
    repair: Repair
    keeps_shake: bool
    sharpening: Settings | None = None
    is_rgb: bool = False


class VideoPlane:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.burst_count = max(round(len(recipe.frames) / BURST), 1)
        self._ahead = min(thread_count(), _MOST_AHEAD) if thread_count() > 1 else 0
        self._recorded: Recent[list[Array]] = Recent(2)
        self._bursts: Recent[Fused] = Recent(2 * REACH + 3 + self._ahead)
        self._keys: Recent[Fused] = Recent(3 + self._ahead)
        self._frames: Recent[Array] = Recent(1)
        self._last_time = -1

    def __reduce__(self) -> tuple[type["VideoPlane"], tuple[Recipe]]:
        return VideoPlane, (self.recipe,)

    def frame(self, time: int) -> Array:
        """In the input's units. A viewer asks for it once for each channel."""
        return self._frames.get(time, self._frame)

    def _frame(self, time: int) -> Array:
        recipe, number = self.recipe, min(time // BURST, self.burst_count - 1)
        first = number - (time < self._middle(number))
        around = [one for one in (first, first + 1) if 0 <= one < self.burst_count]
        self._prepare(around, in_order=0 <= time - self._last_time <= BURST)
        self._last_time = time
        keys = [self._keys.get(one, self._key) for one in around]
        own = self._view(self._recorded.get(number, self._read)[time - self._times(number).start])
        steady = steady_frame(own, time, keys, recipe.keeps_shake)
        steady = recipe.repair.units.to_input(steady).astype(np.float32)
        if own.image.min() >= 0 and recipe.repair.units.offset >= 0:
            np.maximum(steady, 0, out=steady)
        return steady if recipe.sharpening is None else self._sharpened(steady, recipe.sharpening)

    def as_recorded(self, time: int) -> Array:
        frames = self.recipe.frames
        return next(frames.source.read(frames.indices[time : time + 1]))

    def burst(self, number: int) -> Fused:
        return self._bursts.get(number, self._burst)

    def _sharpened(self, picture: Array, settings: Settings) -> Array:
        if picture.ndim == 2 or self.recipe.is_rgb:
            return Sharpener(picture)(settings)
        return np.dstack([Sharpener(one)(settings) for one in np.moveaxis(picture, -1, 0)])

    def _prepare(self, keys: list[int], in_order: bool) -> None:
        if not self._ahead:
            return
        if not in_order:
            self._keys.forget_queue()
            self._bursts.forget_queue()
        missing = [key for key in keys if key not in self._keys]
        for number in sorted({one for key in missing for one in self._within_reach(key)}):
            self._bursts.prepare(number, self._burst)
        last = min(keys[-1] + self._ahead * in_order, self.burst_count - 1)
        for number in range(keys[-1], last + 1):
            self._keys.prepare(number, self._key)

    def _times(self, number: int) -> range:
        """The last burst takes what is left over."""
        is_last = number == self.burst_count - 1
        return range(number * BURST, len(self.recipe.frames) if is_last else (number + 1) * BURST)

    def _middle(self, number: int) -> int:
        times = self._times(number)
        return times[len(times) // 2]

    def _within_reach(self, number: int) -> range:
        return range(max(number - REACH, 0), min(number + REACH + 1, self.burst_count))

    def _read(self, number: int) -> list[Array]:
        frames = self.recipe.frames
        array = frames.source.array
        frame_bytes = prod(array.shape) // len(frames.source) * np.dtype(array.dtype).itemsize
        with passing_through(frame_bytes * BURST * (2 * REACH + 4 + self._ahead)):
            return list(frames.source.read(frames.indices[self._times(number)]))

    def _view(self, recorded: Array) -> ReducedView:
        repair = self.recipe.repair
        return ReducedView(repair(recorded).astype(np.float32), repair.guide_channel)

    def _burst(self, number: int) -> Fused:
        views = [self._view(recorded) for recorded in self._read(number)]
        return fuse_burst(views, self._times(number).start)

    def _key(self, number: int) -> Fused:
        reach = self._within_reach(number)
        # Playing forward, the newest is the one that no other thread is making.
        bursts = [self.burst(one) for one in (reach[-1], *reach[:-1])]
        bursts, own = [*bursts[1:], bursts[0]], reach.index(number)
        return fuse_key(bursts[own], bursts[:own][::-1], bursts[own + 1 :])
