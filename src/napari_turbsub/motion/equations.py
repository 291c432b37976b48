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

# A Gaussian of σ 0.8 blocks. One block has too few pixels to tell its misfit from chance.
_AROUND = (np.float32(0.5), np.float32(0.228), np.float32(0.022))
_OWN = np.float32(0.6)  # of a block's own misfit, which counts where it stands out even so
_LEAST_MISFIT = np.float32(0.1)  # of the frame's usual one, so that no empty place seems certain
_EXACT = 1e-4  # of the detail's energy; interpolation alone leaves as much
_ROUNDING = 1e-8  # of the bands' own energies, which in a blank frame are rounding and cancel
_BAND_SLOPES = (4.0, 1.0, 0.25)  # how much a band's energy says about motion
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
    difference = _seen_difference(frame, reference.picture, seen)
    sums = block_sums(reference.terms, difference - smooth(difference, BANDS[-1]), reference.block)
    cover = block_sums(reference.terms[:0], seen, reference.block)[0]
    products, energy, pixels = reference.products, reference.energy, reference.block**2
    return Equations(*_equations(sums, products, energy, cover, pixels, step, float(noise)))


@kernel
def _seen_difference(frame: Array, reference: Array, seen: Array) -> Array:
    out = np.empty_like(seen)
    for y in range(seen.shape[0]):
        for x in range(seen.shape[1]):
            out[y, x] = (frame[y, x] - reference[y, x]) * seen[y, x]
    return out


@kernel
def _equations(
    sums: Array, products: Array, energy: Array, cover: Array, pixels: int, step: int, noise: float
) -> tuple[Array, Array, Array, float]:
    """`sums` are the difference's, with the two slopes, the three bands and itself."""
    rows, columns = cover.shape
    least = 1e-30
    for y in range(rows):
        for x in range(columns):
            cover[y, x] /= pixels
            bands = products[2, 2, y, x] + products[3, 3, y, x] + products[4, 4, y, x]
            least += (_EXACT * energy[y, x] + _ROUNDING * bands) / cover.size
    covered = _around(cover)
    misfit = _misfit(sums[5], covered, least, pixels)
    normal = np.zeros((3, 4))  # with the right-hand side last
    for band in range(3):
        for other in range(4):
            terms, total = sums[2 + band] if other == 3 else products[2 + band, 2 + other], 0.0
            for y in range(rows):
                line = np.float32(0)
                for x in range(columns):
                    weight = cover[y, x] / misfit[y, x]
                    line += terms[y, x] * (weight if other == 3 else weight * cover[y, x])
                total += float(line)
            normal[band, other] = total / pixels
    shares = np.empty(3)
    for band in range(3):
        shares[band] = normal[band, band] * _BAND_SLOPES[band] + 1e-9
        normal[band, band] += 1
    change = _solved(normal)
    _without_blur(sums, products, cover, change)
    sharpness = shares[0] * change[0] + shares[1] * change[1] + shares[2] * change[2]
    sharpness = 1 + sharpness / (shares[0] + shares[1] + shares[2])
    misfit, gain = _misfit(sums[5], covered, least, pixels), max(sharpness, _LEAST_SHARPNESS) / step
    firmness, pulls = _normal_equations(sums, products, energy, cover, misfit, gain, noise)
    return firmness, pulls, misfit, sharpness


@kernel
def _around(values: Array) -> Array:
    """The size of each block's value, smoothed over its neighbours."""
    rows, columns = values.shape
    out, line = np.empty_like(values), np.empty(columns + 4, np.float32)
    own, near, far = _AROUND
    for y in range(rows):
        a, b, c = values[max(y - 2, 0)], values[max(y - 1, 0)], values[y]
        d, e = values[min(y + 1, rows - 1)], values[min(y + 2, rows - 1)]
        for x in range(columns):
            line[x + 2] = abs(own * c[x] + near * (b[x] + d[x]) + far * (a[x] + e[x]))
        line[0] = line[1] = line[2]
        line[columns + 2] = line[columns + 3] = line[columns + 1]
        for x in range(columns):
            out[y, x] = own * line[x + 2] + near * (line[x + 1] + line[x + 3])
            out[y, x] += far * (line[x] + line[x + 4])
    return out


@kernel
def _misfit(squares: Array, covered: Array, least: float, pixels: int) -> Array:
    misfit, logarithms = _around(squares), 0.0
    for y in range(misfit.shape[0]):
        for x in range(misfit.shape[1]):
            pooled = misfit[y, x] / (covered[y, x] + np.float32(1e-6))
            misfit[y, x] = max(pooled, _OWN * squares[y, x]) + np.float32(least)
        for x in range(y % 2, misfit.shape[1], 2):
            logarithms += np.log(misfit[y, x])
    # A few flashes would raise the plain mean.
    usual = _LEAST_MISFIT * np.float32(np.exp(logarithms / ((misfit.size + 1) // 2)))
    for y in range(misfit.shape[0]):
        for x in range(misfit.shape[1]):
            misfit[y, x] = (misfit[y, x] + usual) / np.float32(pixels)
    return misfit


@kernel
def _solved(system: Array) -> Array:
    """By Gauss–Jordan elimination, which needs no pivoting for normal equations."""
    for pivot in range(3):
        for row in range(3):
            share = system[row, pivot] / system[pivot, pivot] * (row != pivot)
            for column in range(4):
                system[row, column] -= share * system[pivot, column]
    solution = np.empty(3, np.float32)
    for row in range(3):
        solution[row] = system[row, 3] / system[row, row]
    return solution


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
