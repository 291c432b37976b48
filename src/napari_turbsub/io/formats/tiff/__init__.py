"""TIFF in its many kinds. tifffile parses the pages and decodes them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

from napari_turbsub.io.formats import Hints
from napari_turbsub.io.reading.axes import Step, stated_steps
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.joining import Part, frame_of, joined
from napari_turbsub.io.reading.reader import check_limits
from napari_turbsub.io.reading.timing import as_kept, steady_interval

from . import appended, imagej, ome, scanimage
from .file import Directory, Page, TiffPages
from .reader import Series, our_letters
from .tags import steps_of

# The layouts that we leave to tifffile.
_VENDORS = ("lsm", "stk", "fluoview", "sis", "ndtiff", "mmstack")
_MICROMETRES_PER_METRE = 1e6


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    file = TiffPages(path)
    with file.opened() as tiff:
        first = file.directory(0)
        if first is None:
            return []
        file.remember(0, first)
        if own := appended.own_series(file, first):
            return [own.dataset()]
        if found := ome.series_of(file, first, hints.alone):
            return _ome_images(path, found)
        if any(getattr(tiff, f"is_{vendor}") for vendor in _VENDORS) and not hints.alone:
            return [series.dataset() for series in _vendor_series(file)]
        if found := scanimage.series_of(file, first) or imagej.series_of(file, first):
            return [series.dataset() for series in found]
        return _appended_arrays(path, appended.series_of(file, first, hints.among_others))


def _ome_images(path: Path, found: list[Series]) -> list[Dataset]:
    """Images are separate recordings, unless each is one moment of the same one.

    That is so where each is a single picture, and for Prairie's sequences of a volume, but never
    in a plate.
    """
    images = [series.dataset(preferred=path in series.files) for series in found]
    lengths = [dict(zip(image.letters, image.shape)) for image in images]
    single = all(sizes["T"] == sizes["Z"] == 1 for sizes in lengths)
    cycles = all(s["T"] == 1 and i.name.startswith("Sequence:") for s, i in zip(lengths, images))
    if any(series.is_in_plate for series in found):
        return images
    if len(images) > 1 and (single or cycles) and len({image.shape for image in images}) == 1:
        files = sorted({file for image in images for file in image.files})
        return [replace(_in_turn(path, "", images), files=tuple(files))]
    return images


def _appended_arrays(path: Path, found: list[Series]) -> list[Dataset]:
    """Arrays of one name and one kind of frame are one recording. The longest comes first."""
    recordings = defaultdict(list)
    for series in found:
        array = series.dataset()
        recordings[series.name, frame_of(array.letters, array.shape)].append(array)
    wholes = [_in_turn(path, name, arrays) for (name, _), arrays in recordings.items()]
    return sorted(wholes, key=lambda whole: whole.name == "preview")


def _in_turn(path: Path, name: str, arrays: list[Dataset]) -> Dataset:
    if len(arrays) == 1:
        return arrays[0]
    parts = [Part(path, array.letters, array.shape, array.open) for array in arrays]
    return joined(path, name, parts)


def _vendor_series(file: TiffPages) -> Iterator[Series]:
    for series in file.tiff.series:
        directory = series.keyframe
        outer = len(series.shape)
        while outer and prod(series.shape[outer:]) < prod(directory.shape):
            outer -= 1
        shape = tuple(series.shape[:outer])
        check_limits(file.path, prod(shape), directory.shape)
        inner = series.axes[outer:] if len(series.axes[outer:]) == len(directory.axes) else ""
        pages = _vendor_pages(file, series, prod(shape))
        files = {page.path for page in pages if page}
        yield Series(
            file.path,
            our_letters(series.axes[:outer]),
            shape,
            directory,
            pages.__getitem__,
            len(pages),
            name=series.name,
            inner_letters=our_letters(inner),
            calibration=_lsm_steps(file.tiff.lsm_metadata or {}) or steps_of(directory),
            has_look_up_table=True,
            files=sorted(files) if len(files) > 1 else (),
        )


def _vendor_pages(file: TiffPages, series: Any, count: int) -> list[Page | None]:
    first: Directory = series.keyframe
    if len(series) < count and first.is_final:
        start = file.located(first)
        return [start.later(number) for number in range(count)]
    return [None if page is None else file.located(page) for page in series]


def _lsm_steps(stated: dict[str, Any]) -> dict[str, Step]:
    times = steady_interval(stated.get("TimeStamps", ()), 1)
    sizes = {one: stated.get(f"VoxelSize{one}", 0) * _MICROMETRES_PER_METRE for one in "ZYX"}
    steps = {letter: Step.stated(size, "µm") for letter, size in sizes.items()}
    interval = Step.stated(stated.get("TimeIntervall"), "s")
    return stated_steps(steps | {"T": as_kept(interval, times.get("T"))})
