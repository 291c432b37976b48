"""What an array states about itself: the files that it reads, and its axes.

An array is asked once, when it becomes a `Source`, which carries the answer through every step.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_turbsub.origin import Axis, Capture, InputFile, RowOrder

_AXES = "_turbsub_axes"  # on our lazy movies. Slicing one gives a new array, which rightly lacks it
_WRAPPING_LAYERS = ("original-", "array-", "rechunk-")  # dask's, which leave all values in place


class OpenedFile:
    """What `open_stack` returns. It pickles as its path, so a cluster's workers can read it."""

    shape: tuple[int, ...]


@dataclass(frozen=True)
class Stated:
    files: tuple[Path, ...] = ()
    axes: tuple[Axis, ...] = ()
    captured: Capture | None = None
    row_order: RowOrder | None = None

    @classmethod
    def by(cls, array: Any) -> Self:
        captured = getattr(array, "captured", None)
        return cls(
            tuple(paths_behind(array)),
            stated_axes(array),
            captured if isinstance(captured, Capture) else None,
            stated_row_order(array),
        )

    def with_files(self, more: Iterable[Path]) -> Self:
        return replace(self, files=tuple(dict.fromkeys((*self.files, *more))))


NOTHING_STATED = Stated()


def is_dask(array: object) -> bool:
    return hasattr(array, "__dask_graph__")


def unwrapped(array: Any) -> Any:
    """The opened file, if this is only that in dask's wrapping. Any other array stays as it is."""
    if all(name.startswith(_WRAPPING_LAYERS) for name in _layer_names(array)):
        return next((one for one in files_within(array) if one.shape == array.shape), array)
    return array


def files_within(array: object) -> list[OpenedFile]:
    """The opened files that a dask array is computed from."""
    found = (one for one in _held_in(array) if isinstance(one, OpenedFile))
    return list({id(one): one for one in found}.values())


def stated_axes(array: Any) -> tuple[Axis, ...]:
    """One for each axis of the array, with the letter "?" where it names none."""
    if (own := getattr(array, _AXES, None)) is not None:
        return tuple(own)
    if is_dask(array) and (inherited := _inherited_axes(array)):
        return inherited
    ndim, named = len(array.shape), getattr(array, "axes", None)
    axes = [Axis(one) for one in (named if isinstance(named, str) else "").ljust(ndim, "?")[:ndim]]
    scale, units = getattr(array, "scale", None), getattr(array, "units", None)
    if isinstance(scale, Iterable) and isinstance(units, Iterable):
        # A layer states no step for its colours, which come last.
        for at, step, unit in zip(range(ndim), scale, units):
            axes[at] = axes[at].with_step(step, unit)
    return tuple(axes)


def stated_channel_axis(array: Any) -> int | None:
    if not is_dask(array):
        return getattr(array, "channel_axis", None)
    letters = "".join(axis.letter for axis in stated_axes(array))
    return next((letters.rindex(one) for one in "SC" if one in letters[1:]), None)


def stated_row_order(array: Any) -> RowOrder | None:
    stated = (getattr(one, "_row_order", None) for one in (array, *_held_in(array)))
    return next(filter(None, stated), None)


def mark_as_movie(array: Any, axes: tuple[Axis, ...]) -> None:
    setattr(array, _AXES, axes)


def _inherited_axes(array: Any) -> tuple[Axis, ...]:
    """Those of the one file that a dask array is made from, if its frames still have that shape."""
    files = files_within(array)
    is_turned = any(name.startswith("transpose") for name in _layer_names(array))
    if len(files) != 1 or is_turned or files[0].shape[1:] != array.shape[1:]:
        return ()
    time, *others = stated_axes(files[0])
    return (time if len(array) == files[0].shape[0] else Axis(time.letter), *others)


def paths_behind(array: Any) -> Iterator[Path]:
    """The files and folders that an array reads from, as far as it shows them."""
    if isinstance(array, list | tuple):
        for frame in array:
            yield from paths_behind(frame)
    elif isinstance(array, np.ndarray):
        while array is not None and not getattr(array, "filename", None):
            array = getattr(array, "base", None)  # a view leads back to its memory map
        yield from _paths([getattr(array, "filename", None)])
    elif is_dask(array):
        yield from _paths_in_graph(array)
    elif hasattr(array, "files"):  # an opened file, or a layer's data
        yield from _paths(array.files)
    elif hasattr(array, "file"):  # h5py
        yield from _paths([getattr(array.file, "filename", None)])
    elif hasattr(array, "store"):  # zarr, whose kinds of store differ
        yield from _paths(getattr(array.store, name, None) for name in ("root", "path"))


def _paths(names: Iterable[object]) -> Iterator[Path]:
    return (Path(name) for name in names if isinstance(name, str | os.PathLike) and name)


def _paths_in_graph(array: Any) -> Iterator[Path]:
    """Those of the arrays that a dask graph wraps, and the file names that its tasks are given."""
    for value in _held_in(array):
        if isinstance(value, str | os.PathLike):
            path = Path(value)
            if path.suffix and InputFile.at(path):
                yield path
        elif hasattr(value, "shape"):
            yield from paths_behind(value)


def is_corrected_movie(array: Any) -> bool:
    """Whether it is cut from one of ours, whose pixels are the recording's even if it has more."""
    return any(getattr(one, "keeps_pixels", False) is True for one in _held_in(array))


def _layer_names(array: Any) -> list[str]:
    graph = array.__dask_graph__() if is_dask(array) else None
    return [str(name) for name in getattr(graph, "layers", ["unknown"])]


def _held_in(array: Any) -> Iterator[Any]:
    """Nothing, unless it is a dask array."""
    if not is_dask(array):
        return
    graph = array.__dask_graph__()
    layers = graph.layers.values() if hasattr(graph, "layers") else [graph]
    # The other layers only transform, and spelling them out is slow.
    held = (layer for layer in layers if layer is graph or layer.is_materialized())
    waiting = [value for layer in held for value in layer.values()]
    while waiting:
        value = waiting.pop()
        if isinstance(value, list | tuple):
            waiting += value
        elif type(value).__module__.startswith("dask."):  # a task, or the data that it holds
            waiting += [*getattr(value, "args", ()), getattr(value, "value", None)]
        else:
            yield value
