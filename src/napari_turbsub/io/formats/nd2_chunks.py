"""The named chunks of an ND2 file. nd2 does not tell which frames a file lacks, and gives zeros."""

import io
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path

from napari_turbsub.io.reading.errors import UnreadableError

from .acquisitions import BoundedFile

MAGIC = b"\xda\xce\xbe\x0a"

_HEADER = struct.Struct("<4sIQ")  # the magic, and the lengths of the name and of the data
_PLACE = struct.Struct("<QQ")  # an offset and a length
_FIRST_CHUNK_BYTES = 112  # it holds the version
_MAP_NAME = b"ND2 FILEMAP SIGNATURE NAME 0001!"
_MAP_END = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_LONGEST_NAME = 256
_ALIGNMENT = 4096


def chunk_offsets(file: BoundedFile) -> dict[bytes, int]:
    """By name, from the map at the end. An acquisition that crashed has none, and is searched."""
    try:
        return dict(_mapped(file))
    except (ValueError, struct.error):
        return dict(_searched(file))


def locate(file: BoundedFile, offset: int, name: bytes) -> tuple[int, int]:
    """The start and the length of a chunk's data."""
    magic, name_length, length = _HEADER.unpack(file.at(offset, _HEADER.size))
    if magic != MAGIC or file.at(offset + _HEADER.size, len(name)) != name:
        raise UnreadableError(f"{Path(file.name).name} has a damaged chunk at byte {offset:,}.")
    return offset + _HEADER.size + name_length, length


def _mapped(file: BoundedFile) -> Iterator[tuple[bytes, int]]:
    offset = int.from_bytes(file.at(file.size - 8, 8), "little")
    entries, start = file.at(*locate(file, offset, _MAP_NAME)), 0
    while (name := entries[start : entries.index(b"!", start) + 1]) != _MAP_END:
        yield name, _PLACE.unpack_from(entries, start + len(name))[0]
        start += len(name) + _PLACE.size


def _searched(file: BoundedFile) -> Iterator[tuple[bytes, int]]:
    offset = 0
    while offset + _HEADER.size <= file.size:
        magic, name_length, length = _HEADER.unpack(file.at(offset, _HEADER.size))
        end = offset + _HEADER.size + name_length + length
        if magic == MAGIC and end <= file.size:
            yield file.read(min(name_length, _LONGEST_NAME)).partition(b"!")[0] + b"!", offset
            offset = end
        else:
            offset += _ALIGNMENT - offset % _ALIGNMENT


def file_of(original: BoundedFile, chunks: Mapping[bytes, bytes]) -> bytes:
    """A sound ND2 file, of the original's version, that holds only these chunks."""
    copy, entries = io.BytesIO(), b""
    copy.write(original.at(0, _FIRST_CHUNK_BYTES))
    for name, data in chunks.items():
        entries += name + _PLACE.pack(copy.tell(), len(data))
        copy.write(_chunk(name, data))
    copy.write(_chunk(_MAP_NAME, entries + _MAP_END + struct.pack("<Q", copy.tell())))
    return copy.getvalue()


def _chunk(name: bytes, data: bytes) -> bytes:
    return _HEADER.pack(MAGIC, len(name), len(data)) + name + data
