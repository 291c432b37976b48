from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from napari_turbsub.frames import Array, Frames, StackLike, as_picture
from napari_turbsub.frames.filters import grey
from napari_turbsub.frames.units import Units
from napari_turbsub.fusion.mean import weighted_mean
from napari_turbsub.motion.flows import warp
from napari_turbsub.progress import Progress, Stage

from ._common import patch_mean, patch_variance, run
from ._flow import Flow

_KNOT_SPACING = 16
_PATCH = 9
_SHARPEST_POWER = 24


def ndl(
    stack: StackLike, reference: ArrayLike | None = None, *, progress: Progress | None = None
) -> Array:
    """Zhu and Milanfar's near-diffraction-limited fusion, without their final deconvolution.

    The frames are registered by cubic B-splines to `reference`, by default their mean. Each pixel
    is then a kernel regression over time, around the frame whose patch is sharpest there.
    """
    return run(partial(_ndl, reference=reference), stack, progress)


def _ndl(frames: Frames, mean: Array, units: Units, reference: ArrayLike | None) -> Array:
    if reference is not None and np.shape(reference) != mean.shape:
        raise ValueError(
            f"reference has shape {np.shape(reference)}, but a frame has {mean.shape}."
        )
    target = mean if reference is None else units.to_working(as_picture(reference).astype(float))
    flow = Flow(target)
    down, across = (spline_projection(-(-side // 2)) for side in mean.shape[:2])
    registered = frames.then(partial(_registered, flow=flow, down=down, across=across), effort=15)

    usual = patch_variance(target, _PATCH) + np.float32(1e-4)
    sharpest = weighted_mean(
        registered.then(partial(_by_sharpness, usual=usual)), Stage.REGISTERING
    ).image
    distance = partial(_distance, sharpest=sharpest.astype(np.float32))
    sample = registered.take(frames.spread(5)).then(distance).mean("Regressing")
    bandwidth = float(sample.mean()) + 1e-9
    by_similarity = partial(_by_similarity, distance=distance, bandwidth=bandwidth)
    return weighted_mean(registered.then(by_similarity), "Regressing").image


def spline_projection(side: int) -> tuple[Array, Array]:
    """Matrices from half-size samples to least-squares B-spline coefficients, and back."""
    spacing = _KNOT_SPACING / 2
    knots = spacing * np.arange(-3, np.ceil(side / spacing) + 4)
    basis = BSpline.design_matrix(np.arange(side), knots, 3).toarray()
    return np.linalg.pinv(basis, 1e-4).astype(np.float32), basis.astype(np.float32)


def _registered(
    frame: Array, flow: Flow, down: tuple[Array, Array], across: tuple[Array, Array]
) -> Array:
    dense = np.moveaxis(flow(frame), -1, 0)
    spline = down[1] @ (down[0] @ dense @ across[0].T) @ across[1].T
    return warp(frame, np.dstack(spline))


def _by_sharpness(frame: Array, usual: Array) -> tuple[Array, Array]:
    ratio = (patch_variance(frame, _PATCH) + 1e-4) / usual
    return frame, ratio.clip(0.1, 20).astype(float) ** _SHARPEST_POWER


def _distance(frame: Array, sharpest: Array) -> Array:
    return patch_mean(grey(frame - sharpest) ** 2, _PATCH)


def _by_similarity(
    frame: Array, distance: Callable[[Array], Array], bandwidth: float
) -> tuple[Array, Array]:
    return frame, np.exp(-np.minimum(distance(frame).astype(float) / bandwidth, 500))
