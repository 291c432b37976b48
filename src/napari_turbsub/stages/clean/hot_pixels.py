"""Finding hot and dead pixels: they stand apart in most frames, more sharply than optics allow."""

from collections.abc import Sequence
from functools import partial

import cv2
import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import grey

_MOST_SHARE = 0.02  # more than this is the scene's own texture
_NEAR = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1)])
_FAR = np.array([(-2, -2), (-2, 0), (-2, 2), (0, -2), (-2, -1), (-2, 1), (-1, -2), (-1, 2)])


def hot_pixels(sample: list[Array]) -> tuple[Array, Array]:
    """The pixels to replace (count, yx), and eight donors for each (8, count, yx)."""
    size, colour = sample[0].shape[:2], sample[0].ndim == 3
    points = blobs = np.empty((0, 2), int)
    if len(sample) >= 3 and min(size) >= 5:
        channels = range(sample[0].shape[2] if colour else 1)
        found = [_find(in_parallel(partial(grey, channel=c), sample), colour) for c in channels]
        points, blobs = (np.unique(np.vstack(kind), axis=0) for kind in zip(*found))
    # Demosaicing has spread a blob over its neighbours, so they are replaced too, from further out.
    spread = _ring(blobs, _NEAR, size).reshape(-1, 2)
    far = np.tile(_ring(blobs, _FAR[:4], size), (1, 9, 1))
    hot = np.vstack([points, blobs, spread])
    return hot, np.concatenate([_ring(points, _NEAR, size), far], axis=1)


def _ring(places: Array, steps: Array, size: tuple[int, ...]) -> Array:
    """The pixels at these steps from each place, then at the opposite steps. Borders mirror."""
    last = np.array(size) - 1
    return np.asarray(last - np.abs(last - np.abs(places + np.vstack([steps, -steps])[:, None])))


def _at(frame: Array, places: Array) -> Array:
    return np.asarray(frame[places[..., 0], places[..., 1]], np.float32)


def _find(sample: list[Array], colour: bool) -> tuple[Array, Array]:
    halves = zip(*(np.array_split(frame, 2) for frame in sample))
    typical = np.vstack(in_parallel(_median, halves), dtype=np.float32)
    filters = partial(cv2.medianBlur, ksize=3), partial(cv2.blur, ksize=(5, 5))
    medians, blurred = in_parallel(lambda apply: apply(typical), filters)
    apart = cv2.absdiff(typical, medians)
    usual = float(np.percentile(apart[:: max(len(apart) // 64, 1)], 75))
    floor = max(8 * usual, 0.04 * float(np.ptp(blurred)))
    places = np.column_stack(np.divmod(np.flatnonzero(apart > floor), apart.shape[1]))
    if not len(places):
        return places, places
    ring = _ring(places, _NEAR, typical.shape)
    around, centre = _at(typical, ring), _at(typical, places)
    sign = np.sign(centre - np.median(around, axis=0))
    # What each line through the pixel expects of it. One of them may cross another hot pixel.
    near, far = (
        np.sort(sign * np.add(*np.split(values, 2)) / 2, axis=0)
        for values in (around, _at(typical, _ring(places, _FAR, typical.shape)))
    )
    excess = sign * centre - near[-2]
    unrest = np.maximum(near[-2], far[-2]) - np.minimum(near[0], far[0])

    own, theirs = (np.array([_at(frame, where) for frame in sample]) for where in (places, ring))
    # A star or a glint shimmers with the scene; a stuck pixel holds still as its neighbours vary.
    stuck = _wander(own) < 0.04 * np.median(_wander(theirs), axis=0)
    least = np.sort(sign * (own - np.median(theirs, axis=1)), axis=0)[1]
    steady = least > np.where(stuck, 0.1, 0.7) * excess
    clipped = (around == centre).sum(axis=0) > 1
    hot = (excess > floor) & steady & ~clipped & (excess > np.where(stuck, 0.7, 7) * unrest)
    hot &= hot.sum() <= _MOST_SHARE * typical.size
    blob = colour & (near[-2] - np.median(far, axis=0) > 0.5 * excess)
    return places[hot & ~blob], places[hot & blob]


def _wander(values: Array) -> Array:
    return np.asarray(np.ptp(np.percentile(values, [10, 90], axis=0), axis=0))


def _median(sample: Sequence[Array]) -> Array:
    """By exchanges between whole frames, which vectorise where `np.median` does not."""
    frames = list(sample)
    for sweep in range(len(frames)):
        for i in range(sweep % 2, len(frames) - 1, 2):
            pair = frames[i], frames[i + 1]
            frames[i], frames[i + 1] = np.minimum(*pair), np.maximum(*pair)
    return frames[len(frames) // 2]
