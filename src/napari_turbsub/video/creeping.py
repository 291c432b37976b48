"""Telling shimmer from a motion that is slow enough to be registered as a warp."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import signal

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import smooth
from napari_turbsub.motion.learning import Lesson
from napari_turbsub.motion.levels import Level

from .view import read_at, weighted_median

_ROUNDS = 3
_WIDTHS = (8, 16, 32, 64)  # σ in pixels; the last stands for all
_HARMLESS = 0.5  # of the shimmer's variance; holding less motion still does more good than harm
_OVER_USUAL = 8  # times the variance at a usual place, which the air alone hardly gives
_OVER_OWN, _SWAYS = 1, 12  # times the place's own shimmer, and the usual one
_STRAIGHT = 4  # times the variance about a line, which no wave has along it
_MEASURED = 0.1  # of the mean firmness
_MISLED = 15  # times the error that the firmness states, as noise alone gives some firmness
_UNSEEN = 0.2**2  # square pixels


class Shimmer(NamedTuple):
    variances: tuple[float, ...]  # in square pixels, of what is finer than each of the `_WIDTHS`

    @property
    def variance(self) -> float:
        return self.variances[-1]

    def within(self, side: float) -> float:
        """What a thing of this size keeps, once the warp around it is undone."""
        return float(np.interp(side / 4, _WIDTHS, self.variances))


CALM = Shimmer((0.0,) * len(_WIDTHS))


@dataclass(frozen=True)
class Wander:
    """How the points of a sample's frames move, beyond the whole frame's motion."""

    level: Level
    shimmer: Shimmer
    creeps: Array  # for each of the level's blocks
    firmness: Array  # of those that do not

    @classmethod
    def of(cls, lesson: Lesson, times: Array) -> Self:
        level, firmness = lesson.estimator.finest.level, lesson.firmness
        firm = smooth(firmness[0] + firmness[2], 1)
        # Every place with some detail has a like say, however much that is.
        say = (firm / (firm + firm.mean() / 2 + 1e-30)) ** 2 + 1e-6
        moves = np.array([level.at_blocks(one) for one in lesson.amplitudes])
        own = _beyond_whole_frame(np.moveaxis(moves - moves.mean(axis=0), 2, 1), say)

        trends = np.linalg.qr(np.vander(times - times.mean(), 3, increasing=True))[0].T[1:]
        along = np.tensordot(trends, own, 1)
        whole, (straight, curved) = _variance(own), np.sum(along**2, axis=1) / len(times)
        slow, shimmer = straight + curved, max(weighted_median(whole - straight, say), 0)
        stands_out = slow > _OVER_USUAL * weighted_median(slow, say)
        creeps = stands_out | (straight > _STRAIGHT * shimmer)
        creeps &= slow > np.maximum(_HARMLESS * shimmer, _OVER_OWN * (whole - slow)) + _UNSEEN
        creeps |= whole > _SWAYS * shimmer + _UNSEEN
        creeps &= firm > _MEASURED * firm.mean()  # elsewhere a warp is only continued

        wobble = own - np.multiply.outer(trends[0], along[0])
        finer = (_finer(wobble, width / level.spacing) for width in _WIDTHS[:-1])
        variances = (min(weighted_median(_variance(one), say), shimmer) for one in finer)
        still = firmness * (~creeps + np.float32(1e-3))
        return cls(level, Shimmer((*variances, shimmer)), creeps, still)

    @property
    def pivot(self) -> Array:
        """(y, x) of the middle of the detail that holds still."""
        weight = (self.firmness[0] + self.firmness[2]).astype(float) + 1e-30
        middle = np.sum(np.indices(weight.shape) * weight, axis=(1, 2)) / weight.sum()
        return np.asarray(self.level.first + self.level.spacing * middle)

    def sureness_of(self, shifts: Array) -> tuple[float, float]:
        """The share of their scatter that is no error. A scene with little detail leaves much."""
        shake = np.var(signal.detrend(shifts, axis=0), axis=0)
        error = _MISLED**2 / (self.firmness[::2].sum(axis=(1, 2), dtype=float) + 1e-30)
        down, across = (shake / (shake + error)).tolist()
        return down, across

    def creeping(self, shape: tuple[int, ...]) -> Array:
        """As a mask of this shape, at a quarter of the frames' size."""
        down, across = (4 * np.indices(shape[:2], "f4") - self.level.first) / self.level.spacing
        return np.asarray(read_at(self.creeps.astype(np.float32), across, down) > 0.5)


def _beyond_whole_frame(moves: Array, say: Array) -> Array:
    """(frames, yx, rows, columns), less the linear map that most places follow."""
    places = np.vstack([*np.indices(say.shape).reshape(2, -1), np.ones(say.size)])
    flat, weight = moves.reshape(-1, say.size), say.ravel()
    for _ in range(_ROUNDS):
        solver = np.linalg.pinv((places * weight) @ places.T) @ (places * weight)
        own = (flat - flat @ solver.T @ places).reshape(moves.shape)
        usual = weighted_median(whole := _variance(own), say)
        weight = (say / (1 + (whole / (2 * usual + _UNSEEN)) ** 2)).ravel()
    return np.asarray(own)


def _variance(moves: Array) -> Array:
    return np.asarray(np.sum(moves**2, axis=(0, 1)) / len(moves))


def _finer(moves: Array, sigma: float) -> Array:
    return moves - np.array([[smooth(one, sigma) for one in frame] for frame in moves])
