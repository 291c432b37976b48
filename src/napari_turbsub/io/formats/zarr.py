"""zarr arrays and groups, and OME-Zarr images, in a folder or a zip file."""

from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from itertools import product
from math import nan, prod
from pathlib import Path, PurePosixPath
from typing import Any
from zipfile import ZipFile

import numpy as np
import zarr

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading import own_axes
from napari_turbsub.io.reading.axes import POSITION, UNSTATED, Step, letters_by_name, stated_steps
from napari_turbsub.io.reading.cache import stamp_of
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.endings import ZARR_HEADERS
from napari_turbsub.io.reading.errors import UnreadableError, interpreting
from napari_turbsub.io.reading.reader import Box, NotAStackError, Reader, check_limits
from napari_turbsub.origin import Axis

from . import Hints, cf

_LETTER_OF_TYPE = {"time": "T", "channel": "C"}
_DEEPEST_GROUP = 6  # a plate has rows, wells and fields; the rest is room for others' habits


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    roots = [zarr.open(path, mode="r")] if path.is_dir() else _zipped(path)
    return [image for root in roots for image in _images(path, root, _DEEPEST_GROUP)]


def _zipped(path: Path) -> list[Any]:
    """Zipping a store's folder puts the store one level down, perhaps beside others."""
    with ZipFile(path) as archive:
        names = [PurePosixPath(name) for name in archive.namelist()]
    folders = {name.parent for name in names if name.name in ZARR_HEADERS}
    if not folders:
        raise NotAStackError(f"{path.name} is a zip file that holds no zarr store. Unpack it.")
    tops = sorted(folder for folder in folders if folders.isdisjoint(folder.parents))
    store = zarr.storage.ZipStore(path, mode="r")
    return [zarr.open(store, mode="r", path="/".join(top.parts)) for top in tops]


def _images(path: Path, node: Any, depth: int, parent: Any = None) -> Iterator[Dataset]:
    if isinstance(node, zarr.Array):
        if node.ndim > 1 and np.dtype(node.dtype).kind in "buif":
            coordinates = _coordinates(node, parent)
            stated = [(lambda _: None) if one is None else one.attrs.get for one in coordinates]
            letters = cf.letters_of(_axis_names(node) or (), stated, node.ndim)
            reader = partial(_array_reader, path, node, letters, coordinates)
            yield Dataset(node.path, letters, node.shape, reader)
        return
    attributes = dict(node.attrs)
    with interpreting(path):
        scales = attributes.get("ome", attributes).get("multiscales") or []
        finest = [str(scale["datasets"][0]["path"]) for scale in scales]
    if scales:
        for scale, level in zip(scales, finest):
            array = node[level]
            if not isinstance(array, zarr.Array):
                raise UnreadableError(f"{path.name} is damaged: its metadata describe no array.")
            with interpreting(path):
                letters = _ome_letters(scale, array.ndim) or _own_letters(array)
                steps = _ome_steps(scale, letters)
            opened = partial(_ZarrReader, path, array, letters, steps, own_axes.axes_in(attributes))
            yield Dataset(node.path or str(scale.get("name", "")), letters, array.shape, opened)
    elif depth:
        for _, member in sorted(node.members(), key=lambda named: (len(named[0]), named[0])):
            yield from _images(path, member, depth - 1, node)


def _coordinates(array: Any, group: Any) -> list[Any]:
    """xarray keeps an axis's coordinates beside the array, under the axis's name."""
    found = []
    for size, name in zip(array.shape, _axis_names(array) or ()):
        places = group.get(str(name)) if group is not None else None
        found.append(places if isinstance(places, zarr.Array) and places.shape == (size,) else None)
    return found


def _array_reader(path: Path, array: Any, letters: str, coordinates: list[Any]) -> Reader:
    steps = {
        letter: cf.step_of(places[:], places.attrs.get)
        for letter, places in zip(letters, coordinates)
        if places is not None and letter in "TZYX"
    }
    return _ZarrReader(path, array, letters, stated_steps(steps), ())


