"""Where one picture of a scene lies in another, such as another day's."""

from collections.abc import Sequence
from contextlib import suppress

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import reduced

from .angles import angle_between, upright
from .resampling import resampled, shown
from .tracking.pairs import Prepared, by_chance, correlation_at, step_between
from .transform import Transform

_SEARCHED_PIXELS, _REFINED_PIXELS = 2**16, 2**20
_MATCH, _CLEAR = 0.25, 1.5  # the least correlation; and that over what chance gives
_BETTER = 0.9  # of the misfit, that more freedom must leave
_LEAST_MISFIT = 0.01
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-5)
_SWAP = np.eye(3)[[1, 0, 2]]  # between array order and OpenCV's
_OTHER_SCENE = (
    "The reference picture shows nothing that is found in the frames. It must show the same "
    "scene, with the same pixel size."
)


def placed(reference: Array, pictures: Sequence[Array], transform: str | None) -> Transform:
    """From the grey reference's pixels to those of the `pictures`, by the one most like it."""
    size = np.maximum(reference.shape, pictures[0].shape)
    fixed, *movings = (_padded(one, size) for one in (reference, *pictures))
    halvings = _halvings(size, _SEARCHED_PIXELS)
    small = reduced(fixed, halvings)
    searches = [_searched(small, reduced(one, halvings), transform != "shift") for one in movings]
    best = int(np.argmax([correlation for correlation, _ in searches]))
    correlation, matrix = searches[best]
    if correlation < max(_MATCH, _CLEAR * by_chance(small.shape)):
        raise ValueError(_OTHER_SCENE)

    finer = _halvings(size, _REFINED_PIXELS)
    matrix[:2, 2] *= 2 ** (halvings - finer)
    fixed, moving = (
        Prepared.of(reduced(one, finer)).toned_down for one in (reference, pictures[best])
    )
    misfit, matrix = _refined(fixed, moving, matrix, cv2.MOTION_TRANSLATION)
    if transform != "shift":
        freer = cv2.MOTION_EUCLIDEAN if transform in (None, "rigid") else cv2.MOTION_AFFINE
        theirs, turned = _refined(fixed, moving, matrix, freer)
        if theirs < (
            misfit if transform or (matrix[:2, :2] != np.eye(2)).any() else _BETTER * misfit
        ):
            matrix = turned
    matrix[:2, 2] *= 2**finer
    return Transform(reference.shape, matrix)


def volume_offset(reference: Array, volume: Array, plane_spacing: float) -> Array:
    """(z, y, x), so that volume(p + offset) ≈ reference(p)."""
    size = np.maximum(reference.shape, volume.shape)
    halvings = _halvings(size[1:], max(_REFINED_PIXELS // int(size[0]), _SEARCHED_PIXELS // 16))
    fixed, moving = (
        Prepared.of(
            np.array([reduced(plane - plane.mean(), halvings) for plane in _padded(one, size)]),
            plane_spacing / 2**halvings,
        )
        for one in (reference, volume)
    )
    step = step_between(fixed, moving)
    if step.correlation < max(_MATCH, _CLEAR * by_chance(fixed.picture.shape)):
        raise ValueError(_OTHER_SCENE)
    return np.asarray(step.shift * (1, 2**halvings, 2**halvings))


def _searched(fixed: Array, moving: Array, may_turn: bool) -> tuple[float, Array]:
    """The correlation and the matrix. A turn is taken only if it fits clearly better."""
    prepared, found = Prepared.of(fixed), []
    turn = angle_between(fixed, moving) if may_turn else 0
    for angle in (0, turn, turn + 180) if may_turn else (0,):
        step = step_between(prepared, Prepared.of(upright(moving, angle)))
        turned, shifted = (
            Transform.posed(fixed.shape, *pose) for pose in ((np.zeros(2), angle), (step.shift,))
        )
        misfit = (1 + _LEAST_MISFIT - step.correlation) / (_BETTER if angle else 1)
        found.append((misfit, step.correlation, turned.after(shifted).matrices))
    return min(found, key=lambda one: one[0])[1:]


def _refined(fixed: Array, moving: Array, matrix: Array, freedom: int) -> tuple[float, Array]:
    """The misfit and the matrix. Those of the start, if no better one is found."""
    tries, start = [matrix], Transform(fixed.shape, matrix)
    inside = shown(start, moving.shape).astype(np.uint8)
    # From no motion at all, as OpenCV's fit fails beyond a quarter turn.
    arguments = resampled(moving, start), np.eye(2, 3, dtype=np.float32), freedom, _STOP, inside, 1
    with suppress(cv2.error):  # it did not converge
        found = cv2.findTransformECC(fixed, *arguments)[1]
        tries.append(matrix @ _SWAP @ np.vstack([found, (0, 0, 1)]) @ _SWAP)
    return min(((_misfit(fixed, moving, one), one) for one in tries), key=lambda one: one[0])


def _misfit(fixed: Array, moving: Array, matrix: Array) -> float:
    transform = Transform(fixed.shape, matrix)
    inside = shown(transform, moving.shape)
    both = fixed * inside, resampled(moving, transform) * inside
    return 1 + _LEAST_MISFIT - correlation_at(*both, np.zeros(2))


def _halvings(size: Array, most_pixels: int) -> int:
    return max(int(np.ceil(np.log(np.prod(size) / most_pixels) / np.log(4))), 0)


def _padded(picture: Array, size: Array) -> Array:
    missing = [(0, wanted - side) for wanted, side in zip(size, picture.shape)]
    return np.pad(picture.astype(np.float32), missing, "edge")
