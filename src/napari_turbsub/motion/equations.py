"""What each block of a frame says about its motion, whatever its blur and its brightness do.

A frame's difference from the reference is explained by a move of each block, a change of contrast
in each band of detail over the whole frame (blur), and a change of contrast in each block (a cell
that fires). A block counts by how little of its difference is then left.
"""

from typing import NamedTuple

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import smooth

from .references import BANDS, Reference, block_sums

_AROUND = 0.8  # σ in blocks; one block has too few pixels to tell its misfit from chance
_OWN = np.float32(0.6)  # of a block's own misfit, which counts where it stands out even so
_LEAST_MISFIT = np.float32(0.1)  # of the frame's usual one, so that no empty place seems certain
_EXACT = 1e-4  # of the detail's energy; interpolation alone leaves as much
_BAND_SLOPES = np.array([4, 1, 0.25])  # how much a band's energy says about motion
_LEAST_SHARPNESS = 0.6  # a frame that is still far off seems softer than it is
_LOCAL_CONTRAST = 0.3  # the rms change that is expected of a block's own contrast
_SHORT_OF_ALL = 0.99  # or rounding could take more from a block's firmness than it has


class Equations(NamedTuple):
    """The normal equations of the motion that is still missing, in units of the misfit."""

    firmness: Array  # (3, rows, columns): yy, yx and xx
    pulls: Array  # (rows, yx, columns)
    misfit: Array  # (rows, columns): the mean square that is left
    sharpness: float  # the contrast of the frame's detail, over the reference's


def equations_of(
    frame: Array, seen: Array, reference: Reference, step: int, noise: float = 1
) -> Equations:
    """`frame` has its known motion undone, and shows the scene as far as `seen` is 1.

    Their pixels are `step` of the full frame's, in which the motion counts. The pulls scatter
    `noise` times as much as the misfit suggests.
    """
    difference = (frame - reference.picture) * seen
    difference -= smooth(difference, BANDS[-1])
    # With the two slopes, the three bands and itself.
    sums = block_sums(reference.terms, difference, reference.block)
    pixels, products, energy = np.float32(reference.block**2), reference.products, reference.energy
    cover = block_sums(reference.terms[:0], seen, reference.block)[0] / pixels
    covered = smooth(cover, _AROUND) + np.float32(1e-6)
    least = np.float32(_EXACT * energy.sum() / energy.size + 1e-30)

    def misfit_now() -> Array:
        squares = np.abs(sums[-1])  # rounding can leave it below 0
        misfit = np.maximum(smooth(squares, _AROUND) / covered, _OWN * squares)
        misfit += least
        usual = np.exp(np.log(misfit).sum() / misfit.size)  # a few flashes would raise the mean
        return np.asarray((misfit + _LEAST_MISFIT * usual) / pixels)

    weight = (cover / (pixels * misfit_now())).ravel()
    normal = products[2:, 2:].reshape(9, -1) @ (weight * cover.ravel())
    change = np.linalg.solve(normal.reshape(3, 3) + np.eye(3), sums[2:5].reshape(3, -1) @ weight)
    _without_blur(sums, products, cover, change.astype(np.float32))
    shares = normal[::4] * _BAND_SLOPES + 1e-9
    sharpness, misfit = 1 + float(shares @ change / shares.sum()), misfit_now()

    gain = max(sharpness, _LEAST_SHARPNESS) / step
    found = _normal_equations(sums, products, energy, cover, misfit, gain, float(noise))
    return Equations(found[0], found[1], misfit, sharpness)


@kernel
def _without_blur(sums: Array, products: Array, cover: Array, change: Array) -> None:
    """Take each band's fitted change out of the difference's sums."""
    for term in range(5):
        for y in range(cover.shape[0]):
            for x in range(cover.shape[1]):
                fitted = change[0] * products[term, 2, y, x] + change[1] * products[term, 3, y, x]
                fitted = cover[y, x] * (fitted + change[2] * products[term, 4, y, x])
                if term >= 2:
                    sums[5, y, x] -= change[term - 2] * (2 * sums[term, y, x] - fitted)
                sums[term, y, x] -= fitted


@kernel
def _normal_equations(
    sums: Array,
    products: Array,
    energy: Array,
    cover: Array,
    misfit: Array,
    gain: float,
    noise: float,
) -> tuple[Array, Array]:
    """With each block's own change of contrast solved for and taken out."""
    rows, columns = cover.shape
    firmness = np.empty((3, rows, columns), np.float32)
    pulls = np.empty((rows, 2, columns), np.float32)
    for y in range(rows):
        for x in range(columns):
            down = products[0, 2, y, x] + products[0, 3, y, x] + products[0, 4, y, x]
            across = products[1, 2, y, x] + products[1, 3, y, x] + products[1, 4, y, x]
            gained = sums[2, y, x] + sums[3, y, x] + sums[4, y, x]
            # A change that stands out from the misfit may be as large as it likes.
            expected = _LOCAL_CONTRAST**2 + (gained / (energy[y, x] + misfit[y, x])) ** 2
            free = _SHORT_OF_ALL / (energy[y, x] + misfit[y, x] / expected)
            local = free * gained
            weight = gain * cover[y, x] / (noise * misfit[y, x])
            pulls[y, 0, x] = weight * (local * down - sums[0, y, x])
            pulls[y, 1, x] = weight * (local * across - sums[1, y, x])
            weight *= gain * cover[y, x]
            firmness[0, y, x] = max(weight * (products[0, 0, y, x] - free * down * down), 0)
            firmness[1, y, x] = weight * (products[0, 1, y, x] - free * down * across)
            firmness[2, y, x] = max(weight * (products[1, 1, y, x] - free * across * across), 0)
    return firmness, pulls
