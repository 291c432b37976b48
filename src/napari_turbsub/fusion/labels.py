"""A burnt-in label stays in the picture, where it stood, and out of all that is measured."""

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.progress import Stage
from napari_turbsub.sensor.overlays import Overlay
from napari_turbsub.sensor.repair import Repair

from .grid import Grid
from .mean import Mean


def without_label(mean: Mean, overlay: Overlay | None, grid: Grid) -> Mean:
    """Faded there into a smooth continuation of the scene."""
    if overlay is None:
        return mean
    share = _share(overlay, grid, mean.image)
    blank = grid.enlarged(overlay.blanked(grid.reduced(mean.image)))
    image, frame_count, *noises = mean.layers
    quiet = [one * (1 - _share(overlay, grid, one)) for one in noises]
    return Mean.from_layers([image + share * (blank - image), frame_count, *quiet])


def with_label(image: Array, frames: Frames, repair: Repair, grid: Grid) -> Array:
    """As the middle one of these frames shows it, since a mean would mix a clock's digits."""
    if repair.overlay is None:
        return image
    (middle,) = frames.take([len(frames) // 2]).then(repair).collect(Stage.FUSING)
    label = grid.enlarged(middle.astype(np.float32))
    inside = grid.enlarged(repair.overlay.inside, smooth=True)
    return np.asarray(image + (inside if image.ndim == 2 else inside[..., None]) * (label - image))


def _share(overlay: Overlay, grid: Grid, image: Array) -> Array:
    share = grid.enlarged(overlay.share, smooth=True)
    return share if image.ndim == 2 else share[..., None]
