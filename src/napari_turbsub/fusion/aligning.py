"""Bringing one recorded frame onto the restored picture, with a single interpolation."""

from dataclasses import dataclass

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import grey
from napari_turbsub.motion.matching import Leads, Matching
from napari_turbsub.motion.resampling import resampled, sampled
from napari_turbsub.motion.transform import Transform
from napari_turbsub.screening.brightness import level
from napari_turbsub.sensor.interference import Interference
from napari_turbsub.sensor.pattern import Pattern
from napari_turbsub.sensor.repair import Repair

from .grid import Grid


@dataclass(frozen=True)
class Align:
    """Finds and undoes the motion of a frame that `repair` has mended."""

    repair: Repair
    matching: Matching
    pattern: Pattern | None = None
    interference: Interference | None = None
    colour_shifts: Array | None = None  # (y, x) for each channel

    def motion(self, frame: Array, leads: Leads, gain: float, offset: float) -> Transform:
        if self.matching.needs_guide(leads):
            frame = self.repair.guide_of_repaired(frame)
            for fault in (self.pattern, self.interference):
                frame = fault.removed(frame) if fault else frame
            frame = level(frame, gain, offset)
        return self.matching.motion(frame, leads)

    def levelled(self, frame: Array, gain: float, offset: float) -> Array:
        if gain == 1 and offset == 0:
            return frame
        frame, guide = frame.astype(np.float32), self.repair.guide_channel
        if guide is None or frame.ndim == 2:
            return level(frame, gain, offset)
        # The other channels bleach at their own rates, so they are averaged as recorded.
        frame[..., guide] = level(frame[..., guide], gain, offset)
        return frame

    def moved(self, frame: Array, motion: Transform) -> Array:
        """In float32, or in the frame's own type if its values have only changed places."""
        if self.colour_shifts is None:
            return resampled(frame, motion)
        channels = [
            sampled(grey(frame, channel), motion.places() + further[:, None, None])
            if motion.bends or motion.turns
            else resampled(grey(frame, channel), motion.shifted_by(further))
            for channel, further in enumerate(self.colour_shifts.astype(np.float32))
        ]
        return np.dstack(channels)

    def onto(self, grid: Grid, frame: Array, motion: Transform) -> tuple[Array, Array]:
        """The aligned frame on a grid with gaps, and how near each value lies to a measured one."""
        places = motion.places(1 / grid.upscale, (1 / grid.upscale - 1) / 2)
        if self.colour_shifts is None and grid.mosaic is None:
            nearness = grid.nearness(places, 0)
            return sampled(frame, places), nearness if frame.ndim == 2 else nearness[..., None]
        shifts = np.zeros((frame.shape[2], 2)) if self.colour_shifts is None else self.colour_shifts
        values, nearnesses = [], []
        for channel, further in enumerate(shifts):
            own = places + further.astype(np.float32)[:, None, None]
            values.append(sampled(grey(frame, channel), own))
            nearnesses.append(grid.nearness(own, channel))
        return np.dstack(values), np.dstack(nearnesses)
