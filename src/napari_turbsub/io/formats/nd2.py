"""Nikon's ND2, by nd2: nested loops, with a chunk of interleaved channels for each turn."""

import re
import threading
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import nd2
import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.axes import POSITION, UNSTATED, Step, remedy, stated_steps
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError, ignoring_damage, interpreting, reading
from napari_turbsub.io.reading.reader import Box, Reader, check_limits
from napari_turbsub.io.reading.timing import as_kept, steady_interval

from . import Hints
from .acquisitions import BoundedFile, Strided, interruption_note
from .nd2_chunks import MAGIC, chunk_offsets, file_of, locate

_LEGACY_MAGIC = b"\x00\x00\x00\x0c"  # the first version is a JPEG 2000 container
_LETTER_OF_LOOP = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z"}
_FRAME_NAME = re.compile(rb"ImageDataSeq\|(\d{1,9})!")
_ATTRIBUTES = (b"ImageAttributesLV!", b"ImageAttributes!")  # as of versions 3 and 2
_PICTURE = (b"ImageMetadataSeqLV|0!", b"ImageMetadataSeq|0!")
_EXPERIMENT = (b"ImageMetadataLV!", b"ImageMetadata!")
_TIME_BYTES = 8  # a frame's chunk starts with its time in milliseconds
_TIMES = b"CustomData|AcqTimesCache!"
_ALONG_TIME_OR_Z = (2, 3)  # what a picture's axis may run along, other than X and Y


class _Loop(NamedTuple):
    letter: str
    size: int
    step: Step | None = None


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    with BoundedFile(path) as file:
        magic = file.read(len(MAGIC))
        if magic not in (MAGIC, _LEGACY_MAGIC):
            raise UnreadableError(f"{path.name} is not an ND2 file.")
        return [Dataset.of(_Nd2Reader(path, file) if magic == MAGIC else _LegacyReader(path))]


def _loops(experiment: list[Any]) -> list[_Loop]:
    """The slowest first."""
    loops = []
    for loop in experiment:
        letter, step = _LETTER_OF_LOOP.get(loop.type, POSITION), None
        with suppress(TypeError):
            if letter == "Z":
                step = Step.stated(abs(loop.parameters.stepUm), "µm")
                step = step and replace(step, runs_back=not loop.parameters.bottomToTop)
            elif letter == "T":
                phases = getattr(loop.parameters, "periods", [loop.parameters])
                if len(periods := {phase.periodMs for phase in phases}) == 1:
                    step = Step.stated(periods.pop() / 1000, "s")
        loops.append(_Loop(letter, int(loop.count), step))
    return loops


def _as_acquired(loops: list[_Loop], count: int) -> list[_Loop]:
    """The whole turns among the first `count` chunks."""
    if not loops:
        return [_Loop(UNSTATED, count)]
    slowest, *others = loops
    turns = count // prod(loop.size for loop in others)
    if not turns:
        return [slowest._replace(size=1), *_as_acquired(others, count)]
    # A time-lapse that runs for a duration may outlast its estimated count.
    size = turns if slowest.letter == "T" else min(turns, slowest.size)
    return [slowest._replace(size=size), *others]


