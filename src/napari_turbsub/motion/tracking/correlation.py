"""Correlating small grey pictures, and reading the peaks. Each function also takes a batch."""

import itertools

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.batches import medians, per_frame
from napari_turbsub.frames.separable import tent_mean

WINDOW = 7  # pixels; of every local mean
TINY = np.float32(1e-20)

_MARGIN = 4  # pixels at the border, where filters have seen a mirrored frame
_MOST_PEAKS = 16
_RIVAL = 0.5  # of the highest peak; a lower one is no candidate
_NEIGHBOURS = np.indices((3, 3)).reshape(2, -1, 1) - 1


def inside(size: tuple[int, ...], shifts: Array) -> Array:
    """1 where (y, x) + shift lies well within a frame of this size, fading to 0 at its edge."""
    rows, columns = (
        np.square(np.clip(np.minimum(at + 1, side - at) / _MARGIN, 0, 1), dtype=np.float32)
        for axis, side in enumerate(size[-2:])
        for at in [np.arange(side) + shifts[..., axis, None]]
    )
    return np.asarray(rows[..., None] * columns[..., None, :])


def equalised(images: Array) -> Array:
    """With strong detail toned down, so that a wide scene outvotes a small, bright thing."""
    energy = tent_mean(images * images, WINDOW)
    some = np.ascontiguousarray(energy[..., ::4, ::4])
    energy += per_frame(2 * medians(some) + 1e-4 * some.mean(axis=(-2, -1)) + TINY)
    return np.asarray(np.divide(images, np.sqrt(energy, out=energy), out=energy))


def peaks_of(surfaces: Array) -> list[Array]:
    """For each of a batch, the (count, yx) of those that rival its highest, best first."""
    last, highest = np.array(surfaces.shape[1:]) - 1, surfaces.max(axis=(1, 2))
    least = per_frame(np.where(highest > 0, _RIVAL * highest, np.inf))
    frames, *place = np.unravel_index(np.flatnonzero(surfaces >= least), surfaces.shape)
    rows, columns = np.clip(_NEIGHBOURS + np.array(place)[:, None], 0, last[:, None, None])
    heights = surfaces[frames, *place]
    tops = np.flatnonzero(heights >= surfaces[frames, rows, columns].max(axis=0))
    tops = tops[np.lexsort((-heights[tops], frames[tops]))]
    places, middle = np.column_stack(place)[tops], (last[None] + 1) // 2
    ends = np.searchsorted(frames[tops], np.arange(len(surfaces) + 1)).tolist()
    return [
        places[start:stop][:_MOST_PEAKS] if stop > start else middle
        for start, stop in itertools.pairwise(ends)
    ]


def summits(surfaces: Array, peaks: Array) -> Array:
    """The top of a parabola through one peak of each of a batch, along each axis."""
    tops, frames, last = (
        peaks.astype(float),
        np.arange(len(peaks)),
        np.array(surfaces.shape[1:]) - 1,
    )
    for axis, step in enumerate(np.eye(2, dtype=int)):
        before, at, after = (
            surfaces[frames, *np.clip(peaks + way * step, 0, last).T].astype(float)
            for way in (-1, 0, 1)
        )
        fall = 2 * at - before - after
        has_top = (fall > 0) & (peaks[:, axis] > 0) & (peaks[:, axis] < last[axis])
        tops[:, axis] += np.clip((after - before) / np.where(has_top, 2 * fall, np.inf), -1, 1)
    return tops
