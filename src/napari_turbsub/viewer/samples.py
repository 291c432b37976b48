"""Sample data, simulated from scikit-image's bundled pictures."""

from napari.types import FullLayerData

from napari_turbsub.simulation import simulate

_AXES = {"axis_labels": ("T", "Y", "X")}  # or napari names the slider "-3"


def long_range() -> list[FullLayerData]:
    frames = simulate(recipe="hot_air").frames
    return [(frames, {"name": "hot air", "contrast_limits": (0, 1), **_AXES}, "image")]


def planet() -> list[FullLayerData]:
    return [(simulate(recipe="planet").frames, {"name": "planet", **_AXES}, "image")]


def fluorescence() -> list[FullLayerData]:
    frames = simulate(recipe="fluorescence").frames
    options = {"name": "cells", "colormap": "green", "contrast_limits": (100, 1300), **_AXES}
    return [(frames, options, "image")]
