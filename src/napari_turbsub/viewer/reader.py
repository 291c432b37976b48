"""The napari reader."""

import html
import warnings
from pathlib import Path

import numpy as np
import pint
from napari.types import FullLayerData, ReaderFunction

from napari_turbsub.frames import Array
from napari_turbsub.frames.units import finite_range
from napari_turbsub.io import endings
from napari_turbsub.io.formats.tiff_file import read_saved
from napari_turbsub.io.opening import open_quietly
from napari_turbsub.io.reader import NotAStackError
from napari_turbsub.io.saving import saved_result
from napari_turbsub.io.stack import Stack
from napari_turbsub.result import has_channels_last, is_colour

from .layers.geometry import pictures_in_stack
from .layers.stacks import RECORD

_SAMPLED_FRAMES = 3  # for the contrast limits, which must not cost a pass over the file


def get_reader(path: str | list[str]) -> ReaderFunction | None:
    """Take stacks and our own saved results. Single pictures are left to napari's own reader."""
    first = Path(path if isinstance(path, str) else path[0])
    try:
        layers = _saved_layers(first) if isinstance(path, str) or len(path) == 1 else []
        layers = layers or [stack_layer(open_quietly(path))]
    except NotAStackError:
        return None
    except ValueError as error:
        fault = error

        def refuse(_: str | list[str]) -> list[FullLayerData]:
            raise fault

        return refuse if first.exists() else None
    return lambda _: layers


def stack_layer(stack: Stack) -> FullLayerData:
    for note in stack.notes:
        warnings.warn(html.escape(note, quote=False), stacklevel=2)  # napari shows it in a label
    rgb = stack.axes.endswith("S") and stack.shape[-1] in (3, 4)
    ndim = stack.ndim - rgb
    middle = (size // 2 for letter, size in zip(stack.axes, stack.shape) if letter == "Z")
    sample = stack[:: max(len(stack) // _SAMPLED_FRAMES, 1), *middle]
    options = {
        "name": stack.path.name if stack.path.is_dir() else stack.path.stem,
        "rgb": rgb,
        "axis_labels": tuple(stack.axes[:ndim]),
        "scale": stack.scale[:ndim],
        "units": [_napari_unit(unit) for unit in stack.units[:ndim]],
        "contrast_limits": (0, 255)
        if rgb and stack.dtype == np.uint8
        else _contrast_limits(sample),
    }
    return stack, options, "image"


def _saved_layers(path: Path) -> list[FullLayerData]:
    saved = read_saved(path) if path.suffix.lower() in endings.TIFF and path.is_file() else None
    if saved is None:
        return []
    result, metadata = saved_result(*saved), saved[1]
    rgb, channels_last = is_colour(result), has_channels_last(result)
    ndim = result.image.ndim - channels_last + (not result.parameters.get("window"))
    placed, sampling = pictures_in_stack(result, result.image, ndim)
    data, axes = np.asarray(placed), sampling.axes
    scale, units = zip(*metadata.get("steps", [(1, None)] * ndim)[:ndim])
    options = {
        "name": path.stem,
        "rgb": rgb,
        "scale": (sampling.step * scale)[axes],
        "translate": (sampling.start * scale)[axes],
        "units": [_napari_unit(units[axis]) for axis in axes],
    }
    pictures = [data] if rgb or not channels_last else np.moveaxis(data, -1, 0)
    if len(pictures) > 1:
        options["blending"] = "additive"
    return [
        (
            one,
            options
            | {"metadata": {RECORD: metadata[RECORD]}, "contrast_limits": _contrast_limits(one)},
            "image",
        )
        for one in pictures
    ]


def _contrast_limits(values: Array) -> tuple[float, float]:
    low, high = finite_range(values)
    return low, high if high > low else low + 1


def _napari_unit(unit: str | None) -> str:
    return unit if unit and unit.isalpha() and unit in pint.get_application_registry() else "pixel"
