"""A stack's channels as coloured layers, which are restored together."""

from uuid import uuid4

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.types import FullLayerData

from napari_turbsub.frames.units import finite_range
from napari_turbsub.io.channel_looks import channel_looks

from .links import LayerLink
from .stacks import as_dask, full_data

CHANNELS = "turbsub_channels"  # the same value in the metadata of one recording's layers
_NAMED = {
    (1, 0, 0): "red",
    (0, 1, 0): "green",
    (0, 0, 1): "blue",
    (1, 1, 1): "gray",
    (0, 1, 1): "cyan",
    (1, 0, 1): "magenta",
    (1, 1, 0): "yellow",
}
_BY_AXIS = ("scale", "translate", "units", "axis_labels")


def channel_layers(layer: Image, axis: int | None) -> list[FullLayerData]:
    if axis is None or layer.rgb:
        raise ValueError(f"“{layer.name}” has no axis of channels. Choose one as its channel axis.")
    stack, group, layers = full_data(layer), str(uuid4()), []
    lazy = stack if isinstance(stack, np.ndarray) else as_dask(stack, layer.ndim)
    for at, look in enumerate(channel_looks(stack, stack.shape[axis])):
        data = lazy[(slice(None),) * axis + (at,)]
        low, high = finite_range(np.asarray(data[tuple(side // 2 for side in data.shape[:-2])]))
        own = {"colors": [(0, 0, 0), look.colour], "name": f"{look.name} {look.colour}"}
        options = {
            name: [one for place, one in enumerate(getattr(layer, name)) if place != axis]
            for name in _BY_AXIS
        } | {
            "name": f"{layer.name} {look.name}",
            "rgb": False,
            "colormap": _NAMED.get(look.colour, own),  # type: ignore[arg-type]
            "blending": "additive",
            "contrast_limits": (low, high if high > low else low + 1),
            "metadata": {CHANNELS: group},
        }
        layers.append((data, options, "image"))
    return layers


def split_channels(viewer: ViewerModel, layer: Image, axis: int | None) -> list[Image]:
    """They replace the layer, whose axis of channels would leave a slider that does nothing."""
    layers = channel_layers(layer, axis)
    is_used = any(str(layer.unique_id) in LayerLink.of(one).source_ids for one in viewer.layers)
    if is_used:
        layer.visible = False
    else:
        viewer.layers.remove(layer)
    return [viewer.add_image(data, **options) for data, options, _ in layers]


def are_siblings(one: Layer, other: Layer) -> bool:
    return CHANNELS in one.metadata and one.metadata[CHANNELS] == other.metadata.get(CHANNELS)
