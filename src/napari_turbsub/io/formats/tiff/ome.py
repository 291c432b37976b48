"""OME-TIFF, in one file or many.

tifffile would open every file of a set, and allocate whatever the header claims, on opening.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from math import prod
from os import getpid
from pathlib import Path, PureWindowsPath
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

from napari_turbsub.io.reading.axes import POSITION, UNSTATED, Step, stated_steps
from napari_turbsub.io.reading.cache import Stamp, stamp_of
from napari_turbsub.io.reading.errors import interpreting
from napari_turbsub.io.reading.reader import check_limits, some_names
from napari_turbsub.io.reading.timing import as_kept, step_of_places

from .file import Directory, Page, TiffPages
from .reader import Series

_KEPT_FILES = 16  # of a set, with the places of their pages
_LETTER_OF_MODULO = {"lambda": "C"}


class _Run(NamedTuple):
    """Planes that are consecutive pages of one file."""

    first_plane: int
    length: int
    path: Path
    first_page: int


def series_of(file: TiffPages, first: Directory, alone: bool) -> list[Series]:
    """Empty if it is not OME's, or if its XML is of no use."""
    root, home = _parsed(first.description), file.path
    if root is None:
        return []
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        home = _beside(file.path, pointer.get("MetadataFile", ""))
        root = None if alone or not home.is_file() else _master(home)
        if root is None:
            return []
    with interpreting(file.path):
        sets = _Set(file, first, root, home)
        found = [one for image in root.iterfind("{*}Image") for one in sets.series(image)]
    if alone and any(set(series.files) - {file.path} for series in found):
        return []
    # A file that was renamed, and so is not in its own set, must not open the others in its place.
    return found if any(file.path in series.files for series in found) else []


def _parsed(text: str | bytes) -> Element | None:
    try:
        root = fromstring(text)
    except (ParseError, ValueError, LookupError):
        return None
    return root if root.tag.endswith("OME") else None


def _master(path: Path) -> Element | None:
    if path.suffix.lower() in (".ome", ".xml"):
        return _parsed(path.read_bytes())
    first = TiffPages(path).directory(0)
    return None if first is None else _parsed(first.description)


def _beside(path: Path, name: str) -> Path:
    """Only the name counts, so that a header cannot have files elsewhere read."""
    return path.parent / (PureWindowsPath(name).name or path.name)


@lru_cache(_KEPT_FILES)
def _sibling(path: Path, stamp: Stamp, process: int) -> TiffPages:
    return TiffPages(path)


