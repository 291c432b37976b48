"""Bringing one recorded frame onto the restored picture, with a single interpolation."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import by_channel, enlarged, grey, shifted, translated
from napari_turbsub.stages.clean.interference import Interference
from napari_turbsub.stages.clean.pattern import Pattern
from napari_turbsub.stages.clean.repair import Repair
from napari_turbsub.stages.fuse.grid import Grid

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
    colour_shifts: Array | None = None  # (y, x) for each channel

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

    def onto(
        self, grid: Grid, frame: Array, shift: Array, gain: float, offset: float
    ) -> tuple[Array, Array]:
        """The aligned frame on a grid with gaps, and how near each value lies to a measured one."""
        frame = self._without_pattern(frame, gain, offset)
        flow = shift[::-1].astype(np.float32)
        if self.flow is not None:
            flow = enlarged(2 * self._half_flow(self.flow, frame, shift), frame.shape)
        places, kind = (
            grid.places(flow),
            cv2.INTER_LANCZOS4 if grid.upscale > 1 else cv2.INTER_CUBIC,
        )

        def sampled(image: Array, at: Array) -> Array:
            border = cv2.BORDER_REPLICATE
            return by_channel(
                lambda part: cv2.remap(part, at, None, kind, borderMode=border), image
            )

        if self.colour_shifts is None and grid.mosaic is None:
            nearness = grid.nearness(places, 0)
            return sampled(frame, places), nearness if frame.ndim == 2 else nearness[..., None]
        shifts = np.zeros((frame.shape[2], 2)) if self.colour_shifts is None else self.colour_shifts
        values, nearnesses = [], []
        for channel, by in enumerate(shifts):
            own = places + np.float32(by[::-1]) if by.any() else places
            values.append(sampled(grey(frame, channel), own))
            nearnesses.append(grid.nearness(own, channel))
        return np.dstack(values), np.dstack(nearnesses)

    def _moved(self, frame: Array, guide: Array, shift: Array) -> Array:
        half = None if self.flow is None else self._half_flow(self.flow, guide, shift)

        def moved(image: Array, further: Array) -> Array:
            if half is not None:
                return warp(image, half + np.float32(further[::-1] / 2) if further.any() else half)
            by = shift + further
            return translated(image, by, cubic=True) if self.crisp else shifted(image, by)

        if self.colour_shifts is None:
            return moved(frame, np.zeros(2))
        return np.dstack([moved(grey(frame, at), by) for at, by in enumerate(self.colour_shifts)])

    def _half_flow(self, flow: Flow | StiffFlow, frame: Array, shift: Array) -> Array:
        """At half size, with the shift in it."""
        guide = grey(frame, self.repair.guide_channel)
        if self.interference:
            guide = self.interference.removed(guide)
        half = flow(still_half(guide, shift))
        half[..., 0] += shift[1] / 2
        half[..., 1] += shift[0] / 2
        return half
