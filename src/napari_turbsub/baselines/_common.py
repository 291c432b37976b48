"""What the baselines share."""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames, StackLike, own_threads
from napari_turbsub.frames.filters import grey
from napari_turbsub.frames.units import Units
from napari_turbsub.motion.levels import SMALLEST_REGISTERED
from napari_turbsub.progress import Progress, Stage


@own_threads()
def run(
    method: Callable[[Frames, Array, Units], Array], stack: StackLike, progress: Progress | None
) -> Array:
    """Call `method(frames, mean, units)` on float32 frames whose mean spans 0..1."""
    frames = Frames.of(stack, progress=progress)
    if min(frames.source.size) < SMALLEST_REGISTERED:
        raise ValueError(f"The frames must be at least {SMALLEST_REGISTERED} pixels on a side.")
    mean = frames.mean(Stage.AVERAGING)
    units = Units(float(mean.min()), float(np.ptp(mean)) or 1.0)
    if not np.isfinite(units.scale):
        raise ValueError("The stack has NaN or infinite pixels, which only restore() repairs.")
    as_float = partial(_as_float, units=units)
    image = method(frames.then(as_float), as_float(mean), units)
    return frames.source.as_frame(units.to_input(image))


def _as_float(frame: Array, units: Units) -> Array:
    return units.to_working(frame).astype(np.float32, copy=False)


def patch_mean(image: Array, side: int) -> Array:
    return np.asarray(cv2.blur(image, (side, side), borderType=cv2.BORDER_REFLECT))


def patch_variance(frame: Array, side: int) -> Array:
    picture = grey(frame)
    return np.maximum(patch_mean(picture**2, side) - patch_mean(picture, side) ** 2, 0)