class _Set:
    def __init__(self, file: TiffPages, first: Directory, root: Element, home: Path) -> None:
        self._file, self._first, self._root, self._home = file, first, root, home
        self._is_plate = root.find("{*}Plate") is not None
        self._modulos = {
            note.get("ID"): modulo
            for note in root.iterfind("{*}StructuredAnnotations/{*}XMLAnnotation")
            for modulo in note.iterfind("{*}Value/{*}Modulo")
        }

    def series(self, image: Element) -> Iterator[Series]:
        pixels = image.find("{*}Pixels")
        if pixels is None:
            return
        order = pixels.get("DimensionOrder", "")[:1:-1]
        letters = order if sorted(order) == sorted("TZC") else "TZC"
        sizes = {letter: int(pixels.get(f"Size{letter}", 1)) for letter in "TZCYX"}
        pictures = prod(sizes[letter] for letter in "TZC")
        if min(sizes.values()) < 1:
            raise ValueError(f"its OME-XML claims the sizes {sizes}")
        check_limits(self._file.path, pictures, (sizes["Y"], sizes["X"]))
        channel = pixels.find("{*}Channel")
        samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
        stated = list(self._stated_runs(pixels))
        present = {path for path in {run.path for _, run in stated} if path.is_file()}
        typical = next((run for _, run in stated if run.path in present), None)
        page = typical and self._page(typical.path, typical.first_page)
        if not page:
            return
        sizes["C"] = max(sizes["C"] // max(samples, page.directory.samplesperpixel), 1)
        shape = [sizes[letter] for letter in letters]
        runs = sorted(self._runs(stated, present, letters, shape))
        if not runs:
            return
        starts = [run.first_plane for run in runs]

        def plane(number: int) -> Page | None:
            run = runs[bisect_right(starts, number) - 1]
            if not 0 <= (further := number - run.first_plane) < run.length:
                return None
            return self._page(run.path, run.first_page + further)

        missing = sorted({run.path.name for _, run in stated if run.path not in present})
        name = self._file.path.name
        last = runs[-1]
        held = len(self._pages(last.path) or ()) - last.first_page
        yield Series(
            self._file.path,
            *self._with_modulos(image, letters, shape),
            page.directory,
            plane,
            last.first_plane + min(last.length, max(held, 0)),
            name=image.get("Name", ""),
            calibration=_steps(pixels),
            is_in_plate=self._is_plate,
            files=sorted(present),
            notes=[f"Files of {name}'s set are missing: {some_names(missing)}."] * bool(missing),
        )

    def _stated_runs(self, pixels: Element) -> Iterator[tuple[Element, _Run]]:
        """With neither their planes nor their counts yet."""
        for data in pixels.findall("{*}TiffData") or [Element("TiffData")]:
            path, uuid = self._home, data.find("{*}UUID")
            if uuid is not None and (uuid.text or "").strip() != self._root.get("UUID"):
                path = _beside(self._home, uuid.get("FileName", ""))
            yield data, _Run(0, 0, path, int(data.get("IFD", 0)))

    @staticmethod
    def _runs(
        stated: list[tuple[Element, _Run]], present: set[Path], letters: str, shape: list[int]
    ) -> Iterator[_Run]:
        for data, run in stated:
            place = [int(data.get(f"First{letter}", 0)) for letter in letters]
            if run.path in present and all(0 <= at < size for at, size in zip(place, shape)):
                first = (place[0] * shape[1] + place[1]) * shape[2] + place[2]
                count = data.get("PlaneCount", data.get("NumPlanes", int("IFD" in data.attrib)))
                yield run._replace(first_plane=first, length=int(count) or prod(shape))

    def _pages(self, path: Path) -> TiffPages | None:
        if path == self._file.path:
            return self._file
        stamp = stamp_of(path)
        return stamp and _sibling(path, stamp, getpid())

    def _page(self, path: Path, number: int) -> Page | None:
        pages = self._pages(path)
        return None if pages is None or number < 0 else pages.page(number)

    def _with_modulos(
        self, image: Element, letters: str, shape: list[int]
    ) -> tuple[str, tuple[int, ...]]:
        """OME folds any further axis, such as tiles or lifetimes, into one of its three."""
        notes = (self._modulos.get(one.get("ID")) for one in image.iterfind("{*}AnnotationRef"))
        folded = {along.tag[-1]: along for note in notes if note is not None for along in note}
        axes = []
        for letter, size in zip(letters, shape):
            inner = _length(folded[letter]) if letter in folded else 1
            if inner > 1 and size % inner == 0:
                kind = _LETTER_OF_MODULO.get(folded[letter].get("Type", ""), POSITION)
                unnamed = folded[letter].get("Type") == "other"
                axes += [(letter, size // inner), (UNSTATED if unnamed else kind, inner)]
            else:
                axes.append((letter, size))
        return "".join(letter for letter, _ in axes), tuple(size for _, size in axes)


def _length(modulo: Element) -> int:
    if "Start" not in modulo.attrib:
        return len(modulo.findall("{*}Label"))
    span = float(modulo.get("End", 0)) - float(modulo.get("Start", 0))
    return round(span / float(modulo.get("Step", 1))) + 1


def _steps(pixels: Element) -> dict[str, Step]:
    """The planes' own times and places serve where no step is stated, or it was not kept."""
    steps: dict[str, Step | None] = {}
    for letter in "TZYX":
        name, usual = ("TimeIncrement", "s") if letter == "T" else (f"PhysicalSize{letter}", "µm")
        steps[letter] = Step.bare(pixels.get(name), pixels.get(f"{name}Unit", usual))
    steps["T"] = as_kept(steps["T"], _step_of_planes(pixels, "T", "DeltaT", "s"))
    own, stated = _step_of_planes(pixels, "Z", "PositionZ", None), steps["Z"]
    if own and (own.is_uneven or not stated):
        steps["Z"] = own
    elif own and stated and own.runs_back:
        steps["Z"] = replace(stated, runs_back=True)
    return stated_steps(steps)


def _step_of_planes(pixels: Element, letter: str, place: str, usual: str | None) -> Step | None:
    """Along one axis, at the first index of the other two."""
    others = [f"The{other}" for other in "TZC" if other != letter]
    planes = [p for p in pixels.iterfind("{*}Plane") if all(p.get(one) == "0" for one in others)]
    try:
        stated = sorted((int(p.get(f"The{letter}", "")), float(p.get(place, ""))) for p in planes)
    except ValueError:
        return None
    unit = planes[0].get(f"{place}Unit", usual) if planes else None
    step = step_of_places([value for _, value in stated], unit)
    return step if step and (step.unit or step.is_uneven) else None
