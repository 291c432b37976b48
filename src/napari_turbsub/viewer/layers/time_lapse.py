"""A time-lapse shows its first and last pictures all the way to the ends of its recording.

Each picture lies at the middle of its window, and napari shows nothing beyond half a step from
there. It has no setting for that, and padding the layer would give it pictures that nobody made.
"""

from dataclasses import replace
from typing import Any
from weakref import ref

import numpy as np
from napari.layers import Image
from napari.utils.events import Event

from .links import MAP_ROLES, PICTURE_ROLES, RECORD, LayerLink


def hold_ends(event: Event) -> None:
    layer = event.value
    parameters = layer.metadata.get(RECORD, {}).get("parameters", {})
    is_picture = LayerLink.of(layer).role in (*PICTURE_ROLES, *MAP_ROLES)
    if isinstance(layer, Image) and is_picture and parameters.get("window") and layer.ndim > 2:
        _hold(layer, parameters["time_axis"], parameters["window"] / 2 / parameters["step"])


def _hold(layer: Image, axis: int, reach: float) -> None:
    """A picture at an end also shows this many steps beyond it, where its window ends."""
    state = getattr(layer, "_slicing_state", None)  # napari keeps its slicing private
    if (request := getattr(type(state), "_make_slice_request_internal", None)) is None:
        return
    own = ref(state)

    def held(*, data_slice: Any, **others: Any) -> Any:
        state: Any = own()
        point, last = list(data_slice.point), state.layer.data.shape[axis] - 1
        if -reach <= point[axis] <= last + reach:
            point[axis] = np.clip(point[axis], 0, last)
        return request(state, data_slice=replace(data_slice, point=tuple(point)), **others)

    state._make_slice_request_internal = held  # type: ignore[union-attr]
    layer.refresh(extent=False)
