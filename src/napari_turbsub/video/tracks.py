"""Telling shimmer from motion on a thing that moves. Its points shimmer about straight lines.

All lies at a quarter of the frames' size, and displacements are (x, y).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import View as Box
from napari_turbsub.frames.filters import enlarged, reduced_view, smooth

from .following import Guide, moved, refined
from .links import Link
from .steadied import Steadied
from .view import read_at

REACH = 20  # frames on either side
_REACHES = np.array([2, 5, 10, REACH + 1], np.float32)  # of the lines, from short to long
_BENT = 3.5  # times the shimmer's variance; a point that scatters more about a line is on a curve
_FAINT_EDGE = 0.3  # of the mean; a place with less shows little of how it has moved
_SMOOTHING, _TOGETHER = 0.7, 6  # σ of the shimmer, and of a thing's velocity
_UNSURE = 0.03  # the certainty at which half of a point's shimmer is undone
_FASTEST_LEADS = 4  # a power; near its outline, the scene behind a thing holds its flow back
_BELONGS = 0.25  # the square of the share by which a point's velocity may differ from its thing's
_EVERY = 2  # of the frames, for a thing's mean picture


class Tracks(NamedTuple):
    """Of the points in a box."""

    lags: list[int]
    moves: Array  # (lags, H, W, 3): where each point has gone beyond the pan, and the trust in that
    pans: Array  # (lags, 2)

    @classmethod
    def of(cls, box: Box, shape: tuple[int, ...], *sides: Sequence[Link]) -> Self:
        """Along the later and the earlier links, both nearest first."""
        corner, count = np.array([box[1].start, box[0].start], "f4") / 4, sum(map(len, sides))
        tracks = cls([], np.empty((count, *shape, 3), np.float32), np.empty((count, 2), np.float32))
        for sign, links in zip((1, -1), sides):
            moves, pan = np.zeros((*shape, 3), np.float32), np.zeros(2, np.float32)
            moves[..., 2] = 1
            for lag, link in enumerate(links, 1):
                moves, pan = link.further(moves, corner + pan, sign), pan + sign * link.pan
                tracks.moves[len(tracks.lags)], tracks.pans[len(tracks.lags)] = moves, pan
                tracks.lags.append(sign * lag)
        return tracks

    def shimmer(self, box: Box, frames: Mapping[int, Steadied]) -> Array:
        """From each point to its line, as far as the air is known to move points.

        The air bends neighbouring rays alike, so sure and detailed places speak for the others.
        """
        own = frames[0]
        guide = Guide.within(own.detail, reduced_view(box, 2))
        edges, noise = guide.edges[::2, ::2], float(own.tolerance.noise.mean())
        detailed = edges / (edges + _FAINT_EDGE * edges.mean() + np.float32(noise))
        limit = np.float32(_BENT * own.shimmer.within(4 * min(edges.shape)) / 16 + 1e-9)
        terms, lines = _to_lines(np.array(self.lags, np.float32), self.moves, limit)
        terms = smooth(terms * detailed[..., None], _SMOOTHING)
        shimmer = terms[..., :2] / (terms[..., 2:] + np.float32(_UNSURE))

        # The links' errors add up. Those of a match with the thing's mean picture do not.
        velocity, belongs = _shared_velocity(lines, detailed)
        if belongs.max() < 0.5:
            return np.asarray(shimmer)
        mean = self._mean_along(enlarged(2 * velocity, guide.detail.shape), guide, frames)
        flow = refined(Guide(guide.detail), mean, enlarged(2 * shimmer, mean.shape), noise)
        return np.asarray(shimmer + (flow[::2, ::2] / 2 - shimmer) * belongs[..., None])

    def _mean_along(self, velocity: Array, guide: Guide, frames: Mapping[int, Steadied]) -> Array:
        total, count = guide.detail.copy(), 1.0
        for lag, pan in zip(self.lags, self.pans):
            if lag % _EVERY == 0:
                places = moved(cv2.scaleAdd(velocity, lag, guide.places), 2 * pan)
                nearness = 1 - (lag / (REACH + 2)) ** 2
                total = cv2.scaleAdd(read_at(frames[lag].detail, places), nearness, total)
                count += nearness
        return np.asarray(total / np.float32(count))


def _shared_velocity(lines: Array, detailed: Array) -> tuple[Array, Array]:
    """That of the thing near each point, and from 0 to 1 how far the point keeps to it."""
    own, is_straight = lines[..., :2], lines[..., 2]
    speed = own[..., 0] ** 2 + own[..., 1] ** 2
    weight = detailed * is_straight * (speed / (speed.max() + np.float32(1e-9))) ** _FASTEST_LEADS
    pooled = smooth(np.dstack([own * weight[..., None], weight]), _TOGETHER)
    shared = pooled[..., :2] / (pooled[..., 2:] + np.float32(1e-20))
    off = np.sum((shared - own) ** 2, axis=2) / (np.sum(shared**2, axis=2) + np.float32(1e-6))
    return shared, smooth(1 / (1 + (off / _BELONGS) ** 2), _SMOOTHING) * smooth(is_straight, 1.5)


@kernel
def _to_lines(lags: Array, moves: Array, limit: np.float32) -> tuple[Array, Array]:
    """(x, y, 1) to each point's line times a certainty; and the longest line's (u, v, certainty).

    A longer line counts as far as the point keeps to it.
    """
    _, height, width, _ = moves.shape
    offsets, lines = (
        np.zeros((height, width, 3), np.float32),
        np.zeros((height, width, 3), np.float32),
    )
    sums, row = np.empty((8, width), np.float32), np.empty((len(lags), 3, width), np.float32)
    one = np.float32(1)
    for y in range(height):
        for at in range(len(lags)):  # in an order that vectorises
            for x in range(width):
                for term in range(3):
                    row[at, term, x] = moves[at, y, x, term]
        for reach in _REACHES:
            sums[:] = 0
            sums[0] = 1
            for at in range(len(lags)):
                t = lags[at]
                nearness = one - (t / (reach + one)) ** 2
                for x in range(width if nearness > 0 else 0):
                    right, down, weight = row[at, 0, x], row[at, 1, x], nearness * row[at, 2, x]
                    sums[0, x] += weight
                    sums[1, x] += weight * t
                    sums[2, x] += weight * t * t
                    sums[3, x] += weight * right
                    sums[4, x] += weight * down
                    sums[5, x] += weight * t * right
                    sums[6, x] += weight * t * down
                    sums[7, x] += weight * (right * right + down * down)
            for x in range(width):
                count = sums[0, x]
                t, right, down = sums[1, x] / count, sums[3, x] / count, sums[4, x] / count
                spread = sums[2, x] - t * t * count + np.float32(1e-3)
                u, v = (
                    (sums[5, x] - t * sums[3, x]) / spread,
                    (sums[6, x] - t * sums[4, x]) / spread,
                )
                left = sums[7, x] - count * (right * right + down * down) - (u * u + v * v) * spread
                right, down = right - u * t, down - v * t
                scatter = left / max(count - 2, one) + (right * right + down * down) / count
                known = max(one - one / count - t * t / spread, np.float32(0))
                keeps = one / (one + min(scatter / limit, np.float32(1e3)) ** 4)
                offsets[y, x, 0] += keeps * (known * right - offsets[y, x, 0])
                offsets[y, x, 1] += keeps * (known * down - offsets[y, x, 1])
                offsets[y, x, 2] += keeps * (known - offsets[y, x, 2])
                lines[y, x, 0], lines[y, x, 1], lines[y, x, 2] = u, v, keeps * known
    return offsets, lines
