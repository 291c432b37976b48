"""Where the scene lies in the frames of one plane."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from napari_turbsub.frames import Array


class Scene(Enum):
    """How the frames differ. Only a plain scene has one reference that can show their warp."""

    PLAIN = auto()
    CHANGING = auto()  # as a living sample does
    LAYERED = auto()  # something else moves in its own way, such as an eyepiece's rim
    STREAKED = auto()  # shaking has drawn a small subject out


@dataclass(frozen=True)
class Tracking:
    """In pixels of the small frames."""

    shift: Array
    variance: Array  # of each shift's error
    shows_scene: Array
    has_scene: bool
    moves: bool  # whether a hypothesis in which the scene moves has won
    scene: Scene = Scene.PLAIN
    creeps: bool = False  # whether nothing in the view kept the shifts from following the sample

    @property
    def stand_for_scene(self) -> Array:
        """All frames, unless the subject is missing from most. Then those that show it."""
        return np.asarray(self.shows_scene | (self.shows_scene.mean() > 0.5 or not self.has_scene))


@dataclass(frozen=True)
class Trajectory:
    """One entry for each frame, in full pixels of the geometry that all parts share."""

    shift: Array  # the best guess, even where the scene was not seen
    variance: Array  # of each shift's error; infinite where the scene was not seen

    @property
    def seen(self) -> Array:
        return np.asarray(np.isfinite(self.variance).all(axis=1))

    def take(self, positions: Array | slice) -> "Trajectory":
        return Trajectory(self.shift[positions], self.variance[positions])

    def counted_from(self, place: Array) -> "Trajectory":
        return replace(self, shift=self.shift - place)

    def offset_from(self, other: "Trajectory") -> Array:
        """What separates two through the same frames, best told by the frames that both saw."""
        both = self.seen & other.seen
        trusted = next((one for one in (both, self.seen, other.seen) if one.any()), slice(None))
        # The mean of the middle half is nearly as exact as the mean, and a jolt cannot move it.
        apart = np.sort((self.shift - other.shift)[trusted], axis=0)
        quarter = len(apart) // 4
        return np.asarray(apart[quarter : len(apart) - quarter].mean(axis=0))

    def continued_by(self, later: "Trajectory", shared: int) -> "Trajectory":
        """With a trajectory whose first `shared` frames are this one's last."""
        start = len(self.shift) - shared
        end, beginning = self.take(np.s_[start:]), later.take(np.s_[:shared])
        later = later.counted_from(beginning.offset_from(end))
        # A shared frame takes the later trajectory's word only where this one has none.
        filled = (beginning.seen & ~end.seen)[:, None]
        shift, variance = (
            np.concatenate([ours[:start], np.where(filled, theirs[:shared], ours[start:])])
            for ours, theirs in ((self.shift, later.shift), (self.variance, later.variance))
        )
        rest = later.take(np.s_[shared:])
        return Trajectory(np.vstack([shift, rest.shift]), np.vstack([variance, rest.variance]))
