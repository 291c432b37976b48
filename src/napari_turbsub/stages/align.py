"""Bringing one recorded frame onto the restored picture, with a single interpolation."""

from dataclasses import dataclass

import cv2
import numpy as np

from ..frames import Array
from ..frames.filters import grey, smooth, translated
from .flow import Flow, warp
from .reference import UNSEEN, coverage
from .register import still_half
from .repair import Repair
from .stabilize import level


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

    def limits(self, frame: Array, gain: float, offset: float) -> Array:
        """For each channel: its least value as recorded, and its least and greatest in any case."""
        ends = np.array([frame.min(axis=0).min(axis=0), frame.max(axis=0).max(axis=0)], np.float32)
        ends = np.concatenate([ends[None], self.levelled(ends[None], gain, offset)])
        return np.array([ends[0, 0], ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])

    def in_input_units(self, recorded: Array, shift: Array, gain: float, offset: float) -> Array:
        frame = self.repair(recorded)
        limits = self.limits(frame, gain, offset)
        return self.finished(self(frame, shift, gain, offset), [limits]).astype(np.float32)

    def finished(self, image: Array, limits: list[Array]) -> Array:
        """Back in the input's units, without the overshoot that interpolation adds."""
        to_input = self.repair.units.to_input
        recorded, low, _ = to_input(np.min(limits, axis=0))
        low = np.where(recorded >= 0, np.maximum(low, 0), low)
        return np.asarray(to_input(image).clip(low, to_input(np.max(limits, axis=0))[2]))

    def __call__(self, frame: Array, shift: Array, gain: float, offset: float) -> Array:
        frame = self.levelled(frame, gain, offset)
        if self.flow is None:
            return translated(frame, shift, cubic=True)
        half = self.flow(still_half(grey(frame, self.repair.guide_channel), shift))
        half[..., 0] += shift[1] / 2
        half[..., 1] += shift[0] / 2
        return warp(frame, half)


def seen(recorded: Array, shift: Array) -> Array:
    """How far each pixel of the aligned frame rests on what was recorded, up to 1."""
    weight = coverage(recorded.shape, shift)
    if recorded.dtype.kind == "f" and not (finite := np.isfinite(recorded)).all():
        known = np.asarray(finite.reshape(*weight.shape, -1).all(axis=2), np.float32)
        if shift.any():
            known = np.minimum(known, smooth(cv2.erode(known, None), 1) ** 2 + np.float32(0.01))
        weight = np.maximum(weight * translated(known, shift), UNSEEN)
    return weight
