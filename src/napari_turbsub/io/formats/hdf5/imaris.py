"""Imaris's layout of HDF5: a padded volume for each resolution, time and channel."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.axes import Step, stated_steps
from napari_turbsub.io.reading.errors import UnreadableError, interpreting
from napari_turbsub.io.reading.reader import Box, Reader, extent
from napari_turbsub.io.reading.timing import interval_of_captures, stated_capture

from .attributes import single
from .filters import check_filters

_FINEST = "DataSet/ResolutionLevel 0"


def is_imaris(file: h5py.File) -> bool:
    return isinstance(file.get(_volume_at(0, 0)), h5py.Dataset)


def _volume_at(time: int, channel: int) -> str:
    return f"{_FINEST}/TimePoint {time}/Channel {channel}/Data"


def _count(exists: Callable[[int], bool]) -> int:
    """How many there are in a row, from number 0."""
    count = 0
    while exists(count):
        count += 1
    return count


class ImarisReader(Reader):
    holds_file = False

    def __init__(self, path: Path, file: h5py.File) -> None:
        super().__init__(path)
        first = file[_volume_at(0, 0)]
        channels = _count(lambda channel: _volume_at(0, channel) in file)
        times = _count(lambda time: _volume_at(time, channels - 1) in file)
        if first.ndim != 3 or first.dtype.kind not in "uif":
            raise UnreadableError(f"{path.name} is damaged: it holds no volumes of numbers.")
        check_filters(path, first)
        if times < (listed := len(file[_FINEST])):
            self.notes.append(f"{path.name} is incomplete: using {times} of {listed} frames.")
        with interpreting(path):
            sizes = [
                min(int(single(first.parent, f"ImageSize{letter}") or padded), padded)
                for letter, padded in zip("ZYX", first.shape)
            ]
            self.calibration = _voxel(file.get("DataSetInfo/Image"), sizes)
        self.letters, self.shape = "TCZYX", (times, channels, *sizes)
        self.dtype, self._chunks = np.dtype(first.dtype.str), first.chunks or (1, *first.shape[1:])
        if (clock := file.get("DataSetInfo/TimeInfo")) is not None:
            moments = [stated_capture(single(clock, f"TimePoint{n + 1}")) for n in range(times)]
            self.calibration |= interval_of_captures(moments)

    def read(self, box: Box) -> Array:
        return self.read_in_slabs(box, (1, 1, *self._chunks), self._decoded)

    def _decoded(self, box: Box) -> Array:
        with h5py.File(self.path, "r") as file:

            def volume(place: tuple[int, ...]) -> Array:
                node = file[_volume_at(*place)]
                if not isinstance(node, h5py.Dataset):
                    raise UnreadableError("its volume is missing")
                part = np.asarray(node[box[2:]])
                if part.shape != extent(box[2:]):
                    raise UnreadableError("its volume is of another size")
                return part

            return self.gathered(box, 2, volume)


def _voxel(image: Any, sizes: list[int]) -> dict[str, Step]:
    """The extents run from the first voxel's outer face to the last one's, in the order X, Y, Z."""
    steps = {}
    for number, (letter, size) in enumerate(zip("XYZ", sizes[::-1]) if image is not None else ()):
        low, high = (single(image, f"Ext{end}{number}") for end in ("Min", "Max"))
        if low and high:
            step = (float(high) - float(low)) / size
            steps[letter] = Step.stated(f"{step:.7g}", single(image, "Unit") or "µm")
    return stated_steps(steps)
