"""Deciding which of the camera's motion is shake."""

from typing import NamedTuple

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.motion.transform import Transform

REACH = 24  # frames on either side, through which the camera's path is drawn
_SHORTEST_COURSE = 12  # frames
_STRAIGHTER = 0.35  # of the whole path's scatter
_OVER_JITTER = 2  # times the jitter; a course that scatters more is itself unsteady
_LEAST_SCATTER = 0.2  # pixels; the errors of measuring
_MOST_SHAKE = 0.1  # of the picture's shorter side, beyond what jitter explains
_USUAL_SHAKE = 3  # times the jitter
_SURE_PAN = 2  # standard errors


class _Line(NamedTuple):
    place: Array  # at lag 0
    scatter: float


def shake_of(lags: Array, poses: Transform) -> Array:
    """The matrix from the steady picture to a frame.

    `poses` lead from that frame to those around it, itself included. Their `lags` ascend.
    """
    radius = np.linalg.norm(poses.size) / np.sqrt(
        12
    )  # at which turning and zooming count as pixels
    turns = radius * np.column_stack([np.radians(poses.angles), np.log(poses.scales)])
    *shift, angle, growth = _on_path(lags, np.hstack([poses.shifts, turns]), min(poses.size))
    angle, scale = np.degrees(angle / radius), np.exp(growth / radius)
    return np.linalg.inv(Transform.posed(poses.size, np.array(shift), angle, scale).matrices)


def _on_path(lags: Array, places: Array, side: int) -> Array:
    """A line through all the frames, unless the camera plainly kept a course through only some.

    So a pan starts and stops when it did, and a knock stays a jump.
    """
    line = _line(lags, places)
    if len(lags) <= _SHORTEST_COURSE:
        return line.place
    jitter = np.median(np.linalg.norm(np.diff(places, 2, axis=0), axis=1)) / 2 + _LEAST_SCATTER
    if _STRAIGHTER * line.scatter > _LEAST_SCATTER:
        run = _straightest(lags, places, line.scatter)
        course = _line(lags[run], places[run])
        if course.scatter + _LEAST_SCATTER < min(_STRAIGHTER * line.scatter, _OVER_JITTER * jitter):
            line = course
    most = _MOST_SHAKE * side + _USUAL_SHAKE * jitter
    return np.asarray(line.place * most / max(np.linalg.norm(line.place), most))


def _line(lags: Array, places: Array) -> _Line:
    weights = np.cos(np.pi / 2 * lags / (REACH + 1))
    middle, mean = (np.average(one, axis=0, weights=weights) for one in (lags, places))
    apart = lags - middle
    spread = max(weights @ apart**2, 1e-9)
    pan = (weights * apart) @ places / spread
    left = weights @ (places - mean - np.outer(apart, pan)) ** 2 / max(weights.sum() - 2, 1)
    # At a recording's ends, a pan that is only chance would lead far astray.
    pan *= pan**4 / (pan**4 + (_SURE_PAN**2 * left / spread) ** 2 + 1e-60)
    return _Line(mean - middle * pan, float(np.sqrt(left.sum())))


def _straightest(lags: Array, places: Array, scatter: float) -> slice:
    """The run of frames around lag 0 that a line of its own explains best."""
    terms = [np.ones(len(lags)), lags, lags**2, np.sum(places**2, axis=1), *places.T]
    totals = np.pad(np.cumsum([*terms, *(lags * places.T)], axis=1), ((0, 0), (1, 0)))
    own = int(np.searchsorted(lags, 0))
    count, t, tt, squares, *rest = totals[:, None, own + 1 :] - totals[:, : own + 1, None]
    sums, moments = np.split(np.array(rest), 2)
    by_pan = np.sum((moments - t * sums / count) ** 2, axis=0) / (tt - t * t / count + 1e-9)
    variance = np.maximum(squares - np.sum(sums**2, axis=0) / count - by_pan, 0) / count
    gain = count * np.log((scatter**2 + _LEAST_SCATTER**2) / (variance + _LEAST_SCATTER**2))
    gain[count < _SHORTEST_COURSE] = -np.inf
    start, stop = np.unravel_index(gain.argmax(), gain.shape)
    return slice(start, own + 1 + stop)
