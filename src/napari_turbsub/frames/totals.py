"""Summing frames, so widely that their grouping into blocks does not show in float32."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .compiling import kernel
from .kernels import frozen
from .source import Array

MOST_SUMMED = 2**16  # this many 16-bit frames cannot overflow 32 bits


@dataclass(frozen=True)
class Weighted:
    """Stands for three summands: weight·frame, weight and weight². None of them is ever stored."""

    frame: Array
    weight: Array  # float32, with a channel axis if the frame has one; it may have length 1
    least: float = 0  # to which a smaller weight is raised
    counts: bool = True  # if not, it only holds its place among the summands


Summand = Array | Weighted
Totals = dict[int, list[Array]]  # for each group of frames
Watch = Callable[[Totals], object]  # is shown the totals so far


def summed(values: Iterable[tuple[int, tuple[Summand, ...]]], watch: Watch | None = None) -> Totals:
    """Of each frame's group and summands. Integers are summed as such, up to MOST_SUMMED."""
    groups: Totals = {}
    for group, summands in values:
        if group not in groups:
            groups[group] = [zeros for summand in summands for zeros in _zeros_for(summand)]
        totals = (total.reshape(-1) for total in groups[group])
        for summand in summands:
            if isinstance(summand, Weighted):
                own = next(totals), next(totals), next(totals)
                if summand.counts:
                    frame = summand.frame.astype(np.float32, copy=False)
                    flat = (frozen(one).ravel() for one in (frame, summand.weight))
                    channels = frame.size // summand.weight.size
                    add = _add_weighted if channels == 1 else _add_weighted_channels
                    add(*own, *flat, np.float32(summand.least))
            else:
                _add(next(totals), frozen(summand).ravel())
        if watch:
            watch(groups)
    return groups


def merged(blocks: Iterable[Totals], watch: Watch | None = None) -> Totals:
    """In float64."""
    groups: Totals = {}
    for block in blocks:
        for group, parts in block.items():
            if group not in groups:
                groups[group] = [part.astype(np.float64, copy=False) for part in parts]
                continue
            for total, part in zip(groups[group], parts):
                total += part
        del block  # before the next one arrives
        if watch:
            watch(groups)
    return groups


def _zeros_for(summand: Summand) -> list[Array]:
    if isinstance(summand, Weighted):
        return [np.zeros(one.shape) for one in (summand.frame, summand.weight, summand.weight)]
    return [np.zeros(summand.shape, np.uint32 if summand.dtype.kind == "u" else np.float64)]


@kernel
def _add(total: Array, values: Array) -> None:
    for i in range(total.size):
        total[i] += values[i]


@kernel
def _add_weighted(
    total: Array, weights: Array, squares: Array, frame: Array, weight: Array, least: float
) -> None:
    for i in range(weight.size):
        own = np.float64(weight[i] if weight[i] > least else least)
        total[i] += own * frame[i]
        weights[i] += own
        squares[i] += own * own


@kernel
def _add_weighted_channels(
    total: Array, weights: Array, squares: Array, frame: Array, weight: Array, least: float
) -> None:
    channels = frame.size // weight.size
    for i in range(weight.size):
        own = np.float64(weight[i] if weight[i] > least else least)
        if channels == 3:  # spelt out, as a short loop of unknown length is slow
            for channel in range(3):
                total[3 * i + channel] += own * frame[3 * i + channel]
        else:
            for at in range(i * channels, (i + 1) * channels):
                total[at] += own * frame[at]
        weights[i] += own
        squares[i] += own * own
