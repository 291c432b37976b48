"""A picture's contrast, gamma and colours on screen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from napari.types import FullLayerData

from napari_turbsub.frames import Array
from napari_turbsub.frames.units import finite_range
from napari_turbsub.notes import NoteKind

from .links import RECORD
from .records import combined_metadata, with_note
from .stacks import full_data

Limits = tuple[float, float]

_NEARLY_BLACK = 0.1  # of white
_RAMP = np.linspace(0, 1, 9)


def fitted_limits(picture: Array, within: Sequence[float] = (-np.inf, np.inf)) -> Limits:
    """The picture's range. A contrast that the user has narrowed, `within`, is not widened."""
    low, high = finite_range(picture[..., :3] if picture.shape[2:] == (4,) else picture)
    low = 0 if 0 <= low < _NEARLY_BLACK * high else low
    narrowed = max(low, float(within[0])), min(high, float(within[1]))
    if narrowed[0] < narrowed[1]:
        return narrowed
    return (low, high) if low < high else (min(low, 0), max(high, 0) or float(low == 0))


def as_shown(layers: Sequence[Image], place: tuple[int, ...] = ()) -> tuple[FullLayerData, Limits]:
    """One layer that looks as these channels do together, with the values of black and white.

    With a `place` on their leading axes, it holds that picture alone.
    """
    first = layers[0]
    meta: dict[str, Any] = first.as_layer_data_tuple()[1] | {"multiscale": False}
    keeps_colours = first.rgb or np.allclose(first.colormap.map(_RAMP)[:, :3], _RAMP[:, None])
    if place or layers[1:] or not keeps_colours:  # the record would no longer describe it
        meta |= {name: meta[name][len(place) :] for name in ("scale", "units", "axis_labels")}
        meta |= {"metadata": combined_metadata([one.metadata for one in layers])}
    if layers[1:] or not keeps_colours:
        light = sum(_colours(layer, place) for layer in layers)
        return (np.clip(light, 0, 1, dtype=np.float32), meta | {"rgb": True}, "image"), (0, 1)
    (low, high), values = first.contrast_limits, np.asarray(full_data(first)[place])
    if first.gamma != 1:
        values = low + (high - low) * _share_of_white(first, place)
        if RECORD in meta["metadata"]:
            sentence = f"Saved as shown, with gamma {first.gamma:g}. Do not measure on it."
            meta["metadata"] = meta["metadata"] | with_note(
                meta["metadata"], NoteKind.FINISHED, sentence
            )
    return (values, meta, "image"), (float(low), float(high))


def _share_of_white(layer: Image, place: tuple[int, ...]) -> Array:
    (low, high), values = layer.contrast_limits, np.asarray(full_data(layer)[place], np.float32)
    return np.asarray(np.clip((np.nan_to_num(values) - low) / (high - low), 0, 1) ** layer.gamma)


def _colours(layer: Image, place: tuple[int, ...]) -> Array:
    shares = _share_of_white(layer, place)
    return np.asarray(layer.colormap.map(shares.ravel())[:, :3].reshape(*shares.shape, 3))
