"""Our TIFF files. The first page has three descriptions: OME-XML, JSON and ImageJ's."""

import io
import json
import struct
from collections.abc import Iterable, Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_turbsub.frames import Array
from napari_turbsub.io.formats.tiff.file import open_tiff
from napari_turbsub.io.reading import own_axes
from napari_turbsub.io.reading.errors import UnreadableError
from napari_turbsub.io.reading.reader import check_limits

from .imagej import hyperstack_description, page_order
from .layout import SavedLayout, pages_of
from .ome import PIXEL_TYPES, ome_xml
from .units import METRES, symbol

_LARGEST_CLASSIC = 2**32 - 2**26  # bytes: offsets have 32 bits, and the descriptions need room
_TAG_BYTES = 256  # for each page
_RANGE_TAGS = (340, 341)  # SMinSampleValue and SMaxSampleValue
_DESCRIPTION_TAG, _STAND_IN_TAG = 270, 271  # the latter sorts just behind the descriptions
_LARGEST_RATIONAL = 2**32 - 1
_MOST_COMPRESSION = 1000  # about Deflate's best, for a file that another program has compressed


class _CheckedFile(io.BufferedWriter):
    """Hides its descriptor, as NumPy's own writing can lose the error of a full disk."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def write_tiff(
    path: Path,
    blocks: Iterable[Array],
    layout: SavedLayout,
    dtype: np.dtype[Any],
    name: str,
    metadata: Mapping[str, object],
    float_range: tuple[float, float] | None = None,
) -> None:
    """`blocks` is the array whole, or cut along a first axis that `page_order` leaves first."""
    order = page_order(layout, dtype)
    stored = layout.taken(order)
    samples = stored.shape[-1] if stored.has_samples else 1
    page_shape = stored.shape[-2 - stored.has_samples :]
    size = prod(stored.shape) * dtype.itemsize + prod(stored.shape[: -len(page_shape)]) * _TAG_BYTES
    resolution, unit = _resolution(stored)
    tags: list[tuple[object, ...]] = [
        (tag, "d", samples, (value,) * samples, False)
        for tag, value in zip(_RANGE_TAGS, float_range or ())
    ]
    tags.append((_STAND_IN_TAG, "s", 0, hyperstack_description(stored, unit), True))
    steps = [[axis.step, axis.unit] for axis in stored.axes]
    own = {"axes": stored.letters, "axis_steps": steps, **own_axes.as_metadata(layout.axes)}
    with (
        _CheckedFile(io.FileIO(path, "w")) as stream,
        tifffile.TiffWriter(stream, bigtiff=size > _LARGEST_CLASSIC, ome=False) as file,
    ):
        file.write(
            pages_of((block.transpose(order) for block in blocks), len(page_shape)),
            shape=stored.shape,
            dtype=dtype,
            photometric="rgb" if stored.has_samples else "minisblack",
            planarconfig="contig" if stored.has_samples else None,
            description=ome_xml(stored, dtype, name) if dtype.name in PIXEL_TYPES else None,
            metadata={**metadata, **own, "order": order},
            extratags=tags,
            **resolution,
        )
    _make_last_description(path)


def _make_last_description(path: Path) -> None:
    """ImageJ reads the last description, and Bio-Formats the first. tifffile writes only two."""
    with open_tiff(path) as file:
        place, byte_order = file.pages.first.tags[_STAND_IN_TAG].offset, file.byteorder
    with path.open("r+b") as stream:
        stream.seek(place)
        stream.write(struct.pack(f"{byte_order}H", _DESCRIPTION_TAG))


def _resolution(layout: SavedLayout) -> tuple[dict[str, object], str | None]:
    """Pixels in a centimetre, or else in the steps' own unit, which the tags cannot name.

    The unit comes second.
    """
    sides = [layout.axes[layout.letters.index(letter)] for letter in "XY"]
    choices = {"NONE": [1 / abs(side.step) for side in sides]}
    if all(symbol(side.unit) in METRES for side in sides):
        dots = [METRES["cm"] / METRES[symbol(side.unit)] / abs(side.step) for side in sides]
        choices = {"CENTIMETER": dots, **choices}
    for unit, dots in choices.items():
        if all(1 / _LARGEST_RATIONAL < one < _LARGEST_RATIONAL for one in dots):
            own = sides[0].unit if sides[0].unit == sides[1].unit else None
            named = "cm" if unit == "CENTIMETER" else own
            return {"resolution": tuple(dots), "resolutionunit": unit}, named
    return {}, None


def read_tiff(path: Path, key: str) -> tuple[Array, dict[str, Any]] | None:
    """The image and metadata, if that has this key. Any other TIFF costs only its first page."""
    with open_tiff(path) as file:
        if not file.pages:
            raise UnreadableError(f"{path.name} is damaged: it holds no picture.")
        page = file.pages.first
        if f'"{key}":' not in (page.shaped_description or ""):
            return None
        metadata = json.loads(page.shaped_description)
        values = prod(map(int, metadata["shape"]))
        check_limits(path, values // max(prod(page.shape), 1), page.shape)
        room = file.filehandle.size
        room *= 1 if page.compression == tifffile.COMPRESSION.NONE else _MOST_COMPRESSION
        claimed = max(values * page.dtype.itemsize, page.nbytes, sum(page.databytecounts))
        if claimed > room or list(file.series[0].shape) != metadata["shape"]:
            raise UnreadableError(f"{path.name} is cut short or damaged.")
        image = file.asarray()
        return image.transpose(np.argsort(metadata.get("order", range(image.ndim)))), metadata
