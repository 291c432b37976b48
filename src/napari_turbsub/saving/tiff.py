"""Our TIFF files. The first page has two descriptions: OME-XML, then tifffile's JSON with ours."""

import io
import json
from collections.abc import Callable, Iterable, Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_turbsub.frames import Array
from napari_turbsub.io.formats.tiff.file import open_tiff
from napari_turbsub.io.reading.errors import UnreadableError
from napari_turbsub.io.reading.reader import check_limits

from .layout import SavedLayout, pages_of
from .ome import PIXEL_TYPES, ome_xml, page_order
from .units import METRES, symbol

_LARGEST_CLASSIC = 2**32 - 2**26  # bytes: offsets have 32 bits, and the descriptions need room
_TAG_BYTES = 256  # for each page
_RANGE_TAGS = (340, 341)  # SMinSampleValue and SMaxSampleValue
_LARGEST_RATIONAL = 2**32 - 1
_MOST_COMPRESSION = 1000  # about Deflate's best, for a file that another program has compressed


class _CheckedFile(io.BufferedWriter):
    """Hides its descriptor, as NumPy's own writing can lose the error of a full disk."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def write_tiff(
    path: Path,
    blocks: Callable[[], Iterable[Array]],
    layout: SavedLayout,
    dtype: np.dtype[Any],
    name: str,
    metadata: Mapping[str, object],
    float_range: tuple[float, float] | None = None,
) -> None:
    """`blocks()` gives the array whole, or cut along a first axis that `page_order` leaves first.

    tifffile must give the array back with its axes as they are. Where OME has no such order, as
    for time last, the pages follow a second time in an order that it has.
    """
    order = page_order(layout)
    orders = [list(range(len(order)))]
    if order != orders[0] and dtype.name in PIXEL_TYPES:
        orders.append(order)
    pages = [prod(layout.shape) // prod(_page_shape(layout.taken(one))) for one in orders]
    description = None
    if dtype.name in PIXEL_TYPES:
        description = ome_xml(layout.taken(order), dtype, name, first_page=sum(pages[:-1]))
    size = len(orders) * prod(layout.shape) * dtype.itemsize + sum(pages) * _TAG_BYTES
    with (
        _CheckedFile(io.FileIO(path, "w")) as stream,
        tifffile.TiffWriter(stream, bigtiff=size > _LARGEST_CLASSIC, ome=False) as file,
    ):
        for one in orders:
            arranged = (block.transpose(one) for block in blocks())
            _write_series(
                file, arranged, layout.taken(one), dtype, description, metadata, float_range
            )
            description, metadata = None, {}


def _page_shape(layout: SavedLayout) -> tuple[int, ...]:
    return layout.shape[-2 - layout.has_samples :]


def _write_series(
    file: tifffile.TiffWriter,
    blocks: Iterable[Array],
    layout: SavedLayout,
    dtype: np.dtype[Any],
    description: str | None,
    metadata: Mapping[str, object],
    float_range: tuple[float, float] | None,
) -> None:
    samples = layout.shape[-1] if layout.has_samples else 1
    range_tags = [
        (tag, "d", samples, (value,) * samples, False)
        for tag, value in zip(_RANGE_TAGS, float_range or ())
    ]
    steps = [[axis.step, axis.unit] for axis in layout.axes]
    letters = layout.letters[:-1] + "S" if layout.has_samples else layout.letters  # as in OME
    file.write(
        pages_of(blocks, len(_page_shape(layout))),
        shape=layout.shape,
        dtype=dtype,
        photometric="rgb" if layout.letters.endswith("YXS") else "minisblack",
        planarconfig="contig" if layout.has_samples and layout.shape[-1] > 1 else None,
        description=description,
        metadata={**metadata, "axes": letters, "axis_steps": steps},
        extratags=range_tags,
        **_resolution(layout),
    )


def _resolution(layout: SavedLayout) -> dict[str, object]:
    """Pixels in a centimetre, or else in the steps' own unit, which the tags cannot name."""
    sides = [layout.axes[layout.letters.index(letter)] for letter in "XY"]
    choices = {"NONE": [1 / abs(side.step) for side in sides]}
    if all(symbol(side.unit) in METRES for side in sides):
        dots = [METRES["cm"] / METRES[symbol(side.unit)] / abs(side.step) for side in sides]
        choices = {"CENTIMETER": dots, **choices}
    for unit, dots in choices.items():
        if all(1 / _LARGEST_RATIONAL < one < _LARGEST_RATIONAL for one in dots):
            return {"resolution": tuple(dots), "resolutionunit": unit}
    return {}


def read_tiff(path: Path, key: str) -> tuple[Array, dict[str, Any]] | None:
    """The image and metadata, if that has this key. Any other TIFF costs only its first page."""
    with open_tiff(path) as file:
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
        return file.asarray(), metadata
