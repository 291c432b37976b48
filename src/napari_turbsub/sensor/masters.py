"""Combining many darks or flats into one, and telling whether a flat still holds its dark."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array

_SAMPLE = 9  # frames held at once, for the median
_REJECTED = 5  # standard deviations; a cosmic ray or a star lies beyond
_NEAR_THE_DARK = 1.2  # times its mean; no flat is exposed so little
_SURE = 5  # standard errors


def combined(read: Callable[[int], Array], count: int, whole_counts: bool) -> Array:
    """The mean of `count` frames at each pixel, without the values that stand far out."""
    if count == 1:
        return read(0)
    places = np.linspace(0, count - 1, min(count, _SAMPLE)).round().astype(int)
    sample = np.array([read(int(place)) for place in places])
    median = np.median(sample, axis=0)
    sample = np.abs(sample - median, out=sample)
    # A few frames say little of one pixel's noise, so none counts as quieter than most.
    usual = max(float(np.nanpercentile(sample[:, ::3], 90)) / 1.645, float(whole_counts))
    reach = _REJECTED * np.maximum(np.median(sample, axis=0) / 0.6745, usual)
    total, kept = np.zeros(median.shape), np.zeros(median.shape, np.float32)
    for index in range(count):
        frame = read(index)
        near = np.abs(frame - median) <= reach
        total += np.where(near, frame, 0)
        kept += near
    return np.asarray(np.where(kept, total / np.maximum(kept, 1), median), np.float32)


def holds_dark(flat: Array, dark: Array) -> bool:
    """Not if it is hardly brighter than the dark, or plainly lacks the dark's hot pixels.

    Both have their rows and columns last.
    """
    if flat.mean() < _NEAR_THE_DARK * dark.mean():
        return False
    # Against the pixels two away, which have the same colour in a mosaic.
    around = np.zeros((*[1] * (flat.ndim - 2), 5, 5))
    around[..., ::2, ::2] = 1 / 9
    own, darks = (one - ndimage.correlate(one, around) for one in np.broadcast_arrays(flat, dark))
    hot = np.abs(darks) > _SURE * np.median(np.abs(darks)) / 0.6745
    if not (energy := float(np.sum(darks[hot] ** 2))):
        return True
    share, error = np.sum(own[hot] * darks[hot]) / energy, own.std() / np.sqrt(energy)
    return bool(share > min(0.5, 1 - _SURE * error))
