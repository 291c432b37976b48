"""Calcium imaging, in which the cells fire while the tissue moves and bends."""

import numpy as np

from ..scenes import bent, flows
from .kit import Case, jitter, spots


def calcium(rng, size=256, count=400, photons=3.0):
    """A two-photon movie with drift, jolts and a slow warp. The ideal has no motion."""
    cells = size**2 // 800
    y, x = np.indices((size, size), "f4")
    places = rng.uniform(24, size - 24, (cells, 2)).astype("f4")
    bodies = np.array([np.exp(-((np.hypot(y - a, x - b) / 5) ** 4)) for a, b in places])
    spikes = (rng.random((count, cells)) < 0.015) * rng.uniform(1, 4, (count, cells))
    decay = np.exp(-np.arange(40) / 10)
    traces = 0.4 + np.array([np.convolve(s, decay)[:count] for s in spikes.T], "f4").T
    tissue = 0.3 + 0.5 * spots(rng, size, size**2 // 60, 1.5)
    shifts = jitter(rng, count, 1.5, (6, -4)) * np.where(rng.random((count, 1)) < 0.05, 3, 1)
    moving, motionless = np.empty((2, count, size, size), np.int16)
    for k, flow in enumerate(flows(rng, moving.shape, 0.7, 128)):
        scene = photons * (tissue + np.tensordot(traces[k], bodies, 1))
        moving[k] = 30 * rng.poisson(bent(scene, flow + shifts[k][:, None, None]).clip(0))
        motionless[k] = 30 * rng.poisson(scene)
    truth = 30 * photons * (tissue + np.tensordot(traces.mean(axis=0), bodies, 1))
    return Case(moving, truth, motionless.mean(axis=0), -shifts)
