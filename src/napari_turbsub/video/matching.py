"""Where another view shows the same as this one, once the flow between them is undone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import noise_level, smooth
from napari_turbsub.motion.flows import warp

from .view import ReducedView

_WINDOW = 1.4  # σ in pixels
_FLAT_SHARE, _DETAILED_SHARE = 0.4, 0.2  # of the grid_points, by their edges
# Square pixels. Blur and imperfect flow leave an error like that of so long a move.
_LEAST_BY_EDGE, _MOST_BY_EDGE = 0.02, 0.4
_HALVED_NOISE = 2 * 0.075  # the variance that two halved frames differ by, for white noise of 1
_OVER_WHITE = 12  # compression and demosaicing make noise coarser than its finest grain suggests
_FAINT, _FAINTEST = 0.015, 0.001  # of the picture's range; errors that are, or may be, allowed
_NOISE_PATCH = 48  # pixels either side of the middle
_BLOCK = 4  # grid_points on a side, over which brightness is compared
_MOST_GAIN = 3  # or its inverse
_GAIN_EXPLAINS = 3  # times by which a gain must shrink the mismatch


@dataclass(frozen=True)
class Tolerance:
    """The squared error that a true match leaves, in each channel: noise + by_edge·edges."""

    noise: Array
    by_edge: Array

    @classmethod
    def widest(cls, own: ReducedView) -> Self:
        """From one picture alone. Beyond it, another picture shows something else."""
        spans = _spans(own)
        noise = _OVER_WHITE * _white_noise(own) + (_FAINT * spans) ** 2
        return cls(noise, np.full(len(noise), _MOST_BY_EDGE))

    @classmethod
    def fitted(cls, own: ReducedView, errors: Sequence[list[Array]], widest: Self) -> Self:
        """To the middle one of the errors with several other views."""
        fits = [
            _fit(
                edges[own.grid_points].ravel(), [one[at][own.grid_points].ravel() for one in errors]
            )
            for at, edges in enumerate(own.channel_edges)
        ]
        noise, by_edge = np.transpose(fits)
        least = (_FAINTEST * _spans(own)) ** 2 + 1e-30
        return cls(
            np.maximum(np.minimum(noise, widest.noise), least),
            by_edge.clip(_LEAST_BY_EDGE, widest.by_edge),
        )

    def ratios(self, own: ReducedView, errors: list[Array], at: tuple[slice, ...] = ()) -> Array:
        """Of the errors to their tolerance, in the channel where that is greatest."""
        worst, *others = (
            error[at] / (np.float32(noise + 1e-30) + np.float32(by_edge) * edges[at])
            for error, edges, noise, by_edge in zip(
                errors, own.channel_edges, self.noise, self.by_edge
            )
        )
        for other in others:
            np.maximum(worst, other, out=worst)
        return np.asarray(worst)


def guide_noise(own: ReducedView) -> float:
    """A first guess at the variance by which noise makes two guides differ."""
    noise = _white_noise(own)
    return float(
        noise.mean() / len(noise) if own.guide_channel is None else noise[own.guide_channel]
    )


def _white_noise(own: ReducedView) -> Array:
    rows, columns = (
        slice(max(side // 2 - _NOISE_PATCH, 0), side // 2 + _NOISE_PATCH)
        for side in own.image.shape[:2]
    )
    patches = np.moveaxis(np.atleast_3d(own.image[rows, columns]), -1, 0)
    return _HALVED_NOISE * np.array([noise_level(patch) for patch in patches]) ** 2


def _spans(own: ReducedView) -> Array:
    return np.array([np.ptp(channel) for channel in own.channels], float)


def _fit(edges: Array, errors: list[Array]) -> tuple[float, float]:
    order = np.argsort(edges)
    flat = order[: int(_FLAT_SHARE * len(order)) + 1]
    detailed = order[-int(_DETAILED_SHARE * len(order)) - 1 :]
    stacked = np.array(errors)
    noise = np.median(stacked[:, flat], axis=1, keepdims=True)
    by_edge = np.median((stacked[:, detailed] - noise) / (edges[detailed] + 1e-30), axis=1)
    return float(np.median(noise)), float(np.median(by_edge))


@dataclass(frozen=True)
class Difference:
    """own ≈ gain·other + offset along a flow, in each channel, and the squared errors left."""

    gain: Array
    offset: Array
    errors: list[Array]

    @classmethod
    def along(cls, flow: Array, own: ReducedView, other: ReducedView) -> Self:
        gains, offsets, errors = [], [], []
        for ours, theirs in zip(own.channels, other.channels):
            theirs = warp(theirs, flow)
            gain, offset = _exposure(ours[own.grid_points], theirs[own.grid_points])
            error = ours - np.float32(gain) * theirs - np.float32(offset)
            errors.append(smooth(error * error, _WINDOW))
            gains.append(gain)
            offsets.append(offset)
        return cls(np.array(gains, np.float32), np.array(offsets, np.float32), errors)


def _exposure(ours: Array, theirs: Array) -> tuple[float, float]:
    """Of means over blocks, as blur and noise change the contrast of anything finer."""
    ours, theirs = np.ascontiguousarray(ours), np.ascontiguousarray(theirs)
    return _robust_line(_block_means(ours), _block_means(theirs))


@kernel
def _block_means(values: Array) -> Array:
    rows, columns = max(values.shape[0] // _BLOCK, 1), max(values.shape[1] // _BLOCK, 1)
    means = np.empty(rows * columns)
    for at in range(rows * columns):
        top, left = at // columns * _BLOCK, at % columns * _BLOCK
        means[at] = values[top : top + _BLOCK, left : left + _BLOCK].mean()
    return means


def _robust_line(ours: Array, theirs: Array) -> tuple[float, float]:
    """A gain is taken only if it explains most of what an offset leaves."""
    order, half = np.argsort(theirs), max(len(ours) // 2, 1)
    darker, brighter = order[:half], order[-half:]
    rise = theirs[brighter] - theirs[darker]
    gain = _middle((ours[brighter] - ours[darker]) / (rise + 1e-30))
    plain, scaled = ours - theirs, ours - gain * theirs
    offsets = _middle(plain), _middle(scaled)
    left = _middle(np.abs(plain - offsets[0])), _middle(np.abs(scaled - offsets[1]))
    if 1 / _MOST_GAIN < gain < _MOST_GAIN and left[0] > _GAIN_EXPLAINS * left[1]:
        return gain, offsets[1]
    return 1.0, offsets[0]


def _middle(values: Array) -> float:
    """The median, without the overhead of NumPy's."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def matches(ratios: Array, full: float, none: float) -> Array:
    """1 up to a ratio of `full`, falling to 0 at `none`."""
    alike = np.clip((np.float32(none) - ratios) * np.float32(1 / (none - full)), 0, 1)
    return np.asarray(alike * alike)
