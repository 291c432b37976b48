"""The origin of a result, from what its stack states."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from napari_turbsub.origin import Axis, InputFile, Origin, letters_by_role

from .source import Source
from .stated import paths_behind, unwrapped

_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")


def origin_of(stack: object, known: Origin) -> Origin:
    """Add the stack's name and files to what is known."""
    stack = unwrapped(stack)
    files = input_files(paths_behind(stack))
    path, name = getattr(stack, "path", None), getattr(stack, "name", None)
    if isinstance(path, Path):
        name = path.name
    elif not (hasattr(stack, "files") and isinstance(name, str)):
        name = known.name or (files[0].name if files else "")
    return replace(known, name=name).with_files(files)


def with_axes_of(source: Source, known: Origin) -> Origin:
    """What the array states of its axes wins over what is known, as the user may have mended it."""
    own = source.stated.axes or (Axis("?"),) * len(source.array.shape)
    earlier = known.axes if len(known.axes) == len(own) else own
    stated = "".join(
        old.letter if new.letter == "?" else new.letter for new, old in zip(own, earlier)
    )
    letters = letters_by_role(source.array.shape, source.time_axis, source.channel_axis, stated)
    steps = own if any(axis.is_calibrated for axis in own) else earlier
    axes = tuple(axis._replace(letter=letter) for axis, letter in zip(steps, letters))
    return replace(known, axes=axes, row_order=source.stated.row_order or known.row_order)


def with_time_of(source: Source, frames: range, known: Origin) -> Origin:
    """With the time of these frames, if the array is an opened file that states one."""
    if (captured := source.stated.captured) is None:
        return known
    is_along_time = source.time_axis == 0
    return replace(
        known, captured=captured.of_frames(frames, len(source)) if is_along_time else captured
    )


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


def holds_rgb(source: Source, origin: Origin) -> bool:
    return source.channel_axis is not None and origin.axes[source.channel_axis].letter == "S"
