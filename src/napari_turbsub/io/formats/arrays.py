"""Stacks saved as arrays: .npy and zarr."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reader import FrameCache, Reader, check_limits


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


class ArrayReader(Reader):
    def __init__(self, path: Path, array: Any) -> None:
        super().__init__(path)
        shape = tuple(array.shape)
        if array.dtype.kind not in "buif" or len(shape) < 2:
            raise ValueError(f"{path.name} holds {array.dtype} of shape {shape}, not pictures.")
        if len(shape) > 3 and shape[-1] == 1 and isinstance(array, np.ndarray):
            array, shape = array[..., 0], shape[:-1]
        colour = shape[-1] in (3, 4) and len(shape) > 2
        self._array, self.dtype = array, np.dtype(array.dtype)
        self.count, self.shape = (1, shape) if len(shape) == 2 + colour else (shape[0], shape[1:])
        self.frame_axes = "Z" * (len(self.shape) - 2 - colour) + "YX" + "S" * colour
        check_limits(path, self.count, self.shape)

    def frame(self, index: int) -> Array:
        return np.asarray(self._array[index])


def npy_reader(path: Path) -> Reader:
    try:
        return ArrayReader(path, np.lib.format.open_memmap(path, mode="r"))
    except ValueError as error:
        if path.name in str(error):
            raise
        raise ValueError(f"{path.name} is not a whole .npy file of numbers ({error}).") from error


class ZarrReader(ArrayReader):
    """An array, the finest level of an OME-Zarr image, or a group's only array."""

    def __init__(self, path: Path) -> None:
        try:
            import zarr
        except ImportError as error:
            raise ValueError(f"Reading {path.name} needs zarr: pip install zarr") from error
        node, axes, steps = zarr.open(path, mode="r"), [], []
        if not hasattr(node, "shape"):
            attributes = dict(node.attrs)
            if scales := attributes.get("ome", attributes).get("multiscales"):
                axes, finest = scales[0].get("axes", []), scales[0]["datasets"][0]
                steps = (finest.get("coordinateTransformations") or [{}])[0].get("scale", [])
                node = node[finest["path"]]
            elif len(names := sorted(node.array_keys())) == 1:
                node = node[names[0]]
            else:
                raise ValueError(f"{path.name} holds the arrays {names}; open one of them.")
        super().__init__(path, node)
        self._cache = FrameCache()
        named = [axis for axis in axes if isinstance(axis, dict)]
        if len(named) == len(node.shape) and self.count > 1:
            self.frame_axes = "".join(axis["name"][0].upper() for axis in named[1:])
            self.calibration = {
                letter: (step, axis["unit"])
                for letter, axis, step in zip("T" + self.frame_axes, named, steps)
                if "unit" in axis
            }

    def frame(self, index: int) -> Array:
        return self._cache.get(index, self._with_its_chunk)

    def _with_its_chunk(self, index: int) -> Array:
        start = index - index % self._array.chunks[0]
        for at, frame in enumerate(self._array[start : start + self._array.chunks[0]], start):
            kept = self._cache.put(at, frame.copy())
            if at == index:
                wanted = kept
        return wanted
