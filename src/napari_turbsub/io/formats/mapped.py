"""Uncompressed arrays, read straight from the file."""

import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.reader import Box, Reader, extent


class MappedReader(Reader):
    def map(self, array: Array, letters: str) -> None:
        self._array, self.letters = array.view(np.ndarray), letters
        self.shape, self.dtype = array.shape, array.dtype
        strides = np.where(np.array(array.shape) > 1, np.abs(array.strides), np.inf)
        self._fastest = int(np.argmin(strides))

    def read(self, box: Box) -> Array:
        """A copy, as a view would change with the file, and crash once that is cut."""
        if extent(box)[self._fastest] > 1:
            return self._array[box].copy()
        # Where time is stored last, every frame is spread over the whole file.
        chunks = [size if axis == self._fastest else 1 for axis, size in enumerate(self.shape)]
        return self.read_in_slabs(box, chunks, lambda slab: self._array[slab].copy())
