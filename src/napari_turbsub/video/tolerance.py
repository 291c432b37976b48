"""How far two views of one scene usually differ, through noise, blur and what is left of a warp."""

from typing import NamedTuple, Self

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import noise_level

CALM_PLACES = 0.3  # a quantile of those with detail; things may move in the rest
_FLAT, _DETAILED, _SPARSE = 0.4, 0.75, 0.97  # quantiles of the edges
_CLEAR = 20  # times the edges of a flat place; in a sparse scene, fewer places count as detailed
_MOST_BY_EDGE = 0.5  # square pixels at half size; a larger error is another scene's
_HALVED_NOISE = 0.075  # the variance that halving leaves, of white noise
_OVER_WHITE = 25  # compression and demosaicing make noise coarser than its finest grain suggests
_FAINT, _FAINTEST = 0.015, 0.001  # of the picture's range; errors that may be, and are, allowed
_NOISE_ROWS = 96


class Tolerance(NamedTuple):
    """The squared error that a true match usually leaves in each channel: noise + by_edge·edges."""

    noise: Array
    by_edge: Array

    @classmethod
    def widest(cls, frame: Array) -> Self:
        """From one frame alone."""
        channels = np.moveaxis(np.atleast_3d(frame), -1, 0)
        top = max(len(frame) - _NOISE_ROWS, 0) // 2
        white = np.array([noise_level(one[top : top + _NOISE_ROWS]) for one in channels]) ** 2
        faint = (_FAINT * np.ptp(channels, (1, 2))) ** 2 + 1e-20  # a blank frame has no range
        return cls(_OVER_WHITE * _HALVED_NOISE * white + faint, np.full(len(white), _MOST_BY_EDGE))

    def fitted(self, errors: Array, edges: Array, spans: Array) -> "Tolerance":
        """Within this one. Both are (places, channels)."""
        strength = edges.sum(axis=1)
        flat, detailed = strength <= np.quantile(strength, _FLAT), is_detailed(edges)
        noise, faint = (np.median(one[flat], axis=0) for one in (errors, edges))
        slopes = (errors[detailed] - noise) / (np.abs(edges[detailed] - faint) + 1e-30)
        slopes = np.minimum(slopes, errors[detailed] / (edges[detailed] + 1e-30))
        by_edge = np.clip(np.quantile(slopes, CALM_PLACES, axis=0), 0, self.by_edge)
        noise = np.maximum(noise - by_edge * faint, noise / 2)
        return Tolerance(np.minimum(noise, self.noise) + (_FAINTEST * spans) ** 2 + 1e-20, by_edge)

    def at(self, edges: Array) -> Array:
        return np.asarray(self.noise.astype("f4") + self.by_edge.astype("f4") * edges)


def is_detailed(edges: Array) -> Array:
    """For each of these (places, channels)."""
    strength = edges.sum(axis=1)
    flat, detailed, sparse = np.quantile(strength, [_FLAT / 2, _DETAILED, _SPARSE])
    return np.asarray(strength >= max(min(_CLEAR * flat, np.sqrt(flat * sparse)), detailed))
