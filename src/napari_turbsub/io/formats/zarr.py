"""zarr arrays and groups, and OME-Zarr images."""

from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from itertools import product
from math import nan, prod
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.axes import POSITION, UNSTATED, Step, letters_by_name, stated_steps
from napari_turbsub.io.reading.cache import stamp_of
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError, interpreting
from napari_turbsub.io.reading.reader import Box, Reader, check_limits

from . import Hints

_LETTER_OF_TYPE = {"time": "T", "channel": "C"}
_DEEPEST_GROUP = 6  # a plate has rows, wells and fields; the rest is room for others' habits


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    return list(_images(path, zarr.open(path, mode="r"), _DEEPEST_GROUP))


def _images(path: Path, node: Any, depth: int) -> Iterator[Dataset]:
    if isinstance(node, zarr.Array):
        if node.ndim > 1 and np.dtype(node.dtype).kind in "buif":
            yield _dataset(path, node, node.path, _own_letters(node), {})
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
            yield _dataset(path, array, node.path or str(scale.get("name", "")), letters, steps)
    elif depth:
        for _, member in sorted(node.members(), key=lambda named: (len(named[0]), named[0])):
            yield from _images(path, member, depth - 1)


def _dataset(path: Path, array: Any, name: str, letters: str, steps: dict[str, Step]) -> Dataset:
    return Dataset(name, letters, array.shape, partial(_ZarrReader, path, array, letters, steps))


def _own_letters(array: Any) -> str:
    stated = getattr(array.metadata, "dimension_names", None)
    names = stated or array.attrs.get("_ARRAY_DIMENSIONS")  # xarray's, in version 2
    return letters_by_name(names, array.ndim)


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
    ]
    return stated_steps({one: Step.stated(*step) for one, *step in zip(letters, sizes, units)})


class _ZarrReader(Reader):
    def __init__(self, path: Path, array: Any, letters: str, steps: dict[str, Step]) -> None:
        super().__init__(path)
        self._array, self._folder = array, path / array.path
        self.shape, self.dtype = array.shape, np.dtype(array.dtype)
        self.letters, self.calibration = letters, steps
        if 0 in array.chunks:
            raise UnreadableError(f"{path.name} is damaged: its metadata describe no array.")
        check_limits(path, 0, tuple(array.chunks[-2:]))
        self._header = self._header_stamps()

    def _header_stamps(self) -> Hashable:
        return tuple(stamp_of(self._folder / name) for name in ("zarr.json", ".zarray"))

    def is_current(self) -> bool:
        return super().is_current() and self._header_stamps() == self._header

    def read(self, box: Box) -> Array:
        if not self._folder.is_dir():  # zarr would give its fill value
            raise FileNotFoundError(2, "No such file or directory", str(self._folder))
        return self.read_in_slabs(box, self._array.chunks, self._array.__getitem__, self._version)

    def _version(self, box: Box) -> Hashable:
        """Each chunk or shard is a file of its own, and can be rewritten on its own."""
        sizes = self._array.shards or self._array.chunks
        spans = (range(part.start // size, -(-part.stop // size)) for part, size in zip(box, sizes))
        name_of = self._array.metadata.encode_chunk_key
        return tuple(stamp_of(self._folder / name_of(place)) for place in product(*spans))
