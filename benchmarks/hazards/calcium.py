"""Calcium imaging, in which the cells fire while the tissue moves and bends."""

from typing import NamedTuple

import cv2
import numpy as np

from ..scenes import bent, flows
from .kit import Case, jitter, spots

COUNTS = 30  # for each photon


class Recording(NamedTuple):
    moving: np.ndarray
    motionless: np.ndarray  # as many photons, with no motion
    bodies: np.ndarray  # a mask for each cell
    tissue: np.ndarray  # in counts
    traces: np.ndarray  # (frames, cells), in counts
    shifts: np.ndarray


def two_photon(rng, size=256, count=400, photons=3.0):
    """A two-photon movie with drift, jolts and a slow warp."""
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
        moving[k] = COUNTS * rng.poisson(bent(scene, flow + shifts[k][:, None, None]).clip(0))
        motionless[k] = COUNTS * rng.poisson(scene)
    scale = COUNTS * photons
    return Recording(moving, motionless, bodies, scale * tissue, scale * traces, -shifts)


def calcium(rng, size=256, count=400, photons=3.0):
    """The ideal has no motion."""
    made = two_photon(rng, size, count, photons)
    return Case(made.moving, mean_scene(made), made.motionless.mean(axis=0), made.shifts)


def mean_scene(made):
    return made.tissue + np.tensordot(made.traces.mean(axis=0), made.bodies, 1)


def trace_error(movie, made):
    """The rms error of the cells' mean brightness over time, as a share of that brightness.

    The masks are placed once, by the shift between the movie's mean and the true one.
    """
    mean, aim = movie.mean(axis=0, dtype="f4"), np.float32(mean_scene(made))
    move = np.eye(2, 3, dtype="f4")
    move[:, 2] = cv2.phaseCorrelate(aim, mean)[0]
    move = cv2.findTransformECC(aim, mean, move, cv2.MOTION_TRANSLATION)[1]
    placed = [cv2.warpAffine(b, move, b.shape[::-1], flags=cv2.INTER_CUBIC) for b in made.bodies]
    found = under(np.float32(movie), np.array(placed))
    true = under(made.tissue[None], made.bodies) + made.traces @ under(made.bodies, made.bodies)
    return float(np.sqrt(np.mean((found - true) ** 2)) / true.mean())


def under(frames, masks):
    """Each frame's mean under each mask."""
    return np.tensordot(frames, masks, ((1, 2), (1, 2))) / masks.sum(axis=(1, 2))
