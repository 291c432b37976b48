"""Opening a saved result again."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.io.opening import MissingFileError, PathLike, as_path
from napari_turbsub.io.reading import endings
from napari_turbsub.io.reading.errors import (
    UnreadableError,
    interpreting,
    interpreting_record,
    reading,
)
from napari_turbsub.pipeline.parts import layout_options
from napari_turbsub.result import Result, from_record, input_of, with_origin

from .fits import read_fits
from .layout import input_axes
from .tiff import read_tiff

RECORD_KEY = "turbsub"


class Saved(NamedTuple):
    result: Result
    record: dict[str, Any]  # as the file holds it
    display_range: tuple[float, float] | None  # older files state none


def load(path: PathLike) -> Result:
    """Open a saved TIFF or FITS image or JSON record again. A record has no image: that is None."""
    path = as_path(path)
    if not path.is_file():
        raise MissingFileError(f"{path} does not exist.")
    if path.suffix.lower() == ".json":
        with _by_name(path), interpreting_record(path):
            return _checked(from_record(json.loads(path.read_bytes()), None))
    if saved := read_saved(path):
        return saved.result
    raise ValueError(
        f"{path.name} is not a TIFF or FITS image or JSON record saved by napari-turbsub."
    )


def read_saved(path: Path) -> Saved | None:
    """None for any file but an image that we saved with its record."""
    ending = path.suffix.lower()
    if ending not in endings.TIFF | endings.FITS or not path.is_file():
        return None
    with _by_name(path):
        found = (read_tiff if ending in endings.TIFF else read_fits)(path, RECORD_KEY)
        if found is None:
            return None
        stored, metadata = found
        with interpreting_record(path):
            return Saved(_result(stored, metadata), metadata[RECORD_KEY], _display_range(metadata))


@contextmanager
def _by_name(path: Path) -> Iterator[None]:
    """Damage can leave any value anywhere, in the headers as in the record."""
    try:
        with reading(path), interpreting(path):
            yield
    except RecursionError as error:
        raise UnreadableError(f"{path.name} is damaged: its record nests too deep.") from error


def _display_range(metadata: dict[str, Any]) -> tuple[float, float] | None:
    low, high = map(float, metadata.get("display_range") or (0, 0))
    return (low, high) if isfinite(high - low) and low < high else None


def _result(stored: Array, metadata: dict[str, Any]) -> Result:
    gain, zero = metadata["gain"], metadata["zero"]
    if not (gain > 0 and isfinite(gain) and isfinite(zero)):
        raise ValueError(f"A gain of {gain} and a zero of {zero} give no image.")
    if stored.ndim < 2 or stored.dtype.kind not in "uif":
        raise ValueError(f"{stored.dtype} values of shape {stored.shape} are no image.")
    with np.errstate(all="ignore"):  # damaged pixels can be any number
        image = (stored.astype(float) / gain + zero).astype(np.float32, order="C")
    result = _checked(from_record(metadata[RECORD_KEY], image))
    if input_of(result).axes:
        return result
    # Older files keep the input's steps beside the record.
    axes = list(input_axes(result))
    for at, step in enumerate(metadata.get("steps", ())[: len(axes)]):
        axes[at] = axes[at].with_step(*step)
    return with_origin(result, replace(input_of(result), axes=tuple(axes)))


def _checked(result: Result) -> Result:
    """What would otherwise fail later, far from the file."""
    options, shape = layout_options(result), result.scores["energy"].shape
    if options.window and not options.step:
        raise ValueError("The record gives a window, but not its step.")
    even = len(shape) == 1 and all(scores.shape == shape for scores in result.scores.values())
    if not (even and result.selected.ndim == 1 and np.isin(result.selected, range(*shape)).all()):
        raise ValueError("The record's scores and selected frames do not agree.")
    return result
