"""Before and after: the recording to the left of a line, and its picture to the right."""

from math import prod
from typing import Any

import numpy as np
from napari.layers import Image

from napari_turbsub.frames import Array, Sliceable

from .geometry import appearance, same_placement
from .links import derived_from
from .runs import Run
from .stacks import full_data


class _LeftPart:
    """The first columns of a stack, of which the last shows as a bright line."""

    def __init__(self, array: Sliceable, axis: int, columns: int, bright: float) -> None:
        self._array, self._axis = array, axis
        self.shape = tuple(columns if at == axis else n for at, n in enumerate(array.shape))
        self.dtype, self.ndim, self.size = np.dtype(np.float32), len(self.shape), prod(self.shape)
        self._bright = bright

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[()], dtype)

    def __getitem__(self, key: Any) -> Array:
        key = key if isinstance(key, tuple) else (key,)
        outer, inner = key[: self._axis - 1], key[self._axis - 1 :]
        after = [slice(None)] * (self.ndim - self._axis - 1)
        part = np.array(self._array[outer][..., : self.shape[self._axis], *after], np.float32)
        np.moveaxis(part, -1 - len(after), 0)[-1] = self._bright
        return part[..., *inner, *[slice(None)] * (len(after) + 2 - len(inner))]


class Wipe:
    """Layers on top of all others, which show the left part of the run's sources."""

    def __init__(self, run: Run) -> None:
        self._viewer, self._sources = run.viewer, sorted(run.sources, key=run.viewer.layers.index)
        width = full_data(self._sources[0]).shape[self._sources[0].ndim - 1]
        region = run.result.parameters.get("region") or (0, 0, 0, width)
        self._left, self._right = int(region[1]), int(region[3])
        self.layers = [
            Image(
                self._part_of(source, 0.5),
                name=f"{source.name} before",
                metadata=derived_from(source),
                **appearance(source) | {"blending": "additive" if at else "translucent"},
                **same_placement(source),
            )
            for at, source in enumerate(self._sources)
        ]

    def open(self) -> None:
        selected = self._viewer.layers.selection.active
        self._viewer.layers.extend(self.layers)
        self._viewer.layers.selection.active = selected

    def move_to(self, share: float) -> None:
        for layer, source in zip(self.layers, self._sources):
            layer.data = self._part_of(source, share)

    def close(self) -> None:
        for layer in self.layers:
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def _part_of(self, source: Image, share: float) -> _LeftPart:
        columns = max(round(self._left + share * (self._right - self._left)), 2)
        return _LeftPart(full_data(source), source.ndim - 1, columns, source.contrast_limits[1])
