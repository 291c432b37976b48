"""TIFF files as a whole: opening, pixel size, and those that we write."""

from collections.abc import Iterable, Mapping
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_turbsub.frames.source import Array

RECORD_KEY = "turbsub"
_CENTIMETRES = {
    "nm": 1e-7,
    "nanometer": 1e-7,
    "µm": 1e-4,
    "um": 1e-4,
    "micrometer": 1e-4,
    "mm": 0.1,
    "millimeter": 0.1,
}
_UNIT_NAMES = {"micron": "µm", "microns": "µm", "um": "µm", "\\u00B5m": "µm", "sec": "s"}
_LARGEST_CLASSIC = 2**32 - 2**26


def open_tiff(path: Path) -> Any:
    try:
        return tifffile.TiffFile(path)
    except tifffile.TiffFileError as error:
        raise ValueError(f"{path.name} is not a TIFF file, or is damaged ({error}).") from error


def calibration(file: Any) -> dict[str, tuple[float, str]]:
    """Steps from OME's or ImageJ's metadata, or from a resolution in centimetres."""
    steps: dict[str, tuple[Any, Any]] = {}
    page = file.pages.first
    resolution = dict(zip("XY", page.resolution)) if "XResolution" in page.tags else {}
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        stated = {} if pixels is None else pixels.attrib
        for axis in "ZYX":
            name = f"PhysicalSize{axis}"
            steps[axis] = stated.get(name), stated.get(f"{name}Unit", "µm")
        steps["T"] = stated.get("TimeIncrement"), stated.get("TimeIncrementUnit", "s")
    elif file.is_imagej:
        stated = file.imagej_metadata
        steps = {axis: (1 / dots, stated.get("unit")) for axis, dots in resolution.items() if dots}
        steps["Z"] = stated.get("spacing"), stated.get("unit")
        steps["T"] = stated.get("finterval"), stated.get("tunit", "s")
    elif page.resolutionunit == tifffile.RESUNIT.CENTIMETER:
        steps = {axis: (1e4 / dots, "µm") for axis, dots in resolution.items() if dots}
    return {
        axis: (float(step), _UNIT_NAMES.get(unit, unit))
        for axis, (step, unit) in steps.items()
        if step and unit and float(step) > 0
    }


def read_saved(path: Path) -> tuple[Array, dict[str, Any]] | None:
    """The image and metadata of a result that we saved; None for any other TIFF."""
    with open_tiff(path) as file:
        metadata = (file.shaped_metadata or [{}])[0] if file.is_shaped else {}
        if RECORD_KEY not in metadata:
            return None
        try:
            return file.asarray(), metadata
        except ValueError as error:
            raise ValueError(f"{path.name} is cut short or damaged ({error}).") from error


def write_tiff(
    path: Path,
    data: Array | Iterable[Array],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    channels_last: bool,
    pixel: list[tuple[float, str | None]],
    metadata: Mapping[str, Any],
) -> None:
    """`data` is an array, or its pages in turn. `pixel` is the step and unit along y and x."""
    resolution = {}
    if pixel and all(unit in _CENTIMETRES for _, unit in pixel):
        dots = [1 / abs(step * _CENTIMETRES[unit or ""]) for step, unit in pixel[::-1]]
        resolution = {"resolution": tuple(dots), "resolutionunit": "CENTIMETER"}
    bigtiff = prod(shape) * dtype.itemsize > _LARGEST_CLASSIC
    with tifffile.TiffWriter(path, bigtiff=bigtiff, ome=False) as file:
        samples = shape[-1] if channels_last else 1
        photometric = "rgb" if samples in (3, 4) else "minisblack"
        file.write(
            data,
            shape=shape,
            dtype=dtype,
            photometric=photometric,
            planarconfig="contig" if samples > 1 else None,
            metadata=dict(metadata),
            **resolution,
        )
