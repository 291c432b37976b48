"""The scenes around some frames, and the steady camera's path through them."""

from dataclasses import dataclass

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.recent import Recent
from napari_turbsub.motion.transform import Transform

from . import shake
from .scenery import Scene


@dataclass(frozen=True)
class Nearby:
    scenes: list[Scene]  # which follow each other
    size: tuple[int, ...]  # of a frame
    shakes: Recent[Array] | None  # None where the shake stays in

    def at(self, time: int) -> Scene:
        return next(scene for scene in self.scenes if time in scene.times)

    def goes_on(self, time: int) -> bool:
        """Whether the next frame belongs to the same shot."""
        is_known = self.scenes[0].times.start <= time < self.scenes[-1].times.stop
        return is_known and self.at(time).has_pose(time + 1)

    def linked(self, time: int, reach: int, sign: int) -> range:
        """The earlier frame of each pair, outwards from this frame and within its shot."""
        scene = self.at(time)
        while time + sign * reach not in scene.times and (further := self.beside(scene, sign > 0)):
            scene = further
        if sign > 0:
            return range(time, min(time + reach, scene.times.stop - 1))
        return range(time - 1, max(time - reach, scene.times.start) - 1, -1)

    def beside(self, scene: Scene, is_later: bool) -> Scene | None:
        """Within its shot."""
        last = scene.times.stop - 1 if is_later else scene.times.start - 1
        return self.at(last + is_later) if self.goes_on(last) else None

    def onto_canvas(self, time: int) -> Transform:
        """From the steady picture's pixels."""
        return Transform(self.size, np.linalg.inv(self.at(time).pose(time)) @ self._shake(time))

    def pan(self, time: int) -> Array:
        """(y, x) by which the scene moves in the steady picture, from this frame to the next."""
        steady = np.linalg.inv(self._shake(time + 1)) @ self.at(time).pose(time + 1)
        return Transform(self.size, steady @ self.onto_canvas(time).matrices).shifts

    def _shake(self, time: int) -> Array:
        return np.eye(3) if self.shakes is None else self.shakes.get(time, self._new_shake)

    def _new_shake(self, time: int) -> Array:
        first, last = (time + sign * len(self.linked(time, shake.REACH, sign)) for sign in (-1, 1))
        matrices, at = [np.eye(3)[None]], first
        while at < last:  # a scene also has the pose of the next one's first frame
            scene = self.at(at)
            start, stop = scene.times.start, min(scene.times.stop, last)
            own = scene.stretch.poses.matrices[at - start : stop + 1 - start]
            matrices.append(own[1:] @ np.linalg.inv(own[0]) @ matrices[-1][-1])
            at = stop
        chain = np.concatenate(matrices)
        poses = Transform(self.size, chain @ np.linalg.inv(chain[time - first]))
        return shake.shake_of(np.arange(first, last + 1) - time, poses)
