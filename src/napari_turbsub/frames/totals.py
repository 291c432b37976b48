"""Summing frames, so widely that their grouping into blocks does not show in float32."""

from collections.abc import Iterable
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
    counts: bool = True  # if not, it only holds its place among the summands


Summand = Array | Weighted
Totals = dict[int, list[Array]]  # for each group of frames


def summed(values: Iterable[tuple[int, tuple[Summand, ...]]]) -> Totals:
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
                    _add_weighted(
                        *own, frozen(summand.frame).ravel(), frozen(summand.weight).ravel()
                    )
            else:
                _add(next(totals), frozen(summand).ravel())
    return groups


def merged(blocks: Iterable[Totals]) -> Totals:
    """In float64."""
    groups: Totals = {}
    for block in blocks:
        for group, parts in block.items():
            if group not in groups:
                groups[group] = [part.astype(np.float64) for part in parts]
                continue
            for total, part in zip(groups[group], parts):
                total += part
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
    total: Array, weights: Array, squares: Array, frame: Array, weight: Array
) -> None:
    for i in range(weight.size):
        weights[i] += weight[i]
        squares[i] += np.float64(weight[i]) * weight[i]
    channels = frame.size // weight.size
    # The usual counts are spelt out, as the compiler vectorises only loops of known stride.
    if channels == 1:
        for i in range(weight.size):
            total[i] += weight[i] * np.float32(frame[i])
    elif channels == 3:
        for i in range(weight.size):
            for channel in range(3):
                total[3 * i + channel] += weight[i] * np.float32(frame[3 * i + channel])
    else:
        for i in range(frame.size):
            total[i] += weight[i // channels] * np.float32(frame[i])
