"""netCDF's CF conventions, which xarray also writes into zarr."""

import struct
from base64 import b64decode
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from napari_turbsub.io.reading import statements
from napari_turbsub.io.reading.axes import UNSTATED, Step, letters_by_name
from napari_turbsub.io.reading.timing import is_time, step_of_places

Attributes = Callable[[str], object]  # by name; None for one that is missing


def _axis_name(name: object, coordinate: Attributes) -> object:
    """What a coordinate says of its own kind counts for more than its name."""
    axis, unit = coordinate("axis"), str(coordinate("units"))
    if axis in tuple("TZYX"):
        return axis
    if " since " in unit:
        return "time"
    if unit.startswith("degree"):
        return {"n": "y", "e": "x"}.get(unit[6:].lstrip("s_")[:1].lower(), name)
    return name


def letters_of(names: Sequence[object], coordinates: Sequence[Attributes], ndim: int) -> str:
    """Where no axis is named as time, the first unnamed one that has a unit of time is."""
    if len(names) != ndim:
        return UNSTATED * ndim
    letters = letters_by_name(list(map(_axis_name, names, coordinates)), ndim)
    timed = [at for at, one in enumerate(coordinates) if is_time(one("units"))]
    free = [at for at in timed if letters[at] == UNSTATED]
    if "T" in letters or not free or ("X" not in letters and letters.count(UNSTATED) < 3):
        return letters
    return f"{letters[: free[0]]}T{letters[free[0] + 1 :]}"


def step_of(places: ArrayLike, coordinate: Attributes) -> Step | None:
    """Coordinates may be packed into integers, as values are."""
    values, factor = np.asarray(places), coordinate("scale_factor")
    if isinstance(factor, int | float) and values.dtype.kind in "uif":
        with np.errstate(all="ignore"):
            values = values * float(factor)
    return step_of_places(values, coordinate("units") or coordinate("unit"))


def unapplied(path: Path, stated: Attributes, fill: object = None) -> list[str]:
    """`fill` marks a missing pixel where no attribute does."""
    gain, offset = stated("scale_factor"), stated("add_offset")
    notes = statements.about_values(path, gain, offset, stated("units"))
    if str(stated("_Unsigned")).lower() == "true":
        notes += statements.about_calibration(path, "unsigned integers")
    marker = stated("_FillValue") or stated("missing_value") or fill
    if isinstance(marker, str):  # as xarray writes a float into version 3 of zarr
        with suppress(ValueError, struct.error):
            (marker,) = struct.unpack("<d", b64decode(marker))
    return notes + statements.about_missing(path, marker)
