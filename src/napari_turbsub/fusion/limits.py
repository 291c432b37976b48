"""Keeping a fused picture within the range of its frames, which interpolation can overshoot."""

from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.passes import in_bands
from napari_turbsub.progress import Stage
from napari_turbsub.screening.brightness import Brightness

from .aligning import Align

_SAMPLE = 4


def within_limits(image: Array, frames: Frames, brightness: Brightness, align: Align) -> Array:
    """The picture of these frames, back in the input's units."""
    to_input = align.repair.units.to_input
    ranges = frames.then(align.repair.pixels).then(
        partial(_ranges, align=align), *brightness.columns
    )
    own_least, own_greatest = to_input(_ends(image))
    # All the frames can only widen the range of a few, so most pictures need no pass over them.
    for some in (ranges.take(ranges.sample(_SAMPLE)), ranges):
        recorded, levelled = to_input(np.array(some.collect(Stage.FUSING))).swapaxes(0, 1)
        least = np.minimum(recorded, levelled).min(axis=(0, 1))
        least = np.where(recorded.min(axis=(0, 1)) >= 0, np.maximum(least, 0), least)
        greatest = np.maximum(recorded, levelled).max(axis=(0, 1))
        if np.all((least <= own_least) & (own_greatest <= greatest)):
            break
    return in_bands(lambda band: [to_input(band).clip(least, greatest)], image)[0]


def _ranges(frame: Array, gain: float, offset: float, align: Align) -> Array:
    """The least and greatest value of each channel, as recorded and as levelled."""
    ends = _ends(frame).astype(np.float32)
    return np.array([ends, align.levelled(ends[None], gain, offset)[0]])


def _ends(frame: Array) -> Array:
    return np.array([frame.min(axis=0).min(axis=0), frame.max(axis=0).max(axis=0)])
