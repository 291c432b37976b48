"""Splitting frames into two halves that share the scene and nothing else."""

import numpy as np

from .source import Array

_LONGEST_RUN = 4  # frames; neighbours share their warp and their compression, so they stay together
_FEWEST_RUNS = 16


def two_halves(count: int) -> Array:
    """0 or 1 for each frame. Of two runs in turn, each half gets one, by lot."""
    runs = np.arange(count) // int(np.clip(count // _FEWEST_RUNS, 1, _LONGEST_RUN))
    lots = np.random.default_rng(0).integers(2, size=count)
    return np.asarray((runs + lots[runs // 2]) % 2)
