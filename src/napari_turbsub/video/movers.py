"""What moves: the recorded frame, less its shimmer, and its neighbours where they show the same.

Every correction is smooth, and no larger than the air could have made, so nothing can crumble.
"""

from collections.abc import Callable, Mapping, Sequence

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import View as Box
from napari_turbsub.frames.filters import enlarged, smooth
from napari_turbsub.motion.flows import warp
from napari_turbsub.motion.resampling import sampled

from .exposure import Exposure
from .links import Link
from .steadied import Steadied
from .tolerance import Tolerance
from .tracks import Tracks
from .view import edges_of, halved, per_pixel, read_at, worst_channel

_NEAREST, NEAR = 2, 7  # frames on either side whose values are used: at least, and in heavy noise
_MISMATCH = 10  # times a frame's usual error, at which a neighbour counts a quarter
_NEGLIGIBLE = 0.01  # a weight
_NOISY = 0.5  # share of the allowed error that is noise
_TORN = 0.8  # pixels a pixel; a flow that changes faster lies between two things
_SHARPNESS_POWER, _MOST_LUCK = 8, 4


def steady_movers(
    box: Box,
    recorded: Callable[[int], Array],
    frames: Mapping[int, Steadied],
    later: Sequence[Link],
    earlier: Sequence[Link],
) -> Array:
    """Within a box of the steady picture. Frames go by their lags, and links nearest first."""
    own, size = frames[0], recorded(0)[box].shape[:2]
    tracks = Tracks.of(box, recorded(0)[box][::4, ::4].shape[:2], later, earlier)
    shimmer = tracks.shimmer(box, frames)
    back = -warp(shimmer, -shimmer, cubic=False)

    def places_in(frame: Steadied, flow: Array) -> Array:
        steps = enlarged(flow, (-(-size[0] // 2), -(-size[1] // 2)))
        return np.asarray(_places(frame.displacement, steps, box[0].start, box[1].start, *size))

    picture = sampled(recorded(0), places_in(own, back))
    noise, by_edge = own.tolerance
    allowed = Tolerance(_MISMATCH * noise, _MISMATCH * by_edge + own.shimmer.within(min(size)) / 4)
    half = halved(picture)
    limits = halved(allowed.at(edges_of(half, 1)))
    by_noise = float(np.mean(allowed.noise) / limits.mean())
    reach = np.clip(NEAR * by_noise / _NOISY, _NEAREST, NEAR)
    total, weights = picture.copy(), np.ones(size, np.float32)
    for lag, moves, pan in zip(tracks.lags, tracks.moves, tracks.pans):
        if abs(lag) > reach:
            continue
        moves = warp(moves, back, cubic=False)
        flow = moves[..., :2] + back + pan
        down, across = places_in(frames[lag], flow)
        values = read_at(recorded(lag), across, down, cv2.INTER_CUBIC)
        theirs = halved(values)
        exposure = Exposure.of(theirs, half)
        errors = np.atleast_3d(smooth(halved((exposure.undone(theirs) - half) ** 2), 0.7))
        doubt = worst_channel(errors / limits) + edges_of(flow, 0).sum(axis=2) / _TORN**2
        height, width = recorded(lag).shape[:2]
        seen = cv2.inRange(down[::4, ::4], 0, height - 1) & cv2.inRange(
            across[::4, ::4], 0, width - 1
        )
        luck = (frames[lag].sharpness / own.sharpness) ** _SHARPNESS_POWER
        weight = moves[..., 2] * (seen > 0) / (1 + np.minimum(doubt, 1e3) ** 2) ** 2
        weight *= (weight > _NEGLIGIBLE) * np.float32(np.clip(luck, 1 / _MOST_LUCK, _MOST_LUCK))
        weight = enlarged(cv2.erode(weight, np.ones((2, 2))), size)
        total += per_pixel(weight, values) * exposure.undone(values)
        weights += weight
    return np.asarray(total / per_pixel(weights, total))


@kernel
def _places(
    displacement: Array, steps: Array, top: int, left: int, height: int, width: int
) -> Array:
    """(yx, H, W) in a recorded frame, of a box's pixels after `steps` of four pixels each.

    The steps lie on every second pixel of the box, and the displacement on those of the frame.
    """
    moves = np.empty((2, steps.shape[0] + 1, steps.shape[1] + 1), np.float32)
    zero, one, half = np.float32(0), np.float32(1), np.float32(0.5)
    bottom, right = np.float32(displacement.shape[0] - 1), np.float32(displacement.shape[1] - 1)
    for y in range(moves.shape[1]):
        for x in range(moves.shape[2]):
            step = steps[min(y, steps.shape[0] - 1), min(x, steps.shape[1] - 1)]
            down = min(max(zero, np.float32(top // 2 + y) + 2 * step[1]), bottom)
            across = min(max(zero, np.float32(left // 2 + x) + 2 * step[0]), right)
            a, b, c, d = int(across), int(down), int(np.ceil(across)), int(np.ceil(down))
            p, q = across - np.float32(a), down - np.float32(b)
            for axis in range(2):
                upper = (one - p) * displacement[b, a, axis] + p * displacement[b, c, axis]
                lower = (one - p) * displacement[d, a, axis] + p * displacement[d, c, axis]
                moves[1 - axis, y, x] = 4 * step[axis] + (one - q) * upper + q * lower
    places, line = np.empty((2, height, width), np.float32), np.empty(moves.shape[2], np.float32)
    for axis in range(2):
        for y in range(height):
            for x in range(len(line)):
                line[x] = half * (moves[axis, y // 2, x] + moves[axis, (y + 1) // 2, x])
            for x in range(width):
                own = np.float32(left + x if axis else top + y)
                places[axis, y, x] = own + half * (line[x // 2] + line[(x + 1) // 2])
    return places
