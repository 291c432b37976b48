"""Measuring the prior. Some frames are solved, and so are probes that hold nothing but noise.

What the frames show beyond the probes is motion.
"""

from typing import NamedTuple

import numpy as np

from napari_turbsub.frames import Array, in_parallel

from .equations import Equations
from .levels import Level
from .prior import Prior, by_group, filled_share
from .solver import forces, likeliest

_PROBES = 8
_POOLED = 4  # pixels of a level, beyond which noise is taken to be independent
_FINEST = 0.003  # pixels rms of a group; interpolation alone errs by as much
_NOISE_MARGIN = 1.3  # neighbouring blocks still share some noise, which the probes lack


class _Probe(NamedTuple):
    """The arrays have a value for each amplitude."""

    squares: Array  # of what was found
    response: Array  # how much a square would grow with the variance of a real motion
    drawn: Array  # the square of the noise that this probe drew
    due: Array  # and what that is on average
    unexplained: float


def measured(
    tried: Prior,
    level: Level,
    equations: list[Equations],
    starts: list[Array],
    found: list[Array],
    most_excess: float,
) -> tuple[Prior, float]:
    """From frames that were solved under `tried`.

    Also the factor by which their pulls are noisier than their equations state, up to the most.
    """
    modes, deviations = level.modes, tried.deviations(level.modes)
    probed = np.arange(_PROBES) * len(equations) // _PROBES

    def with_frame(seed: int, at: int) -> tuple[_Probe, float]:
        explained = forces(equations[at].firmness, level.at_blocks(found[at] - starts[at]))
        probe = _probe(equations[at], level, deviations, seed)
        return probe, _unexplained(equations[at], explained, level)

    probes, unexplained = zip(*in_parallel(with_frame, range(_PROBES), probed))
    probe = _Probe(*(np.mean(each, axis=0) for each in zip(*probes)))
    excess = min(float(np.median(unexplained) / (probe.unexplained + 1e-30)), most_excess)
    # So few probes give a small group too much noise or too little, but by a known amount.
    luck = (by_group(modes, probe.drawn) + 1e-30) / (by_group(modes, probe.due) + 1e-30)
    squares, response = (by_group(modes, one) / luck for one in (probe.squares, probe.response))
    # Chance can even make the response negative. It is at least what the squares imply.
    response = np.maximum(response, squares**2 / (by_group(modes, deviations**2) + 1e-30))
    by_noise, response = excess * squares, np.where(response > 1e-30, response, np.inf)

    shown = by_group(modes, np.var(found, axis=0, ddof=1))
    filled = filled_share(np.mean([one.firmness for one in equations], axis=0))
    independent = np.maximum(by_group(modes) * filled, 1)
    chance = np.sqrt(2 / independent * (1 / len(found) + 1 / _PROBES))
    variance = np.maximum(shown - _NOISE_MARGIN * by_noise, 0) / response
    finest = _FINEST**2 / np.maximum(by_group(modes), 1)
    return Prior(variance, np.maximum(chance * by_noise / response, finest)), excess


def _probe(like: Equations, level: Level, deviations: Array, seed: int) -> _Probe:
    yy, yx, xx = like.firmness
    one, other = np.random.default_rng(seed).standard_normal((2, *yy.shape), np.float32)
    down = np.sqrt(np.maximum(yy, 1e-30))
    shared = np.clip(yx / down, -np.sqrt(xx), np.sqrt(xx))
    across = shared * one + np.sqrt(np.maximum(xx - shared**2, 0)) * other
    noise, basis = like._replace(pulls=np.stack([down * one, across], axis=1)), level.basis
    found = likeliest(noise, basis, deviations, np.zeros_like(deviations)).amplitudes
    explained = forces(like.firmness, basis.at_blocks(found))
    return _Probe(
        found**2,
        found * basis.on_modes(explained),
        basis.on_modes(noise.pulls) ** 2,
        basis.information(like.firmness),
        _unexplained(noise, explained, level),
    )


def _unexplained(equations: Equations, explained: Array, level: Level) -> float:
    """The squared pulls that a motion leaves, over those that noise should give."""
    left, pool = equations.pulls - explained, _POOLED // level.block
    for axis in (0, 2) if pool > 1 else ():
        left = np.add.reduceat(left, np.arange(0, left.shape[axis], pool), axis)
    return float(np.vdot(left, left) / (equations.firmness[::2].sum() + 1e-30))
