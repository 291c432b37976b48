"""Deciding which of the camera's motion is shake. Shifts are in pixels at half size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_turbsub.frames import Array

from .camera import Path

_SHORTEST_COURSE = 12  # frames
_STRAIGHTER = 0.35  # of the whole path's scatter
_OVER_JITTER = 2  # times the jitter; a course that scatters more is itself unsteady
_LEAST_SCATTER = 0.1  # pixels; the errors of measuring
_MOST_SHAKE = 0.1  # of the picture's shorter side, beyond what jitter explains
_USUAL_SHAKE = 3  # times a path's scatter


def camera_path(lags: Array, shifts: Array, weights: Array, side: int) -> Path:
    """Through all the frames, unless the camera plainly kept a course through only some.

    So a pan starts and stops when it did, and a knock stays a jump. `lags` ascend.
    """
    whole = Path.through(lags, shifts, weights)
    if len(lags) <= _SHORTEST_COURSE:
        return whole
    jitter = np.median(np.hypot(*np.diff(shifts, 2, axis=0).T)) / 2 + _LEAST_SCATTER
    course = _straightest(lags, shifts, whole.scatter)
    path = Path.through(lags[course], shifts[course], weights[course])
    steady = path.scatter + _LEAST_SCATTER < min(_STRAIGHTER * whole.scatter, _OVER_JITTER * jitter)
    path = path if steady else whole
    most = _MOST_SHAKE * side + _USUAL_SHAKE * jitter
    return replace(path, shake=path.shake * np.float32(most / max(np.hypot(*path.shake), most)))


def _straightest(lags: Array, shifts: Array, scatter: float) -> slice:
    """The run of frames around lag 0 that a line of its own explains best."""
    x, y = shifts.T.astype(float)
    terms = [np.ones(len(lags)), lags, lags**2, x, y, lags * x, lags * y, x**2 + y**2]
    totals = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))
    own = int(np.searchsorted(lags, 0))
    count, t, tt, x, y, tx, ty, squares = totals[:, None, own + 1 :] - totals[:, : own + 1, None]
    by_pan = ((tx - t * x / count) ** 2 + (ty - t * y / count) ** 2) / (tt - t * t / count + 1e-9)
    variance = np.maximum(squares - (x * x + y * y) / count - by_pan, 0) / count
    gain = count * np.log((scatter**2 + _LEAST_SCATTER**2) / (variance + _LEAST_SCATTER**2))
    start, stop = np.unravel_index(
        np.where(count < _SHORTEST_COURSE, -np.inf, gain).argmax(), gain.shape
    )
    return slice(start, own + 1 + stop)


def shake_between(shakes: Sequence[Array], scatters: Sequence[float], nearness: Array) -> Array:
    """Of a frame, from the keys around it. A key whose trajectory it has left has no weight."""
    usual = _USUAL_SHAKE * (np.array(scatters) + _LEAST_SCATTER)
    weights = nearness / (1 + (np.hypot(*np.transpose(shakes)) / usual) ** 4)
    return np.asarray(weights @ np.array(shakes) / (weights.sum() + 1e-3), np.float32)
