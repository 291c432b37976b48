"""OME-Zarr of version 0.4, which more programs read than any later one."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.io.reading import own_axes
from napari_turbsub.origin import Axis

from .layout import SavedLayout
from .units import METRES, SECONDS, ngff_spelling, symbol

# In the order that the format demands. It has no type for colours, but allows one of our own.
_AXES = {
    "T": {"name": "t", "type": "time"},
    "C": {"name": "c", "type": "channel"},
    "S": {"name": "rgb", "type": "color"},
    **{letter: {"name": letter.lower(), "type": "space"} for letter in "ZYX"},
}
_LEVEL = "0"
_MOST_CHUNK_SIDE = 2048
_COMPRESSOR = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}  # every reader has it


def check_ome_zarr(layout: SavedLayout) -> None:
    kinds = layout.letters.replace("S", "C")
    if len(set(kinds)) < len(kinds):
        raise ValueError(
            "OME-Zarr holds one axis each of time, of planes, and of channels or colours, "
            f"not {layout.letters}. Save the frames as TIFF."
        )


def write_ome_zarr(
    folder: Path,
    frames: Iterable[Array],
    layout: SavedLayout,
    dtype: np.dtype[Any],
    name: str,
    given: Iterable[Axis],
) -> None:
    """The frames run along the layout's first axis. The array's axes were as `given`."""
    import zarr  # slow to import

    order = [layout.letters.index(letter) for letter in _AXES if letter in layout.letters]
    stored, time = layout.taken(order), order.index(0)
    chunks = [
        min(size, _MOST_CHUNK_SIDE) if letter in "SYX" else 1
        for letter, size in zip(stored.letters, stored.shape)
    ]
    # zarr's threads go on writing after Ctrl-C or an error, which would bring a removed draft back.
    # So zarr only encodes, and the files are written here.
    encoded: dict[str, Any] = {}
    group = zarr.create_group(
        zarr.storage.MemoryStore(encoded),
        zarr_format=2,
        attributes={"multiscales": [_multiscale(stored, name)], **own_axes.as_metadata(given)},
    )
    array = group.create_array(
        _LEVEL,
        shape=stored.shape,
        dtype=dtype,
        chunks=tuple(chunks),
        compressors=_COMPRESSOR,
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )
    _move_to(folder, encoded)
    for number, frame in enumerate(frames):
        array[(slice(None),) * time + (slice(number, number + 1),)] = frame[None].transpose(order)
        _move_to(folder, encoded)


def _move_to(folder: Path, encoded: dict[str, Any]) -> None:
    while encoded:
        key, content = encoded.popitem()
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_bytes(content.to_bytes())


def _multiscale(layout: SavedLayout, name: str) -> dict[str, object]:
    scale = {"type": "scale", "scale": [abs(axis.step) for axis in layout.axes]}
    return {
        "version": "0.4",
        "name": name,
        "axes": [_described(axis) for axis in layout.axes],
        "datasets": [{"path": _LEVEL, "coordinateTransformations": [scale]}],
    }


def _described(axis: Axis) -> dict[str, str]:
    """Time in metres, or space in seconds, would make the store invalid."""
    is_wrong = symbol(axis.unit) in (METRES if axis.letter == "T" else SECONDS)
    stated = {"unit": ngff_spelling(axis.unit)} if axis.unit and not is_wrong else {}
    return _AXES[axis.letter] | stated
