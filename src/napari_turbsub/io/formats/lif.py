"""Leica's LIF, by liffile: an XML tree of images, each with a block of uncompressed values."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading import statements
from napari_turbsub.io.reading.axes import POSITION, Step, stated_steps
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError, interpreting
from napari_turbsub.io.reading.reader import Box, Reader, check_limits, extent, some_names
from napari_turbsub.io.reading.timing import as_kept, steady_interval

from . import Hints
from .acquisitions import BoundedFile, Strided, interruption_note

_DESCRIPTION = "Data/Image/ImageDescription"
_LETTER_OF_ID = {1: "X", 2: "Y", 3: "Z", 4: "T", 5: "C", 9: "C"}  # 5 and 9 are wavelengths
_UNITS = {"m": (1e6, "µm"), "s": (1.0, "s"), "ms": (1e-3, "s")}
_COLOUR_TAGS = ["1", "2", "3"]  # red, green and blue
_TICK = 1e-7  # seconds


class _Dimension(NamedTuple):
    letter: str
    size: int
    stride: int
    step: Step | None


class _Channel(NamedTuple):
    offset: int
    dtype: np.dtype[Any]
    tag: str


@dataclass(frozen=True)
class _Image:
    """Its axes are the dimensions, with the channels before the last two and any colours last."""

    offset: int
    dimensions: list[_Dimension]  # the slowest first
    channels: list[list[_Channel]]  # each is one grey, or red, green and blue
    notes: tuple[str, ...] = ()

    @property
    def letters(self) -> str:
        own = "".join(one.letter for one in self.dimensions)
        return f"{own[:-2]}C{own[-2:]}S"

    @property
    def shape(self) -> tuple[int, ...]:
        own = [one.size for one in self.dimensions]
        return (*own[:-2], len(self.channels), *own[-2:], len(self.channels[0]))

    @property
    def pictures(self) -> int:
        return prod(self.shape[:-3])

    @property
    def end(self) -> int:
        last = max(one.offset + one.dtype.itemsize for group in self.channels for one in group)
        return self.offset + last + sum((one.size - 1) * one.stride for one in self.dimensions)


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    with BoundedFile(path) as file, liffile.LifFile(file) as lif:
        root, blocks = lif.xml_element, lif.memory_blocks
    images, refusals = [], []
    for name, element in _image_elements(root):
        try:
            with interpreting(path):
                images.append((name, _image(path, element, blocks, file.size)))
        except UnreadableError as error:
            refusals.append((name, error))
    if refusals and not images:
        raise refusals[0][1]
    lost = some_names([f"“{name}”" for name, _ in refusals])
    notes = [f"Skipped what is damaged, missing or unreadable in {path.name}: {lost}."] * bool(
        refusals
    )
    return [
        Dataset(name, image.letters, image.shape, partial(_LifReader, path, image, notes))
        for name, image in images
    ]


def _image_elements(root: Element) -> Iterator[tuple[str, Element]]:
    """With their paths in the project. liffile's own list keeps only one image of each name."""
    waiting = [("", project) for project in reversed(root.findall("Element"))]
    while waiting:
        name, element = waiting.pop()
        is_empty = element.find("Memory[@Size='0']") is not None
        if element.find(_DESCRIPTION) is not None and not is_empty:
            yield name or element.get("Name", ""), element
        for child in reversed(element.findall("Children/Element")):
            waiting.append((f"{name}/{child.get('Name', '')}".lstrip("/"), child))


def _image(path: Path, element: Element, blocks: dict[str, Any], file_size: int) -> _Image:
    stated = map(_dimension, element.iterfind(f"{_DESCRIPTION}/Dimensions/DimensionDescription"))
    dimensions = [one for one in stated if one.size != 1 or one.letter in "YX"]
    dimensions.sort(key=lambda one: (-one.stride, one.size != 1))
    letters = [one.letter for one in dimensions]
    if len(letters) < 2 or letters.count("X") != 1 or letters.count("Y") > 1:
        raise UnreadableError(f"{path.name} holds no picture with rows and columns.")
    if letters[0] == "T":
        time = dimensions[0]
        dimensions[0] = time._replace(step=as_kept(time.step, _measured(element, time.size)))
    channels = _channels(element, dimensions[letters.index("X")].stride)
    if len({one.dtype.itemsize for group in channels for one in group}) > 1:
        # One set of strides cannot describe them all.
        raise UnreadableError(f"{path.name} has channels of different depths, and cannot be read.")
    block = blocks.get(element.findall("Memory")[0].attrib["MemoryBlockID"])
    if block is None or block.offset < 0:
        raise UnreadableError(f"{path.name} lacks the pixels of its image; it may be cut short.")
    image = _Image(block.offset, dimensions, channels, _unapplied(path, element))
    check_limits(path, image.pictures, image.shape[-3:])
    long = [one for one in dimensions if one.size != 1]
    overlap = any(slow.stride < fast.size * fast.stride for slow, fast in pairwise(long))
    if overlap or any(one.size < 1 or one.stride < channels[0][0].dtype.itemsize for one in long):
        raise UnreadableError(f"{path.name} is damaged: the sizes of its image do not agree.")
    return _whole_frames(path, image, min(block.offset + block.size, file_size))


