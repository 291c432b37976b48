"""`restore` beside today's tools."""

from itertools import product

import imageio.v3 as iio
import numpy as np
from skimage import img_as_float

import napari_turbsub as ts

from . import peers
from .common import cell, grey, recording, score, table


def best_of_pss(options, stack, truth, modes):
    if not options.pss:
        return None
    settings = product((3, 5, 7, 10, 15, 25, 50), modes, (24, 48))
    runs = (peers.pss(options.pss, stack, "-s", s, "-m", m, "-a", a) for s, m, a in settings)
    return max((score(truth, run[0]) for run in runs if run), default=None)


def recordings(options):
    rows = []
    for name in ("chimney", "water-middle", "water-tiny", "water-bluetiles"):
        if not (path := recording(options, name)):
            continue
        stack = np.asarray(ts.open_stack(path))
        truth = grey(img_as_float(iio.imread(path.parent / "gt.png")))
        flowed = options.pyflowreg and peers.pyflowreg(options.pyflowreg, stack)
        scores = [
            score(truth, stack.mean(axis=0)),
            best_of_pss(options, stack, truth, ["Surface"]),
            score(truth, flowed[0]) if flowed else None,
            *(score(truth, method(stack).image) for method in (ts.iris, ts.restore)),
        ]
        rows.append([name, *map(cell, scores)])
    header = ["Recording", "Mean", "PSS", "pyflowreg", "`iris`", "`restore`"]
    table("Real recordings", header, rows)


def cameras(options):
    rows = []
    for recipe, seed in product(("planet", "fluorescence"), (0, 1)):
        simulation = ts.simulate(recipe=recipe, seed=seed)
        stack, truth = simulation.frames, simulation.truth / simulation.truth.max()
        modes = ["Planet", "Surface"] if recipe == "planet" else ["Surface"]
        scores = [
            score(truth, stack.mean(axis=0)),
            best_of_pss(options, stack, truth, modes),
            *(score(truth, method(stack).image) for method in (ts.iris, ts.restore)),
        ]
        rows.append([f"{recipe}, seed {seed}", *map(cell, scores)])
    table("Simulated cameras", ["Recipe", "Mean", "PSS", "`iris`", "`restore`"], rows)
