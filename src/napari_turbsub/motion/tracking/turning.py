"""The turning of a sample that changes, from each frame to the next."""

import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array, Frames

from .chain import along
from .pairs import Prepared, moved, step_between

_SURE = 4  # standard errors
_BLOCKS = 6  # along each side; their errors are nearly independent
_BORDER = 3  # pixels
_SLOPE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60  # fewer taps make a turn seem larger


def linked_angles(small: Frames, insists: bool) -> Array:
    """Degrees anticlockwise from the median. Zeros unless beyond doubt, or unless it `insists`."""
    prepared = small.then(Prepared.of, effort=20)
    steps, pulls = zip(*along(prepared, np.arange(len(small)), _turn)[0])
    angles = np.degrees(np.cumsum([0, *steps]))
    # A cell keeps its way for many frames, so a block's errors add up before they are squared.
    error = np.degrees(np.linalg.norm(np.ptp(np.cumsum(pulls, axis=0), axis=0)))
    return np.asarray((angles - np.median(angles)) * (insists or np.ptp(angles) > _SURE * error))


def _turn(earlier: Prepared, later: Prepared) -> tuple[float, Array]:
    """A small one, in radians, by least squares; and how far each block pulls it off."""
    shift = step_between(earlier, later).shift
    inner = tuple(slice(int(abs(by) / 2) + _BORDER, -int(abs(by) / 2) - _BORDER) for by in shift)
    first, second = moved(earlier.toned_down, -shift / 2), moved(later.toned_down, shift / 2)
    if min(first[inner].shape) < 2 * _BLOCKS:
        return 0.0, np.zeros(_BLOCKS**2)
    y, x = (at - at.mean() for at in np.indices(first[inner].shape))
    # Each frame's slopes are set against the other's, or noise would make the turn seem smaller.
    terms = [
        np.array([down, across, y * across - x * down])
        for one in (first, second)
        for down, across in [(ndimage.correlate1d(one, _SLOPE, axis)[inner] for axis in (0, 1))]
    ]
    mean, error = (terms[0] + terms[1]) / 2, (first - second)[inner]
    solver = np.linalg.pinv(np.tensordot(terms[0], terms[1], ((1, 2), (1, 2))))
    fitted = solver @ np.tensordot(mean, error, 2)
    pulls = np.tensordot(solver[2], mean, 1) * (error - np.tensordot(fitted, mean, 1))
    blocks = [
        part.sum()
        for rows in np.array_split(pulls, _BLOCKS)
        for part in np.array_split(rows, _BLOCKS, 1)
    ]
    return float(fitted[2]), np.array(blocks)
