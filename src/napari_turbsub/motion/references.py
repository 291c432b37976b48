"""The pictures that frames are matched with: one for each half of the frames.

The halves share the scene and not their noise. Each reference keeps its own half's detail only as
far as the other half shows it too, so no frame is bent to fit noise.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import pooled, smooth

# σ between the bands of detail, in a level's pixels. What is coarser is shading, and has no weight.
BANDS = (0.6, 1.2, 2.2)
_AGREEMENT_WIDTH = 5  # times a band's σ; such a window holds many draws of its noise
_DIRECTION_WIDTH = 8  # σ in a level's pixels
_BY_CHANCE = 0.1  # the agreement that those draws still give
_EXACT = 1e-4  # of the detail's energy; interpolation alone leaves as much
_ROUNDING = 1e-8  # of the bands' own energies, which in a blank frame are rounding and cancel
_SLOPE = np.array([1, -8, 0, 8, -1], np.float32) / 12


@dataclass(frozen=True)
class Reference:
    picture: Array
    terms: Array  # (5, H, W): the detail's slopes down and across, and its three bands
    products: Array  # (5, 5, rows, columns): of each pair of those, summed over each block
    energy: Array  # (rows, columns): of the three bands together
    block: int  # pixels on a side

    @classmethod
    def of(cls, bands: list[Array], shading: Array, slopes: Array, block: int) -> "Reference":
        terms = np.array([*slopes, *bands])
        products = np.array([block_sums(terms, term, block)[:-2] for term in terms])
        return cls(sum(bands, shading), terms, products, products[2:, 2:].sum(axis=(0, 1)), block)

    @cached_property
    def least_misfit(self) -> float:
        bands = np.trace(self.products[2:, 2:]).mean(dtype=float)
        return float(_EXACT * self.energy.mean(dtype=float) + _ROUNDING * bands + 1e-30)


def references_of(means: list[Array], block: int, joined: bool) -> list[Reference]:
    """From each half's mean. `joined` halves share one reference."""
    layers = [[mean, *(smooth(mean, sigma) for sigma in BANDS)] for mean in means]
    bands = [[fine - coarse for fine, coarse in pairwise(own)] for own in layers]
    shares = list(map(_agreement, *bands, BANDS))
    if joined:  # the mean of both has less noise than either
        shares = [2 * share / (1 + share) for share in shares]
    kept = [[band * share for band, share in zip(own, shares)] for own in bands]
    slopes = [_slopes(np.sum(own, axis=0)) for own in kept]
    others = [_slopes(own[0] - own[-1]) for own in layers[::-1]]
    if not joined:
        return [
            Reference.of(own, layer[-1], _borne_out(slope, slope, other), block)
            for own, layer, slope, other in zip(kept, layers, slopes, others)
        ]
    both = [(one + other) / 2 for one, other in zip(*kept)]
    slope = _borne_out((slopes[0] + slopes[1]) / 2, slopes[0], others[0])
    return 2 * [Reference.of(both, (layers[0][-1] + layers[1][-1]) / 2, slope, block)]


def _slopes(detail: Array) -> Array:
    one, border = np.ones(1, np.float32), cv2.BORDER_REFLECT
    taps = (one, _SLOPE), (_SLOPE, one)
    return np.array([cv2.sepFilter2D(detail, -1, *pair, borderType=border) for pair in taps])


def _borne_out(slopes: Array, own: Array, other: Array) -> Array:
    """The slopes, as far as one half's are borne out by the other's in each direction.

    The halves agree well across an edge or a stripe, and yet along it they may show only noise.
    """

    def tensor(one: Array, two: Array) -> tuple[Array, Array]:
        """Its trace, and the rest as a complex number that points twice as far round."""
        products = one[0] * two[0], one[1] * two[1], one[0] * two[1] + one[1] * two[0]
        yy, xx, twice = (pooled(product, _DIRECTION_WIDTH) for product in products)
        return yy + xx, yy - xx + 1j * twice

    (whole, whole_lean), (shared, shared_lean) = tensor(slopes, slopes), tensor(own, other)
    way = whole_lean / (np.abs(whole_lean) + np.float32(1e-30))
    across, along = (
        (
            (shared + sign * (shared_lean * way.conj()).real)
            / (np.abs(whole + sign * np.abs(whole_lean)) + np.float32(1e-30))
        ).clip(0, 1)
        for sign in (1, -1)
    )
    mean, lean = (across + along) / 2, (across - along) / 2 * way
    yy, xx, yx = (
        cv2.resize(np.float32(gain), slopes.shape[:0:-1])
        for gain in (mean + lean.real, mean - lean.real, lean.imag)
    )
    return np.array([yy * slopes[0] + yx * slopes[1], yx * slopes[0] + xx * slopes[1]])


def _agreement(one: Array, other: Array, sigma: float) -> Array:
    """From 0 to 1 at each place: the share of a band's energy that is the scene's."""
    shared, whole = (
        pooled(each, _AGREEMENT_WIDTH * sigma)
        for each in (one * other, (one * one + other * other) / 2)
    )
    share = (shared / (whole + np.float32(1e-30)) - _BY_CHANCE) / (1 - _BY_CHANCE)
    return np.asarray(cv2.resize(share.clip(0, 1), one.shape[::-1]))


def block_sums(
    terms: Array, image: Array, block: int, less: Array | None = None, plain: Array | None = None
) -> Array:
    """Over each block, the product of the image, `less` another, with each term and with itself.

    Last come the sums of a `plain` picture.
    """
    count, height, width = terms.shape
    sums = np.zeros((count + 2, -(-height // block), -(-width // block)), np.float32)
    less = np.zeros_like(image) if less is None else less
    lines = np.zeros((count + 3, sums.shape[2] * block), np.float32)
    _add_block_sums(sums, terms, image, less, image if plain is None else plain, block, lines)
    return sums


@kernel
def _add_block_sums(
    sums: Array, terms: Array, image: Array, less: Array, plain: Array, block: int, lines: Array
) -> None:
    count, height, width = terms.shape
    own = lines[count + 2]
    for y in range(height):
        for x in range(width):
            own[x] = image[y, x] - less[y, x]
            lines[count + 1, x] += plain[y, x]
        for term in range(count + 1):
            other, line = terms[term, y] if term < count else own, lines[term]
            for x in range(width):
                line[x] += other[x] * own[x]
        for term in range(count + 2 if (y + 1) % block == 0 or y == height - 1 else 0):
            line, totals = lines[term], sums[term, y // block]
            for within in range(block):
                for column in range(len(totals)):
                    totals[column] += line[np.uint64(column * block + within)]
            for x in range(width):
                line[x] = 0
