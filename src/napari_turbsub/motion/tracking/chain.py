"""Linking frames to their neighbours, and one trajectory from those links and from a template.

Links are exact from one frame to the next, but their errors add up, and they creep along with a
sample that moves. A template does not creep, but it holds only while some part of the scene lasts.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.progress import Stage, report

from .pairs import Prepared, by_chance, step_between
from .trajectory import Trajectory

T = TypeVar("T")

_HELD_VALUES = 2**20  # of small frames at once
_LINKED = 0.5  # of the usual link's correlation
_FURTHER = 4  # times the lag, in each round of longer links
_HOLDS = 0.85  # of the neighbours' correlation; frames that are less alike are not linked
_LEAST_OVERLAP = 0.5  # of each side
_SUREST = 1e-4  # square pixels
_LOOSE = 1e6  # square pixels; it only keeps what no link reaches from floating away
_ROUNDS, _OUTLIER = 6, 9  # of reweighting; and times a measurement's variance


@dataclass(frozen=True)
class Links:
    """One entry for each pair of frames."""

    earlier: Array
    later: Array
    shift: Array
    variance: Array
    correlation: Array

    def __getitem__(self, pairs: Array) -> "Links":
        return Links(*(getattr(self, one.name)[pairs] for one in fields(self)))

    def joined(self, other: "Links") -> "Links":
        names = (one.name for one in fields(self))
        return Links(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))


class Chain(NamedTuple):
    links: Links
    group: Array  # for each frame; those of one group are linked, if only by way of others
    shape: tuple[int, ...]  # of a frame


def chain_of(prepared: Frames) -> Chain:
    """For frames whose last step gives `Prepared` ones."""
    count = len(prepared)
    links, shape = _links_along(prepared, np.arange(count))
    usual = float(np.median(links.correlation))
    least = max(_LINKED * usual, min(by_chance(shape), _HOLDS * usual))
    links = links[links.correlation > least]
    linked = np.union1d(links.earlier, links.later)
    for gap in np.flatnonzero(np.diff(linked) > 1):  # across frames that are like no neighbour
        bridge = _links_along(prepared, linked[gap : gap + 2])[0]
        links = links.joined(bridge[bridge.correlation > least])
    lag = _FURTHER
    while lag < len(linked):
        longer = _links_along(prepared, linked[::lag])[0]
        overlaps = (np.abs(longer.shift) < _LEAST_OVERLAP * np.array(shape)).all(axis=1)
        if np.median(longer.correlation * overlaps) < _HOLDS * usual:
            break
        links, lag = links.joined(longer[overlaps & (longer.correlation > least)]), lag * _FURTHER
    graph = sparse.coo_array((links.correlation, (links.earlier, links.later)), (count, count))
    return Chain(links, connected_components(graph, directed=False)[1], shape)


def _links_along(prepared: Frames, order: Array) -> tuple[Links, tuple[int, ...]]:
    steps, shape = along(prepared, order, step_between)
    return Links(order[:-1], order[1:], *map(np.array, zip(*steps))), shape


def along(
    prepared: Frames, order: Array, measure: Callable[[Prepared, Prepared], T]
) -> tuple[list[T], tuple[int, ...]]:
    """From each of these frames to the next, with few held at once; and the shape of a frame."""
    quiet = replace(prepared, progress=None)
    shape = quiet.take(order[:1]).combine(Stage.STABILISING, _shape_of_first)
    length, steps = max(_HELD_VALUES // prod(shape), 4), []
    for start in range(0, len(order) - 1, length):
        report(prepared.progress, Stage.STABILISING, start, len(order))
        some = quiet.take(order[start : start + length + 1])
        steps += some.combine(Stage.STABILISING, partial(_each_to_the_next, measure=measure))
    return steps, shape


def _shape_of_first(frames: list[Prepared]) -> tuple[int, ...]:
    return tuple(frames[0].picture.shape)


def _each_to_the_next(
    frames: list[Prepared], measure: Callable[[Prepared, Prepared], T]
) -> list[T]:
    return in_parallel(measure, frames[:-1], frames[1:])


def fitted(links: Links, guess: Array, anchors: Trajectory | None = None) -> Array:
    """The shifts that fit the links and the `anchors` best, each by its error.

    A measurement that is far off the rest counts for less. Where nothing ties two frames
    together, they lie as far apart as in the `guess`. With `anchors`, that must fit the links.
    """
    count, times = len(guess), np.arange(len(guess))
    identity = sparse.eye_array(count, format="csr")
    measured: list[tuple[sparse.csr_array, Array, Array | float]] = [
        (identity[links.later] - identity[links.earlier], links.shift, links.variance),
        (identity[times[1:]] - identity[times[:-1]], np.diff(guess, axis=0), _LOOSE),
        (identity[:1], guess[:1], _LOOSE),
    ]
    if anchors is not None:
        measured.append((identity, anchors.shift, anchors.variance))
    design = sparse.vstack([rows for rows, _, _ in measured], format="csr")
    values = np.vstack([shift for _, shift, _ in measured])
    variance = np.vstack([np.broadcast_to(own, shift.shape) for _, shift, own in measured])
    variance = np.clip(variance, _SUREST, _LOOSE)
    found = guess.copy()
    if anchors is not None:
        found += np.median((anchors.shift - guess)[anchors.seen], axis=0)
    for done in range(_ROUNDS):
        misses = (design @ found - values) ** 2 * (done > 0 or anchors is not None)
        weight = 1 / (variance + misses / _OUTLIER)
        for axis in range(guess.shape[1]):
            weighted = design.T.multiply(weight[:, axis])
            found[:, axis] = spsolve((weighted @ design).tocsc(), weighted @ values[:, axis])
    return found
