"""Whether what `restore` states can be trusted, and whether a repeating recording misleads it."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

import napari_turbsub as ts

from .common import median_seconds, table
from .hazards.kit import decibels, photo


def evidence(options):
    rng, rows, noises = np.random.default_rng(0), [], (0.005, 0.02, 0.05, 0.2)
    for blur in (0, 1, 2, 4):
        scene = gaussian_filter(photo("camera", 160), blur)
        results = [ts.restore(scene + rng.normal(0, noise, (30, 160, 160))) for noise in noises]
        ratios = [one.evidence["noise"] / np.std(one.image - scene) for one in results]
        cells = [f"{one.evidence['resolution']:.2f} / {r:.2f}" for one, r in zip(results, ratios)]
        rows.append([blur, *cells])
    header = ["Blur σ", *(f"Noise {noise}" for noise in noises)]
    table("Stated resolution in pixels / stated noise over true noise", header, rows)


def repeating(options):
    simulation = ts.simulate(photo("camera", 256), n_frames=20)
    rng, rows, before = np.random.default_rng(0), [], None
    for count in (40, 400, 4000):
        frames = simulation.frames[np.arange(count) % 20]
        frames += 0.01 * rng.standard_normal(frames.shape, np.float32)
        (seconds,) = median_seconds(partial(ts.restore, frames), repeats=1)
        result = ts.restore(frames)
        quality = f"{decibels(simulation.truth, result.image):.1f}"
        ratio = f"{seconds / before:.1f}" if before else "–"
        rows.append([count, len(result.selected), quality, f"{seconds:.1f}", ratio])
        before = seconds
    header = ["Frames", "Kept", "dB", "Seconds", "Ratio to the row above"]
    table("Twenty frames over and over, with fresh noise", header, rows)
