"""TIFF files as a whole: opening, pixel size, and those that we write."""

from collections.abc import Iterable, Mapping
from math import prod
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_turbsub.frames.source import Array
from napari_turbsub.io.axes import COLOUR_SAMPLES, PixelSize, Step
from napari_turbsub.io.errors import UnreadableError, interpreting, is_damage, reading

RECORD_KEY = "turbsub"
_MICROMETRES_PER_CENTIMETRE = 1e4
_LARGEST_CLASSIC = 2**32 - 2**26  # bytes of pixels: offsets have 32 bits, and the tags need room


class SavedImage(NamedTuple):
    stored: Array
    metadata: dict[str, Any]


def open_tiff(path: Path) -> tifffile.TiffFile:
    try:
        return tifffile.TiffFile(path)
    except tifffile.TiffFileError as error:
        raise UnreadableError(
            f"{path.name} is not a TIFF file, or is damaged ({error})."
        ) from error


def calibration(file: tifffile.TiffFile) -> dict[str, Step]:
    """Steps from OME's or ImageJ's metadata, or from a resolution in centimetres."""
    page = file.pages.first
    resolution = dict(zip("XY", page.resolution)) if "XResolution" in page.tags else {}
    in_centimetres = page.resolutionunit == tifffile.RESUNIT.CENTIMETER
    ome = file.ome_metadata if file.is_ome else None
    imagej = file.imagej_metadata if file.is_imagej else None
    steps: dict[str, Step | None] = {}
    with interpreting(Path(file.filename)):
        if ome is not None:
            steps = _ome_steps(ome)
        elif imagej is not None:
            steps = _spacings(resolution, 1, imagej.get("unit"))
            steps["Z"] = Step.stated(imagej.get("spacing"), imagej.get("unit"))
            steps["T"] = Step.stated(imagej.get("finterval"), imagej.get("tunit", "s"))
        elif in_centimetres:
            steps = _spacings(resolution, _MICROMETRES_PER_CENTIMETRE, "µm")
    return {letter: step for letter, step in steps.items() if step}


def _ome_steps(xml: str) -> dict[str, Step | None]:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    stated = {} if pixels is None else pixels.attrib
    steps = {"T": Step.stated(stated.get("TimeIncrement"), stated.get("TimeIncrementUnit", "s"))}
    for letter in "ZYX":
        name = f"PhysicalSize{letter}"
        steps[letter] = Step.stated(stated.get(name), stated.get(f"{name}Unit", "µm"))
    return steps


def _spacings(
    resolution: Mapping[str, float], length: float, unit: str | None
) -> dict[str, Step | None]:
    """`resolution` is the number of pixels in `length` units."""
    return {letter: Step.stated(length / dots, unit) for letter, dots in resolution.items() if dots}


def read_saved(path: Path) -> SavedImage | None:
    """The image and metadata of a result that we saved; None for any other TIFF."""
    with reading(path), open_tiff(path) as file:
        metadata = (file.shaped_metadata or [{}])[0] if file.is_shaped else {}
        if RECORD_KEY not in metadata:
            return None
        try:
            return SavedImage(file.asarray(), metadata)
        except ValueError as error:
            if not is_damage(error):
                raise
            raise UnreadableError(f"{path.name} is cut short or damaged ({error}).") from error


def write_tiff(
    path: Path,
    data: Array | Iterable[Array],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    channels_last: bool,
    pixel: PixelSize | None,
    metadata: Mapping[str, object],
) -> None:
    """`data` is an array, or its pages in turn."""
    resolution = {}
    if pixel and (width := pixel.x.centimetres) and (height := pixel.y.centimetres):
        resolution = {"resolution": (1 / width, 1 / height), "resolutionunit": "CENTIMETER"}
    bigtiff = prod(shape) * dtype.itemsize > _LARGEST_CLASSIC
    with tifffile.TiffWriter(path, bigtiff=bigtiff, ome=False) as file:
        samples = shape[-1] if channels_last else 1
        photometric = "rgb" if samples in COLOUR_SAMPLES else "minisblack"
        file.write(
            data,
            shape=shape,
            dtype=dtype,
            photometric=photometric,
            planarconfig="contig" if samples > 1 else None,
            metadata=dict(metadata),
            **resolution,
        )
