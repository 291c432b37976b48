"""TIFFs written page by page or array by array, with or without tifffile's note of shape."""

import json
from collections.abc import Iterator
from dataclasses import replace
from math import prod
from typing import Any

from napari_turbsub.io.reading.axes import UNSTATED
from napari_turbsub.io.reading.own_axes import axes_in

from .file import Directory, TiffPages
from .reader import Series, our_letters, run_of_pages
from .tags import steps_of

_MOST_SURVEYED_PAGES = 5000  # of a longer file that looks uniform, each is checked as it is read


def series_of(file: TiffPages, first: Directory, among_others: bool) -> list[Series]:
    count = len(file)
    if count > _MOST_SURVEYED_PAGES and not _note_of(first) and file.tiff.is_uniform:
        steps = steps_of(first)
        return [Series(file.path, UNSTATED, (count,), first, file.page, count, calibration=steps)]
    found = list(_arrays(file, count))
    # tifffile writes three or four frames as the planes of one colour page.
    if all(one.letters == UNSTATED + "YX" and one.directory.axes == "SYX" for one in found) and (
        among_others or len(found) > 1
    ):
        return [replace(one, inner_letters="SYX") for one in found]
    return found


def own_series(file: TiffPages, first: Directory) -> Series | None:
    """The array of a file that we saved. Its OME-XML cannot tell colours from channels."""
    if not (axes := axes_in(_note_of(first))):
        return None
    series = next(_arrays(file, len(file)))
    return replace(series, saved_axes=axes, calibration={})


def _arrays(file: TiffPages, count: int) -> Iterator[Series]:
    number = 0
    while number < count:
        if (directory := file.directory(number)) is None:
            number += 1
            continue
        note = _note_of(directory)
        page = file.remember(number, directory)
        letters, shape, inner = _stated_axes(note, directory)
        pages, most_pages = run_of_pages(file, number, count, back_to_back=prod(shape) > 1)
        is_preview = directory.is_reduced and count > 1
        yield Series(
            file.path,
            letters,
            shape,
            page.directory,
            pages,
            most_pages,
            name="preview" if is_preview else str(note.get("name", "")),
            inner_letters=inner,
            calibration=steps_of(directory),
        )
        number += 1 if note.get("truncated") else max(prod(shape), 1)


def _note_of(directory: Directory) -> dict[str, Any]:
    """Empty unless it gives a shape."""
    try:
        note = json.loads(directory.shaped_description or "{}")
    except (ValueError, RecursionError):
        return {}
    shape = note.get("shape") if isinstance(note, dict) else None
    is_shape = isinstance(shape, list) and all(type(size) is int and size > 0 for size in shape)
    return note if is_shape else {}


def _stated_axes(note: dict[str, Any], directory: Directory) -> tuple[str, tuple[int, ...], str]:
    """The outer letters and shape, and the inner letters. A note that does not fit is ignored."""
    shape, page_shape = note.get("shape", []), directory.shape
    inner = our_letters(directory.axes)
    outer = len(shape)
    while outer and prod(shape[outer:]) < prod(page_shape):
        outer -= 1
    long = [axis for axis in range(outer, len(shape)) if shape[axis] > 1]
    if [shape[axis] for axis in long] != [size for size in page_shape if size > 1]:
        return "", (), inner
    letters = our_letters(str(note.get("axes", "")).upper())
    if len(letters) != len(shape) or not letters.count("Y") == letters.count("X") == 1:
        bare_planes = inner == "SYX" and prod(shape[:outer]) == 1
        return UNSTATED * outer, tuple(shape[:outer]), UNSTATED + "YX" if bare_planes else inner
    if len(long) == len(page_shape):
        inner = "".join(letters[axis] for axis in long)
    return letters[:outer], tuple(shape[:outer]), inner
