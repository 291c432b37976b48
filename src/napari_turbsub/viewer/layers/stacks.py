"""Layers as the stack and options that `restore` takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image, Shapes

LayerData = tuple[Any, dict[str, Any], str]

RECORD = "turbsub"
_MOST_COPIED_BYTES = 2**28


def unwrapped(proxy: Any) -> Any:
    """napari hands plugins proxies, which compare unequal and wrap all that they return."""
    return getattr(proxy, "__wrapped__", proxy)


def full_data(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def why_not_a_stack(layer: Any) -> str | None:
    if not isinstance(layer, Image):
        return "is not an image layer"
    if layer.ndim < 3:
        return "is a single picture"
    if max(full_data(layer).shape[: layer.ndim - 2]) < 2:
        return "has only one frame"
    if RECORD in layer.metadata:
        return "is itself a result"
    return None


def why_not_a_picture(layer: Any) -> str | None:
    if not isinstance(layer, Image):
        return "is not an image layer"
    return None if layer.ndim == 2 else "is a stack"


def is_channel_of(layer: Any, main: Any) -> bool:
    if layer is main or why_not_a_stack(layer) or layer.rgb or main.rgb:
        return False
    return bool(full_data(layer).shape == full_data(main).shape)


def likely_axes(layer: Any) -> dict[str, int | None]:
    """Time and channels by their labels. Failing that, time is the first axis with frames."""
    labels = [label.casefold() for label in layer.axis_labels[:-2]]
    long = [axis for axis, size in enumerate(full_data(layer).shape[: len(labels)]) if size > 1]
    channels = [axis for axis in long if labels[axis] in ("c", "channel", "channels")]
    times = [axis for axis in long if labels[axis] in ("t", "time")]
    time = (times or [axis for axis in long if axis not in channels] or long)[0]
    channel = next((axis for axis in channels if axis != time), None)
    return {"time_axis": time, "channel_axis": layer.ndim if layer.rgb else channel}


def stack_of(sources: Sequence[Any]) -> Any:
    """One layer's data, or several layers as the channels on a last axis."""
    arrays = [full_data(layer) for layer in sources]
    if len(arrays) == 1:
        return arrays[0]
    return da.stack([as_dask(array, layer.ndim) for array, layer in zip(arrays, sources)], axis=-1)


@dataclass(frozen=True)
class Request:
    """All that a run needs, read from the viewer before the work starts."""

    sources: tuple[Any, ...]
    stack: Any
    options: dict[str, Any]

    @classmethod
    def of(cls, layer: Any, channels: Sequence[Any], options: dict[str, Any]) -> "Request":
        if reason := why_not_a_stack(layer):
            raise ValueError(f"“{layer.name}” {reason}. Choose a stack of frames.")
        options = likely_axes(layer) | options
        if layer.rgb:
            options["channel_axis"] = layer.ndim
        if isinstance(shapes := unwrapped(options.get("region")), Shapes):
            options["region"] = region_under(shapes, layer)
        for other in channels:
            if not is_channel_of(other, layer):
                raise ValueError(
                    f"“{other.name}” is not another grey stack of the shape of “{layer.name}”."
                )
        if channels:
            if options["channel_axis"] not in (None, layer.ndim):
                raise ValueError("Channels can be an axis or separate layers, but not both.")
            options["channel_axis"] = layer.ndim
            options["guide_channel"] = options.get("guide_channel") or 0
        return cls((layer, *channels), stack_of([layer, *channels]), options)


def region_under(shapes: Any, layer: Any) -> tuple[int, int, int, int]:
    """The pixels of `layer` under the selected rectangle, or else the last one drawn."""
    rectangles = [at for at, kind in enumerate(shapes.shape_type) if kind == "rectangle"]
    if not rectangles:
        raise ValueError(f"“{shapes.name}” has no rectangle. Draw one around the region.")
    chosen = [at for at in rectangles if at in shapes.selected_data] or rectangles
    world = [
        np.pad(shapes.data_to_world(point), (layer.ndim, 0)) for point in shapes.data[chosen[-1]]
    ]
    corners = np.array([layer.world_to_data(point)[-2:] for point in world]).round(6)
    size = full_data(layer).shape[layer.ndim - 2 : layer.ndim]
    top, left = np.clip(np.ceil(corners.min(axis=0)), 0, size).astype(int).tolist()
    bottom, right = np.clip(np.ceil(corners.max(axis=0)), 0, size).astype(int).tolist()
    if min(bottom - top, right - left) < 3:
        raise ValueError(f"The rectangle in “{shapes.name}” covers too little of “{layer.name}”.")
    return top, left, bottom, right


class ArrayView:
    """Only an array's indexing. dask copies what has a `copy`, and so reads a mapped file whole."""

    def __init__(self, array: Any, **attributes: Any) -> None:
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, len(array.shape)
        self._array = array
        vars(self).update(attributes)

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self._array[key])


def as_dask(array: Any, ndim: int) -> Any:
    """In chunks of one picture, unless it has its own. `ndim` leaves out an axis of colours."""
    if isinstance(array, da.Array):
        return array
    chunks = getattr(array, "chunks", None) or (*[1] * (ndim - 2), *array.shape[ndim - 2 :])
    return da.from_array(ArrayView(array), chunks, name=False, meta=np.empty(0, array.dtype))


def cut(layer: Any, key: tuple[Any, ...], share: float) -> Any:
    """A `share` of the layer's data: lazily, unless it is small and in memory already."""
    array = full_data(layer)
    in_memory = isinstance(array, np.ndarray) and not isinstance(array, np.memmap)
    if not in_memory or array.nbytes * share > _MOST_COPIED_BYTES:
        array = as_dask(array, layer.ndim)
    return array[key[: len(array.shape)]]
