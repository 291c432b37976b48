"""Finding the part of a scene that is not empty sky. Only there is a warp worth its time."""

from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View, halve, local_mean, reduced_view, smooth, translated
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.motion.resampling import coverage
from napari_turbsub.motion.transform import Transform
from napari_turbsub.progress import Stage

from .lucky import detail

_SAMPLE = 16
_FLAT_PERCENTILE = 25  # of the pixels, by their scatter
_WIDTH = 5  # pixels, about the image of a moon
_OVER_NOISE = 0.5  # of one frame's; fainter detail could not be followed
_BLURRED, _HALO = 0.1, 0.01  # the same for coarser detail; and of the strongest such
_BY_CHANCE = 10  # times what noise leaves in the mean
# These three are shares of the strongest detail, in energy.
_NO_NOISE = 1e-9  # a sky with less was clipped or compressed
_FAINT = 3e-5  # compression leaves as much in such a sky
_MOTTLE = 3e-3  # real skies have up to 1e-3, and textures 0.1
_MOTTLE_OF_NOISE = 0.01  # of a frame's noise; white noise leaves a tenth of this
_RESTLESS = 3  # times the noise; the scatter of real skies reaches 2
_SEEN = 0.5  # frames
_MARGIN = 18  # pixels at full size, for the halo, the warp and the seam with the sky
_HIDES_TEXTURE = 2.5  # pixels rms; such a warp blurs a faint texture into what seems empty sky
_MOST_SHARE = 0.5  # of the view; leaving out less would gain little


def extent_of(guides: Frames, small: SmallFrames, shift: Array) -> View | None:
    """The small frames rule out most scenes cheaply, but could miss a star or a fine texture."""
    still_small = small.frames.then(translated, shift / small.step)
    coarse = _extent_in(still_small, shift, small.step, small.full_size)
    if coarse is None or small.step <= 2:
        return coarse
    return _extent_in(guides.then(halve).then(translated, shift / 2), shift, 2, small.full_size)


def may_hide_texture(warp: float) -> bool:
    return warp > _HIDES_TEXTURE


def _extent_in(still: Frames, shift: Array, step: int, full_size: tuple[int, int]) -> View | None:
    """A box round all the detail, at full size and on even pixels. None if it is most of the view.

    `still` are grey frames with their `shift` undone, in pixels that are `step` of the full size.
    """
    sample = still.sample(_SAMPLE)
    each = still.take(sample).then(_summands, shift[sample] / step)
    stage, count = Stage.WARP, len(sample)
    return each.from_total(stage, partial(_box, count=count, step=step, full_size=full_size))


def _summands(still: Array, shift: Array) -> tuple[Array, Array, Array]:
    weight = coverage(Transform.posed(still.shape, shift), still.shape) + np.float32(1e-14)
    return still * weight, detail(still) ** 2 * weight, weight


@dataclass(frozen=True)
class _Scene:
    picture: Array
    noise: float = 0.0  # the variance that one frame's noise has in the band of `detail`
    scatter: Array | None = None  # the frames' variance in that band, at every second pixel

    @classmethod
    def from_sums(cls, total: Array, energy: Array, weight: Array, count: int) -> "_Scene":
        picture = (total / weight).astype(np.float32)
        excess = (energy / weight).astype(np.float32) - detail(picture) ** 2
        scatter = smooth(excess, 4)[::2, ::2] * (count / max(count - 1, 1))
        # Warp scatters the frames only where there is detail; noise does so everywhere.
        noise = float(np.percentile(scatter, _FLAT_PERCENTILE))
        return cls(picture, noise, np.maximum(scatter, noise)) if noise > 0 else cls(picture)


def _box(sums: list[Array], count: int, step: int, full_size: tuple[int, int]) -> View | None:
    scene = _Scene.from_sums(sums[0], sums[1], sums[2], count)
    energy = local_mean(detail(scene.picture) ** 2, _WIDTH)
    fewest = cv2.erode(sums[2].astype(np.float32), np.ones((_WIDTH, _WIDTH), np.uint8))
    strongest = float(energy.max())
    shown = energy > (_OVER_NOISE + _BY_CHANCE / fewest) * scene.noise
    if scene.noise <= _NO_NOISE * strongest:
        shown &= energy > _FAINT * strongest
    # Motion blurs the fine detail out of the mean, most of all far from the centre of a turn.
    coarser = local_mean((smooth(scene.picture, 1) - smooth(scene.picture, 2)) ** 2, _WIDTH)
    shown |= coarser > max(
        (_BLURRED + _BY_CHANCE / 4 / fewest.max()) * scene.noise, _HALO * coarser.max()
    )
    shown &= fewest > _SEEN
    if not shown.any():
        return None
    rows, columns = (
        slice(
            max(int(places[0]) * step - _MARGIN, 0) // 2 * 2,
            min((int(places[-1]) + 1) * step + _MARGIN, size),
        )
        for places, size in zip(map(np.flatnonzero, (shown.any(1), shown.any(0))), full_size)
    )
    area = (rows.stop - rows.start) * (columns.stop - columns.start)
    if area >= _MOST_SHARE * full_size[0] * full_size[1]:
        return None
    outside = fewest > _SEEN
    outside[reduced_view((rows, columns), step)] = False
    return (rows, columns) if _is_sky(scene, outside, strongest) else None


def _is_sky(scene: _Scene, outside: Array, strongest: float) -> bool:
    """A warp blurs a texture out of the mean, so that it too seems empty there.

    Where it fills the view, it is taken for noise, but its coarser detail is left in the mean.
    Where it fills a part, the frames scatter more than in the rest.
    """
    if not outside.any():
        return False
    coarser = smooth(scene.picture, 2) - smooth(scene.picture, 4)
    mottle = np.median(coarser[outside] ** 2)
    if mottle > max(_MOTTLE * strongest, _MOTTLE_OF_NOISE * scene.noise):
        return False
    if scene.scatter is None:
        return True
    most = scene.scatter[outside[::2, ::2]].max(initial=0)
    return bool(most <= max(_RESTLESS * scene.noise, _NO_NOISE * strongest))
