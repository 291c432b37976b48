"""Robust PCA: minimise ‖L‖_* + β‖S‖₁ with L + S = D and β = 1/sqrt(max(D.shape)).

This is Lin, Chen and Ma's inexact augmented Lagrangian. With far fewer frames than pixels, the
singular values come from the frames' Gram matrix, and shrinking them is one small matrix applied
to the frames. So an iteration is one sweep over tiles of pixels that fit the processor's cache.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.progress import Progress, Stage, report

_TILE_VALUES = 2**16
_TILES_PER_JOB = 8
_GROWTH = 1.5
_BETA_MARGIN = 1.5
# Squaring halves the digits: singular values this far below the largest need float64 products.
_FLOAT32_REACH = 300
_TOLERANCE = 2e-4  # of ‖D − L − S‖ / ‖D‖; L is then about as close to its limit
_EXPECTED_ITERATIONS = 22
_MOST_ITERATIONS = 60


class _Tile:
    """Some pixels of every frame. `target` is D − S + Y/μ, and `dual` is Y/μ."""

    def __init__(self, data: Array, scale: float) -> None:
        self.data = np.ascontiguousarray(data / np.float32(scale))
        self.target = self.data
        self.dual = np.empty_like(self.data)

    def begin(self, dual_share: float) -> float:
        np.multiply(self.data, np.float32(dual_share), out=self.dual)
        self.target = self.data + self.dual
        return 0.0

    def advance(self, shrink: Array, threshold: float) -> float:
        low_rank = shrink @ self.target
        arrays = (self.data, low_rank, self.dual, self.target)
        return float(_update(*(array.reshape(-1) for array in arrays), np.float32(threshold)))


@kernel
def _update(data: Array, low_rank: Array, dual: Array, target: Array, bound: np.float32) -> float:
    """Shrink S, step the multiplier and form the next target. Returns ‖D − L − S‖²."""
    residual = np.float32(0)
    for i in range(data.size):
        unshrunk = data[i] - low_rank[i] + dual[i]
        clipped = min(max(unshrunk, -bound), bound)
        residual += (clipped - dual[i]) * (clipped - dual[i])
        dual[i] = clipped * np.float32(1 / _GROWTH)
        target[i] = data[i] - (unshrunk - clipped) + dual[i]
    return float(residual)


def low_rank(frames: Array, progress: Progress | None = None) -> Array:
    """The low-rank part of a float32 stack of any shape, each frame being one vector."""
    matrix = frames.reshape(len(frames), -1)
    scale = max(float(matrix.max()), -float(matrix.min()))
    if scale == 0:
        return frames.copy()
    width = max(_TILE_VALUES // len(matrix), 256)
    pieces = [matrix[:, start : start + width] for start in range(0, matrix.shape[1], width)]
    tiles = in_parallel(partial(_Tile, scale=scale), pieces)
    jobs = [tiles[start : start + _TILES_PER_JOB] for start in range(0, len(tiles), _TILES_PER_JOB)]

    def sweep(step: Callable[[_Tile], float], exact: bool = False) -> tuple[float, Array]:
        residuals, grams = zip(*in_parallel(partial(_sweep, step, exact), jobs))
        return sum(residuals), np.sum(grams, axis=0)

    _, gram = sweep(lambda tile: 0.0)
    norm, settled = np.sqrt(np.linalg.eigvalsh(gram)[-1]), _TOLERANCE**2 * gram.trace()
    # Below this β the scene itself costs less as part of S, as a planet on black does.
    scene = np.abs(matrix.mean(axis=0)) / scale
    least_beta = scene.max() / max(float(np.linalg.norm(scene)), 1e-30) / np.sqrt(len(matrix))
    beta, mu = max(1 / np.sqrt(max(matrix.shape)), _BETA_MARGIN * least_beta), 1.25 / norm
    _, gram = sweep(partial(_Tile.begin, dual_share=1 / (mu * max(norm, 1 / beta))))
    for iteration in range(_MOST_ITERATIONS):
        total = max(_EXPECTED_ITERATIONS, iteration + 1)
        report(progress, Stage.LOW_RANK, iteration, total)
        shrink = _shrinker(gram, 1 / mu)
        advance = partial(_Tile.advance, shrink=shrink, threshold=beta / mu)
        mu *= _GROWTH
        residual, gram = sweep(advance, exact=mu * norm > _FLOAT32_REACH)
        if residual <= settled:
            break

    shrink, result = _shrinker(gram, 1 / mu) * np.float32(scale), np.empty_like(matrix)

    def write(tile: _Tile, start: int) -> None:
        result[:, start : start + width] = shrink @ tile.target

    in_parallel(write, tiles, range(0, matrix.shape[1], width))
    return result.reshape(frames.shape)


def _sweep(step: Callable[[_Tile], float], exact: bool, tiles: list[_Tile]) -> tuple[float, Array]:
    """Step each tile, and add up the Gram matrix."""
    residual, gram = 0.0, np.zeros((len(tiles[0].data),) * 2)
    for tile in tiles:
        residual += step(tile)
        wide = tile.target.astype(np.float64) if exact else tile.target
        gram += wide @ wide.T
    return residual, gram


def _shrinker(gram: Array, amount: float) -> Array:
    """The matrix that lowers the singular values of the frames by `amount`."""
    squares, vectors = np.linalg.eigh(gram)
    kept = 1 - amount / np.sqrt(np.maximum(squares, amount**2))
    return np.asarray((vectors * kept) @ vectors.T, np.float32)
