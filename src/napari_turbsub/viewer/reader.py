"""The napari reader."""

import html
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pint

from napari_turbsub.frames.units import finite_range
from napari_turbsub.io import endings
from napari_turbsub.io.formats.tiff_file import read_saved
from napari_turbsub.io.opening import open_quietly
from napari_turbsub.io.reader import NotAStackError
from napari_turbsub.io.saving import saved_result
from napari_turbsub.io.stack import Stack
from napari_turbsub.result import has_channels_last, is_colour

from .layers.geometry import pictures_in_stack
from .layers.stacks import RECORD, LayerData

_SAMPLED_FRAMES = 3


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """Take stacks and our own saved results. Single pictures are left to napari's own reader."""
    first = Path(path if isinstance(path, str) else path[0])
    try:
        layers = _saved_layers(first) if isinstance(path, str) or len(path) == 1 else []
        layers = layers or [stack_layer(open_quietly(path))]
    except NotAStackError:
        return None
    except ValueError as error:
        fault = error

        def refuse(_: Any) -> list[LayerData]:
            raise fault

        return refuse if first.exists() else None
    return lambda _: layers


def stack_layer(stack: Stack) -> LayerData:
    for note in stack.notes:
        warnings.warn(html.escape(note, quote=False), stacklevel=2)  # napari shows it in a label
    rgb = stack.axes.endswith("S") and stack.shape[-1] in (3, 4)
    ndim = stack.ndim - rgb
    sample = stack[:: max(len(stack) // _SAMPLED_FRAMES, 1)]
    options = {
        "name": stack.path.name if stack.path.is_dir() else stack.path.stem,
        "rgb": rgb,
        "axis_labels": tuple(stack.axes[:ndim]),
        "scale": stack.scale[:ndim],
        "units": [_known(unit) for unit in stack.units[:ndim]],
        "contrast_limits": (0, 255) if rgb and stack.dtype == np.uint8 else _limits(sample),
    }
    return stack, options, "image"


def _saved_layers(path: Path) -> list[LayerData]:
    saved = read_saved(path) if path.suffix.lower() in endings.TIFF and path.is_file() else None
    if saved is None:
        return []
    result, metadata = saved_result(*saved), saved[1]
    rgb, channels_last = is_colour(result), has_channels_last(result)
    ndim = result.image.ndim - channels_last + (not result.parameters.get("window"))
    data, axes, start, step = pictures_in_stack(result, result.image, ndim)
    scale, units = zip(*metadata.get("steps", [(1, None)] * ndim)[:ndim])
    options = {
        "name": path.stem,
        "rgb": rgb,
        "scale": (step * scale)[axes],
        "translate": (start * scale)[axes],
        "units": [_known(units[axis]) for axis in axes],
    }
    pictures = [data] if rgb or not channels_last else np.moveaxis(data, -1, 0)
    if len(pictures) > 1:
        options["blending"] = "additive"
    return [
        (
            one,
            options | {"metadata": {RECORD: metadata[RECORD]}, "contrast_limits": _limits(one)},
            "image",
        )
        for one in pictures
    ]


def _limits(values: Any) -> tuple[float, float]:
    low, high = finite_range(values)
    return low, high if high > low else low + 1


def _known(unit: str | None) -> str:
    return unit if unit and unit.isalpha() and unit in pint.get_application_registry() else "pixel"
