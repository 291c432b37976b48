"""Sample data, simulated from scikit-image's bundled pictures."""

from napari.types import FullLayerData

from napari_turbsub.simulation import simulate


def long_range() -> list[FullLayerData]:
    frames = simulate(recipe="hot_air").frames
    return [(frames, {"name": "hot air", "contrast_limits": (0, 1)}, "image")]


def planet() -> list[FullLayerData]:
    return [(simulate(recipe="planet").frames, {"name": "planet"}, "image")]


def fluorescence() -> list[FullLayerData]:
    frames = simulate(recipe="fluorescence").frames
    options = {"name": "cells", "colormap": "green", "contrast_limits": (100, 1300)}
    return [(frames, options, "image")]
