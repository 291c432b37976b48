"""What each block of a frame says about its motion, whatever its blur and its brightness do.

A frame's difference from the reference is explained by a move of each block, a change of contrast
in each band of detail over the whole frame (blur), and a change of contrast in each block (a cell
that fires). A block counts by how little of its difference is then left.
"""

from typing import NamedTuple

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import inlined, kernel
from napari_turbsub.frames.filters import smooth

from .references import BANDS, Reference, block_sums

# A Gaussian of σ 0.8 blocks. One block has too few pixels to tell its misfit from chance.
_AROUND = (np.float32(0.5), np.float32(0.228), np.float32(0.022))
_OWN = np.float32(0.6)  # of a block's own misfit, which counts where it stands out even so
_LEAST_MISFIT = np.float32(0.1)  # of the frame's usual one, so that no empty place seems certain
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
    difference, block = np.empty_like(seen), reference.block
    _seen_difference(difference, frame, reference.picture, seen)
    sums = block_sums(reference.terms, difference, block, smooth(difference, BANDS[-1]), seen)
    rows, columns = sums.shape[1:]
    firmness, pulls = np.empty((3, rows, columns), "f4"), np.empty((rows, 2, columns), "f4")
    misfit, covered = np.empty((2, rows, columns), np.float32)
    scratch = covered, np.empty(columns + 4, np.float32), np.zeros((3, 4)), np.empty(3, np.float32)
    known = reference.products, reference.energy, reference.least_misfit, block**2
    sharpness = _equations(firmness, pulls, misfit, sums, *known, step, float(noise), *scratch)
    return Equations(firmness, pulls, misfit, sharpness)


@kernel
def _seen_difference(out: Array, frame: Array, reference: Array, seen: Array) -> None:
    for y in range(seen.shape[0]):
        for x in range(seen.shape[1]):
            out[y, x] = (frame[y, x] - reference[y, x]) * seen[y, x]


@kernel
def _equations(
    firmness: Array,
    pulls: Array,
    misfit: Array,
    sums: Array,
    products: Array,
    energy: Array,
    least: float,
    pixels: int,
    step: int,
    noise: float,
    covered: Array,
    line: Array,
    normal: Array,
    change: Array,
) -> float:
    """`sums` are the difference's, with the two slopes, the three bands and itself; then the cover.

    It fills the first three arrays, and returns the sharpness. The last four are scratch.
    """
    cover, sharpness = sums[6], 1.0
    for y in range(cover.shape[0]):
        for x in range(cover.shape[1]):
            cover[y, x] *= np.float32(1 / pixels)
    for turn in range(3):  # each helper is called from one place, so that it is compiled once
        _around(misfit if turn else covered, sums[5] if turn else cover, line)
        if turn:
            _misfit(misfit, sums[5], covered, least, pixels)
        if turn == 1:
            sharpness = _fitted_blur(change, normal, sums, products, cover, misfit, pixels)
            _without_blur(sums, products, cover, change)
    gain = (sharpness if sharpness > _LEAST_SHARPNESS else _LEAST_SHARPNESS) / step
    _normal_equations(firmness, pulls, sums, products, energy, misfit, gain, noise)
    return sharpness


@inlined
def _around(out: Array, values: Array, line: Array) -> None:
    """The size of each block's value, smoothed over its neighbours."""
    rows, columns = values.shape
    own, near, far = _AROUND
    for y in range(rows):
        a, b, d, e = max(y - 2, 0), max(y - 1, 0), min(y + 1, rows - 1), min(y + 2, rows - 1)
        for x in range(columns):
            beside = near * (values[b, x] + values[d, x]) + far * (values[a, x] + values[e, x])
            line[x + 2] = abs(own * values[y, x] + beside)
        line[0] = line[1] = line[2]
        line[columns + 2] = line[columns + 3] = line[columns + 1]
        for x in range(columns):
            beside = near * (line[x + 1] + line[x + 3]) + far * (line[x] + line[x + 4])
            out[y, x] = own * line[x + 2] + beside


