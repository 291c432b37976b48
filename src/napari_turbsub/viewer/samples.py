"""Sample data, simulated from scikit-image's bundled pictures."""

from typing import Any

from skimage import data

from ..simulation import simulate

LayerData = tuple[Any, dict[str, Any], str]


def long_range() -> list[LayerData]:
    frames = simulate(data.camera()[60:380, 140:460], "road").frames
    return [(frames, {"name": "hot air", "contrast_limits": (0, 1)}, "image")]
