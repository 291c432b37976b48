"""Black borders that another program has left, where it shifted or turned the frames.

A sky that is clipped to black is no padding: the scene fades into that, or has a curved outline.
"""

import cv2
import numpy as np

from napari_turbsub.frames import Array

_SMALLEST_SIDE = 16
_MANY = 0.3  # of the frames
_LONG_RUN = 1 / 8  # of a side, which must be black before any more is looked at
_LEAST_SHOWN = 0.4  # of the frame
_STRAIGHT, _MOST_CORNERS = 1.5, 8  # pixels by which the outline may leave a polygon, and its size
_SOFT_EDGE = 2  # pixels, over which that program's interpolation may have mixed the black in
_STEP, _MOST_OF_OUTLINE = 0.1, 75  # of the scene's brightness, along this percentage of the outline
_WITHIN = np.ones((2 * _SOFT_EDGE + 1,) * 2, np.uint8)


def is_padded(sample: list[Array]) -> bool:
    """Whether many of these grey frames are, and not all alike.

    A letterbox is left as a part of the picture, and a rare black band is a torn frame's.
    """
    found = [one for one in map(padding_of, sample) if one is not None]
    return len(found) > _MANY * len(sample) and any(np.any(one != found[0]) for one in found)


def padding_of(grey: Array) -> Array | None:
    """True where this frame is padded, or None."""
    if grey[0, 0] and grey[0, -1] and grey[-1, 0] and grey[-1, -1]:
        return None
    sides = grey[0], grey[-1], grey[:, 0], grey[:, -1]
    if min(grey.shape) < _SMALLEST_SIDE or all(
        np.count_nonzero(side) > (1 - _LONG_RUN) * len(side) for side in sides
    ):
        return None
    lit = (grey != 0).view(np.uint8)
    if cv2.countNonZero(lit) < _LEAST_SHOWN * lit.size:
        return None
    outlines, _ = cv2.findContours(lit, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    hull = cv2.convexHull(np.vstack(outlines))
    if len(cv2.approxPolyDP(hull, _STRAIGHT, closed=True)) > _MOST_CORNERS:
        return None
    shown = cv2.fillConvexPoly(np.zeros_like(lit), hull, 1)
    # Scattered zeros are the scene's own, and they too can line a side.
    if np.count_nonzero(shown > lit) >= lit.size - cv2.countNonZero(shown):
        return None
    inner = cv2.erode(shown, _WITHIN)
    edge = inner > cv2.erode(inner, None)
    if not edge.any():
        return None
    step = np.percentile(np.abs(grey[edge]), 100 - _MOST_OF_OUTLINE)
    return inner == 0 if step > _STEP * np.median(np.abs(grey[::4, ::4])) else None
