"""A frame as the steady camera sees it."""

from typing import NamedTuple, Self

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import View as Box
from napari_turbsub.frames.filters import halve, reduced_view
from napari_turbsub.motion.transform import Transform

from .creeping import Shimmer
from .following import detail_of
from .stretch import Stretch
from .tolerance import Tolerance
from .view import View, read_at, weighted_median

_UNSURE_MOVE = 0.12  # pixels; a shorter one is as likely an error of measuring
_OVER_USUAL = 4  # times the square of the usual warp
_MARGIN = 1  # pixels at a quarter of the size, round what moves


class Steadied(NamedTuple):
    """With the shake and the still scene's warp undone. The arrays are at half size."""

    displacement: Array  # (H, W, xy) in full pixels, to where the recorded frame shows each place
    detail: Array
    moving: Array | None  # from 0 to 1, how little the backdrop serves; None if it does everywhere
    tolerance: Tolerance
    shimmer: Shimmer
    sharpness: float

    @classmethod
    def of(cls, guide: Array, stretch: Stretch, time: int, onto_canvas: Transform) -> Self:
        """`onto_canvas` leads from the steady picture's pixels."""
        at, half = time - stretch.span.times.start, halve(guide)
        moving = None if stretch.holds_still else np.ones_like(half)
        if (mask := stretch.leads.hidden[at]) is not None and stretch.holds_still:
            down, across = stretch.matching.shape.after(onto_canvas).places_of_half() / 4
            moving = read_at((1.1 - 1.4 * mask.clear_share(mask.size)).clip(0, 1), across, down)
            moving = moving if moving.any() else None
        grid = 2 * np.indices(half.shape, np.float32)
        posed = stretch.poses[at].after(onto_canvas).places_of_half()
        warp = stretch.motion(time).after(onto_canvas).places_of_half() - posed
        if moving is not None:
            warp *= _plausible(warp, half, moving, stretch.shimmer)
        moves = (posed - grid) * np.array(stretch.sureness, np.float32)[:, None, None] + warp
        squares = moves[0] ** 2 + moves[1] ** 2
        moves *= squares / (squares + _UNSURE_MOVE**2)
        detail = detail_of(View.at(half, grid + moves).picture[..., 0])
        known = stretch.tolerance, stretch.shimmer, stretch.sharpness[at]
        return cls(cv2.merge(list(moves[::-1])), detail, moving, *known)


def _plausible(warp: Array, half: Array, moving: Array, shimmer: Shimmer) -> Array:
    """Under a thing that moves, the warp is only continued. It cannot far exceed the measured."""
    squares, some = warp[0] ** 2 + warp[1] ** 2, np.s_[::4, ::4]
    usual = weighted_median(squares[some], detail_of(half)[some] ** 2 * (1 - moving[some]))
    return np.asarray(
        1 / (1 + (moving * squares / (_OVER_USUAL * (usual + shimmer.variance) + 1e-6)) ** 2)
    )


def boxes_round(moving: Array) -> list[Box]:
    """They lie apart, in full pixels from multiples of four, and may reach past the far sides."""
    covered = (moving[::2, ::2] > 0).view(np.uint8)
    covered, count = cv2.dilate(covered, np.ones((2 * _MARGIN + 1,) * 2)), -1
    while True:  # until no box touches another
        found = cv2.connectedComponentsWithStats(covered)[2][1:, :4].tolist()
        boxes = [
            np.s_[4 * y : 4 * (y + down), 4 * x : 4 * (x + across)] for x, y, across, down in found
        ]
        if len(boxes) == count:
            return boxes
        count = len(boxes)
        for box in boxes:
            covered[reduced_view(box, 4)] = 1
