"""The steady frames of one plane: the backdrop, and over it whatever moves."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_turbsub.finishing.sharpening import Settings, Sharpener
from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import enlarged, reduced_view
from napari_turbsub.frames.passes import thread_count
from napari_turbsub.frames.recent import Recent
from napari_turbsub.motion.resampling import resampled
from napari_turbsub.motion.transform import Transform

from . import shake, tracks
from .fading import Fade
from .links import Link
from .movers import NEAR, steady_movers
from .nearby import Nearby
from .scenery import Scene, Scenery
from .steadied import Steadied, boxes_round
from .view import per_pixel

_FADE = 16  # frames on either side of where two stretches meet
_MOST_AT_ONCE = 8  # frames, while they are asked for in order
_MOVERS_DAMPING = 6  # they draw on fewer frames than the backdrop, whose noise the blur states


@dataclass(frozen=True)
class Recipe:
    """All that decides a plane's frames."""

    scenery: Scenery
    keeps_shake: bool
    is_rgb: bool
    sharpening: Settings | None = None


class VideoPlane:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self._at_once = min(2 * thread_count(), _MOST_AT_ONCE) if thread_count() > 1 else 1
        reached = 2 * (tracks.REACH + self._at_once)
        self._recorded: Recent[Array] = Recent(2 * NEAR + 1 + self._at_once)
        self._shakes: Recent[Array] | None = None if recipe.keeps_shake else Recent(reached)
        self._steadied: Recent[Steadied] = Recent(reached + tracks.REACH)
        self._links: Recent[Link] = Recent(reached)
        self._backdrops: Recent[Array] = Recent(3)
        self._fades: Recent[tuple[Fade, Array]] = Recent(2)
        self._frames: dict[int, Array] = {}
        self._last_time = -1

    def __reduce__(self) -> tuple[type["VideoPlane"], tuple[Recipe]]:
        return VideoPlane, (self.recipe,)

    def frame(self, time: int) -> Array:
        """In the input's units. A viewer asks for it once for each channel."""
        frames, count = self._frames, self._at_once if time == self._last_time + 1 else 1
        self._last_time = time
        if time not in frames:
            times = range(time, min(time + count, len(self.recipe.scenery)))
            self._frames = frames = dict(zip(times, self._made(times)))
        return frames[time]

    def as_recorded(self, time: int) -> Array:
        return np.asarray(self.recipe.scenery.frames.one(time))

    def nearby(self, times: range, reach: int) -> Nearby:
        scenery = self.recipe.scenery
        scenes = scenery.around(range(times.start - reach, times.stop + reach))
        return Nearby(scenes, scenery.frames.source.size, self._shakes)

    def _made(self, times: range) -> list[Array]:
        """Stretches are worked out first, as that takes all the pool's threads."""
        near = self.nearby(times, shake.REACH + 1)
        if any(near.at(time).moves_at(time) for time in times):
            near = self.nearby(times, shake.REACH + 1 + tracks.REACH)
            linked = range(times.start - tracks.REACH, times.stop + tracks.REACH - 1)
            missing = [one for one in linked if one not in self._links and near.goes_on(one)]
            in_parallel(partial(self._link, near), missing)
        return in_parallel(partial(self._frame, near), times)

    def _frame(self, near: Nearby, time: int) -> Array:
        units, scene = self.recipe.scenery.repair.units, near.at(time)
        picture = self._still(near, time) if scene.backdrop else self._read(time)
        if scene.moves_at(time):
            picture = self._with_movers(near, time, picture.astype(np.float32))
        steady = units.to_input(picture).astype(np.float32)
        return np.maximum(steady, 0) if scene.is_light and units.offset >= 0 else steady

    def _still(self, near: Nearby, time: int) -> Array:
        scene, motion = near.at(time), near.onto_canvas(time)
        picture, times = self._backdrop(scene), scene.times
        is_late = 2 * time + 1 >= times.start + times.stop
        inside = times.stop - time - 0.5 if is_late else time - times.start + 0.5
        share = 0.5 - 0.5 * inside / min(_FADE, len(times) / 2)
        if share > 0 and (other := near.beside(scene, is_late)) and other.backdrop:
            key = 2 * times.start + is_late
            fade, brought = self._fades.get(key, lambda _: self._fade(scene, other))
            picture, bend = fade.faded(picture, brought, share)
            motion = bend.after(motion)
        return scene.stretch.exposures[time - times.start].applied(resampled(picture, motion))

    def _backdrop(self, scene: Scene) -> Array:
        """It is sharpened once, and so cannot flicker."""
        assert scene.backdrop is not None
        picture, settings = scene.backdrop.mean.image, self.recipe.sharpening
        if settings is None:
            return picture
        return self._backdrops.get(scene.times.start, lambda _: self._sharpened(picture, settings))

    def _fade(self, scene: Scene, other: Scene) -> tuple[Fade, Array]:
        assert scene.backdrop is not None
        assert other.backdrop is not None
        shared = max(scene.times.start, other.times.start)
        matrix = np.linalg.inv(other.pose(shared)) @ scene.pose(shared)
        fade = Fade.between(
            scene.backdrop,
            other.backdrop,
            Transform(scene.stretch.poses.size, matrix),
            scene.stretch.tolerance,
            self.recipe.scenery.repair.guide_channel,
        )
        return fade, fade.brought(self._backdrop(other))

    def _with_movers(self, near: Nearby, time: int, picture: Array) -> Array:
        """Painted into the picture."""
        moving, settings = self._steady(near, time).moving, self.recipe.sharpening
        if moving is None:
            return picture
        later, earlier = (
            [self._link(near, one) for one in near.linked(time, tracks.REACH, sign)]
            for sign in (1, -1)
        )
        frames = {
            lag: self._steady(near, time + lag) for lag in range(-len(earlier), len(later) + 1)
        }
        for box in boxes_round(moving):
            movers = steady_movers(box, lambda lag: self._read(time + lag), frames, later, earlier)
            if settings:
                damped = replace(settings, damping=settings.damping * _MOVERS_DAMPING)
                movers = self._sharpened(movers, damped, is_quick=True)
            share = enlarged(moving[reduced_view(box, 2)], movers.shape)
            picture[box] = movers + per_pixel(1 - share, movers) * (picture[box] - movers)
        return picture

    def _read(self, time: int) -> Array:
        return self._recorded.get(time, self.recipe.scenery.repaired)

    def _steady(self, near: Nearby, time: int) -> Steadied:
        def steadied(_: int) -> Steadied:
            scenery = self.recipe.scenery
            guide = scenery.repair.guide_of_repaired(scenery.repaired(time))
            return Steadied.of(guide, near.at(time).stretch, time, near.onto_canvas(time))

        return self._steadied.get(time, steadied)

    def _link(self, near: Nearby, time: int) -> Link:
        pair = (self._steady(near, one) for one in (time, time + 1))
        return self._links.get(time, lambda _: Link.between(next(pair), next(pair), near.pan(time)))

    def _sharpened(self, picture: Array, settings: Settings, is_quick: bool = False) -> Array:
        if picture.ndim == 2 or self.recipe.is_rgb:
            return Sharpener(picture, is_quick)(settings)
        channels = np.moveaxis(picture, -1, 0)
        return np.dstack([Sharpener(one, is_quick)(settings) for one in channels])
