"""Outliers: dots and thin tracks in one frame, such as cosmic rays, that no optics could give.

They are replaced before a frame is interpolated, which would spread them. A star is as sharp, but
the other frames show it too. A firing cell is in one frame, but has a soft outline. And the photons
of a dim recording are too many to be exceptions.
"""

from dataclasses import dataclass
from functools import partial
from math import ceil, prod

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import by_channel, grey
from napari_turbsub.frames.kernels import frozen
from napari_turbsub.motion.transform import Transform
from napari_turbsub.progress import Stage

_SAMPLE, _FEWEST_FRAMES, _SMALLEST_SIDE = 9, 3, 8
_CELL = 4  # pixels on a side, of the grid on which the scene's own spikes are mapped
_FARTHEST = 2.5  # times the rms warp
_OVER_USUAL = 3  # times a frame's highest spike nearby, which comes to some 7 σ of white noise
_OVER_LIGHT = 6  # times the height of a soft point there, which a calm moment could sharpen
_OVER_SOFT = 10  # times a spike that the scene has there even in soft frames, up to its range
_POINT = np.ones((7, 7), np.uint8)  # what is wider is no point
_RARE, _OVER_COMMON = 0.003, 5  # a share of the pixels; an outlier is so much higher than they are
_PHOTONS = 2  # times the usual spike, which in a dim recording is one photon
_MUCH_LIGHT, _OVER_BRIGHTEST = 0.25, 2  # a share; then only spikes far above all usual ones are out
_SKIRT, _OVER_SCATTER = 0.25, 6  # of a spike; and times the scatter of the pixels around it
_TESTED_STEP, _MOST_TESTED = (
    3,
    2**12,
)  # between the pixels, and in a frame, that tell how common spikes are
_AROUND = np.indices((5, 5)).reshape(2, -1).T - 2
_SAMPLE_VALUES = 2**27  # of large frames, down to half as many are held at once

Mends = tuple[Array, Array] | None  # the (y, x) of a frame's outliers, and what replaces them


