"""What the readers of microscope makers' formats share.

Their libraries parse the headers. The pixels are read here, from a file that is open only during
a read: the libraries read whole frames or memory maps, which crash once the file is cut.
"""

import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.errors import UnreadableError
from napari_turbsub.io.reading.reader import Box, extent

_SEEK_BYTES = 2**14  # a shorter gap costs less to read through than to skip


class BoundedFile(io.BufferedReader):
    """Python allocates all that a read asks for, so a damaged length is cut to the file's."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(str(path)))
        self.size = os.fstat(self.fileno()).st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size if size is None else min(size, self.size))

    def at(self, offset: int, size: int) -> bytes:
        """Exactly these bytes."""
        if 0 <= offset <= offset + size <= self.size:
            self.seek(offset)
            if len(data := self.read(size)) == size:
                return data
        raise UnreadableError(f"{Path(self.name).name} is cut short, or points beyond its end.")


@dataclass(frozen=True)
class Strided:
    """How uncompressed values lie in a file or a buffer. Strides are in bytes."""

    dtype: np.dtype[Any]
    strides: tuple[int, ...]

    def span(self, shape: Sequence[int]) -> int:
        """From the first byte to the last."""
        return self.dtype.itemsize + sum((n - 1) * step for n, step in zip(shape, self.strides))

    def start(self, box: Box) -> int:
        return sum(part.start * stride for part, stride in zip(box, self.strides))

    def view(self, buffer: Any, box: Box) -> Array:
        return np.ndarray(extent(box), self.dtype, buffer, self.start(box), self.strides)

    def read(self, file: BoundedFile, offset: int, box: Box) -> Array:
        """`offset` is that of the whole array."""
        shape = extent(box)
        slowest = max(range(len(box)), key=lambda axis: (shape[axis] > 1) * self.strides[axis])
        one_slice = self.span([1 if axis == slowest else n for axis, n in enumerate(shape)])
        if shape[slowest] == 1 or self.strides[slowest] - one_slice < _SEEK_BYTES:
            data = file.at(offset + self.start(box), self.span(shape))
            return np.ndarray(shape, self.dtype, data, 0, self.strides).copy()
        slices = [
            self.read(file, offset, (*box[:slowest], slice(index, index + 1), *box[slowest + 1 :]))
            for index in range(box[slowest].start, box[slowest].stop)
        ]
        return np.concatenate(slices, slowest)


def interruption_note(path: Path, kept: int, planned: int) -> str:
    return (
        f"{path.name} was interrupted or cut short. Using the {kept:,} of its {planned:,} "
        "pictures that make up whole frames."
    )
