"""Bringing one recorded frame onto the restored picture, with a single interpolation."""

from dataclasses import dataclass

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import grey, shifted, translated
from napari_turbsub.stages.clean.interference import Interference
from napari_turbsub.stages.clean.pattern import Pattern
from napari_turbsub.stages.clean.repair import Repair

from .flow import Flow, warp
from .rigid import level, still_half
from .stiff_flow import StiffFlow


@dataclass(frozen=True)
class Limits:
    """The range of each of a frame's channels."""

    least_recorded: Array
    least: Array  # as recorded or as levelled
    greatest: Array


@dataclass(frozen=True)
class Align:
    """A step that levels, shifts and, given a flow, registers a frame that `repair` has mended."""

    repair: Repair
    pattern: Pattern | None = None
    interference: Interference | None = None
    flow: Flow | StiffFlow | None = None
    crisp: bool = False  # shift by a cubic that lifts fine detail a little, as blurred frames need

    def levelled(self, frame: Array, gain: float, offset: float) -> Array:
        frame, guide = frame.astype(np.float32), self.repair.guide_channel
        if guide is None or frame.ndim == 2:
            return level(frame, gain, offset)
        # The other channels bleach at their own rates, so they are averaged as recorded.
        frame[..., guide] = level(frame[..., guide], gain, offset)
        return frame

    def limits(self, frame: Array, gain: float, offset: float) -> Limits:
        ends = np.array([frame.min(axis=0).min(axis=0), frame.max(axis=0).max(axis=0)], np.float32)
        both = np.concatenate([ends, self.levelled(ends[None], gain, offset)[0]])
        return Limits(ends[0], both.min(axis=0), both.max(axis=0))

    def in_input_units(self, recorded: Array, shift: Array, gain: float, offset: float) -> Array:
        """An aligned frame for the user, which keeps the sensor's pattern."""
        frame, limits = (
            self.repair(recorded),
            self.limits(self.repair.pixels(recorded), gain, offset),
        )
        plain = self.levelled(frame, gain, offset)
        guide = self._without_pattern(frame, gain, offset) if self.pattern else plain
        return self.finished(self._moved(plain, guide, shift), [limits]).astype(np.float32)

    def finished(self, image: Array, limits: list[Limits]) -> Array:
        """Back in the input's units, without the overshoot that interpolation adds."""
        to_input = self.repair.units.to_input
        least_recorded = to_input(np.min([one.least_recorded for one in limits], axis=0))
        least = to_input(np.min([one.least for one in limits], axis=0))
        greatest = to_input(np.max([one.greatest for one in limits], axis=0))
        least = np.where(least_recorded >= 0, np.maximum(least, 0), least)
        return np.asarray(to_input(image).clip(least, greatest))

    def __call__(self, frame: Array, shift: Array, gain: float, offset: float) -> Array:
        frame = self._without_pattern(frame, gain, offset)
        return self._moved(frame, frame, shift)

    def _without_pattern(self, frame: Array, gain: float, offset: float) -> Array:
        return self.levelled(self.pattern.removed(frame) if self.pattern else frame, gain, offset)

    def _moved(self, frame: Array, guide: Array, shift: Array) -> Array:
        if self.flow is None:
            return translated(frame, shift, cubic=True) if self.crisp else shifted(frame, shift)
        guide = grey(guide, self.repair.guide_channel)
        if self.interference:
            guide = self.interference.removed(guide)
        half = self.flow(still_half(guide, shift))
        half[..., 0] += shift[1] / 2
        half[..., 1] += shift[0] / 2
        return warp(frame, half)
