"""AVI's own structure, and the uncompressed grey and Bayer frames that cameras store in it.

FFmpeg knows few of these format codes.
"""

import mmap
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.errors import UnreadableError
from napari_turbsub.io.reading.reader import FrameReader, check_limits
from napari_turbsub.io.reading.timing import steady_interval

_CHUNK = struct.Struct("<4sI")
_STREAM_HEADER = struct.Struct("<4s16x2I4xI")  # kind, scale, rate, length
_BITMAP_HEADER = struct.Struct("<4x2i2xH4s20x")  # width, height, bits, code
_KNOWN_TAG = re.compile(rb"\d\d[a-z_]{2}|ix\d\d|idx1|JUNK|LIST|RIFF")
_ROW_ALIGNMENT = 4  # bytes


class _Layout(NamedTuple):
    depth: int  # bytes in a value
    bayer: str | None = None


_BITMAP_CODES = ("", "DIB")
# As DirectShow and Video4Linux cameras name them. BY8 and BY16 are mosaics of no stated pattern.
_LAYOUTS = {
    **dict.fromkeys(("Y800", "Y8", "GREY", "GRAY", "BY8"), _Layout(1)),
    **dict.fromkeys(("Y10", "Y12", "Y14", "Y16", "BY16"), _Layout(2)),
    **{pattern: _Layout(1, pattern) for pattern in ("RGGB", "GRBG", "GBRG", "BGGR")},
    "BA81": _Layout(1, "BGGR"),
    **dict.fromkeys(("RG10", "RG12", "RG14", "RG16"), _Layout(2, "RGGB")),
    **dict.fromkeys(("BA10", "BA12", "GR14", "GR16", "BA16"), _Layout(2, "GRBG")),
    **dict.fromkeys(("GB10", "GB12", "GB14", "GB16"), _Layout(2, "GBRG")),
    **dict.fromkeys(("BG10", "BG12", "BG14", "BG16", "BYR2"), _Layout(2, "BGGR")),
}


class _Chunk(NamedTuple):
    tag: bytes
    start: int  # of its content
    size: int


@dataclass(frozen=True)
class _Stream:
    number: int
    claimed: int
    interval: float  # in seconds; 0 if not stated
    width: int
    height: int  # negative for a bitmap whose top row comes first
    bits: int
    code: str
    palette: bytes = field(repr=False)

    @property
    def layout(self) -> _Layout | None:
        if self.code in _BITMAP_CODES:
            return _Layout(1) if self.bits == 8 else None
        return _LAYOUTS.get(self.code)


def _mapped(path: Path) -> mmap.mmap:
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _chunks(content: mmap.mmap) -> Iterator[_Chunk]:
    """Lists are entered whatever size they claim, as an interrupted capture leaves that wrong."""
    at, among_frames = 0, False
    while at + _CHUNK.size <= len(content):
        tag, size = _CHUNK.unpack_from(content, at)
        start = at + _CHUNK.size
        if tag in (b"RIFF", b"LIST"):
            among_frames |= content[start : start + 4] == b"movi"
            at = start + 4
        elif start + size <= len(content) and (not among_frames or _KNOWN_TAG.fullmatch(tag)):
            yield _Chunk(tag, start, size)
            at = start + size + size % 2
            if size % 2 and _KNOWN_TAG.match(content, at - 1):  # some writers omit the padding
                at -= 1
        elif tag != b"idx1" and (found := _KNOWN_TAG.search(content, at + 1)):
            at = found.start()
        else:
            return


def _first_video(content: mmap.mmap) -> _Stream | None:
    number, header = -1, b""
    for tag, start, size in _chunks(content):
        if tag[:2].isdigit():
            break
        if tag == b"strh":
            number, header = number + 1, content[start : start + size]
        elif tag == b"strf" and header.startswith(b"vids"):
            if len(header) < _STREAM_HEADER.size or size < _BITMAP_HEADER.size:
                break
            _, scale, rate, claimed = _STREAM_HEADER.unpack_from(header)
            width, height, bits, code = _BITMAP_HEADER.unpack_from(content, start)
            name = code.decode("latin-1").strip("\0 ").upper()
            palette = content[start + _BITMAP_HEADER.size : start + size]
            interval = scale / rate if rate else 0
            return _Stream(number, claimed, interval, width, height, bits, name, palette)
    return None


