"""The scene's true shape, from the motions of many frames.

The references have the mean shape of a sample. The light of each of the camera's pixels is bent by
nothing on average, over the whole recording, and that tells how the references are still bent.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import translated

from .estimator import distance
from .levels import Level
from .modes import Modes, displacement
from .transform import SPACING, Transform

_SPACING = 2 * SPACING
_INVERSE_ITERATIONS = 3
_SWINGING = 0.6  # the correlation of neighbouring frames' warps, from which they are waves
_SURE = 2  # standard errors
_SHARPNESS_POWER = 6
_SLIGHT = 0.07  # rms change of sharpness; a warp that is not quite undone causes less
_BATCH = 8  # frames, whose fields are held at once


def shape_weights(
    amplitudes: Sequence[Array], sharpness: Array, times: Array, level: Level, firmness: Array
) -> Array:
    """How much each frame says about the true shape. `times` run from 0 to 1."""
    down, _, across = np.max([one.shape for one in amplitudes], axis=0).tolist()
    bends = np.array(list(map(Modes(level.size, (down, across)).padded, amplitudes)))
    bends[:, 0, :, 0] = 0
    sizes, steps = (
        np.array([distance(one, level, firmness) ** 2 for one in each]) + 1e-12
        for each in (bends - bends.mean(axis=0), np.diff(bends, axis=0))
    )
    # Waves swing to and fro, and a plain mean would keep the half swings at both ends.
    swinging = np.clip((1 - steps.mean() / (2 * sizes.mean())) / _SWINGING, 0, 1) ** 2
    # Hot air both blurs and bends, and not evenly about the truth. Its calm spells are the sharp.
    centred = [one - one.mean() for one in (sharpness, np.log(sizes))]
    calming = -np.vdot(*centred) / (np.prod(np.linalg.norm(centred, axis=1)) + 1e-30)
    proof = np.clip(calming * np.sqrt(len(sizes)) / _SURE - 1, 0, 1) * (1 - swinging)
    proof *= sharpness.var() / (sharpness.var() + _SLIGHT**2)
    calm = np.clip(sharpness, 0.1, 10) ** _SHARPNESS_POWER / (sizes + sizes.mean() / 20)
    return np.asarray(np.sin(np.pi * times) ** swinging * calm**proof)


def true_shape(
    amplitudes: Sequence[Array], shifts: Array, weights: Array, size: tuple[int, int]
) -> Transform:
    """Where each pixel of the true scene lies in the references."""
    on_scene, on_camera = np.zeros((2, *(-(-side // _SPACING) for side in size), 2), np.float32)
    shares = (weights / weights.sum()).astype(np.float32)
    for start in range(0, len(shares), _BATCH):
        batch = slice(start, start + _BATCH)
        rays = in_parallel(lambda one: _inverse(one, size), amplitudes[batch])
        for ray, shift, share in zip(rays, shifts[batch], shares[batch]):
            on_scene += share * ray
            on_camera += share * translated(ray, -shift / _SPACING)
    # A camera that moves smears the bend, so its pixels can correct only the widest part of it.
    missed = on_camera - _smeared(on_scene, -shifts / _SPACING, shares)
    bend = on_scene + _smeared(missed, shifts / _SPACING, shares)
    height, width = (-(-side // SPACING) for side in size)
    field = np.moveaxis(_doubled(bend)[:height, :width], -1, 0)
    return Transform(size, np.eye(3), field=np.ascontiguousarray(field))


def _doubled(field: Array) -> Array:
    """At half the spacing, by a cubic."""
    for axis in (0, 1):
        own = np.moveaxis(field, axis, 0)
        wide = np.pad(own, ((1, 2), (0, 0), (0, 0)), "edge")
        doubled = np.repeat(own, 2, axis=0)
        doubled[1::2] = (9 * (wide[1:-2] + wide[2:-1]) - wide[:-3] - wide[3:]) / 16
        field = np.moveaxis(doubled, 0, axis)
    return field


def _smeared(field: Array, shifts: Array, shares: Array) -> Array:
    return np.asarray(sum(share * translated(field, by) for by, share in zip(shifts, shares)))


def _inverse(amplitudes: Array, size: tuple[int, int]) -> Array:
    """(rows, columns, yx): how far from each of a frame's pixels the references show its light."""
    forward = cv2.merge(list(displacement(amplitudes, size, _SPACING)))
    down, across = np.indices(forward.shape[:2], np.float32)
    back = -forward
    for _ in range(_INVERSE_ITERATIONS):
        places = across + back[..., 1] / _SPACING, down + back[..., 0] / _SPACING
        back = -cv2.remap(forward, *places, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    return back
