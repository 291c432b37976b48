"""Zeiss's CZI, by czifile. Each scene is a dataset, with its tiles stitched where they lie."""

import struct
import warnings
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import czifile
import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.axes import POSITION, UNEVEN, Step, stated_steps
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError, ignoring_damage
from napari_turbsub.io.reading.reader import Box, Reader, check_limits, extent, within
from napari_turbsub.io.reading.timing import as_kept, steady_interval

from . import Hints
from .acquisitions import BoundedFile, interruption_note
from .czi_blocks import Block, Span, listed_blocks

_IMAGE = "Metadata/Information/Image"
_ABSENT = Span(0, 1, 1)
_ATTACHMENTS_POINTER = 104  # its place in the file
_ATTACHMENT_HEAD = 288  # bytes before the content of an attachment, or of their directory
_ATTACHMENT_ENTRY = struct.Struct("<12xq20x8s80x")  # its place and its type


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    with BoundedFile(path) as file, warnings.catch_warnings():
        if file.read(10) != b"ZISRAWFILE":
            raise UnreadableError(f"{path.name} is not a CZI file.")
        warnings.filterwarnings("ignore", module="czifile")  # the notes say it, with the name
        file.seek(0)
        with czifile.CziFile(file) as czi:
            blocks, metadata = listed_blocks(czi, file), _metadata(czi, file)
            lost = _cut_off(blocks, file)
        stamps = _time_stamps(file)
    scenes = defaultdict(list)
    for block in blocks:
        if {"Y", "X"} <= block.spans.keys() and min(min(s[1:]) for s in block.spans.values()) > 0:
            scenes[block.scene].append(block)
    names = {
        scene.get("Index"): scene.get("Name")
        for scene in metadata.iterfind(f"{_IMAGE}/Dimensions/S/Scenes/Scene")
    }
    found = []
    for number, own in sorted(scenes.items()):
        finest = _finest(own)
        if whole := [block for block in finest if block.position not in lost]:
            reader = _SceneReader(path, whole, len(finest), metadata)
            if len(scenes) == 1:  # whose the stamps are is not stated
                reader.follow_clock(stamps)
            name = names.get(str(number)) or f"scene {number}" * (len(scenes) > 1)
            found.append(Dataset.of(reader, name))
    return found


def _metadata(czi: Any, file: BoundedFile) -> ElementTree.Element:
    """Empty if it is damaged: it holds only names and steps."""
    with ignoring_damage():
        if file.at(czi.header.metadata_position, 14) == b"ZISRAWMETADATA":
            with suppress(ValueError, LookupError):  # for an encoding that it misstates
                return ElementTree.fromstring(czi.metadata().rstrip("\0"))
    return ElementTree.Element("ImageDocument")


def _time_stamps(file: BoundedFile) -> Array:
    """In seconds. Empty if the file has no such attachment, or a damaged one."""
    with ignoring_damage():
        (start,) = struct.unpack("<q", file.at(_ATTACHMENTS_POINTER, 8))
        name, count = struct.unpack("<16s16xi", file.at(start, 36))
        size = count * _ATTACHMENT_ENTRY.size * (name.rstrip(b"\0") == b"ZISRAWATTDIR")
        for place, kind in _ATTACHMENT_ENTRY.iter_unpack(file.at(start + _ATTACHMENT_HEAD, size)):
            if kind.rstrip(b"\0") == b"CZTIMS":
                (count,) = struct.unpack("<4xi", file.at(place + _ATTACHMENT_HEAD, 8))
                return np.frombuffer(file.at(place + _ATTACHMENT_HEAD + 8, 8 * count), "<f8")
    return np.empty(0)


def _cut_off(blocks: list[Block], file: BoundedFile) -> set[int]:
    """The positions of the subblocks after the last whole one."""
    lost = set()
    for block in sorted(blocks, key=lambda block: -block.position):
        with suppress(UnreadableError):
            block.pixels(file)
            break
        lost.add(block.position)
    return lost


def _zoom(block: Block, letter: str) -> float:
    return block.spans[letter].stored / block.spans[letter].size


def _finest(blocks: list[Block]) -> list[Block]:
    """Without a pyramid's levels. Some modes of scanning store nothing at its nominal size."""
    if full := [one for one in blocks if all(s.size == s.stored for s in one.spans.values())]:
        return full
    finest = max(_zoom(block, "X") for block in blocks)
    return [block for block in blocks if _zoom(block, "X") > 0.9 * finest]


def _indices(block: Block, letter: str) -> range:
    span = block.spans.get(letter, _ABSENT)
    return range(span.start, span.start + span.stored)


def _without_unfinished_frame(blocks: list[Block]) -> list[Block]:
    counts = Counter(_indices(block, "T").start for block in blocks)
    last = max(counts)
    if counts.pop(last) < min(counts.values(), default=0):
        return [block for block in blocks if _indices(block, "T").start != last]
    return blocks


