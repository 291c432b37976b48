"""Layers as the stack and options that `restore` takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import dask.array as da
import numpy as np
from napari.layers import Image, Layer, Shapes

from napari_turbsub.frames import Array, Sliceable
from napari_turbsub.frames.source import SMALLEST_FRAME
from napari_turbsub.frames.stated import paths_behind, stated_row_order
from napari_turbsub.io.stack import Stack

from .links import LINK, RECORD

T = TypeVar("T")

_LETTER_OF_LABEL = {
    **dict.fromkeys(("t", "time"), "T"),
    **dict.fromkeys(("z", "depth", "plane", "planes"), "Z"),
    **dict.fromkeys(("c", "channel", "channels"), "C"),
}
_MOST_COPIED_BYTES = 2**28  # a copy browses faster than a lazy view, but takes memory
_CORNER_DECIMALS = 6  # so that a transform's rounding error cannot move an edge by a pixel


def unwrapped(proxy: T) -> T:
    """napari hands plugins proxies, which compare unequal and wrap all that they return."""
    return getattr(proxy, "__wrapped__", proxy)


def full_data(layer: Image) -> Sliceable:
    """The finest level, if the layer has several."""
    return layer.data[0] if layer.multiscale else layer.data


def why_not_a_stack(layer: Layer) -> str | None:
    if not isinstance(layer, Image):
        return "is not an image layer"
    if layer.ndim < 3:
        return "is a single picture"
    if max(full_data(layer).shape[: layer.ndim - 2]) < 2:
        return "has only one frame"
    if RECORD in layer.metadata or LINK in layer.metadata:
        return "is itself a result"
    return None


def why_not_a_picture(layer: Layer) -> str | None:
    if not isinstance(layer, Image):
        return "is not an image layer"
    return None if layer.ndim == 2 else "is a stack"


def is_channel_of(layer: Layer, main: Image) -> bool:
    if layer is main or why_not_a_stack(layer) or layer.rgb or main.rgb:
        return False
    return bool(full_data(layer).shape == full_data(main).shape)


class Axes(NamedTuple):
    time_axis: int
    channel_axis: int | None


def letters_of_labels(labels: Sequence[str]) -> str:
    return "".join(_LETTER_OF_LABEL.get(label.casefold(), "?") for label in labels)


def likely_axes(layer: Image) -> Axes:
    """Time and channels by their labels. Failing that, time is the first axis with frames."""
    letters = letters_of_labels(layer.axis_labels)[:-2]
    long = [axis for axis, size in enumerate(full_data(layer).shape[: len(letters)]) if size > 1]
    channels = [axis for axis in long if letters[axis] == "C"]
    times = [axis for axis in long if letters[axis] == "T"]
    time = (times or [axis for axis in long if axis not in channels] or long)[0]
    channel = next((axis for axis in channels if axis != time), None)
    return Axes(time, layer.ndim if layer.rgb else channel)


def stack_of(sources: Sequence[Image]) -> Sliceable:
    """One layer's data, or several layers as the channels on a last axis."""
    arrays = [full_data(layer) for layer in sources]
    if len(arrays) == 1:
        return arrays[0]
    return da.stack([as_dask(array, layer.ndim) for array, layer in zip(arrays, sources)], axis=-1)


@dataclass(frozen=True)
class Request:
    """All that a run needs, read from the viewer before the work starts."""

    sources: tuple[Image, ...]
    stack: Sliceable
    options: dict[str, Any]  # keywords of `restore`

    @classmethod
    def of(cls, layer: Image, channels: Sequence[Image], given: Mapping[str, object]) -> "Request":
        if reason := why_not_a_stack(layer):
            raise ValueError(f"“{layer.name}” {reason}. Choose a stack of frames.")
        options = {**likely_axes(layer)._asdict(), **given}
        if layer.rgb:
            options["channel_axis"] = layer.ndim
        if isinstance(shapes := unwrapped(options.get("region")), Shapes):
            options["region"] = region_under(shapes, layer)
        for name in ("dark", "flat"):
            if isinstance(pictures := unwrapped(options.get(name)), Image):
                options[name] = full_data(pictures)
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
            options["align_colors"] = bool(options.get("align_colors"))  # three layers are no RGB
        return cls((layer, *channels), stack_of([layer, *channels]), options)