def _tagged(content: mmap.mmap, stream: int) -> list[_Chunk]:
    """Without any index, which OpenDML may name after its stream."""
    own = (chunk for chunk in _chunks(content) if chunk.tag.startswith(b"%02d" % stream))
    return [chunk for chunk in own if not chunk.tag.endswith(b"ix")]


def empty_frames(path: Path, stream: int) -> int:
    """They mark where a frame was dropped or repeated. The header counts them."""
    with _mapped(path) as content:
        return sum(not chunk.size for chunk in _tagged(content, stream))


def raw_reader(path: Path) -> FrameReader | None:
    """None for any other kind of video."""
    with _mapped(path) as content:
        if content[:4] != b"RIFF" or content[8:12] != b"AVI ":
            return None
        stream = _first_video(content)
        if stream is None or stream.layout is None:
            return None
        check_limits(path, 0, (abs(stream.height), stream.width))
        chunks = _tagged(content, stream.number)
    if any(chunk.tag.endswith(b"pc") for chunk in chunks):  # FFmpeg follows a changing palette
        return None
    return _RawReader(path, stream, stream.layout, chunks)


def _colours(palette: bytes) -> Array | None:
    """A table of greys or of RGB; None where the palette says nothing."""
    entries = np.frombuffer(palette, np.uint8, min(len(palette) // 4, 256) * 4).reshape(-1, 4)
    table = np.zeros((256, 3), np.uint8)
    table[: len(entries)] = entries[:, 2::-1]
    if not table.any():
        return None
    return table[:, 0] if (table == table[:, :1]).all() else table


class _RawReader(FrameReader):
    holds_file = False

    def __init__(self, path: Path, stream: _Stream, layout: _Layout, chunks: list[_Chunk]) -> None:
        super().__init__(path)
        self._frames = [chunk for chunk in chunks if chunk.size]
        if not self._frames:
            raise UnreadableError(f"{path.name} holds no whole frame; the capture was cut short.")
        height, width = abs(stream.height), stream.width
        room = mode(chunk.size for chunk in self._frames) // height  # for a row
        depth = 2 if stream.bits > 8 and room >= 2 * width else layout.depth
        if not width * depth <= room < 2 * width * depth + _ROW_ALIGNMENT:
            raise UnreadableError(
                f"{path.name} has a damaged header: its frames are not {height}×{width} values "
                f"of {8 * depth} bits."
            )
        padded = width * depth + -width * depth % _ROW_ALIGNMENT
        self._row_bytes = padded if room >= padded else width * depth
        is_bitmap = stream.code in _BITMAP_CODES  # any other has its top row first
        self._bottom_up = is_bitmap and stream.height > 0
        self._colours = _colours(stream.palette) if is_bitmap else None
        colours = () if self._colours is None else self._colours.shape[1:]
        self.describe(len(self._frames), (height, width, *colours), np.dtype(f"u{depth}"))
        self.bayer = layout.bayer
        times = [number for number, chunk in enumerate(chunks) if chunk.size]
        self.calibration = steady_interval(times, stream.interval, stream.interval)
        if stream.claimed not in (len(chunks), len(self._frames)):
            self.notes.append(
                f"{path.name} claims {stream.claimed} frames, but holds {len(self._frames)} whole "
                "ones. Using those."
            )

    def frame(self, index: int) -> Array:
        chunk, (height, width) = self._frames[index], self.shape[1:3]
        stored = np.fromfile(self.path, np.uint8, chunk.size, offset=chunk.start)
        if len(stored) < height * self._row_bytes:
            raise UnreadableError("it is too short")
        rows = stored[: height * self._row_bytes].reshape(height, -1)
        values = rows[:, : width * self.dtype.itemsize].view(self.dtype.newbyteorder("<"))
        values = values[::-1] if self._bottom_up else values
        return values if self._colours is None else np.asarray(self._colours[values])