def _steps(metadata: ElementTree.Element, block: Block) -> dict[str, Step]:
    steps: dict[str, Step | None] = {}
    for letter in "ZYX":
        metres = metadata.findtext(f"Metadata/Scaling/Items/Distance[@Id='{letter}']/Value")
        if stated := Step.stated(metres, "m"):
            zoom = 1 if letter == "Z" else _zoom(block, letter)
            steps[letter] = replace(stated, size=stated.size * 1e6 / zoom, unit="µm")
    times = f"{_IMAGE}/Dimensions/T/Positions"
    interval = Step.stated(metadata.findtext(f"{times}/Interval/Increment"), "s")
    steps["T"] = interval
    with suppress(ValueError):
        offsets = metadata.findtext(f"{times}/List/Offsets", "").split()
        measured = steady_interval([float(offset) for offset in offsets], 1)
        steps["T"] = as_kept(interval, measured.get("T"))
    return stated_steps(steps)


class _SceneReader(Reader):
    """Its axes are any of CZI's others, such as views or phases, and then T, Z, C, Y, X and S."""

    holds_file = False

    def __init__(
        self, path: Path, blocks: list[Block], listed: int, metadata: ElementTree.Element
    ) -> None:
        super().__init__(path)
        if not any(block.is_readable for block in blocks):
            raise blocks[0].unknown_compression(path)
        blocks = _without_unfinished_frame(blocks)
        for shape in {block.shape for block in blocks}:
            check_limits(path, 0, shape)
        others = sorted({letter for block in blocks for letter in block.spans} - set("TZCYX"))
        self._outer = [*others, *"TZC"]
        check_limits(path, sum(prod(block.shape[:-3]) for block in blocks), (1,))
        self._indices = [
            sorted({index for block in blocks for index in _indices(block, letter)})
            for letter in self._outer
        ]
        # Where tiles overlap, the later one shows.
        self._planes: dict[tuple[int, ...], list[Block]] = defaultdict(list)
        for block in sorted(blocks, key=lambda block: block.tile):
            for plane in product(*(_indices(block, letter) for letter in self._outer)):
                self._planes[plane].append(block)
        areas = [self._area(block) for block in blocks]
        self._corner = [min(part.start for part in side) for side in zip(*areas)]
        sides = [
            max(part.stop for part in side) - at for side, at in zip(zip(*areas), self._corner)
        ]
        samples = 3 if any(block.samples > 1 for block in blocks) else 1
        self.shape = (*map(len, self._indices), *sides, samples)
        self.letters = POSITION * len(others) + "TZCYXS"
        self.dtype = np.result_type(*{block.dtype for block in blocks})
        if self.dtype.kind == "c":
            raise UnreadableError(f"{path.name} holds complex numbers, not intensities.")
        self.calibration = _steps(metadata, blocks[0])
        for letter, indices in zip(self._outer, self._indices):
            if indices[-1] - indices[0] >= len(indices) and letter in self.calibration:
                self.calibration[letter] = UNEVEN
        self._note_gaps(len(blocks), listed, metadata.findtext(f"{_IMAGE}/SizeT", ""))

    def follow_clock(self, stamps: Array) -> None:
        planned = self.calibration.get("T")
        if len(stamps) == self.shape[self.letters.index("T")] and planned != UNEVEN:
            measured = steady_interval(stamps, 1).get("T")
            self.calibration |= stated_steps({"T": as_kept(planned, measured)})

    def _note_gaps(self, kept: int, listed: int, stated_times: str) -> None:
        planned = listed
        with suppress(ValueError):
            planned = max(listed, kept * int(stated_times) // self.shape[self.letters.index("T")])
        if kept < planned:
            self.notes.append(interruption_note(self.path, kept, planned))
        if absent := prod(self.shape[:-3]) - len(self._planes):
            self.notes.append(f"{self.path.name} lacks {absent:,} pictures, which are left blank.")

    @staticmethod
    def _area(block: Block) -> Box:
        """Its rows and columns, in stored pixels from the stage's origin."""
        starts = {one: round(block.spans[one].start * _zoom(block, one)) for one in "YX"}
        return tuple(slice(at, at + block.spans[one].stored) for one, at in starts.items())

    def read(self, box: Box) -> Array:
        *outer, rows, columns, samples = box
        sides = zip((rows, columns), self._corner)
        region = tuple(slice(part.start + at, part.stop + at) for part, at in sides)
        return self.gathered(
            box, len(outer), lambda place: self._plane(place, region)[..., samples]
        )

    def _plane(self, place: tuple[int, ...], region: Box) -> Array:
        plane = tuple(indices[at] for indices, at in zip(self._indices, place))
        picture = np.zeros((*extent(region), self.shape[-1]), self.dtype)
        for block in self._planes.get(plane, ()):
            area = self._area(block)
            shared = tuple(
                slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(area, region)
            )
            if min(extent(shared)) > 0:
                picture[within(shared, region)] = self._part(block, plane, within(shared, area))
        return picture

    def _part(self, block: Block, plane: tuple[int, ...], area: Box) -> Array:
        """As rows, columns and one grey or red, green and blue."""
        parts = dict(zip("YX", area))
        for letter, index in zip(self._outer, plane):
            at = index - _indices(block, letter).start
            parts[letter] = slice(at, at + 1)
        box = (*(parts[letter] for letter in block.spans), slice(0, min(block.samples, 3)))
        if block.is_raw:
            with BoundedFile(self.path) as file:
                values = block.layout.read(file, block.pixels(file)[0], box)
        else:
            values = self.cached(block.position, partial(block.decoded, self.path))[box]
        sides = [list(block.spans).index(letter) for letter in "YX"]
        return np.moveaxis(values, sides, (-3, -2)).reshape(*extent(area), -1)[..., ::-1]
