import numpy as np

from napari_turbsub.frames import Array, Frames, StackLike
from napari_turbsub.frames.units import Units
from napari_turbsub.motion.flows import inverse, warp
from napari_turbsub.progress import Progress, Stage

from ._common import run
from ._flow import Flow

_ANCHORS = 7


def centroid(stack: StackLike, *, progress: Progress | None = None) -> Array:
    """Micheli, Lou, Soatto and Bertozzi's centroid method.

    A frame, moved by its mean flow to all the others, lies where the scene does on average.
    The result is the mean of seven such frames, evenly spaced.
    """
    return run(_centroid, stack, progress)


def _centroid(frames: Frames, mean: Array, units: Units) -> Array:
    centroids = []
    for anchor in frames.take(frames.spread(_ANCHORS)).collect(Stage.READING):
        flows = frames.then(Flow(anchor), effort=15)
        back = inverse(flows.mean("Finding centroids").astype(np.float32))
        centroids.append(warp(anchor, back))
    return np.asarray(np.mean(centroids, axis=0))
