"""Layers as stacks, and results as layers."""

from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from napari.layers import Image

from ..result import Result, to_record
from .geometry import appearance, placement

RECORD = "turbsub"
_LINK = "turbsub_link"  # ties a run's layers together in one viewer, whatever they are renamed to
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


def as_dask(array: Any, time_axis: int) -> Any:
    if isinstance(array, da.Array):
        return array
    chunks = getattr(array, "chunks", None) or {
        axis: 1 if axis == time_axis else -1 for axis in range(len(array.shape))
    }
    # dask copies an array that has a copy method, and would so read a mapped file whole.
    return da.from_array(_Uncopied(array), chunks, name=False, meta=np.empty(0, array.dtype))


class _Uncopied:
    def __init__(self, array: Any) -> None:
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, len(array.shape)
        self._array = array

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self._array[key])


def frames_of(array: Any, indices: Any, time_axis: int) -> Any:
    """These frames as recorded: lazily, unless they are few and in memory already."""
    in_memory = isinstance(array, np.ndarray) and not isinstance(array, np.memmap)
    if not in_memory or array.nbytes / array.shape[time_axis] * len(indices) > _MOST_COPIED_BYTES:
        array = as_dask(array, time_axis)
    return array[(slice(None),) * time_axis + (indices,)]


def add_result(viewer: Any, source: Any, result: Result) -> tuple[Any, Any]:
    """Add the restored and the subsampled layer, both or neither."""
    run = str(uuid4())

    def layer(role: str, data: Any, axes: range, visible: bool) -> Any:
        link = {"run": run, "role": role, "source": str(source.unique_id)}
        return Image(
            data,
            name=f"{source.name} {role}",
            visible=visible,
            metadata={RECORD: to_record(result, source.name), _LINK: link},
            **appearance(source),
            **placement(source, axes),
        )

    frames = frames_of(full_data(source), result.selected, 0)
    subsampled = layer("subsampled", frames, range(source.ndim), False)
    restored = layer("restored", result.image, range(1, source.ndim), True)
    viewer.add_layer(subsampled)
    viewer.add_layer(restored)
    return restored, subsampled


def link_of(layer: Any, key: str) -> Any:
    return layer.metadata.get(_LINK, {}).get(key)


def source_of(viewer: Any, layer: Any) -> Any:
    """The stack that a result layer came from, if it is still open."""
    wanted = link_of(layer, "source")
    return next((other for other in viewer.layers if str(other.unique_id) == wanted), None)