@dataclass(frozen=True)
class Outliers:
    """`poses` and `gains` have an entry for every frame of the run."""

    limits: "Limits"
    poses: Transform
    gains: Array
    per_frame: int  # how many pixels it replaces in most frames

    @classmethod
    def of(
        cls, repaired: Frames, usable: Array, poses: Transform, gains: Array, warp: float
    ) -> "Outliers | None":
        """`warp` is in pixels rms."""
        if len(usable) < _FEWEST_FRAMES or min(repaired.source.size) < _SMALLEST_SIDE:
            return None
        count = np.clip(_SAMPLE_VALUES // prod(repaired.source.frame_shape), _SAMPLE // 2, _SAMPLE)
        sample = usable[repaired.take(usable).sample(int(count))]
        reach = max(ceil(_FARTHEST * warp / _CELL), 1)
        measure = partial(_measured, poses=poses[sample], gains=gains[sample], reach=reach)
        limits, per_frame = repaired.take(sample).combine(Stage.CHANGES, measure)
        return cls(limits, poses, gains, per_frame)

    def replaced_in(self, repaired: Frames) -> Frames:
        return repaired.then(self.limits.replaced, self.poses, self.gains, effort=4)


@dataclass(frozen=True)
class Limits:
    on_scene: Array  # on a grid: the highest spike that could be the scene's own

    def replaced(self, frame: Array, pose: Transform, gain: float) -> Array:
        return mended(frame, self.mends(frame, pose, gain))

    def mends(self, frame: Array, pose: Transform, gain: float) -> Mends:
        plain, heights = _spikes(frame)
        if not len(places := self.found(frame, plain, heights, pose, gain)):
            return None
        own, theirs = frame[*places.T], plain[*places.T]
        if frame.ndim == 3:  # only in the channels that were hit
            is_hit = np.abs(own - theirs.astype(np.float32)) > heights[*places.T][:, None] / 4
            theirs = np.where(is_hit, theirs, own)
        return places, theirs

    def found(
        self, frame: Array, plain: Array, heights: Array, pose: Transform, gain: float
    ) -> Array:
        """The (y, x) of a frame's outliers, given its `_spikes`."""
        places = _above(heights, self.on_scene, gain, pose)
        if not len(places):
            return places
        last, height = np.subtract(heights.shape, 1), heights[*places.T].astype(np.float32)
        near = np.atleast_3d(frame)[*np.clip(places + _AROUND[:, None], 0, last).T].astype("f4")
        level = np.median(near, axis=1)
        scatter = np.median(np.abs(near - level[:, None]), axis=1).max(axis=1)
        skirt = np.abs(np.atleast_3d(plain)[*places.T] - level).max(axis=1)
        return places[(skirt < _SKIRT * height) & (height > _OVER_SCATTER * scatter)]


def mended(frame: Array, mends: Mends) -> Array:
    if mends is not None:
        frame = frame.copy()
        frame[*mends[0].T] = mends[1]
    return frame


def _above(heights: Array, on_scene: Array, gain: float, pose: Transform) -> Array:
    """The (y, x) whose height is over the map's, times the gain."""
    onto_grid = np.linalg.inv(pose.matrices)[:2] / _CELL
    found = np.empty(heights.size, np.uint32)  # of which few pages are ever touched
    count = _list_above(found, frozen(heights), on_scene, float(gain), onto_grid)
    return np.column_stack(divmod(found[:count].astype(np.intp), heights.shape[1]))


@kernel
def _list_above(found: Array, heights: Array, on_scene: Array, gain: float, matrix: Array) -> int:
    least, count = np.inf, 0
    for limit in on_scene.flat:
        least = gain * limit if gain * limit < least else least
    for y in range(heights.shape[0]):
        for x in range(heights.shape[1]):
            if heights[y, x] > least:
                row = int(matrix[0, 0] * y + matrix[0, 1] * x + matrix[0, 2])
                column = int(matrix[1, 0] * y + matrix[1, 1] * x + matrix[1, 2])
                row = min(max(row, 0), on_scene.shape[0] - 1)
                column = min(max(column, 0), on_scene.shape[1] - 1)
                if heights[y, x] > gain * on_scene[row, column]:
                    found[count], count = y * heights.shape[1] + x, count + 1
    return count


def _spikes(frame: Array) -> tuple[Array, Array]:
    """The median round each pixel, and how far the pixel is from it in any channel."""
    frame = frame if frame.dtype in (np.uint8, np.uint16) else frame.astype(np.float32, copy=False)
    if frame.ndim == 3 and frame.shape[2] not in (3, 4):
        plain = np.dstack([cv2.medianBlur(grey(frame, at), 3) for at in range(frame.shape[2])])
        return plain, np.abs(frame.astype(np.float32) - plain).max(axis=2)
    plain = by_channel(lambda part: cv2.medianBlur(part, 3), frame)
    heights = cv2.absdiff(frame, plain)
    return plain, heights if frame.ndim == 2 else np.maximum.reduce(cv2.split(heights))


def _measured(
    sample: list[Array], poses: Transform, gains: Array, reach: int
) -> tuple[Limits, int]:
    gain_of = gains.tolist()
    numbers, own = range(len(sample)), in_parallel(_spikes, sample)
    heights, spikes, lights = zip(
        *in_parallel(
            lambda at: _mapped(sample[at], own[at][1], poses[at], gain_of[at], reach), numbers
        )
    )
    # Under the median, as outliers too come near a place in many frames.
    usual, light = np.sort([spikes, lights], axis=1)[:, len(sample) // 4]
    usual = np.maximum(usual, np.median(usual))
    # Where light is very faint, each photon is a spike that other frames seldom repeat.
    places = _TESTED_STEP * np.indices(heights[0].shape).reshape(2, -1).T
    every = max(len(places) // _MOST_TESTED, 1)
    unusual = [
        some * (some > _OVER_USUAL * _looked_up(usual, places[::every], poses[at]))
        for at, some in enumerate(one.ravel()[::every] for one in heights)
    ]
    lit = heights[0][heights[0] > 0][::every]
    common = max(np.quantile(unusual, 1 - _RARE), _PHOTONS * np.median(lit) if len(lit) else 0)
    if _lies_in_spikes(sample, [plain for plain, _ in own]):
        common = max(common, usual.max() * _OVER_BRIGHTEST / _OVER_COMMON)
    span = min(np.ptp(plain[::2, ::2]) / gain for (plain, _), gain in zip(own, gains))
    by_seeing = np.maximum(
        _OVER_LIGHT * light, np.minimum(_OVER_SOFT * (usual - usual.min()), span)
    )
    limits = np.maximum(_OVER_USUAL * usual, by_seeing)
    bare = Limits(np.maximum(limits, _OVER_COMMON * common, dtype=np.float32))
    found = in_parallel(
        lambda at: bare.found(sample[at], own[at][0], own[at][1], poses[at], gain_of[at]), numbers
    )
    return bare, sorted(map(len, found))[len(sample) // 4]


def _lies_in_spikes(sample: list[Array], plains: list[Array]) -> bool:
    """Whether spikes carry much of the scene's light, as single photons and tiny stars do."""
    size = [-(-side // (2 * _CELL)) for side in sample[0].shape[1::-1]]
    whole, plain = (
        np.array([cv2.resize(grey(one), size, interpolation=cv2.INTER_AREA) for one in each], float)
        for each in (sample, plains)
    )
    # Some frames are held against the others, so that outliers cannot bear themselves out.
    scene = whole[::2].mean(axis=0) - whole[::2].mean()
    in_spikes, in_all = (np.vdot(scene, one[1::2].sum(axis=0)) for one in (whole - plain, whole))
    return bool(in_spikes > _MUCH_LIGHT * abs(in_all))


def _mapped(frame: Array, heights: Array, pose: Transform, gain: float, reach: int) -> list[Array]:
    """Some of its spikes; and on the grid over the scene, the highest spike and soft point."""
    light = cv2.morphologyEx(
        cv2.blur(grey(frame).astype(np.float32), (3, 3)), cv2.MORPH_TOPHAT, _POINT
    )
    down, across = (pose.places(_CELL, _CELL / 2) - _CELL / 2) / _CELL
    maps = [heights[::_TESTED_STEP, ::_TESTED_STEP]]
    for values in (heights, light):
        cells = cv2.dilate(values, np.ones((_CELL, _CELL), np.uint8))
        cells = cells[_CELL // 2 :: _CELL, _CELL // 2 :: _CELL].astype(np.float32)
        cells = cv2.dilate(cells, np.ones((2 * reach + 1,) * 2, np.uint8))
        maps.append(cv2.remap(cells, across, down, cv2.INTER_NEAREST, None, cv2.BORDER_REPLICATE))
    return [one / np.float32(gain) for one in maps]


def _looked_up(on_scene: Array, places: Array, pose: Transform) -> Array:
    """The values of a map on the grid, at these pixels of a frame."""
    back = np.linalg.inv(pose.matrices)
    cells = (back[:2, :2] @ places.T + back[:2, 2:]) / _CELL
    at = np.ravel_multi_index(tuple(cells.astype(np.intp)), on_scene.shape, mode="clip")
    return np.asarray(on_scene.take(at))
