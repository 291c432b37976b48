"""The flows between a steadied frame and the next, wherever something moves."""

from typing import NamedTuple, Self

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import halve, reduced_view, smooth

from .following import Guide, followed, searched
from .steadied import Steadied, boxes_round

_SLACK = 2  # square pixels at half size, by which two flows may disagree in calm air
_POOR_MATCH = 30  # times the usual error; it still shows roughly where a thing is
_OF_FLOW = 0.03  # square pixels at half size; an imperfect flow leaves the error of such a move
_LOST = 0.01  # a trust


class Link(NamedTuple):
    """Each way has (x, y, trust) at a quarter of the size, in its own pixels, less the pan."""

    pan: Array  # (x, y) in those pixels
    forward: Array | None = None  # None where the scene only pans
    backward: Array | None = None

    @classmethod
    def between(cls, earlier: Steadied, later: Steadied, pan: Array) -> Self:
        """`pan` is (y, x) in full pixels."""
        shift = pan[::-1].astype(np.float32) / 2
        movings = [one.moving for one in (earlier, later) if one.moving is not None]
        if not movings:
            return cls(shift / 2)
        both = np.zeros((2, *earlier.detail[::2, ::2].shape, 3), np.float32)
        both[..., 2] = 1
        noise, by_edge = (2 * float(one.mean()) for one in earlier.tolerance)
        slack = np.float32(_SLACK + earlier.shimmer.variance / 16)
        for box in boxes_round(np.maximum.reduce(movings)):
            part = reduced_view(box, 2)
            first, second = (Guide.within(one.detail, part) for one in (earlier, later))
            ways = (first, later.detail, shift), (second, earlier.detail, -shift)
            flows = [
                followed(own, other, by, searched(own.detail, other[part], by), noise)
                for own, other, by in ways
            ]
            for (own, other, by), flow, back, way in zip(ways, flows, flows[::-1], both):
                usual = noise + (by_edge + _OF_FLOW) * own.edges[::2, ::2] + np.float32(1e-30)
                ratios = smooth(halve(own.error(other, flow) ** 2), 0.7) / (_POOR_MATCH * usual)
                way[reduced_view(box, 4)] = _way(flow, back, ratios, *by, slack)
        return cls(shift / 2, *both)

    def further(self, moves: Array, corner: Array, sign: int) -> Array:
        """The (x, y, trust) of a grid of points, whose first would lie at `corner` but for them."""
        way = self.forward if sign > 0 else self.backward
        return moves if way is None else np.asarray(_further(moves, way, *corner))


@kernel
def _way(
    flow: Array, back: Array, ratios: Array, right: np.float32, down: np.float32, slack: np.float32
) -> Array:
    """A flow is trusted if it matches, and the other one leads back from its end."""
    height, width = flow.shape[:2]
    way, one = np.zeros((*ratios.shape, 3), np.float32), np.float32(1)
    for y in range(ratios.shape[0]):
        for x in range(ratios.shape[1]):
            across, along = flow[2 * y, 2 * x, 0], flow[2 * y, 2 * x, 1]
            way[y, x, 0], way[y, x, 1] = (across - right) / 2, (along - down) / 2
            row, column = 2 * y + along + 0.5, 2 * x + across + 0.5
            if 0 <= row < height and 0 <= column < width:
                returned = back[int(row), int(column)]
                missed = ((across + returned[0]) ** 2 + (along + returned[1]) ** 2) / slack
                way[y, x, 2] = one / (one + (missed * missed + ratios[y, x] ** 2) ** 2)
    return way


@kernel
def _further(so_far: Array, way: Array, left: np.float32, top: np.float32) -> Array:
    height, width = way.shape[:2]
    further, one = so_far.copy(), np.float32(1)
    for y in range(so_far.shape[0]):
        for x in range(so_far.shape[1]):
            across = left + np.float32(x) + so_far[y, x, 0]
            along = top + np.float32(y) + so_far[y, x, 1]
            if not (
                so_far[y, x, 2] > _LOST and 0 <= across < width - 1 and 0 <= along < height - 1
            ):
                further[y, x, 2] = 0
                continue
            a, b = int(across), int(along)
            p, q = across - np.float32(a), along - np.float32(b)
            w, e = (one - p) * (one - q) * way[b, a, 2], p * (one - q) * way[b, a + 1, 2]
            n, s = (one - p) * q * way[b + 1, a, 2], p * q * way[b + 1, a + 1, 2]
            trust = w + e + n + s + np.float32(1e-9)
            for axis in range(2):
                upper = w * way[b, a, axis] + e * way[b, a + 1, axis]
                lower = n * way[b + 1, a, axis] + s * way[b + 1, a + 1, axis]
                further[y, x, axis] += (upper + lower) / trust
            further[y, x, 2] = min(so_far[y, x, 2], trust)
    return further
