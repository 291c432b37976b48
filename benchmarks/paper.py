"""The comparisons in Lau, Lai and Lui's paper, on our pictures."""

from collections import defaultdict
from itertools import product

import numpy as np

import napari_turbsub as ts
from napari_turbsub.baselines import centroid, ndl, sgl
from napari_turbsub.models.rpca import low_rank

from .common import pictures, score, table, timed

RECIPES = ("road", "car", "mild", "noisy")  # Desert's recipe is Road's


def simulations(recipe, seeds):
    for (number, scene), seed in product(enumerate(pictures().values()), range(seeds)):
        yield ts.simulate(scene, recipe, seed=100 * seed + number)


def models(options):
    methods = {
        "Low-rank mean": lambda s: low_rank(s.frames).mean(axis=0),
        "Mean of the mild frames": lambda s: s.frames[s.strength < 1].mean(axis=0),
        "IRIS": lambda s: ts.iris(s.frames).image,
        "LIRIS": lambda s: ts.liris(s.frames).image,
        "TVIRIS": lambda s: ts.tviris(s.frames).image,
        "TVIRIS, anisotropic": lambda s: ts.tviris(s.frames, tv="anisotropic").image,
        "`restore`": lambda s: ts.restore(s.frames).image,
    }
    found = defaultdict(list)
    for recipe in RECIPES:
        for simulation in simulations(recipe, seeds=2):
            found["mean", recipe].append(score(simulation.truth, simulation.frames.mean(axis=0)))
            for name, method in methods.items():
                found[name, recipe].append(score(simulation.truth, method(simulation)))

    def gains(name, over, recipe, measure=0):
        return (np.array(found[name, recipe]) - found[over, recipe])[:, measure]

    rows = [
        [
            "Temporal mean",
            *("{:.2f} / {:.3f}".format(*np.mean(found["mean", r], 0)) for r in RECIPES),
        ]
    ]
    for name in methods:
        cells = [
            f"{gains(name, 'mean', r).mean():+.2f} / {np.mean(found[name, r], 0)[1]:.3f}"
            for r in RECIPES
        ]
        rows.append([name, *cells])
    table("The paper's models: gain in dB / SSIM", ["Method", *RECIPES], rows)
    pairs = [
        ("IRIS", "Mean of the mild frames", 0),
        ("LIRIS", "mean", 0),
        ("TVIRIS", "mean", 0),
        ("TVIRIS, anisotropic", "mean", 0),
        ("TVIRIS", "IRIS", 1),
        ("`restore`", "IRIS", 0),
    ]
    rows = [
        [
            f"{name} over {over}, {('dB', 'SSIM')[m]}",
            *(f"{gains(name, over, r, m).min():+.{2 + m}f}" for r in RECIPES),
        ]
        for name, over, m in pairs
    ]
    table("The worst single run", ["Comparison", *RECIPES], rows)


def rivals(options):
    found = defaultdict(list)
    for recipe in RECIPES[:3]:
        for simulation in simulations(recipe, seeds=1):
            frames = simulation.frames
            ours, choosing = timed(ts.liris if recipe == "car" else ts.iris, frames)
            subset = frames[ours.selected]
            runs = {"Temporal mean": timed(frames.mean, axis=0), "Ours": (ours.image, choosing)}
            for name, method in (("SGL", sgl), ("Centroid", centroid), ("NDL", ndl)):
                image, seconds = timed(method, subset, *[ours.image] * (method is ndl))
                runs |= {name: timed(method, frames), f"{name} + ours": (image, seconds + choosing)}
            runs["`restore`"] = timed(lambda stack: ts.restore(stack).image, frames)
            for name, (image, seconds) in runs.items():
                found[name, recipe].append((*score(simulation.truth, image), seconds))
    rows = [
        [
            name,
            *("{:.2f} / {:.3f} / {:.2f}".format(*np.mean(found[name, r], 0)) for r in RECIPES[:3]),
        ]
        for name in runs
    ]
    table("The paper's rivals: dB / SSIM / seconds", ["Method", *RECIPES[:3]], rows)
