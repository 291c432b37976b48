"""What the places of a frame say about its motion, whatever their brightness is doing."""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import local_mean, smooth
from napari_turbsub.frames.kernels import kernel

_SHADING = 1.8  # σ in pixels; what is coarser is mostly the brightness of cells
_GAIN_WIDTH = 3  # pixels; less than a cell
_MISFIT_WIDTH = 7  # pixels; enough of them to tell misfit from chance
_LEAST_MISFIT = 0.05  # of the frame's mean misfit, so that no empty place counts as certain
_CONTRAST_WIDTH = 7  # pixels
_EMPTY = 1e-3  # of the mean energy; a place with less holds nothing to bring up
_LEAST_CONTRAST = 0.5  # of the picture's; a frame that is far off seems to have less than it has
_EXACT = 1e-3  # of the picture's mean energy; interpolation alone leaves as much
_RIM = 2  # pixels at a frame's edge, where its filtered detail is false


def band_of(half: Array) -> Array:
    """The detail by which a half-size frame is matched."""
    return np.asarray(half - smooth(half, _SHADING))


class Landmarks:
    """The detail of a half-size picture, to which frames are fitted.

    A change of contrast at one place is fitted and not taken for motion, and that place loses its
    say. So a cell that fires is carried along by the tissue around it.
    """

    def __init__(self, picture: Array) -> None:
        self.band = band_of(picture)
        energy = local_mean(self.band**2, _GAIN_WIDTH)
        self._exact = _EXACT * float(energy.mean()) + 1e-30
        self._energy = energy + np.float32(0.1 * np.median(energy) + self._exact)
        self._own_gain = energy / self._energy  # under 1 where there is little to fit
        self._down, self._across = np.gradient(self.band)
        self._places = np.dstack([*np.indices(picture.shape, np.float32)[::-1]])
        # The detailed places, which show the contrast of a frame as a whole.
        self._probes = np.flatnonzero(energy >= energy.mean() / 2)[::7]

    def equations(self, band: Array, flow: Array, block: tuple[int, int]) -> Array:
        """For each block, the normal equations of the flow that is still missing.

        They are (xx, xy, yy, x, y) along the first axis, in units of the misfit's variance. `band`
        is the frame's `band_of`, and `flow` is what has been found of its motion.
        """
        places = flow + self._places
        error = cv2.remap(band, places, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
        gain = local_mean(error * self.band, _GAIN_WIDTH) / self._energy
        contrast = max(np.median(gain.take(self._probes)), _LEAST_CONTRAST)
        error = cv2.addWeighted(error, 1 / contrast, self.band, -1, 0)
        gain = cv2.addWeighted(gain, 1 / contrast, self._own_gain, -1, 0)
        misfit = cv2.blur(error * error, (_MISFIT_WIDTH,) * 2, borderType=cv2.BORDER_REFLECT)
        misfit += np.float32(_LEAST_MISFIT * cv2.mean(misfit)[0] + self._exact)
        error -= gain * self.band
        return np.asarray(_summed(error, gain, misfit, self._across, self._down, places, *block))

    def misfit(self, band: Array) -> float:
        """The logarithm of a registered frame's misfit, in which each detailed place has a vote."""
        error = cv2.blur((band - self.band) ** 2, (_MISFIT_WIDTH,) * 2).take(self._probes)
        return float(np.mean(np.log(error.clip(0) + self._exact)))


def evened(band: Array) -> Array:
    """At one contrast everywhere, so that dim tissue counts as much as a bright cell."""
    energy = local_mean(band * band, _CONTRAST_WIDTH).clip(0)
    return np.asarray(
        band / np.sqrt(energy + np.float32(np.median(energy) + _EMPTY * energy.mean() + 1e-30))
    )


def whole_flow(size: tuple[int, ...], shifts: Array) -> Array:
    """The flow of one shift as (x, y), or of one for each row."""
    column = np.empty((size[0], 1, 2), np.float32)
    column[:, 0] = shifts
    return np.asarray(cv2.repeat(column, 1, size[1]))


@kernel
def _summed(
    error: Array,
    gain: Array,
    misfit: Array,
    across: Array,
    down: Array,
    places: Array,
    block_height: int,
    block_width: int,
) -> Array:
    height, width = error.shape
    sums = np.zeros((5, -(-height // block_height), -(-width // block_width)))
    columns = np.zeros((5, width), np.float32)
    one = np.float32(1)
    for y in range(height):
        if _RIM <= y < height - _RIM:
            for x in range(_RIM, width - _RIM):
                seen = (places[y, x, 0] >= _RIM) & (places[y, x, 0] <= width - 1 - _RIM)
                seen &= (places[y, x, 1] >= _RIM) & (places[y, x, 1] <= height - 1 - _RIM)
                weight = np.float32(seen) / misfit[y, x]
                p, q = across[y, x], down[y, x]
                firmness = weight * max(
                    one + gain[y, x], one
                )  # a brighter edge shows more of a move
                columns[0, x] += firmness * p * p
                columns[1, x] += firmness * p * q
                columns[2, x] += firmness * q * q
                columns[3, x] -= weight * p * error[y, x]
                columns[4, x] -= weight * q * error[y, x]
        if (y + 1) % block_height == 0 or y == height - 1:
            for term in range(5):
                for block in range(sums.shape[2]):
                    total = np.float32(0)
                    for x in range(block * block_width, min((block + 1) * block_width, width)):
                        total += columns[term, x]
                        columns[term, x] = 0
                    sums[term, y // block_height, block] = total
    return sums


def about(equations: Array, moved: Array) -> Array:
    """The same equations for the whole motion, of which they were made after `moved`, as (x, y)."""
    xx, xy, yy, x, y = equations
    return np.array(
        [xx, xy, yy, x + xx * moved[0] + xy * moved[1], y + xy * moved[0] + yy * moved[1]]
    )
