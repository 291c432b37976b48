"""Finding lone pixels that stand apart in most frames, more sharply than most optics allow.

They are only suspects: a steady star or a dot of print looks the same.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import grey, median_frame
from napari_turbsub.frames.passes import in_bands

_SMALLEST_SIDE = 5
_FEWEST_FRAMES = 3
_MOST_IN_MEDIAN = 9  # frames; the rest only have to bear the suspects out
_MOST_SHARE = 0.02  # more than this is the scene's own texture
_OVER_USUAL = 8  # times the upper quartile of all pixels' departures from their neighbours
_LEAST_CONTRAST = 0.04  # of the scene's range
_STUCK = 0.04  # of its neighbours' variation in time
# The share of its excess that a pixel must keep in nearly all frames. A bright part of the scene
# can drift past one that is stuck.
_KEPT, _KEPT_IF_STUCK = 0.7, 0.1
_SHARP, _SHARP_IF_STUCK = 7, 0.7  # the excess, over the spread of the pixels around it
_DEMOSAICED = 0.5  # of the excess, which its neighbours share
_NO_SKIRT = 0.02  # of the excess; optics spread more than this to the neighbours
_NEAR = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1)])
_FAR = np.array([(-2, -2), (-2, 0), (-2, 2), (0, -2), (-2, -1), (-2, 1), (-1, -2), (-1, 2)])


@dataclass(frozen=True)
class Suspects:
    places: Array  # (count, yx)
    donors: Array  # (8, count, yx): the pixels whose median replaces each
    stuck: Array  # whether it lacks both the noise and the blur that light would give it

    @classmethod
    def none(cls) -> "Suspects":
        return cls(np.empty((0, 2), int), np.empty((8, 0, 2), int), np.empty(0, bool))

    def __len__(self) -> int:
        return len(self.places)

    def only(self, flags: Array) -> "Suspects":
        return Suspects(self.places[flags], self.donors[:, flags], self.stuck[flags])

    def replaced(self, frame: Array) -> Array:
        if not len(self):
            return frame
        frame = frame.copy()
        donors = frame[self.donors[..., 0], self.donors[..., 1]]
        frame[tuple(self.places.T)] = np.sort(donors, axis=0)[len(donors) // 2]
        return frame


def find_suspects(sample: list[Array]) -> Suspects:
    size, colour = sample[0].shape[:2], sample[0].ndim == 3
    if len(sample) < _FEWEST_FRAMES or min(size) < _SMALLEST_SIDE:
        return Suspects.none()
    channels = range(sample[0].shape[2] if colour else 1)
    some = sample[:: -(-len(sample) // _MOST_IN_MEDIAN)]
    (typical,) = in_bands(lambda *bands: [median_frame(bands)], *some)
    found = in_parallel(lambda at: _in_channel(sample, grey(typical, at), at), channels)
    places = np.vstack([one.places for one in found])
    first = np.unique(places, axis=0, return_index=True)[1]
    donors = np.concatenate([one.donors for one in found], axis=1)
    return Suspects(places, donors, np.hstack([one.stuck for one in found])).only(first)


def _in_channel(sample: list[Array], typical: Array, channel: int) -> Suspects:
    colour = sample[0].ndim == 3
    departure = cv2.absdiff(typical, cv2.medianBlur(typical, 3))
    usual = float(np.percentile(departure[:: max(len(departure) // 64, 1)], 75))
    floor = max(_OVER_USUAL * usual, _LEAST_CONTRAST * float(np.ptp(cv2.blur(typical, (5, 5)))))
    places = np.argwhere(departure > floor)
    if not len(places):
        return Suspects.none()

    ring = _ring(places, _NEAR, typical.shape)
    around, centre = _at(typical, ring), _at(typical, places)
    sign = np.sign(centre - np.median(around, axis=0))
    # What each line through the pixel expects of it. One of them may cross another hot pixel.
    near, far = (
        np.sort(sign * np.add(*np.split(values, 2)) / 2, axis=0)
        for values in (around, _at(typical, _ring(places, _FAR, typical.shape)))
    )
    excess = sign * centre - near[-2]
    spread = np.maximum(near[-2], far[-2]) - np.minimum(near[0], far[0])
    skirt = near[-2] - np.median(far, axis=0)
    # The rest cannot be suspects, and a detailed scene has very many of them.
    possible = (excess > floor) & (excess > _SHARP_IF_STUCK * spread)
    possible &= (around == centre).sum(axis=0) <= 1  # or it is part of a clipped area
    if not possible.any():
        return Suspects.none()
    places, ring = places[possible], ring[:, possible]
    sign, excess, spread, skirt = (one[possible] for one in (sign, excess, spread, skirt))

    planes = [frame[..., channel] if colour else frame for frame in sample]
    own, theirs = (np.array([_at(plane, where) for plane in planes]) for where in (places, ring))
    their_variation = np.median(_variation(theirs), axis=0)
    stuck = _variation(own) < _STUCK * their_variation
    excesses = np.sort(sign * (own - np.median(theirs, axis=1)), axis=0)
    steady = excesses[1 + len(sample) // 10] > np.where(stuck, _KEPT_IF_STUCK, _KEPT) * excess
    sharp = excess > np.where(stuck, _SHARP_IF_STUCK, _SHARP) * spread
    suspect = steady & sharp
    suspect &= suspect.sum() <= _MOST_SHARE * typical.size

    demosaiced = colour & (skirt > _DEMOSAICED * excess)
    # A saturated star is as steady as a stuck pixel, but lights its neighbours.
    stuck &= demosaiced | (skirt < _NO_SKIRT * excess + their_variation / 2)
    lone, blobs = suspect & ~demosaiced, suspect & demosaiced
    # Demosaicing has spread a pixel over its neighbours, so those are replaced too, from outside.
    far_donors = np.tile(_ring(places[blobs], _FAR[:4], typical.shape), (1, 9, 1))
    return Suspects(
        places=np.vstack([places[lone], places[blobs], ring[:, blobs].reshape(-1, 2)]),
        donors=np.concatenate([ring[:, lone], far_donors], axis=1),
        stuck=np.hstack([stuck[lone], np.tile(stuck[blobs], 9)]),
    )


def _ring(places: Array, steps: Array, size: tuple[int, ...]) -> Array:
    """The pixels at these steps from each place, then at the opposite steps. Borders mirror."""
    last = np.array(size) - 1
    return np.asarray(last - np.abs(last - np.abs(places + np.vstack([steps, -steps])[:, None])))


def _at(frame: Array, places: Array) -> Array:
    return np.asarray(frame[places[..., 0], places[..., 1]], np.float32)


def _variation(values: Array) -> Array:
    return np.asarray(np.ptp(np.percentile(values, [10, 90], axis=0), axis=0))