class _LoopReader(Reader):
    """Its axes are the loops, and then C, Y, X and S."""

    def describe(self, attributes: Any, loops: list[_Loop]) -> None:
        components, channels = attributes.componentCount, attributes.channelCount or 1
        samples = 3 if components == 3 * channels else 1
        frame = (components // samples, attributes.heightPx, attributes.widthPx, samples)
        check_limits(self.path, prod(loop.size for loop in loops), frame)
        self.shape = (*(loop.size for loop in loops), *frame)
        self.letters = "".join(loop.letter for loop in loops) + "CYXS"
        kind = "f" if attributes.pixelDataType == "float" else "u"
        self.dtype = np.dtype(f"<{kind}{attributes.bitsPerComponentInMemory // 8}")
        self.calibration = stated_steps({loop.letter: loop.step for loop in loops})

    def part_of_frame(self, number: int, box: Box) -> Array:
        raise NotImplementedError

    def read(self, box: Box) -> Array:
        def read_one(place: tuple[int, ...]) -> Array:
            number = int(np.ravel_multi_index(place, self.shape[:-4]))
            return self.part_of_frame(number, box[-4:])

        return self.gathered(box, len(box) - 4, read_one)


class _Nd2Reader(_LoopReader):
    holds_file = False

    def __init__(self, path: Path, file: BoundedFile) -> None:
        super().__init__(path)
        offsets = chunk_offsets(file)
        named = ((_FRAME_NAME.fullmatch(name), offset) for name, offset in offsets.items())
        self._frames = {int(match[1]): offset for match, offset in named if match}
        if not offsets.keys() & _ATTRIBUTES or not self._frames:
            raise UnreadableError(
                f"{path.name} lacks its frames or the record of their size; it may be cut short."
            )
        with _header(path, file, offsets, _ATTRIBUTES + _PICTURE) as header:
            attributes = header.attributes
            name = _PICTURE[header.version < (3, 0)].decode()[:-1]  # a file may hold both
            picture = header.unstructured_metadata(strip_prefix=False, include={name})[name]
        with interpreting(path):
            self.describe(attributes, self._acquired_loops(file, offsets))
            self._describe_chunks(attributes)
            picture = picture.get("SLxPictureMetadata", picture)
            self.calibration |= _pixel_steps(picture)
            if aspect := Step.bare(picture.get("dAspect")):
                self.notes.append(
                    f"{path.name} gives its pixels an aspect of {aspect.size:g}, which the steps "
                    "along Y and X do not include."
                )
        if "T" in self.letters and _TIMES in offsets:
            with ignoring_damage():
                self._follow_clock(file.at(*locate(file, offsets[_TIMES], _TIMES)))

    def _acquired_loops(self, file: BoundedFile, offsets: dict[bytes, int]) -> list[_Loop]:
        loops = []
        try:
            with _header(self.path, file, offsets, _EXPERIMENT) as header:
                loops = _loops(header.experiment)
        except UnreadableError:
            self.notes.append(
                f"The record of the loops in {self.path.name} is damaged, so its pictures are "
                f"taken in the order stored. For planes, give {remedy('planes=their number')}."
            )
        planned = prod(loop.size for loop in loops)
        check_limits(self.path, planned, (1,))
        most = max(planned, len(self._frames))
        count = 1 + max(number for number in self._frames if number < most)
        loops = _as_acquired(loops, count)
        kept = prod(loop.size for loop in loops)
        if kept < most:
            self.notes.append(interruption_note(self.path, kept, most))
        return loops

    def _describe_chunks(self, attributes: Any) -> None:
        channels, _, width, samples = self.shape[-4:]
        value, row = self.dtype.itemsize, int(attributes.widthBytes)
        pixel = channels * samples * value
        if not 0 <= row - width * pixel < 64:  # rows are padded to a few bytes
            raise UnreadableError(f"{self.path.name} is damaged: its row sizes do not agree.")
        if attributes.compressionType == "lossy":
            raise UnreadableError(f"{self.path.name} has lossy compression, which nd2 cannot read.")
        self._compressed = attributes.compressionType == "lossless"
        self._layout = Strided(self.dtype, (samples * value, row, pixel, value))
        self._frame_bytes = self._layout.span(self.shape[-4:])

    def _follow_clock(self, data: bytes) -> None:
        """The period that was set may be zero, for as fast as possible, or too short to keep."""
        axis = self.letters.index("T")
        stride = prod(self.shape[axis + 1 : -4])
        times = np.frombuffer(data, "<f8", len(data) // 8)[::stride][: self.shape[axis]]
        measured = steady_interval(times, 1 / 1000).get("T")  # a converted file may have no times
        self.calibration |= stated_steps({"T": as_kept(self.calibration.get("T"), measured)})

    def part_of_frame(self, number: int, box: Box) -> Array:
        # Colours are stored as blue, green and red.
        samples, last = box[-1], self.shape[-1]
        box = (*box[:-1], slice(last - samples.stop, last - samples.start))
        if self._compressed:
            data = self.cached(number, lambda: self._inflated(number))
            return self._layout.view(data, box)[..., ::-1].copy()
        with BoundedFile(self.path) as file:
            start, length = self._pixels(file, number)
            self._check_length(length)
            return self._layout.read(file, start, box)[..., ::-1]

    def _pixels(self, file: BoundedFile, number: int) -> tuple[int, int]:
        if number not in self._frames:
            raise UnreadableError(f"{self.path.name} lacks picture {number}.")
        start, length = locate(file, self._frames[number], b"ImageDataSeq|%d!" % number)
        return start + _TIME_BYTES, length - _TIME_BYTES

    def _inflated(self, number: int) -> Array:
        with BoundedFile(self.path) as file:
            data = file.at(*self._pixels(file, number))
        # Room to spare lets zlib reach its checksum.
        data = zlib.decompressobj().decompress(data, 2 * self._frame_bytes + 64)
        self._check_length(len(data))
        return np.frombuffer(data, np.uint8)

    def _check_length(self, length: int) -> None:
        if length < self._frame_bytes:
            raise UnreadableError(f"{self.path.name} holds too few bytes for a picture.")


@contextmanager
def _header(
    path: Path, file: BoundedFile, offsets: dict[bytes, int], names: tuple[bytes, ...]
) -> Iterator[Any]:
    """nd2 sees only these chunks, so neither damage to others nor a lost map can stop it."""
    chunks = {name: file.at(*locate(file, offsets[name], name)) for name in offsets.keys() & names}
    with TemporaryDirectory() as folder:  # nd2 0.10 cannot read from memory
        copy = Path(folder, path.name)
        copy.write_bytes(file_of(file, chunks))
        with nd2.ND2File(copy) as header, interpreting(path), reading(path):
            yield header


def _pixel_steps(picture: dict[str, Any]) -> dict[str, Step]:
    """nd2's own voxel size is 1 where the objective was never calibrated."""
    step = Step.stated(picture.get("dCalibration"), "µm") if picture.get("bCalibrated") else None
    spatial = [one for one in "YX" if picture.get(f"ePicture{one}Axis") not in _ALONG_TIME_OR_Z]
    return stated_steps(dict.fromkeys(spatial, step))


class _LegacyReader(_LoopReader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file, self._lock = nd2.ND2File(path), threading.Lock()
        weakref.finalize(self, self._file.close)
        with interpreting(path):
            attributes, loops = self._file.attributes, _loops(self._file.experiment)
            self.describe(attributes, loops or [_Loop(UNSTATED, attributes.sequenceCount)])
        with ignoring_damage():
            if (size := self._file.voxel_size().x) != 1:  # nd2's placeholder
                self.calibration |= stated_steps(dict.fromkeys("YX", Step.stated(size, "µm")))

    def part_of_frame(self, number: int, box: Box) -> Array:
        return self.cached(number, lambda: self._decoded(number))[box].copy()

    def _decoded(self, number: int) -> Array:
        with self._lock, interpreting(self.path):
            return np.reshape(self._file.read_frame(number), self.shape[-4:])
