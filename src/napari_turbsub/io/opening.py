"""Choosing a reader for a path."""

import os
import warnings
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path

from napari_turbsub.checks import one_of

from . import endings
from .bayer import PATTERNS, SMALLEST_MOSAIC
from .errors import UnreadableError, reading
from .formats.arrays import ZarrReader, is_zarr, npy_reader
from .formats.folder import FolderReader, in_natural_order, pictures_in
from .formats.ser import SerReader
from .reader import NotAStackError, Reader
from .stack import Stack

PathLike = str | os.PathLike[str]


class MissingFileError(ValueError, FileNotFoundError):
    pass


def as_path(path: PathLike) -> Path:
    """pathlib would follow links, and refuse a name that only starts with a tilde."""
    return Path(os.path.abspath(os.path.expanduser(path)))  # noqa: PTH100, PTH111


def open_stack(
    path: PathLike | Sequence[PathLike], *, bayer: str | None = None, byte_order: str | None = None
) -> Stack:
    """Open a recording lazily, as an array of (T, H, W) or (T, H, W, 3).

    A microscope's file keeps its further axes, as (T, Z, C, H, W). What is skipped is named in a
    warning, and in the stack's `notes`.

    Parameters
    ----------
    path
        SER, video, FITS, TIFF, .npy or zarr; a folder of pictures; or a list of pictures.
    bayer
        The sensor's pattern, such as "RGGB", or "none" to keep the mosaic. None goes by the file.
    byte_order
        "little" or "big", for a 16-bit SER file. None takes the one that gives a smooth picture.
    """
    stack = open_quietly(path, bayer, byte_order)
    for note in stack.notes:
        warnings.warn(note, stacklevel=2)
    return stack


def open_quietly(
    path: PathLike | Sequence[PathLike], bayer: str | None = None, byte_order: str | None = None
) -> Stack:
    bayer = bayer.upper() if isinstance(bayer, str) else bayer
    one_of("bayer", bayer, (None, *PATTERNS, "NONE"))
    one_of("byte_order", byte_order, (None, "little", "big"))
    given = [path] if isinstance(path, str | os.PathLike) else path
    paths = tuple(map(as_path, given))
    if not paths:
        raise ValueError("No files were given.")
    for one in paths:
        if not one.exists():
            raise MissingFileError(f"{one} does not exist.")
    name = paths[0].name
    with reading(paths[0]):
        reader = _reader(paths, byte_order)
    if reader.count < 2:
        found = "a single picture" if reader.count else "no whole frame"
        raise NotAStackError(
            " ".join([f"{name} holds {found}; a stack needs at least two frames.", *reader.notes])
        )
    pattern = None if bayer == "NONE" else bayer or reader.bayer
    if pattern and (len(reader.shape) != 2 or min(reader.shape) < SMALLEST_MOSAIC):
        raise ValueError(f"{name} has frames of shape {reader.shape}, which are no Bayer mosaic.")
    changed = tuple(one.stat().st_mtime_ns for one in paths)
    return Stack(reader, pattern, partial(_reopened, paths, bayer, byte_order, changed))


@lru_cache(maxsize=2)
def _reopened(
    paths: tuple[Path, ...], bayer: str | None, byte_order: str | None, changed: tuple[int, ...]
) -> Stack:
    """A worker opens a file once, not once for each task, and again if its time has `changed`."""
    return open_quietly(paths, bayer, byte_order)


def _reader(paths: tuple[Path, ...], byte_order: str | None) -> Reader:
    path, ending = paths[0], paths[0].suffix.lower()
    if len(paths) > 1:
        return FolderReader(path.parent, in_natural_order(list(paths)))
    if path.is_dir():
        return ZarrReader(path) if is_zarr(path) else FolderReader(path, pictures_in(path))
    if not path.stat().st_size:
        raise UnreadableError(f"{path.name} is empty.")
    if ending == ".ser":
        return SerReader(path, byte_order)
    if ending == ".npy":
        return npy_reader(path)
    # These three are slow to import.
    if ending in endings.VIDEO:
        from .formats.video import VideoReader

        return VideoReader(path)
    if ending in endings.FITS:
        from .formats.fits import FitsReader

        return FitsReader(path)
    if ending in endings.TIFF:
        from .formats.tiff import TiffReader

        return TiffReader(path)
    if ending in endings.PICTURES:
        raise NotAStackError(
            f"{path.name} is a single picture. Open the folder that holds the frames."
        )
    known = ", ".join(sorted(endings.STACKS))
    raise NotAStackError(
        f"{path.name} is in no known format. Open a folder of pictures, or {known}."
    )
