"""napari's thumbnail of a colour layer ignores its contrast, so floats above 1 come out white."""

from weakref import WeakSet

import cv2
import numpy as np
from napari.layers import Image
from napari.utils.events import Event

from .links import COMBINED, LINK, RECORD

_being_drawn: WeakSet[Image] = WeakSet()


def mend_thumbnail(event: Event) -> None:
    layer = event.value
    is_ours = any(key in layer.metadata for key in (RECORD, LINK, COMBINED))
    if is_ours and isinstance(layer, Image) and layer.rgb and layer.dtype != np.uint8:
        layer.events.thumbnail.connect(_redrawn, position="first")
        _draw(layer)


def _redrawn(event: Event) -> None:
    if event.source not in _being_drawn:
        _draw(event.source)


def _draw(layer: Image) -> None:
    picture = getattr(layer, "_data_view", None)  # the slice on show, which napari keeps private
    if picture is None or picture.ndim != 3:
        return
    zoom = np.min(np.divide(layer.thumbnail.shape[:2], picture.shape[:2]))
    height, width = np.maximum(np.multiply(picture.shape[:2], zoom).astype(int), 1).tolist()
    step = max(int(1 / zoom) // 2, 1)
    small = np.nan_to_num(np.asarray(picture[::step, ::step, :3], np.float32))
    low, high = layer.contrast_limits
    small = cv2.resize(small, (width, height), interpolation=cv2.INTER_AREA)
    colours = np.clip((small - low) / (high - low), 0, 1) ** layer.gamma
    _being_drawn.add(layer)
    try:
        layer.thumbnail = np.dstack([colours, np.full((height, width), layer.opacity)])
    finally:
        _being_drawn.discard(layer)
