"""What an array tells of where it came from: its files, its name, its axes and their steps."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_turbsub.origin import Axis, Capture, InputFile, Origin, letters_by_role

from .source import Source

_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")


def origin_of(stack: object, known: Origin) -> Origin:
    """Add the stack's name and files to what is known."""
    files = input_files(paths_behind(stack))
    path, name = getattr(stack, "path", None), getattr(stack, "name", None)
    if isinstance(path, Path):
        name = path.name
    elif not (hasattr(stack, "files") and isinstance(name, str)):
        name = known.name or (files[0].name if files else "")
    return replace(known, name=name).with_files(files)


def with_axes_of(source: Source, known: Origin) -> Origin:
    """What the array states of its axes wins over what is known, as the user may have mended it."""
    array, shape = source.array, source.array.shape
    earlier = known.axes if len(known.axes) == len(shape) else ()
    stated = [axis.letter for axis in earlier] or ["?"] * len(shape)
    if isinstance(named := getattr(array, "axes", None), str):
        stated = [
            old if new == "?" else new for new, old in zip(named.ljust(len(shape), "?"), stated)
        ]
    letters = letters_by_role(shape, source.time_axis, source.channel_axis, "".join(stated))
    axes = [Axis(letter) for letter in letters]
    own = _with_steps(axes, _stated_steps(array))
    if not any(axis.is_calibrated for axis in own):
        own = _with_steps(axes, [(axis.step, axis.unit) for axis in earlier])
    return replace(known, axes=own)


def with_time_of(source: Source, frames: range, known: Origin) -> Origin:
    """With the time of these frames, if the array is an opened file that states one."""
    captured = getattr(source.array, "captured", None)
    if not isinstance(captured, Capture):
        return known
    is_along_time = source.time_axis == 0
    return replace(
        known, captured=captured.of_frames(frames, len(source)) if is_along_time else captured
    )


def _stated_steps(array: object) -> list[tuple[float, object]]:
    scale, units = getattr(array, "scale", None), getattr(array, "units", None)
    if isinstance(scale, Iterable) and isinstance(units, Iterable):
        return list(zip(scale, units))
    return []


def _with_steps(axes: list[Axis], steps: list[tuple[float, object]]) -> tuple[Axis, ...]:
    """A layer states no step for its colours, which come last."""
    return (*(axis.with_step(*step) for axis, step in zip(axes, steps)), *axes[len(steps) :])


def is_store(folder: Path) -> bool:
    return any(os.path.lexists(folder / mark) for mark in _ZARR_MARKS)


def input_files(paths: Iterable[Path]) -> tuple[InputFile, ...]:
    """A folder stands for the files in it, and a part of a zarr store for the whole store."""
    found: list[InputFile | None] = []
    for path in dict.fromkeys(paths):
        file = InputFile.at(path)
        if file is None or file.size is not None:
            found.append(file)
        elif is_store(folder := path.resolve()):
            while folder != folder.parent and is_store(folder.parent):
                folder = folder.parent
            found.append(InputFile.at(folder))
        else:
            within = map(InputFile.at, sorted(path.glob("*")))
            found += [one for one in within if one and one.size is not None]
    return tuple(file for file in found if file)


def paths_behind(array: Any) -> Iterator[Path]:
    """The files and folders that an array reads from, as far as it shows them."""
    if isinstance(array, list | tuple):
        for frame in array:
            yield from paths_behind(frame)
    elif isinstance(array, np.ndarray):
        while array is not None and not getattr(array, "filename", None):
            array = getattr(array, "base", None)  # a view leads back to its memory map
        yield from _paths([getattr(array, "filename", None)])
    elif hasattr(array, "__dask_graph__"):
        yield from _paths_in_graph(array.__dask_graph__())
    elif hasattr(array, "files"):  # an opened file, or a layer's data
        yield from _paths(array.files)
    elif hasattr(array, "file"):  # h5py
        yield from _paths([getattr(array.file, "filename", None)])
    elif hasattr(array, "store"):  # zarr, whose kinds of store differ
        yield from _paths(getattr(array.store, name, None) for name in ("root", "path"))


def _paths(names: Iterable[object]) -> Iterator[Path]:
    return (Path(name) for name in names if isinstance(name, str | os.PathLike) and name)


def _paths_in_graph(graph: Any) -> Iterator[Path]:
    """Those of the arrays that a dask graph wraps, and the file names that its tasks are given."""
    for value in _held_in(graph):
        if isinstance(value, str | os.PathLike):
            path = Path(value)
            if path.suffix and InputFile.at(path):
                yield path
        elif hasattr(value, "shape"):
            yield from paths_behind(value)


def is_corrected_movie(array: Any) -> bool:
    """Whether it is one of our lazy ones, whose pixels are the recording's even if it has more."""
    held = _held_in(array.__dask_graph__()) if hasattr(array, "__dask_graph__") else ()
    return any(getattr(one, "keeps_pixels", False) is True for one in held)


def _held_in(graph: Any) -> Iterator[Any]:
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


def holds_rgb(source: Source, origin: Origin) -> bool:
    return source.channel_axis is not None and origin.axes[source.channel_axis].letter == "S"
