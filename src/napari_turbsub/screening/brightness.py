"""Each frame's brightness against the scene's."""

from dataclasses import dataclass

import numpy as np

from napari_turbsub.frames import Array, Frames


@dataclass(frozen=True)
class Brightness:
    """For each frame: frame ≈ gain·scene + offset."""

    gain: Array
    offset: Array

    @classmethod
    def steady(cls, count: int) -> "Brightness":
        return cls(np.ones(count), np.zeros(count))

    @property
    def columns(self) -> tuple[Array, Array]:
        return self.gain, self.offset

    def take(self, positions: Array) -> "Brightness":
        return Brightness(self.gain[positions], self.offset[positions])

    @property
    def flickers(self) -> bool:
        return bool(np.any(self.gain != 1) or np.any(self.offset))

    def levelled(self, frames: Frames) -> Frames:
        return frames.then(level, *self.columns) if self.flickers else frames


def level(frame: Array, gain: float, offset: float) -> Array:
    if gain == 1 and offset == 0:
        return frame
    return np.asarray((frame - np.float32(offset)) / np.float32(gain))
