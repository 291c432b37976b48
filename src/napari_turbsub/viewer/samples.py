"""Sample data, simulated from scikit-image's bundled pictures."""

from uuid import uuid4

import numpy as np
from napari.types import FullLayerData

from napari_turbsub.simulation import simulate
from napari_turbsub.simulation.living import crawling_cells

from .layers.channels import CHANNELS

_AXES = {"axis_labels": ("T", "Y", "X")}  # or napari names the slider "-3"


def long_range() -> list[FullLayerData]:
    frames = simulate(recipe="hot_air").frames
    return [(frames, {"name": "hot air", "contrast_limits": (0, 1), **_AXES}, "image")]


def planet() -> list[FullLayerData]:
    return [(simulate(recipe="planet").frames, {"name": "planet", **_AXES}, "image")]


def living() -> list[FullLayerData]:
    frames = crawling_cells(np.random.default_rng(0)).frames
    shared: dict[str, object] = {
        "scale": (5, 0.65, 0.65),
        "units": ("min", "um", "um"),
        "blending": "additive",
    }
    shared |= {"contrast_limits": (0, 400), **_AXES}
    group = str(uuid4())
    channels = (("bodies", "green"), ("nuclei", "magenta"))
    return [
        (
            frames[:, at],
            {"name": name, "colormap": colour, "metadata": {CHANNELS: group}, **shared},
            "image",
        )
        for at, (name, colour) in enumerate(channels)
    ]


def fluorescence() -> list[FullLayerData]:
    frames = simulate(recipe="fluorescence").frames
    options = {"name": "cells", "colormap": "green", "contrast_limits": (100, 1300), **_AXES}
    return [(frames, options, "image")]
