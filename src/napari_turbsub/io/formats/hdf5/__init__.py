"""HDF5, by h5py. The file is open only during a read, so other programs can still write to it."""

from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.formats import Hints
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError
from napari_turbsub.io.reading.reader import Box, NotAStackError, Reader, some_names

from .attributes import text
from .conventions import letters_of, nwb_series, steps_of, unapplied
from .filters import check_filters
from .imaris import ImarisReader, is_imaris


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    """NWB's series first, and the largest, as a recording lies among its means and masks."""
    if not h5py.is_hdf5(path):
        raise UnreadableError(f"{path.name} is not an HDF5 file.")
    found, elsewhere = [], []

    def add(name: str | bytes, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.ndim > 1 and _holds_numbers(node):
            is_series = bool(nwb_series(node))
            if is_series and not node.size and "external_file" in node.parent:
                elsewhere.append(name)
                return
            letters = letters_of(node)
            opened = partial(_Hdf5Reader, path, name, letters)
            rank = (not is_series, -node.size)
            found.append((rank, Dataset(text(name), letters, node.shape, opened)))

    with h5py.File(path, "r") as file:
        if is_imaris(file):
            return [Dataset.of(ImarisReader(path, file))]
        file.visititems(add)
    if elsewhere and not found:
        raise NotAStackError(f"{path.name} keeps its frames in other files. Open those instead.")
    stacks = [entry for entry in found if len(entry[1].shape) > 2] or found
    return [dataset for _, dataset in sorted(stacks, key=lambda entry: entry[0])]


def _holds_numbers(node: Any) -> bool:
    try:
        return node.dtype.kind in "buif"
    except (TypeError, ValueError):  # NumPy has no such type
        return False


def _lacks_chunks(node: Any) -> bool:
    """As when a recording is stopped before it fills the room made for it."""
    planned = prod(-(-size // chunk) for size, chunk in zip(node.shape, node.chunks or ()))
    return bool(node.chunks and node.id.get_num_chunks() < planned)


def _lost_sources(path: Path, node: Any) -> list[str]:
    """The files of a virtual dataset that are not there. A name with % stands for many."""
    names = {source.file_name for source in node.virtual_sources()} if node.is_virtual else ()
    return sorted(
        name
        for name in names
        if "%" not in name
        and not any(
            one.exists() for one in (Path(name), path.parent / name, path.parent / Path(name).name)
        )
    )


class _Hdf5Reader(Reader):
    holds_file = False

    def __init__(self, path: Path, name: str | bytes, letters: str) -> None:
        super().__init__(path)
        self._name, self.letters = name, letters
        with h5py.File(path, "r") as file:
            node = file[name]
            self.shape, self.dtype = node.shape, np.dtype(node.dtype.str)
            self._chunks = node.chunks or (*[1] * (node.ndim - 1), node.shape[-1])
            self.calibration = steps_of(node, letters)
            self.notes += unapplied(path, node)
            # HDF5 gives its fill value for both, and says nothing.
            if _lacks_chunks(node):
                self.notes.append(f"Parts of {path.name} were never written, and are left blank.")
            if lost := _lost_sources(path, node):
                self.notes.append(
                    f"{path.name} refers to missing files, whose parts are left blank: "
                    f"{some_names(lost)}."
                )
            check_filters(path, node)

    def read(self, box: Box) -> Array:
        return self.read_in_slabs(box, self._chunks, self._decoded)

    def cache_key(self, part: Any) -> Any:
        return super().cache_key((self._name, part))

    def _decoded(self, box: Box) -> Array:
        with h5py.File(self.path, "r") as file:
            return np.asarray(file[self._name][box])