def _measured(element: Element, frames: int) -> Step | None:
    """From a stamp for each picture: a hexadecimal number, or two halves in older files."""
    stamps = element.find("Data/Image/TimeStampList")
    if stamps is not None and frames > 1:
        with suppress(ValueError, KeyError):
            ticks = [int(word, 16) for word in (stamps.text or "").split()] or [
                (int(one.attrib["HighInteger"]) << 32) + int(one.attrib["LowInteger"])
                for one in stamps.iterfind("TimeStamp")
            ]
            if ticks and not len(ticks) % frames:
                firsts = [tick - ticks[0] for tick in ticks[:: len(ticks) // frames]]
                return steady_interval(firsts, _TICK).get("T")
    return None


def _unapplied(path: Path, element: Element) -> tuple[str, ...]:
    """A channel with a unit, such as a lifetime, spreads its Min to Max over the whole numbers."""
    notes = []
    for one in element.iterfind(f"{_DESCRIPTION}/Channels/ChannelDescription"):
        if one.get("Unit") and one.get("DataType") == "0":
            low, high = float(one.get("Min", 0)), float(one.get("Max", 0))
            gain = (high - low) / (2 ** int(one.attrib["Resolution"]) - 1)
            notes += statements.about_values(path, gain or 1, low, one.get("Unit"))
    return tuple(dict.fromkeys(notes))


def _dimension(element: Element) -> _Dimension:
    stated = element.attrib
    letter, size = (
        _LETTER_OF_ID.get(int(stated["DimID"]), POSITION),
        int(stated["NumberOfElements"]),
    )
    step = None
    if letter in "TZYX" and size > 1 and stated.get("Unit") in _UNITS:
        factor, unit = _UNITS[stated["Unit"]]
        # The length runs from the first to the last, and is negative for a scan downwards.
        if length := Step.stated(stated.get("Length"), unit):
            step = replace(length, size=length.size * factor / (size - 1))
    return _Dimension(letter, size, int(stated["BytesInc"]), step)


def _channels(element: Element, pixel_bytes: int) -> list[list[_Channel]]:
    found = []
    for one in element.iterfind(f"{_DESCRIPTION}/Channels/ChannelDescription"):
        kind = {"0": "u", "1": "f"}[one.attrib["DataType"]]
        size = [n for n in (1, 2, 4, 8) if 0 < int(one.attrib["Resolution"]) <= 8 * n]
        dtype = np.dtype(f"<{kind}{size[0]}")
        found.append(_Channel(int(one.attrib["BytesInc"]), dtype, one.get("ChannelTag", "")))
    found.sort(key=lambda one: one.offset)
    if len(found) % 3 or pixel_bytes != 3 * found[0].dtype.itemsize:
        return [[one] for one in found]
    colours = [found[start : start + 3] for start in range(0, len(found), 3)]
    for group in colours:
        if sorted(one.tag for one in group) == _COLOUR_TAGS:
            group.sort(key=lambda one: one.tag)
    return colours


def _whole_frames(path: Path, planned: _Image, end: int) -> _Image:
    """Shorten the slowest dimensions until the image ends where its data do."""
    if planned.end <= end:
        return planned
    image = replace(planned, dimensions=list(planned.dimensions))
    for number, one in enumerate(planned.dimensions[:-2]):
        if one.size > 1:
            size = max(one.size + (end - image.end) // one.stride, 1)
            image.dimensions[number] = one._replace(size=size)
        if image.end <= end:
            return replace(
                image,
                notes=(*image.notes, interruption_note(path, image.pictures, planned.pictures)),
            )
    raise UnreadableError(f"{path.name} holds no whole picture; it may be cut short.")


class _LifReader(Reader):
    holds_file = False

    def __init__(self, path: Path, image: _Image, notes: list[str]) -> None:
        super().__init__(path)
        self._image, self.letters, self.shape = image, image.letters, image.shape
        self.dtype = np.result_type(*{one.dtype for group in image.channels for one in group})
        self.calibration = stated_steps({one.letter: one.step for one in image.dimensions})
        self.notes = [*notes, *image.notes]

    def read(self, box: Box) -> Array:
        *outer, channels, rows, columns, samples = box
        strides = tuple(one.stride for one in self._image.dimensions)
        block = np.empty(extent(box), self.dtype)
        with BoundedFile(self.path) as file:
            for channel, group in enumerate(self._image.channels[channels]):
                for sample, one in enumerate(group[samples]):
                    block[..., channel, :, :, sample] = Strided(one.dtype, strides).read(
                        file, self._image.offset + one.offset, (*outer, rows, columns)
                    )
        return block