def _axis_names(array: Any) -> Any:
    stated = getattr(array.metadata, "dimension_names", None)
    names = stated or array.attrs.get("_ARRAY_DIMENSIONS")  # xarray's, in version 2
    return names if isinstance(names, list | tuple) else None


def _own_letters(array: Any) -> str:
    return letters_by_name(_axis_names(array), array.ndim)


def _ome_letters(scale: Mapping[str, Any], ndim: int) -> str | None:
    """An axis's type decides. Version 0.3 has only names, and those before it always five axes."""
    axes = scale.get("axes") or ("tczyx" if ndim == 5 else ())
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in axes]
    if len(axes) != ndim:
        return None
    by_name = letters_by_name([axis["name"] for axis in axes], ndim)
    space = [at for at, axis in enumerate(axes) if axis.get("type") == "space"]
    spatial = dict(zip(reversed(space), "XYZ"))
    if len(space) < 2 or sorted(by_name[at] for at in space) == sorted(spatial.values()):
        spatial = {at: by_name[at] for at in space}

    def letter(at: int) -> str:
        kind = axes[at].get("type")
        # Where the axes of space are marked, any other is not Z.
        custom = POSITION if (kind or space) and by_name[at] == UNSTATED else by_name[at]
        return _LETTER_OF_TYPE.get(kind) or spatial.get(at) or custom

    return "".join(map(letter, range(ndim)))


def _ome_steps(scale: Mapping[str, Any], letters: str) -> dict[str, Step]:
    """The scale of the finest level, times the one that holds for all levels."""
    transforms = (
        *(scale["datasets"][0].get("coordinateTransformations") or ()),
        *(scale.get("coordinateTransformations") or ()),
    )
    stated = [one.get("scale") for one in transforms if "scale" in (*one, one.get("type"))]
    # A scale may also be the path of an array. The units alone state no step.
    if not stated or any(not isinstance(one, list) or len(one) != len(letters) for one in stated):
        return {}
    sizes = [
        prod(size if isinstance(size, int | float) else nan for size in axis)
        for axis in zip(*stated)
    ]
    units = [
        axis.get("unit") if isinstance(axis, dict) else None for axis in scale.get("axes") or ()
    ] or [None] * len(letters)
    return stated_steps({one: Step.bare(*step) for one, *step in zip(letters, sizes, units)})


class _ZarrReader(Reader):
    def __init__(
        self, path: Path, array: Any, letters: str, steps: dict[str, Step], saved: tuple[Axis, ...]
    ) -> None:
        super().__init__(path)
        self._array, self._folder = array, path / array.path
        self.shape, self.dtype = array.shape, np.dtype(array.dtype)
        self.letters, self.calibration = letters, dict(steps)
        # In version 2, xarray's mark for a missing pixel is the array's own fill value.
        fill = array.fill_value if "_ARRAY_DIMENSIONS" in array.attrs else None
        self.notes += cf.unapplied(path, array.attrs.get, fill)
        own_axes.adopt(self, saved)
        if 0 in array.chunks:
            raise UnreadableError(f"{path.name} is damaged: its metadata describe no array.")
        check_limits(path, 0, tuple(array.chunks[-2:]))
        self._header = self._header_stamps()

    def _header_stamps(self) -> Hashable:
        return tuple(stamp_of(self._folder / name) for name in ("zarr.json", ".zarray"))

    def is_current(self) -> bool:
        return super().is_current() and self._header_stamps() == self._header

    def read(self, box: Box) -> Array:
        if not (self._folder.is_dir() or self.path.is_file()):  # zarr would give its fill value
            raise FileNotFoundError(2, "No such file or directory", str(self._folder))
        return self.read_in_slabs(box, self._array.chunks, self._array.__getitem__, self._version)

    def _version(self, box: Box) -> Hashable:
        """Each chunk or shard is a file of its own, and can be rewritten on its own."""
        sizes = self._array.shards or self._array.chunks
        spans = (range(part.start // size, -(-part.stop // size)) for part, size in zip(box, sizes))
        name_of = self._array.metadata.encode_chunk_key
        return tuple(stamp_of(self._folder / name_of(place)) for place in product(*spans))