def region_under(shapes: Shapes, layer: Image) -> tuple[int, int, int, int]:
    """The pixels of `layer` under the selected rectangle, or else the last one drawn.

    They come as `restore` takes a region: top, left, bottom, right.
    """
    rectangles = [at for at, kind in enumerate(shapes.shape_type) if kind == "rectangle"]
    if not rectangles:
        raise ValueError(f"“{shapes.name}” has no rectangle. Draw one around the region.")
    chosen = [at for at in rectangles if at in shapes.selected_data] or rectangles
    world = [
        np.pad(shapes.data_to_world(point), (layer.ndim, 0)) for point in shapes.data[chosen[-1]]
    ]
    corners = np.array([layer.world_to_data(point)[-2:] for point in world])
    corners = corners.round(_CORNER_DECIMALS)
    size = full_data(layer).shape[layer.ndim - 2 : layer.ndim]
    top, left = np.clip(np.ceil(corners.min(axis=0)), 0, size).astype(int).tolist()
    bottom, right = np.clip(np.ceil(corners.max(axis=0)), 0, size).astype(int).tolist()
    if min(bottom - top, right - left) < SMALLEST_FRAME:
        raise ValueError(f"The rectangle in “{shapes.name}” covers too little of “{layer.name}”.")
    return top, left, bottom, right


class ArrayView:
    """Only an array's indexing. dask copies what has a `copy`, and so reads a mapped file whole."""

    def __init__(self, array: Sliceable) -> None:
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, len(array.shape)
        self._array, self._row_order = array, stated_row_order(array)

    def __getitem__(self, key: object) -> Array:
        return np.asarray(self._array[key])

    @property
    def files(self) -> list[Path]:
        return list(paths_behind(self._array))


class DescribedStack(ArrayView):
    """These layers' stack, with what `save` copies from an opened file into the one it writes."""

    def __init__(self, sources: Sequence[Image]) -> None:
        super().__init__(stack_of(sources))
        main = sources[0]
        self.name, self.scale = main.name, main.scale
        self.units = [str(unit) for unit in main.units]
        self.axes = letters_of_labels(main.axis_labels) + "C" * (len(sources) > 1)
        self._paths = [path for layer in sources for path in _paths_of(layer)]

    @property
    def files(self) -> list[Path]:
        return self._paths


def _paths_of(layer: Image) -> list[Path]:
    """Other readers may leave no trace of the file in the data, but only in the layer."""
    data, opened = full_data(layer), layer.source.path
    by_other_reader = opened and not isinstance(data, Stack)
    return [*paths_behind(data), *([Path(opened)] if by_other_reader else [])]


def as_dask(array: Sliceable, ndim: int) -> da.Array:
    """In chunks of one picture, unless it has its own. `ndim` leaves out an axis of colours."""
    if isinstance(array, da.Array):
        return array
    chunks = getattr(array, "chunks", None) or (*[1] * (ndim - 2), *array.shape[ndim - 2 :])
    return da.from_array(ArrayView(array), chunks, name=False, meta=np.empty(0, array.dtype))


def cut(layer: Image, key: tuple[slice | Array, ...], share: float) -> Sliceable:
    """A `share` of the layer's data: lazily, unless it is small and in memory already."""
    array = full_data(layer)
    if (
        not isinstance(array, np.ndarray)
        or isinstance(array, np.memmap)
        or array.nbytes * share > _MOST_COPIED_BYTES
    ):
        array = as_dask(array, layer.ndim)
    return array[key[: len(array.shape)]]
