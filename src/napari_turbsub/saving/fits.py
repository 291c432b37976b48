"""Our FITS files: the image with its axes, then a table that holds our metadata as JSON."""

import io
import json
import warnings
from collections.abc import Iterable, Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.io.reading.errors import UnreadableError
from napari_turbsub.io.reading.own_axes import FITS_COLUMN, FITS_MARK, FITS_TABLE, as_metadata
from napari_turbsub.io.reading.reader import check_limits
from napari_turbsub.origin import Capture, RowOrder

from .layout import SavedLayout, pages_of, picture_last
from .units import fits_spelling

_TYPES = {"X": "X", "Y": "Y", "Z": "Z", "T": "TIME", "C": "CHANNEL", "S": "RGB"}
_RECORD_BYTES = 2880  # each header and each array fills a whole number of these
_MARK_WITHIN = 4 * _RECORD_BYTES  # bytes from the start, with room for other programs' cards


def write_fits(
    path: Path,
    blocks: Iterable[Array],
    layout: SavedLayout,
    dtype: np.dtype[Any],
    cards: Mapping[str, object],
    metadata: Mapping[str, object],
    row_order: RowOrder,
) -> None:
    """`blocks` is the array whole, or cut along a first axis that is not the picture's."""
    from astropy.io import fits  # slow to import

    order = picture_last(layout.letters)
    stored = layout.taken(order)
    # astropy makes the headers from a single pixel. Its own writing needs the image whole, and
    # loses the number of a disk's error.
    primary = fits.PrimaryHDU(np.zeros([1] * len(order), dtype))
    primary.header.update({FITS_MARK: FITS_TABLE, **cards})
    if row_order is not RowOrder.UNSTATED:
        primary.header["ROWORDER"] = row_order.value
    for number, axis in enumerate(reversed(stored.axes), 1):
        primary.header[f"CTYPE{number}"] = _TYPES[axis.letter]
        if axis.is_calibrated:
            primary.header[f"CDELT{number}"] = axis.step
        if unit := fits_spelling(axis.unit):
            primary.header[f"CUNIT{number}"] = unit
    text = json.dumps({**metadata, "axes": layout.letters, **as_metadata(layout.axes)}).encode()
    column = fits.Column(FITS_COLUMN, "B", array=np.frombuffer(text, np.uint8))
    content = io.BytesIO()
    fits.HDUList([primary, fits.BinTableHDU.from_columns([column], name=FITS_TABLE)]).writeto(
        content
    )
    content.seek(0)
    header = fits.Header.fromfile(content)
    header.update({f"NAXIS{n}": size for n, size in enumerate(reversed(stored.shape), 1)})
    content.seek(_RECORD_BYTES, io.SEEK_CUR)  # past that pixel, to the table
    with path.open("wb") as file:
        file.write(header.tostring().encode("ascii"))
        for page in pages_of((block.transpose(order) for block in blocks), 2):
            rows = page[::-1] if row_order is RowOrder.BOTTOM_UP else page
            if zero := int(header.get("BZERO", 0)):  # for a type whose sign FITS lacks
                rows = rows ^ dtype.type(zero)
            file.write(rows.astype(dtype.newbyteorder(">")).tobytes())
        file.write(bytes(-file.tell() % _RECORD_BYTES))
        file.write(content.read())


def time_cards(captured: Capture | None) -> dict[str, object]:
    """Derotation programs take DATE-OBS for the moment that the picture shows."""
    if captured is None:
        return {}
    start, middle, end = (
        one.replace(tzinfo=None).isoformat(timespec="milliseconds")
        for one in (captured.start, captured.middle, captured.end)
    )
    return {
        "DATE-OBS": (middle, "the middle of the capture"),
        **{"DATE-BEG": start, "DATE-AVG": middle, "DATE-END": end, "TIMESYS": "UTC"},
    }


def read_fits(path: Path, key: str) -> tuple[Array, dict[str, Any]] | None:
    """The image, with its axes as they were, and the metadata. None unless that has the key."""
    with path.open("rb") as stream:
        if f"{FITS_MARK}=".encode() not in stream.read(_MARK_WITHIN):
            return None
        from astropy.io import fits
        from astropy.utils.exceptions import AstropyWarning

        stream.seek(0)
        with (
            warnings.catch_warnings(action="ignore", category=AstropyWarning),
            fits.open(stream, memmap=False) as hdus,
        ):
            if not isinstance(hdus[0], fits.PrimaryHDU):
                raise UnreadableError(f"{path.name} is damaged: its first header is broken.")
            shape = hdus[0].shape
            check_limits(path, prod(shape[:-2]), shape[-2:])
            table = hdus[FITS_TABLE]
            is_table = isinstance(table, fits.BinTableHDU) and table.header["TFIELDS"] == 1
            if not is_table or hdus[0].size + table.size > path.stat().st_size:
                raise UnreadableError(f"{path.name} is cut short or damaged.")
            metadata = json.loads(table.data[FITS_COLUMN].tobytes())
            if key not in metadata:
                return None
            is_flipped = hdus[0].header.get("ROWORDER") == RowOrder.BOTTOM_UP
            image = hdus[0].data[..., ::-1, :] if is_flipped else hdus[0].data
            return image.transpose(np.argsort(picture_last(metadata["axes"]))), metadata
