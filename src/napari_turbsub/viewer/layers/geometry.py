"""Placing a result in the world exactly where its source lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
from napari.components import ViewerModel
from napari.experimental import link_layers
from napari.layers import Image, Layer
from napari.utils import Colormap
from napari.utils.transforms import Affine
from scipy.linalg import block_diag

from napari_turbsub.frames import Array, Sliceable
from napari_turbsub.motion.record import movement_of
from napari_turbsub.result import Result

LayerArguments = dict[str, Any]  # keywords of napari's `Image`


_MARGIN_COLOUR = (0.16, 0.18, 0.24, 1)  # a slate grey that is in no usual colour map


class _BeforeGrid(NamedTuple):
    hidden: WeakSet[Layer]
    beside: WeakSet[Layer]  # shown only for comparison, and would cover the first picture
    shape: tuple[int, int]
    stride: int


_before_grid: dict[int, _BeforeGrid] = {}  # by viewer


@dataclass(frozen=True)
class Sampling:
    """Data on some axes of a layer, whose index i lies at the layer's index start + i·step.

    `start` and `step` have one entry for each of the layer's axes.
    """

    axes: range
    start: Array
    step: Array


def placement(layer: Image, sampling: Sampling) -> LayerArguments:
    """Layer arguments that lay data sampled from `layer` over it."""
    own = Affine(
        scale=layer.scale, translate=layer.translate, rotate=layer.rotate, shear=layer.shear
    )
    axes = list(sampling.axes)
    kept = np.ix_(axes, axes)
    shear = np.asarray(layer.shear)
    if shear.ndim == 1:
        shear, above_diagonal = np.eye(layer.ndim), shear
        shear[np.triu_indices(layer.ndim, 1)] = above_diagonal
    homogeneous = [*axes, layer.ndim]
    return {
        "scale": (np.asarray(layer.scale) * sampling.step)[axes],
        "translate": np.asarray(own(sampling.start))[axes],
        "rotate": np.asarray(layer.rotate)[kept],
        "shear": shear[kept],
        "affine": layer.affine.affine_matrix[np.ix_(homogeneous, homogeneous)],
        "units": [layer.units[axis] for axis in axes],
        "axis_labels": [layer.axis_labels[axis] for axis in axes],
    }


def picture_placement(layer: Image) -> LayerArguments:
    """Layer arguments that lay one picture over the layer's last two axes."""
    ndim = layer.ndim
    return placement(layer, Sampling(range(ndim - 2, ndim), np.zeros(ndim), np.ones(ndim)))


def same_placement(layer: Image) -> LayerArguments:
    """Layer arguments that lay data of the layer's own shape over it."""
    ndim = layer.ndim
    return placement(layer, Sampling(range(ndim), np.zeros(ndim), np.ones(ndim)))


def appearance(layer: Image) -> LayerArguments:
    """Layer arguments that display the same values in the same way."""
    names = ("rgb", "colormap", "contrast_limits", "gamma", "blending", "interpolation2d")
    return {name: getattr(layer, name) for name in names}


def with_margins_marked(layer: Image) -> LayerArguments:
    """The same for data whose margins are NaN. In black they would pass for a dark background."""
    own = layer.colormap
    marked = Colormap(
        own.colors,
        controls=own.controls,
        interpolation=own.interpolation,
        name=f"{own.name} with margins",
        nan_color=_MARGIN_COLOUR,
    )
    return appearance(layer) | ({} if layer.rgb else {"colormap": marked})


def frames_in_stack(
    result: Result, ndim: int, first_frame: int, *, as_recorded: bool = True
) -> Sampling:
    """Where frames of the result's region lie in a stack layer of `ndim` axes."""
    start = _corner_of(result, ndim, as_recorded)
    start[result.parameters["time_axis"]] = first_frame
    return Sampling(range(ndim), start, np.ones(ndim))


