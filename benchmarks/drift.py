"""Drift under living samples: exactness and time, beside pystackreg where that is installed."""

from functools import partial

import numpy as np
import tifffile

import napari_turbsub as ts

from .common import median_seconds, table
from .scoreboard import living

_REAL = ("migrating_nuclei", "mitocheck", "drosophila")
_SEEDS, _MARGIN = range(5), 10


def ours(frames):
    return ts.estimate_motion(frames).shifts


def _stackreg():
    try:
        from pystackreg import StackReg
    except ImportError:
        return None
    return StackReg(StackReg.TRANSLATION)


def theirs(frames):
    return _stackreg().register_stack(frames, reference="previous")[:, [1, 0], 2]


def jitter_left(rng, frames, find):
    """Known stage motion is added by cropping. This is the rms error of its steps, in pixels."""
    count, height, width = frames.shape
    stage = np.linspace(4 - _MARGIN, _MARGIN - 4, count)[:, None] * (1, -0.6)
    stage = (stage + rng.normal(0, 2, (count, 2))).round().clip(-_MARGIN, _MARGIN).astype(int)
    shaken, still = (
        np.array(
            [
                frame[y : y + height - 2 * _MARGIN, x : x + width - 2 * _MARGIN]
                for frame, (y, x) in zip(frames, _MARGIN - moves)
            ]
        )
        for moves in (stage, 0 * stage)
    )
    steps = np.diff(find(shaken) - find(still) - stage, axis=0)
    return np.sqrt(np.mean(np.sum(steps**2, axis=1)))


def worst_miss(found, stage):
    """Along each axis."""
    miss = found - stage
    return np.abs(miss - np.median(miss, axis=0)).max(axis=0)


def _stage(rng, count):
    return np.linspace(-0.5, 0.5, count)[:, None] * (14, -9) + rng.normal(0, 1.5, (count, 2))


def _colony_miss(rng, find):
    stage = _stage(rng, 60)
    return worst_miss(find(living.colony(rng, stage)), stage).max()


def drift(options):
    _exactness(options)
    _volumes()
    _time()


def _exactness(options):
    measures = {"Colony, worst error": _colony_miss}
    for name in _REAL:
        if options.data and (path := options.data / "living" / f"{name}.tif").exists():
            measures[f"{name}, jitter left"] = partial(jitter_left, frames=tifffile.imread(path))
    rows = []
    for name, measure in measures.items():
        rows.append([name])
        for find in (ours, _stackreg() and theirs):
            errors = find and [measure(np.random.default_rng(seed), find=find) for seed in _SEEDS]
            rows[-1].append(f"{np.mean(errors):.3f} ({max(errors):.3f})" if errors else "–")
    header = ["Recording", "`estimate_motion`", "pystackreg"]
    table("Pixels: the mean of five seeds, and the worst", header, rows)


def _volumes():
    cases = {"Bright": {}, "Dim": {"photons": 5}, "Crawling": {"crawl": 0.5}}
    rows = []
    for name, settings in (cases | {"Dim and crawling": {"photons": 5, "crawl": 0.5}}).items():
        made = [living.volume(np.random.default_rng(seed), **settings) for seed in range(3)]
        worst = np.max([worst_miss(ours(frames), stage) for frames, stage in made], axis=0)
        rows.append([name, *(f"{one:.2f}" for one in worst)])
    table("Volumes: the worst error on three seeds, in voxels", ["Nuclei", "Z", "Y", "X"], rows)


def _time():
    rows, rng = [], np.random.default_rng(0)
    for name, speed, count in (("Crawling", 0.6, 60), ("Crawling", 0.6, 240), ("Still", 0, 60)):
        frames = living.wanderers(rng, _stage(rng, count), 512, 5, speed, dish=0.03)
        runs = [lambda own=frames: np.asarray(ts.apply_motion(own, ts.estimate_motion(own)))]
        if stackreg := _stackreg():
            runs.append(partial(stackreg.register_transform_stack, frames, reference="previous"))
        own, *rival = median_seconds(*runs, repeats=3)
        beside = (f"{rival[0]:.3g}", f"{own / rival[0]:.2f}") if rival else ("–", "–")
        rows.append([f"{name} cells, {count} frames", f"{own:.3g}", *beside])
    header = ["512×512", "Ours", "pystackreg", "Ratio"]
    table("Seconds from array to corrected movie", header, rows)
