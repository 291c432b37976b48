"""How far each pixel of an aligned frame shows the scene."""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import smooth
from napari_turbsub.motion.resampling import coverage, resampled
from napari_turbsub.motion.transform import Transform
from napari_turbsub.screening.events import Mask

from .aligning import Align

_DISTRUST = 4  # a power; a frame that is a sixth hidden counts half
_HIDDEN = np.float32(1e-11)  # where something hides the scene in all frames, they count alike
_UNSEEN = np.float32(1e-14)  # not 0: where no frame sees the scene, their continued edges serve
_FILLED_WEIGHT = np.float32(0.01)  # of a pixel beside a missing one
_CLIPPED_POWER = 8  # on the gain; the darkest exposure loses least where all are clipped
_FOOTPRINT = np.ones((5, 5), np.uint8)  # of the interpolation, as far as it matters


def shown_share(
    frame: Array,
    known: Array | None,
    motion: Transform,
    hidden: Mask | None,
    align: Align,
    excess: float,
) -> Array:
    """From 0 to 1. `frame` is repaired, and has `excess` times the gain of the darkest one."""
    size = frame.shape[:2]
    weight = coverage(motion, size)
    if hidden is not None:
        # A video's scene is wider than its frames.
        scene = tuple(max(own, side.stop) for own, side in zip(size, align.matching.view))
        clear = align.matching.onto_picture(hidden.clear_share(scene), scene)
        # The more is hidden, the more of its faint rim has gone unnoticed.
        weight *= clear * np.float32((1 - hidden.share) ** _DISTRUST) + _HIDDEN
    if known is not None:
        whole = np.asarray(known.reshape(*size, -1).all(axis=2), np.float32)
        if motion.bends or motion.turns or motion.shifts.any():
            whole = np.minimum(whole, smooth(cv2.erode(whole, None), 1) ** 2 + _FILLED_WEIGHT)
        weight *= resampled(whole, motion).clip(0, 1)
    repair = align.repair
    if repair.overlay:
        weight *= resampled(1 - repair.overlay.inside, motion).clip(0, 1) ** 4 + _HIDDEN
    for covered, least in (
        (repair.padding(frame), _HIDDEN),
        (_clipped(frame) if excess > 1 else None, np.float32(excess**-_CLIPPED_POWER)),
    ):
        if covered is not None:
            weight *= np.maximum(_beside(covered, motion), least)
    return np.asarray(cv2.max(weight, float(_UNSEEN), weight))


def _beside(covered: Array, motion: Transform) -> Array:
    """0 wherever the interpolation reaches a covered pixel of the frame."""
    clear = 1 - cv2.dilate(covered.view(np.uint8), _FOOTPRINT)
    down, across = motion.places()
    moved = cv2.remap(clear, across, down, cv2.INTER_NEAREST, None, cv2.BORDER_REPLICATE)
    return np.maximum(2 * cv2.blur(moved.astype(np.float32), (3, 3)) - 1, 0) * moved


def _clipped(frame: Array) -> Array | None:
    """The patches that hold the frame's greatest value. Lone pixels may do so by chance."""
    top = frame == frame.max()
    top = (top if frame.ndim == 2 else top.any(axis=2)).view(np.uint8)
    patches = cv2.morphologyEx(top, cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
    return top > 0 if cv2.countNonZero(patches) > cv2.countNonZero(top) / 2 else None
