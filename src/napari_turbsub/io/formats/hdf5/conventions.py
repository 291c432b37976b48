"""What the programs that write HDF5 state of an array: its axes, their steps, and its values."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_turbsub.io.formats import cf
from napari_turbsub.io.reading import statements
from napari_turbsub.io.reading.axes import (
    COLOUR_SAMPLES,
    UNSTATED,
    Step,
    letters_by_name,
    stated_steps,
)
from napari_turbsub.io.reading.errors import ignoring_damage
from napari_turbsub.io.reading.timing import step_of_places

from .attributes import attribute, single, text

_AXIS_NAME_ATTRIBUTES = ("axes", "dims", "dim_order", "axis_order", "_ARRAY_DIMENSIONS")
_NWB_COLOUR_SERIES = ("ImageSeries", "OpticalSeries")
_NWB_SERIES = ("OnePhotonSeries", "TwoPhotonSeries", "ImageMaskSeries", *_NWB_COLOUR_SERIES)
_MICROMETRES_PER_METRE = 1e6


def letters_of(node: Any) -> str:
    """By NWB's or MATLAB's order, by HDF5's own labels, or as NeXus or ilastik name them."""
    if (series := nwb_series(node)) and node.ndim in (3, 4):
        is_colour = series in _NWB_COLOUR_SERIES and node.shape[-1] in COLOUR_SAMPLES
        return ("TXYS" if is_colour else "TXYZ")[: node.ndim]
    if attribute(node, "MATLAB_class") is not None:  # it stores (rows, columns, ...) backwards
        colours = "S" * (node.ndim == 4 and node.shape[1] == 3)
        return (colours + "XY").rjust(node.ndim, UNSTATED)
    for name in ("DIMENSION_LABELS", *_AXIS_NAME_ATTRIBUTES, "axistags"):
        stated = attribute(node, name)
        if isinstance(stated, str | bytes):
            names = _names_in(text(stated))
        else:
            names = [text(one) for one in np.ravel(stated)]
        if (letters := letters_by_name(names, node.ndim)).strip(UNSTATED):
            return letters
    # netCDF, and so xarray, names an axis by the scale attached to it.
    scales = _scales(node)
    coordinates = [(lambda _: None) if one is None else partial(single, one) for one in scales]
    names = ["" if one is None else text(one.name).rpartition("/")[2] for one in scales]
    return cf.letters_of(names, coordinates, node.ndim)


def nwb_series(node: Any) -> str | None:
    kind = single(node.parent, "neurodata_type")
    return kind if kind in _NWB_SERIES and text(node.name).endswith("/data") else None


def _scales(node: Any) -> list[Any]:
    with ignoring_damage():
        return [axis[0] if len(axis) else None for axis in node.dims]
    return []


def _names_in(stated: str) -> list[str]:
    if stated.startswith("{"):
        try:
            return [axis["key"] for axis in json.loads(stated)["axes"]]
        except (ValueError, LookupError, TypeError):
            return []
    words = stated.replace(",", " ").replace(":", " ").split()
    return words if len(words) > 1 else list(stated.strip())


def steps_of(node: Any, letters: str) -> dict[str, Step]:
    """`element_size_um` is the custom of Fiji's plugin and of ilastik, as (z, y, x)."""
    sizes = np.ravel(attribute(node, "element_size_um"))[::-1]
    steps = {one: Step.stated(size, "µm") for one, size in zip("XYZ", sizes) if len(sizes) > 1}
    with ignoring_damage():
        for letter, size, scale in zip(letters, node.shape, _scales(node)):
            if scale is not None and scale.shape == (size,) and letter in "TZYX":
                steps[letter] = cf.step_of(scale[()], partial(single, scale)) or steps.get(letter)
    with ignoring_damage():
        steps |= _nwb_steps(node) | _mesc_steps(node)
    return stated_steps(steps)


def _nwb_steps(node: Any) -> dict[str, Step]:
    series, steps = node.parent, dict[str, Step | None]()
    start = series.get("starting_time")
    if start is not None and (rate := Step.stated(single(start, "rate"), "Hz")):
        steps["T"] = Step.stated(1 / rate.size, "s")
    elif _is_list(times := series.get("timestamps"), len(node)):
        steps["T"] = step_of_places(times[()], "s")
    if _is_list(field := series.get("field_of_view"), 3):  # in metres
        sizes = field[()] / np.resize(node.shape[1:], len(field)) * _MICROMETRES_PER_METRE
        steps |= {one: Step.stated(f"{size:.7g}", "µm") for one, size in zip("XY", sizes)}
    if _is_list(spacing := series.get("imaging_plane/grid_spacing"), 3):
        unit, factor = single(spacing, "unit") or "meters", 1.0
        if unit in ("meters", "meter", "metres", "m"):
            unit, factor = "µm", _MICROMETRES_PER_METRE
        sizes = spacing[()] * factor
        steps |= {one: Step.stated(f"{size:.7g}", unit) for one, size in zip("XYZ", sizes)}
    return stated_steps(steps)


def _is_list(node: Any, longest: int) -> bool:
    is_array = isinstance(node, h5py.Dataset) and node.ndim == 1
    return is_array and node.dtype.kind in "uif" and 1 < len(node) <= longest


def _mesc_steps(node: Any) -> dict[str, Step]:
    """Femtonics's."""
    scales = {one: single(node.parent, f"{one}AxisConversionConversionLinearScale") for one in "YX"}
    return stated_steps({one: Step.stated(scale, "µm") for one, scale in scales.items()})


def unapplied(path: Path, node: Any) -> list[str]:
    own = partial(single, node)
    notes = cf.unapplied(path, own)
    if nwb_series(node):
        notes += statements.about_values(path, own("conversion"), own("offset"), own("unit"))
    prefix = f"{text(node.name).rpartition('/')[2]}_Conversion_ConversionLinear"  # Femtonics's
    linear = (single(node.parent, prefix + part) for part in ("Scale", "Offset"))
    return notes + statements.about_values(path, *linear)
