"""Whether what `restore` states can be trusted, and whether a repeating recording misleads it."""

from functools import partial

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

import napari_turbsub as ts
from napari_turbsub.fusion.mean import Mean
from napari_turbsub.fusion.quality import Measured, Spectrum

from .common import grey, median_seconds, recording, table
from .hazards.kit import decibels, photo

REAL = ("chimney", "water-middle", "water-tiny", "water-eye", "text-1", "moon", "jupiter")
_INNER = np.s_[16:-16, 16:-16]


def evidence(options):
    _on_a_known_scene()
    if options.data:
        _on_real_halves(options)


def _on_real_halves(options):
    """Pictures of the first and the second half of a recording share no frame and no reference."""
    rows = []
    for name in REAL:
        if not (path := recording(options, name)):
            continue
        stack = ts.open_stack(path)
        middle = len(stack) // 2
        halves = [
            ts.restore(stack, frame_range=span) for span in ((0, middle), (middle, len(stack)))
        ]
        first, second = (grey(one.image).astype("f4") for one in halves)
        # Each half has the mean shape of its own frames, which is not noise.
        second = _bent_onto(first, second)
        first, second = first[_INNER], second[_INNER]
        difference = first - second - gaussian_filter(first - second, 8)
        found = Spectrum.of(Measured.of(Mean(first, difference / 2**0.5, np.ones(1)), None))
        noise, resolution = (
            np.mean([h.evidence[k] for h in halves]) for k in ("noise", "resolution")
        )
        figures = noise, found.noise, resolution, found.resolution(float(np.ptp(first)))
        rows.append([name, *(f"{one:.3g}" for one in figures)])
    header = ["Recording", "Stated noise", "Between halves", "Stated resolution", "Between halves"]
    table("The evidence on real recordings", header, rows)


def _bent_onto(first, second):
    """By a flow so smooth that it cannot follow noise."""
    low, span = first.min(), np.ptp(first)
    in_bytes = [np.uint8(255 * ((one - low) / span).clip(0, 1)) for one in (first, second)]
    flow = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM).calc(*in_bytes, None)
    places = np.indices(first.shape) + gaussian_filter(flow, (6, 6, 0)).transpose(2, 0, 1)[::-1]
    return map_coordinates(second, places, order=5, mode="nearest")


def _on_a_known_scene():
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
