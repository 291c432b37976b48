"""The subblocks of a CZI file, alike for czifile's interfaces of 2019 and of 2026."""

import struct
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any, NamedTuple, Self

import imagecodecs
import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.errors import UnreadableError, ignoring_damage, interpreting

from .acquisitions import BoundedFile, Strided

_SUBBLOCK = "ZISRAWSUBBLOCK"
# The segment's name, the lengths of the metadata and the pixels, and the number of dimensions.
_HEADER = struct.Struct("<16s16xi4xq28xi")
_ENTRY_START, _SHORTEST_ENTRY = 48, 240
_RAW, _JPEG, _LZW, _LOSSLESS_JPEG, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = range(7)
_SYSTEM_RAW = 1000  # and above


class Span(NamedTuple):
    start: int
    size: int
    stored: int  # fewer in a pyramid's level


class Block(NamedTuple):
    position: int
    scene: int
    tile: int
    spans: dict[str, Span]  # by CZI's letters, the slowest first
    samples: int
    dtype: np.dtype[Any]
    compression: int

    @classmethod
    def of(cls, entry: Any) -> Self:
        letters = entry.dims if hasattr(entry, "dims") else entry.axes
        spans = dict(zip(letters[:-1], map(Span, entry.start, entry.shape, entry.stored_shape)))
        scene = spans.pop("S").start if "S" in spans else getattr(entry, "scene_index", 0)
        return cls(
            entry.file_position,
            max(scene, 0),
            max(entry.mosaic_index or 0, 0),
            spans,
            entry.shape[-1],
            _dtype(entry),
            int(entry.compression),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return (*(span.stored for span in self.spans.values()), self.samples)

    @property
    def nbytes(self) -> int:
        return prod(self.shape) * self.dtype.itemsize

    @property
    def layout(self) -> Strided:
        shape, value = self.shape, self.dtype.itemsize
        return Strided(self.dtype, tuple(value * prod(shape[n + 1 :]) for n in range(len(shape))))

    @property
    def is_raw(self) -> bool:
        return self.compression == _RAW or self.compression >= _SYSTEM_RAW

    @property
    def is_readable(self) -> bool:
        return self.is_raw or _RAW < self.compression <= _ZSTD_WITH_HEADER

    def pixels(self, file: BoundedFile) -> tuple[int, int]:
        """Their start and their length in the file."""
        name, metadata, length, dimensions = _HEADER.unpack(file.at(self.position, _HEADER.size))
        entry = max(32 + 20 * dimensions, _SHORTEST_ENTRY)
        start = self.position + _ENTRY_START + entry + metadata
        is_whole = start + length <= file.size and length >= self.nbytes * self.is_raw
        # A system's own format can be taken for plain pixels only if it is just their size.
        is_whole &= self.compression < _SYSTEM_RAW or length == self.nbytes
        if not (name.startswith(_SUBBLOCK.encode()) and metadata >= 0 and is_whole):
            raise UnreadableError(
                f"{Path(file.name).name} has a damaged subblock at byte {self.position:,}."
            )
        return start, length

    def decoded(self, path: Path) -> Array:
        """With colours as blue, green and red. The czifile of 2019 knows no Zstandard."""
        with BoundedFile(path) as file:
            data = file.at(*self.pixels(file))
        values: bytes | bytearray
        with interpreting(path):
            if len(data) == self.nbytes:  # ZEN stores as it is what does not compress
                values = data
            elif self.compression in (_JPEG, _LOSSLESS_JPEG, _JPEG_XR):
                return self._picture(data)
            elif self.compression == _LZW:
                values = imagecodecs.lzw_decode(data, out=self.nbytes)
            elif self.compression == _ZSTD:
                values = imagecodecs.zstd_decode(data, out=self.nbytes)
            elif self.compression == _ZSTD_WITH_HEADER:
                values = imagecodecs.zstd_decode(data[data[0] :], out=self.nbytes)
                if data[:2] == b"\x03\x01" and data[2] & 1 and self.dtype.itemsize == 2:
                    # All the low bytes come before all the high bytes.
                    values = np.frombuffer(values, np.uint8).reshape(2, -1).T.tobytes()
            else:
                raise self.unknown_compression(path)
            return np.frombuffer(values, self.dtype).reshape(self.shape)

    def _picture(self, data: bytes) -> Array:
        is_xr = self.compression == _JPEG_XR
        decode = imagecodecs.jpegxr_decode if is_xr else imagecodecs.jpeg8_decode
        shape = (self.spans["Y"].stored, self.spans["X"].stored, self.samples)
        # Given its output, a decoder allocates nothing for a size that its stream claims.
        out = np.empty(shape if self.samples > 1 else shape[:2], self.dtype)
        picture = decode(data, out=out).reshape(self.shape)
        return picture[..., [2, 1, 0, 3][: self.samples]] if self.samples > 1 else picture

    def unknown_compression(self, path: Path) -> UnreadableError:
        return UnreadableError(
            f"{path.name} has CZI compression {self.compression}, which cannot be read. "
            "Save it uncompressed, or with Zstandard or JPEG XR."
        )


def _dtype(entry: Any) -> np.dtype[Any]:
    if getattr(entry.pixel_type, "name", None) == "UNKNOWN":  # which czifile 2026 takes for bytes
        raise ValueError(f"unknown pixel type {entry.pixel_type.value}")
    dtype: np.dtype[Any] = np.dtype(entry.dtype).base
    return np.dtype("<f8") if dtype == "<i8" else dtype  # czifile 2019 mistakes Gray64Float


def listed_blocks(czi: Any, file: BoundedFile) -> list[Block]:
    """From the directory. An acquisition that crashed has none, and is searched."""
    entries = []
    with ignoring_damage():
        # czifile would search by itself, and can then go round in circles.
        if file.at(czi.header.directory_position, 15) == b"ZISRAWDIRECTORY":
            entries = czi.subblock_directory
    if not entries or czi.header.update_pending:
        entries = max(entries, list(_searched(czi, file)), key=len)
    with interpreting(Path(file.name)):
        return [Block.of(one) for one in entries if one.file_part in (0, czi.header.file_part)]


def _searched(czi: Any, file: BoundedFile) -> Iterator[Any]:
    reached = -1
    with ignoring_damage():
        for segment in czi.segments():
            if file.tell() <= reached:
                return
            reached = file.tell()
            if getattr(segment, "SID", None) == _SUBBLOCK:
                yield segment.directory_entry