def pictures_in_stack(
    result: Result, data: Sliceable, ndim: int, *, as_recorded: bool = False
) -> tuple[Sliceable, Sampling]:
    """A layer's data for the result's pictures, and where it lies in a stack of `ndim` axes.

    Pictures `as_recorded` have the stack's own pixels, however fine the result's are.
    """
    parameters, count = result.parameters, len(result.scores["energy"])
    time, start, step = (
        parameters["time_axis"],
        _corner_of(result, ndim, as_recorded),
        np.ones(ndim),
    )
    upscale, space = 1 if as_recorded else parameters.get("upscale", 1), _space_axes(result, ndim)
    start[space] += (1 / upscale - 1) / 2
    step[space] = 1 / upscale
    if window := parameters.get("window"):
        first = (parameters["frame_range"] or (0,))[0]
        start[time], step[time] = first + (window - 1) / 2, parameters["step"]
    elif time == 0:
        return data, Sampling(range(1, ndim), start, step)
    else:
        # napari lines layers up by their last axes, so this one must stay. It is one step as long
        # as the recording, and so shows at every time.
        start[time], step[time] = (count - 1) / 2, count
        data = np.expand_dims(np.asarray(data), time)
    return data, Sampling(range(ndim), start, step)


def _space_axes(result: Result, ndim: int) -> list[int]:
    named = (result.parameters["time_axis"], result.parameters["channel_axis"])
    return [axis for axis in range(ndim) if axis not in named][-2:]


def _corner_of(result: Result, ndim: int, as_recorded: bool) -> Array:
    """The index in the stack at which the region starts, or the picture with its own edges."""
    corner, own = np.zeros(ndim), (result.parameters.get("region") or (0, 0))[:2]
    if result.motion is not None and not as_recorded:
        own = movement_of(result.motion).corner
    corner[_space_axes(result, ndim)] = own
    return corner


def with_frames_axis(place: LayerArguments) -> LayerArguments:
    """The same placement, behind a new leading axis of frames."""
    first = {"scale": 1, "translate": 0, "units": "pixel", "axis_labels": "frame"}
    return {
        name: [first[name], *value] if name in first else block_diag(1, value)
        for name, value in place.items()
    }


def origin_in(layer: Image, picture: Image) -> tuple[float, ...]:
    """The row and column of `layer` at which the first pixel of `picture` lies."""
    world = np.pad(picture.data_to_world(np.zeros(picture.ndim)), (layer.ndim, 0))
    return tuple(map(float, layer.world_to_data(world)[-2:]))


def index_on(viewer: ViewerModel, layer: Layer, axis: int) -> int:
    """Where the slider stands along one of the layer's axes."""
    return round(float(layer.world_to_data(viewer.dims.point)[axis]))


def move_to(viewer: ViewerModel, layer: Layer, axis: int, index: int) -> None:
    position = np.array(layer.world_to_data(viewer.dims.point), float)
    position[axis] = index
    viewer.dims.set_point(viewer.dims.ndim - layer.ndim + axis, layer.data_to_world(position)[axis])


def side_by_side(viewer: ViewerModel, channels: Sequence[Sequence[Image]]) -> None:
    """Show only these layers, named, in a grid. Each channel has a column, and one contrast."""
    shown, grid = [layer for layers in channels for layer in layers], viewer.canvas.grid
    hidden, beside, *_ = _before_grid.setdefault(
        id(viewer), _BeforeGrid(WeakSet(), WeakSet(), grid.shape, grid.stride)
    )
    for layer in viewer.layers:
        if layer.visible and layer not in shown:
            hidden.add(layer)
        layer.visible = layer.name_overlay.visible = layer in shown
        if layer in shown:  # so that a name too long for its cell loses its start, and not its end
            layer.name_overlay.position = "top_right"
    for first, *others in channels:
        beside.update(others)
        for layer in others:
            layer.contrast_limits, layer.gamma = first.contrast_limits, first.gamma
        if others:
            link_layers([first, *others], ("contrast_limits", "gamma"))
    grid.stride = 1
    if channels[1:]:
        grid.shape = (len(channels[0]), len(channels))
    grid.enabled = True
    viewer.reset_view()


def leave_grid(viewer: ViewerModel) -> None:
    """Undo `side_by_side`."""
    if before := _before_grid.pop(id(viewer), None):
        for layer in viewer.layers:
            layer.name_overlay.visible = False
            layer.visible = (layer.visible or layer in before.hidden) and layer not in before.beside
        grid = viewer.canvas.grid
        grid.enabled, grid.shape, grid.stride = False, before.shape, before.stride
        viewer.reset_view()