@inlined
def _misfit(misfit: Array, squares: Array, covered: Array, least: float, pixels: int) -> None:
    """From the `squares` around each block, which `misfit` holds at first."""
    logarithms = 0.0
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
            misfit[y, x] = (misfit[y, x] + usual) * np.float32(1 / pixels)


@inlined
def _fitted_blur(
    change: Array,
    normal: Array,
    sums: Array,
    products: Array,
    cover: Array,
    misfit: Array,
    pixels: int,
) -> float:
    """Each band's `change` of contrast, and the sharpness that follows from it."""
    for entry in range(normal.size):  # with the right-hand side last
        band, other = entry // 4, entry % 4
        terms, total = sums[2 + band] if other == 3 else products[2 + band, 2 + other], 0.0
        for y in range(cover.shape[0]):
            line = np.float32(0)
            for x in range(cover.shape[1]):
                weight = cover[y, x] / misfit[y, x]
                line += terms[y, x] * (weight if other == 3 else weight * cover[y, x])
            total += float(line)
        normal[band, other] = total / pixels + (band == other)
    fine = (normal[0, 0] - 1) * _BAND_SLOPES[0] + 1e-9
    middle = (normal[1, 1] - 1) * _BAND_SLOPES[1] + 1e-9
    coarse = (normal[2, 2] - 1) * _BAND_SLOPES[2] + 1e-9
    for turn in range(9):  # Gauss–Jordan elimination, which needs no pivoting here
        pivot, row = turn // 3, turn % 3
        share = normal[row, pivot] / normal[pivot, pivot] * (row != pivot)
        for column in range(4):
            normal[row, column] -= share * normal[pivot, column]
        change[row] = normal[row, 3] / normal[row, row]
    gained = fine * change[0] + middle * change[1] + coarse * change[2]
    return float(1 + gained / (fine + middle + coarse))


@inlined
def _without_blur(sums: Array, products: Array, cover: Array, change: Array) -> None:
    """Take each band's fitted change out of the difference's sums."""
    fine, middle, coarse = change[0], change[1], change[2]
    for term in range(5):
        own = change[term - 2] if term >= 2 else np.float32(0)
        for y in range(cover.shape[0]):
            for x in range(cover.shape[1]):
                fitted = fine * products[term, 2, y, x] + middle * products[term, 3, y, x]
                fitted = cover[y, x] * (fitted + coarse * products[term, 4, y, x])
                sums[5, y, x] -= own * (sums[term, y, x] + sums[term, y, x] - fitted)
                sums[term, y, x] -= fitted


@inlined
def _normal_equations(
    firmness: Array,
    pulls: Array,
    sums: Array,
    products: Array,
    energy: Array,
    misfit: Array,
    gain: float,
    noise: float,
) -> None:
    """With each block's own change of contrast solved for and taken out."""
    rows, columns = misfit.shape
    for y in range(rows):
        for x in range(columns):
            down = products[0, 2, y, x] + products[0, 3, y, x] + products[0, 4, y, x]
            across = products[1, 2, y, x] + products[1, 3, y, x] + products[1, 4, y, x]
            gained = sums[2, y, x] + sums[3, y, x] + sums[4, y, x]
            # A change that stands out from the misfit may be as large as it likes.
            expected = _LOCAL_CONTRAST**2 + (gained / (energy[y, x] + misfit[y, x])) ** 2
            free = _SHORT_OF_ALL / (energy[y, x] + misfit[y, x] / expected)
            local = free * gained
            weight = gain * sums[6, y, x] / (noise * misfit[y, x])
            pulls[y, 0, x] = weight * (local * down - sums[0, y, x])
            pulls[y, 1, x] = weight * (local * across - sums[1, y, x])
            weight *= gain * sums[6, y, x]
            firmness[0, y, x] = max(weight * (products[0, 0, y, x] - free * down * down), 0)
            firmness[1, y, x] = weight * (products[0, 1, y, x] - free * down * across)
            firmness[2, y, x] = max(weight * (products[1, 1, y, x] - free * across * across), 0)
