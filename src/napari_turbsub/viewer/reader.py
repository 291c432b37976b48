"""The napari reader."""

import html
import warnings
from pathlib import Path

import numpy as np
import pint
from napari import current_viewer
from napari.types import FullLayerData, ReaderFunction

from napari_turbsub.frames import Array
from napari_turbsub.frames.units import finite_range
from napari_turbsub.io.opening import Statement, as_it_was_saved, open_pictures, open_quietly
from napari_turbsub.io.reading import endings
from napari_turbsub.io.reading.errors import interpreting
from napari_turbsub.io.reading.reader import NotAStackError
from napari_turbsub.io.stack import Stack
from napari_turbsub.saving import read_saved
from napari_turbsub.saving.layout import SavedLayout, input_axes
from napari_turbsub.saving.loading import Saved

from .layers.geometry import pictures_in_stack
from .layers.links import RECORD
from .layers.mending import mend_layers
from .layers.on_screen import fitted_limits

_SAMPLED_FRAMES = 3  # for the contrast limits, which must not cost a pass over the file


def get_reader(path: str | list[str]) -> ReaderFunction | None:
    """Take stacks, saved results, and the single pictures that napari offers us first."""
    paths = [Path(one) for one in ([path] if isinstance(path, str) else path)]
    first = paths[0]
    try:
        layers = layers_in(paths, Statement())
    except NotAStackError:
        return None
    except ValueError as error:
        fault = error

        def refuse(_: str | list[str]) -> list[FullLayerData]:
            raise fault

        return refuse if first.exists() else None

    def read(_: str | list[str]) -> list[FullLayerData]:
        if (viewer := current_viewer()) is not None:
            mend_layers(viewer)
        return layers

    return read


def layers_in(
    paths: list[Path], statement: Statement, any_picture: bool = False
) -> list[FullLayerData]:
    """A single picture is taken only as TIFF or FITS, unless `any_picture` is."""
    first, is_alone = paths[0], len(paths) == 1
    if is_alone and (saved := read_saved(first)):
        with interpreting(first):
            return _result_layers(first.stem, saved)
    try:
        stack = open_quietly(paths, statement)
        return [stack_layer(as_it_was_saved(stack) or stack)]
    except NotAStackError:
        is_ours = any_picture or first.suffix.lower() in endings.TIFF | endings.FITS
        if not (is_alone and first.is_file() and is_ours):
            raise
    picture = open_pictures(first, statement)
    if as_saved := as_it_was_saved(picture):
        return [stack_layer(as_saved)]
    stack, options, kind = stack_layer(picture)
    kept = [at for at, letter in enumerate(stack.axes) if letter in "YXS" or stack.shape[at] > 1]
    for name in ("axis_labels", "scale", "units"):
        options[name] = [one for at, one in enumerate(options[name]) if at in kept]
    return [(np.asarray(stack).reshape([stack.shape[at] for at in kept]), options, kind)]


def stack_layer(stack: Stack) -> FullLayerData:
    for note in stack.notes:
        warnings.warn(html.escape(note, quote=False), stacklevel=2)  # napari shows it in a label
    rgb = stack.axes.endswith("S") and stack.shape[-1] in (3, 4)
    ndim = stack.ndim - rgb
    further = zip(stack.axes[1:], stack.shape[1:])
    middle = (size // 2 if letter in "TZ" else slice(None) for letter, size in further)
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


def _result_layers(name: str, saved: Saved) -> list[FullLayerData]:
    result, record, shown = saved
    layout = SavedLayout.of_image(result)
    stack_axes = input_axes(result)
    channels_last = layout.has_samples and stack_axes[-1] == layout.axes[-1]
    rgb = channels_last and layout.letters.endswith("S")
    letters, scale, units = zip(*stack_axes[: len(stack_axes) - channels_last])
    placed, sampling = pictures_in_stack(result, result.image, len(letters))
    data, axes = np.asarray(placed), sampling.axes
    options = {
        "name": name,
        "rgb": rgb,
        "axis_labels": tuple(letters[axis] for axis in axes),
        "scale": (sampling.step * scale)[axes],
        "translate": (sampling.start * scale)[axes],
        "units": [_napari_unit(units[axis]) for axis in axes],
    }
    pictures = [data] if rgb or not channels_last else np.moveaxis(data, -1, 0)
    if len(pictures) > 1:
        options["blending"], shown = "additive", None  # each channel has its own range
    within = (shown,) if shown else ()
    return [
        (
            one,
            options
            | {"metadata": {RECORD: record}, "contrast_limits": fitted_limits(one, *within)},
            "image",
        )
        for one in pictures
    ]


def _contrast_limits(values: Array) -> tuple[float, float]:
    low, high = finite_range(values)
    return low, high if high > low else low + 1


def _napari_unit(unit: str | None) -> str:
    return unit if unit and unit.isalpha() and unit in pint.get_application_registry() else "pixel"
