"""Bringing one recorded frame onto the restored picture, with a single interpolation."""

from dataclasses import dataclass

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import grey, translated
from napari_turbsub.stages.clean.repair import Repair

from .flow import Flow, warp
from .rigid import level, still_half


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
    flow: Flow | None = None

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
        frame = self.repair(recorded)
        limits = self.limits(frame, gain, offset)
        return self.finished(self(frame, shift, gain, offset), [limits]).astype(np.float32)

    def finished(self, image: Array, limits: list[Limits]) -> Array:
        """Back in the input's units, without the overshoot that interpolation adds."""
        to_input = self.repair.units.to_input
        least_recorded = to_input(np.min([one.least_recorded for one in limits], axis=0))
        least = to_input(np.min([one.least for one in limits], axis=0))
        greatest = to_input(np.max([one.greatest for one in limits], axis=0))
        least = np.where(least_recorded >= 0, np.maximum(least, 0), least)
        return np.asarray(to_input(image).clip(least, greatest))

    def __call__(self, frame: Array, shift: Array, gain: float, offset: float) -> Array:
        frame = self.levelled(frame, gain, offset)
        if self.flow is None:
            return translated(frame, shift, cubic=True)
        half = self.flow(still_half(grey(frame, self.repair.guide_channel), shift))
        half[..., 0] += shift[1] / 2
        half[..., 1] += shift[0] / 2
        return warp(frame, half)
