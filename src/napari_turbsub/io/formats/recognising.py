"""Which of our modules reads a file: by its ending, or by its content if that is not known."""

import re
from pathlib import Path

from napari_turbsub.io.reading import endings

_BY_ENDING = {
    **dict.fromkeys(endings.PICTURES, "pictures"),
    **dict.fromkeys(endings.TIFF, "tiff"),
    **dict.fromkeys(endings.FITS, "fits"),
    **dict.fromkeys(endings.VIDEO, "video"),
    **dict.fromkeys(endings.HDF5, "hdf5"),
    **{f".{name}": name for name in ("ser", "npy", "nd2", "czi", "lif")},
}
_HEAD_BYTES = 4104
_STARTS = {
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "fits": rb"SIMPLE  =",
    "hdf5": rb"(|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n",  # MATLAB's has a text first
    "npy": rb"\x93NUMPY",
    "nd2": rb"\xda\xce\xbe\x0a",
    "czi": rb"ZISRAWFILE",
    "lif": rb"\x70\0\0\0....\x2a",
    "ser": rb"LUCAM-RECORDER|INDI-RECORDER",
    "pictures": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|BM....\0\0\0\0|P[2356]\s+[#\d]",
    "video": (
        rb"RIFF....AVI |....(ftyp|moov|mdat|wide)|\x1a\x45\xdf\xa3"  # AVI, MP4, Matroska
        rb"|\0\0\x01\xba|(\x47.{187}){4}|(....\x47.{187}){4}"  # MPEG programs, transport streams
        rb"|\x30\x26\xb2\x75|FLV\x01|OggS|\x06\x0e\x2b\x34|YUV4MPEG2"  # ASF, FLV, Ogg, MXF, Y4M
    ),
    "zarr": rb"PK\x03\x04",  # if the archive turns out to hold a store
}


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in endings.ZARR_HEADERS)


def module_for(path: Path) -> str | None:
    if is_zarr(path):
        return "zarr"
    if (module := _BY_ENDING.get(path.suffix.lower())) or not path.is_file():
        return module
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return next((name for name, start in _STARTS.items() if re.match(start, head, re.DOTALL)), None)
