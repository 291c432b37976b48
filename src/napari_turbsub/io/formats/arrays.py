"""Stacks saved as arrays: .npy and zarr."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_turbsub.frames.source import Array, Sliceable
from napari_turbsub.io.axes import COLOUR_SAMPLES, Step, plain_frame_letters
from napari_turbsub.io.errors import UnreadableError, interpreting, is_damage
from napari_turbsub.io.reader import FrameCache, Reader, check_limits


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


class ArrayReader(Reader):
    def __init__(self, path: Path, array: Sliceable) -> None:
        super().__init__(path)
        shape = tuple(array.shape)
        if array.dtype.kind not in "buif" or len(shape) < 2:
            raise UnreadableError(
                f"{path.name} holds {array.dtype} of shape {shape}, not pictures."
            )
        if len(shape) > 3 and shape[-1] == 1 and isinstance(array, np.ndarray):
            array, shape = array[..., 0], shape[:-1]
        colour = shape[-1] in COLOUR_SAMPLES and len(shape) > 2
        self._array, self.dtype = array, np.dtype(array.dtype)
        self.count, self.shape = (1, shape) if len(shape) == 2 + colour else (shape[0], shape[1:])
        self.frame_axes = plain_frame_letters(len(self.shape), colour)
        check_limits(path, self.count, self.shape)

    def frame(self, index: int) -> Array:
        return np.asarray(self._array[index])


def npy_reader(path: Path) -> Reader:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        if not is_damage(error):
            raise
        raise UnreadableError(
            f"{path.name} is not a whole .npy file of numbers ({error})."
        ) from error
    return ArrayReader(path, array)


@dataclass(frozen=True)
class _OmeImage:
    """What OME-Zarr states of an image's finest level."""

    array_path: str
    letters: str
    calibration: list[Step | None]  # for each axis

    @classmethod
    def stated_in(cls, attributes: Mapping[str, Any]) -> "_OmeImage | None":
        scales = attributes.get("ome", attributes).get("multiscales")
        if not scales:
            return None
        finest = scales[0]["datasets"][0]
        axes = [axis for axis in scales[0].get("axes", []) if isinstance(axis, dict)]
        sizes = (finest.get("coordinateTransformations") or [{}])[0].get("scale", [])
        return cls(
            str(finest["path"]),
            "".join(axis["name"][0].upper() for axis in axes),
            [
                Step(size, axis["unit"]) if "unit" in axis else None
                for axis, size in zip(axes, sizes)
            ],
        )


class ZarrReader(ArrayReader):
    """An array, the finest level of an OME-Zarr image, or a group's only array."""

    def __init__(self, path: Path) -> None:
        try:
            import zarr
        except ModuleNotFoundError as error:
            if error.name != "zarr":
                raise
            raise UnreadableError(f"Reading {path.name} needs zarr: pip install zarr") from error
        node, image = zarr.open(path, mode="r"), None
        if not hasattr(node, "shape"):
            attributes = dict(node.attrs)
            with interpreting(path):
                image = _OmeImage.stated_in(attributes)
            if image:
                node = node[image.array_path]
            elif len(names := sorted(node.array_keys())) == 1:
                node = node[names[0]]
            else:
                raise UnreadableError(f"{path.name} holds the arrays {names}; open one of them.")
        if not hasattr(node, "shape") or 0 in node.chunks:
            raise UnreadableError(f"{path.name} is damaged: its metadata describe no array.")
        super().__init__(path, node)
        self._cache, self._chunk_frames = FrameCache(), node.chunks[0]
        if image and len(image.letters) == len(node.shape) and self.count > 1:
            self.frame_axes = image.letters[1:]
            steps = zip("T" + self.frame_axes, image.calibration)
            self.calibration = {letter: step for letter, step in steps if step}

    def frame(self, index: int) -> Array:
        return self._cache.get(index, self._with_its_chunk)

    def _with_its_chunk(self, index: int) -> Array:
        start = index - index % self._chunk_frames
        for at, frame in enumerate(self._array[start : start + self._chunk_frames], start):
            kept = self._cache.put(at, frame.copy())
            if at == index:
                wanted = kept
        return wanted
