"""Bringing one recorded frame onto the restored picture, with a single interpolation."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import (
    by_channel,
    cut_out,
    enlarged,
    grey,
    shifted,
    translated,
    whole_view,
)
from napari_turbsub.stages.clean.interference import Interference
from napari_turbsub.stages.clean.pattern import Pattern
from napari_turbsub.stages.clean.repair import Repair
from napari_turbsub.stages.fuse.grid import Grid

from .flow import Flow, places_of, sampled_at
from .rigid import level, still_half
from .stiff_flow import StiffFlow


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

    def __call__(self, frame: Array, shift: Array, gain: float, offset: float) -> Array:
        """In float32, or in the frame's own type if its values have only changed places."""
        untouched = not (self.flow or self.pattern or offset) and gain == 1
        if untouched and self.colour_shifts is None and not (shift % 1).any():
            return cut_out(frame, whole_view(frame.shape), shift) if shift.any() else frame
        places = None
        if self.flow is not None:
            places = places_of(self._half_flow(self.flow, frame, shift, gain, offset), frame.shape)

        def moved(image: Array, by: Array) -> Array:
            if places is not None:
                return sampled_at(image, cv2.add(places, (by[1], by[0])) if by.any() else places)
            by = shift + by
            return translated(image, by, cubic=True) if self.crisp else shifted(image, by)

        frame = self._without_pattern(frame, gain, offset)
        if self.colour_shifts is None:
            return moved(frame, np.zeros(2))
        return cv2.merge([moved(*pair) for pair in zip(cv2.split(frame), self.colour_shifts)])

    def _without_pattern(self, frame: Array, gain: float, offset: float) -> Array:
        return self.levelled(self.pattern.removed(frame) if self.pattern else frame, gain, offset)

    def onto(
        self, grid: Grid, frame: Array, shift: Array, gain: float, offset: float
    ) -> tuple[Array, Array]:
        """The aligned frame on a grid with gaps, and how near each value lies to a measured one."""
        flow = shift[::-1].astype(np.float32)
        if self.flow is not None:
            flow = enlarged(2 * self._half_flow(self.flow, frame, shift, gain, offset), frame.shape)
        frame = self._without_pattern(frame, gain, offset)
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

    def _half_flow(
        self, flow: Flow | StiffFlow, frame: Array, shift: Array, gain: float, offset: float
    ) -> Array:
        """At half size, with the shift in it."""
        guide = grey(frame, self.repair.guide_channel)
        for fault in (self.pattern, self.interference):
            guide = fault.removed(guide) if fault else guide
        half = flow(level(still_half(guide, shift), gain, offset))
        half[..., 0] += shift[1] / 2
        half[..., 1] += shift[0] / 2
        return half
