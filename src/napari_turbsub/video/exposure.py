"""The brightness of one picture against another's, though parts of them show other things."""

from typing import NamedTuple, Self

import cv2
import numpy as np

from napari_turbsub.frames import Array

_BLOCKS = 12  # along the longer side
_MOST_GAIN = 3  # or its inverse
_GAIN_EXPLAINS = 3  # times by which a gain must shrink the mismatch
_SURE = 4  # median deviations, over the root of the blocks' count


class Exposure(NamedTuple):
    """picture ≈ gain·scene + offset, in each channel."""

    gain: Array
    offset: Array

    @classmethod
    def of(cls, picture: Array, scene: Array, seen: Array | None = None) -> Self:
        """From means over blocks, as blur and noise change the contrast of anything finer."""
        step = max(max(scene.shape[:2]) // _BLOCKS, 1)
        size = [max(side // step, 1) for side in scene.shape[1::-1]]

        def means(image: Array) -> Array:
            whole = image[: size[1] * step, : size[0] * step]
            return cv2.resize(whole, size, interpolation=cv2.INTER_AREA).reshape(np.prod(size), -1)

        ours, theirs = means(picture), means(scene)
        if seen is not None and (whole := means(seen)[:, 0] > 0.9).any():
            ours, theirs = ours[whole], theirs[whole]
        return cls(*np.array(list(map(_robust_line, ours.T, theirs.T)), np.float32).T)

    def applied(self, scene: Array) -> Array:
        if (self.gain == 1).all() and not self.offset.any():
            return scene
        return np.asarray(scene * self.gain + self.offset)

    def undone(self, picture: Array) -> Array:
        return Exposure(1 / self.gain, -self.offset / self.gain).applied(picture)


def _robust_line(ours: Array, theirs: Array) -> tuple[float, float]:
    """Haze and blur lower the contrast too. So a gain and an offset together must explain much."""
    order, half = np.argsort(theirs), max(len(ours) // 2, 1)
    darker, brighter = order[:half], order[-half:]
    rise = theirs[brighter] - theirs[darker]
    gain = _middle((ours[brighter] - ours[darker]) / (rise + 1e-30))
    light = _middle(ours[brighter] / (theirs[brighter] + 1e-30))
    both = gain, _middle(ours - gain * theirs)
    lines = [(1.0, _middle(ours - theirs)), (light, 0.0), both]
    lines = [line for line in lines if 1 / _MOST_GAIN < line[0] < _MOST_GAIN]
    left = [_middle(np.abs(ours - line[0] * theirs - line[1])) for line in lines]
    best = np.argmin(
        [own * (_GAIN_EXPLAINS if line is both else 1) for own, line in zip(left, lines)]
    )
    gain, offset = lines[best]
    change = np.mean(((gain - 1) * theirs + offset) ** 2, dtype=float)
    share = max(1 - (_SURE * left[best]) ** 2 / (len(ours) * change + 1e-60), 0)
    return 1 + share * (gain - 1), share * offset


def _middle(values: Array) -> float:
    """The median, without the overhead of NumPy's."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
