"""Placing a result in the world exactly where its source lies."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakSet

import numpy as np
from napari.experimental import link_layers
from napari.utils.transforms import Affine
from scipy.linalg import block_diag

from napari_turbsub.frames import Array
from napari_turbsub.result import Result

_hidden_by_grid: dict[int, WeakSet[Any]] = {}  # by viewer


def placement(layer: Any, axes: Sequence[int], start: Any = 0, step: Any = 1) -> dict[str, Any]:
    """Layer arguments for data on these axes of `layer`, whose index i lies at start + i·step.

    `start` and `step` have one entry for each of the layer's axes.
    """
    own = Affine(
        scale=layer.scale, translate=layer.translate, rotate=layer.rotate, shear=layer.shear
    )
    axes = list(axes)
    kept = np.ix_(axes, axes)
    shear = np.asarray(layer.shear)
    if shear.ndim == 1:
        shear, above_diagonal = np.eye(layer.ndim), shear
        shear[np.triu_indices(layer.ndim, 1)] = above_diagonal
    homogeneous = [*axes, layer.ndim]
    return {
        "scale": (np.asarray(layer.scale) * step)[axes],
        "translate": np.asarray(own(np.zeros(layer.ndim) + start))[axes],
        "rotate": np.asarray(layer.rotate)[kept],
        "shear": shear[kept],
        "affine": layer.affine.affine_matrix[np.ix_(homogeneous, homogeneous)],
        "units": [layer.units[axis] for axis in axes],
        "axis_labels": [layer.axis_labels[axis] for axis in axes],
    }


def appearance(layer: Any) -> dict[str, Any]:
    """Layer arguments that display the same values in the same way."""
    names = ("rgb", "colormap", "contrast_limits", "gamma", "blending", "interpolation2d")
    return {name: getattr(layer, name) for name in names}


def pictures_in_stack(result: Result, data: Any, ndim: int) -> tuple[Any, range, Array, Array]:
    """Where the result's pictures lie in a stack layer of `ndim` axes.

    Returns the data for a layer, and the `axes`, `start` and `step` for `placement`.
    """
    parameters, count = result.parameters, len(result.scores["energy"])
    time, start, step = parameters["time_axis"], corner_of(result, ndim), np.ones(ndim)
    if window := parameters.get("window"):
        first = (parameters["frame_range"] or (0,))[0]
        start[time], step[time] = first + (window - 1) / 2, parameters["step"]
    elif time:
        # napari lines layers up by their last axes, so this one must stay. It is one step as long
        # as the recording, and so shows at every time.
        start[time], step[time] = (count - 1) / 2, count
        data = np.expand_dims(data, time)
    return data, range(not (window or time), ndim), start, step


def corner_of(result: Result, ndim: int) -> Array:
    """The index in the stack at which the restored region starts."""
    named = (result.parameters["time_axis"], result.parameters["channel_axis"])
    space = [axis for axis in range(ndim) if axis not in named][-2:]
    corner = np.zeros(ndim)
    corner[space] = (result.parameters.get("region") or (0, 0))[:2]
    return corner


def with_frames_axis(place: dict[str, Any]) -> dict[str, Any]:
    """The same placement, behind a new leading axis of frames."""
    first = {"scale": 1, "translate": 0, "units": "pixel", "axis_labels": "frame"}
    return {
        name: [first[name], *value] if name in first else block_diag(1, value)
        for name, value in place.items()
    }


def index_on(viewer: Any, layer: Any, axis: int) -> int:
    """Where the slider stands along one of the layer's axes."""
    return round(float(layer.world_to_data(viewer.dims.point)[axis]))


def move_to(viewer: Any, layer: Any, axis: int, index: int) -> None:
    position = np.array(layer.world_to_data(viewer.dims.point), float)
    position[axis] = index
    viewer.dims.set_point(viewer.dims.ndim - layer.ndim + axis, layer.data_to_world(position)[axis])


def side_by_side(viewer: Any, rows: Sequence[Sequence[Any]]) -> None:
    """Show only these layers, named, in a grid. Each row's layers share one contrast."""
    shown = [layer for layers in rows for layer in layers]
    hidden = _hidden_by_grid.setdefault(id(viewer), WeakSet())
    for layer in viewer.layers:
        if layer.visible and layer not in shown:
            hidden.add(layer)
        layer.visible = layer.name_overlay.visible = layer in shown
    for first, *others in rows:
        for layer in others:
            layer.contrast_limits, layer.gamma = first.contrast_limits, first.gamma
        if others:
            link_layers([first, *others], ("contrast_limits", "gamma"))
    viewer.canvas.grid.enabled = True
    viewer.reset_view()


def leave_grid(viewer: Any) -> None:
    """Undo `side_by_side`."""
    hidden = _hidden_by_grid.pop(id(viewer), None)
    if hidden is not None:
        for layer in viewer.layers:
            layer.visible, layer.name_overlay.visible = layer.visible or layer in hidden, False
        viewer.canvas.grid.enabled = False
        viewer.reset_view()
