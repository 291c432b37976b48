from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames, Progress, StackLike
from napari_turbsub.frames.filters import grey, halve
from napari_turbsub.frames.units import Units
from napari_turbsub.stages.motion.flow import Flow, inverse, warp

from ._common import flow_to, run

_ANCHORS = 7


def centroid(stack: StackLike, *, progress: Progress | None = None) -> Array:
    """Micheli, Lou, Soatto and Bertozzi's centroid method.

    A frame, moved by its mean flow to all the others, lies where the scene does on average.
    The result is the mean of seven such frames, evenly spaced.
    """
    return run(_centroid, stack, progress)


def _centroid(frames: Frames, mean: Array, units: Units) -> Array:
    centroids = []
    for anchor in frames.take(frames.spread(_ANCHORS)).collect("Reading frames"):
        flows = frames.then(partial(_flow, flow=flow_to(anchor)), effort=15)
        back = inverse(flows.mean("Finding centroids").astype(np.float32))
        centroids.append(warp(anchor, back))
    return np.asarray(np.mean(centroids, axis=0))


def _flow(frame: Array, flow: Flow) -> Array:
    return flow(halve(grey(frame)))
