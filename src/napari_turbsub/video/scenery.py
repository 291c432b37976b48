"""All that holds still in one plane of a recording, worked out a stretch at a time when asked for.

Stretches lie at times that the recording alone decides, so the order of asking changes nothing.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, prod

import numpy as np

from napari_turbsub.finishing.blur import Blur
from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.recent import Recent
from napari_turbsub.io.reading.cache import passing_through
from napari_turbsub.progress import Progress, Stage
from napari_turbsub.sensor.repair import Repair

from .backdrop import Backdrop
from .camera import LONGEST, Span, spans_of
from .stretch import Stretch

_KEPT = 4  # blocks and scenes, unless the frames around one lie in more
_LIGHT_SAMPLE = 3  # frames


@dataclass(frozen=True)
class Scene:
    stretch: Stretch
    backdrop: Backdrop | None  # None where nothing holds still
    is_light: bool  # whether its frames have no negative values

    @property
    def times(self) -> range:
        return self.stretch.span.times

    def has_pose(self, time: int) -> bool:
        return time - self.times.start < len(self.stretch.span.shifts)

    def pose(self, time: int) -> Array:
        return np.asarray(self.stretch.poses.matrices[time - self.times.start])

    def moves_at(self, time: int) -> bool:
        return not self.backdrop or self.stretch.leads.hidden[time - self.times.start] is not None


class Scenery:
    def __init__(self, frames: Frames, repair: Repair) -> None:
        self.frames, self.repair = frames, repair
        count = ceil(len(frames) / LONGEST)
        self._bounds = [at * len(frames) // count for at in range(count + 1)]
        self._blocks: Recent[list[Span]] = Recent(_KEPT)
        self._scenes: Recent[Scene] = Recent(_KEPT)
        self.still_shares: dict[range, float] = {}  # of the stretches so far
        array = frames.source.array
        frame_bytes = prod(array.shape) // len(frames.source) * np.dtype(array.dtype).itemsize
        # A file's cache need hold no more than the frames that are being worked on.
        self._reading = partial(passing_through, 2 * LONGEST * frame_bytes)

    def __reduce__(self) -> tuple[type["Scenery"], tuple[Frames, Repair]]:
        return Scenery, (self.frames, self.repair)

    def __len__(self) -> int:
        return len(self.frames)

    def at(self, time: int, progress: Progress | None = None) -> Scene:
        frames = replace(self.frames, progress=progress)
        with self._reading():
            spans = self._blocks.get(
                bisect_right(self._bounds, time) - 1, partial(self._spans, frames)
            )
            span = spans[bisect_right(spans, time, key=lambda one: one.times.start) - 1]
            return self._scenes.get(span.times.start, lambda _: self._scene(frames, span))

    def around(self, times: range) -> list[Scene]:
        """Those in which any of these times lie, in order."""
        scenes = [self.at(max(times.start, 0))]
        while scenes[-1].times.stop < min(times.stop, len(self)):
            self._scenes.size = max(self._scenes.size, len(scenes) + 2)
            scenes.append(self.at(scenes[-1].times.stop))
        return scenes

    def repaired(self, time: int) -> Array:
        with self._reading():
            return _repaired(self.frames.one(time), self.repair)

    def blur_at(self, time: int) -> Blur | None:
        scene = self.at(time)
        if scene.backdrop is None:
            return None
        with self._reading():
            frames = self._frames_of(self.frames, scene.stretch.span)
            return scene.backdrop.blur(frames, self.repair, scene.stretch)

    def _spans(self, frames: Frames, block: int) -> list[Span]:
        return spans_of(self.repair.guides(frames), range(*self._bounds[block : block + 2]))

    def _frames_of(self, frames: Frames, span: Span) -> Frames:
        frames = frames.take(np.s_[span.times.start : span.times.start + len(span.shifts)])
        return frames.then(partial(_repaired, repair=self.repair))

    def _scene(self, frames: Frames, span: Span) -> Scene:
        frames = self._frames_of(frames, span)
        stretch = Stretch.of(frames, self.repair, span)
        self.still_shares[span.times] = stretch.still_share
        least = frames.take(frames.spread(_LIGHT_SAMPLE)).then(np.min).collect(Stage.READING)
        backdrop = Backdrop.of(frames, self.repair, stretch) if stretch.holds_still else None
        matching = replace(stretch.matching, estimator=None)  # it has served, and takes room
        return Scene(replace(stretch, matching=matching, undone=()), backdrop, min(least) >= 0)


def _repaired(recorded: Array, repair: Repair) -> Array:
    return repair(recorded).astype(np.float32, copy=False)
