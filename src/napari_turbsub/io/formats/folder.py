"""A folder of pictures, one for each frame."""

import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from PIL import Image

from napari_turbsub.frames.source import Array
from napari_turbsub.io.endings import FITS, PICTURES, STACKS, TIFF
from napari_turbsub.io.errors import UnreadableError, is_damage, is_refusal
from napari_turbsub.io.reader import FrameCache, NotAStackError, Reader, check_limits, some_names

_LOSSY = (".jpg", ".jpeg", ".webp")
_JPEG_END = b"\xff\xd9"
_JPEG_TRAILER_BYTES = 4096  # cameras put padding after the end marker


class _Kind(NamedTuple):
    """What the pictures of one stack share."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class _Picture(NamedTuple):
    pixels: Array
    bayer: str | None


def pictures_in(folder: Path) -> list[Path]:
    """In natural order, without hidden files and other strays."""
    files = [p for p in folder.iterdir() if not p.name.startswith(".") and p.is_file()]
    pictures = [path for path in files if path.suffix.lower() in PICTURES | TIFF | FITS]
    if not pictures:
        others = sorted(path.name for path in files if path.suffix.lower() in STACKS)
        advice = f" Open one of its recordings instead: {some_names(others, 3)}." if others else ""
        raise NotAStackError(f"The folder {folder.name} holds no pictures.{advice}")
    return in_natural_order(pictures)


def in_natural_order(paths: list[Path]) -> list[Path]:
    def key(path: Path) -> tuple[list[int | str], str]:
        parts = re.split(r"(\d+)", path.stem.casefold())
        return [int(part) if place % 2 else part for place, part in enumerate(parts)], path.name

    return sorted(paths, key=key)


class FolderReader(Reader):
    def __init__(self, folder: Path, files: list[Path]) -> None:
        super().__init__(folder)
        kinds, unreadable = {}, {}
        if len({path.stem for path in files}) < len(files):
            # Some programs save a preview beside each frame.
            endings = Counter(path.suffix.lower() for path in files)
            best = max(endings, key=lambda ending: (endings[ending], ending not in _LOSSY))
            if endings[best] == len({path.stem for path in files}):
                self.notes.append(f"The frames come in several formats; using the {best} files.")
                files = [path for path in files if path.suffix.lower() == best]
        for path in files:
            try:
                kinds[path] = _kind(path)
            except Exception as error:
                if not (is_refusal(error, path) or is_damage(error)):
                    raise
                unreadable[path.name] = error
        if not kinds:
            name, error_of_first = next(iter(unreadable.items()))
            raise UnreadableError(
                f"No picture in {folder.name} can be used. {name}: {error_of_first}"
            )
        usual = Counter(kinds.values()).most_common(1)[0][0]
        self.files = [path for path, kind in kinds.items() if kind == usual]
        odd = [path.name for path, kind in kinds.items() if kind != usual]
        for names, why in (
            (list(unreadable), "unreadable as one picture"),
            (odd, "another size or type"),
        ):
            if names:
                self.notes.append(f"Skipped ({why}): {some_names(names)}.")
        first, self.bayer = _picture(self.files[0])
        self.count, self.shape, self.dtype = len(self.files), first.shape, first.dtype
        self.calibration = getattr(_single(self.files[0]), "calibration", {})
        self._cache = FrameCache()

    def frame(self, index: int) -> Array:
        return self._cache.get(index, self._decoded)

    def _decoded(self, index: int) -> Array:
        path = self.files[index]
        frame = _picture(path).pixels
        if frame.shape != self.shape or not np.can_cast(frame.dtype, self.dtype):
            raise UnreadableError(f"{path.name} is not what its header says")
        return frame.astype(self.dtype, copy=False)


def _single(path: Path) -> Reader | None:
    """The reader of a TIFF or FITS picture; None for the everyday formats."""
    reader: Reader
    if path.suffix.lower() in FITS:
        from .fits import FitsReader

        reader = FitsReader(path, picture=True)
    elif path.suffix.lower() in TIFF:
        from .tiff import TiffReader

        reader = TiffReader(path, picture=True)
    else:
        return None
    if reader.count != 1:
        raise UnreadableError(f"it holds {reader.count} frames, so open it on its own.")
    return reader


def _kind(path: Path) -> _Kind:
    """Size and type, from as little of the file as shows that it is whole."""
    if reader := _single(path):
        return _Kind(reader.shape, reader.dtype.newbyteorder("="))
    with Image.open(path) as image:
        check_limits(path, 1, image.size)
        grey, deep = _is_grey(image.mode), image.mode.startswith("I") or ";16" in str(image.tile)
        unended = (
            image.format == "JPEG" and _JPEG_END not in path.read_bytes()[-_JPEG_TRAILER_BYTES:]
        )
        if unended or image.format in ("BMP", "PPM"):  # these two have nothing to verify
            image.load()
        else:
            image.verify()
        shape = (image.height, image.width) if grey else (image.height, image.width, 3)
        return _Kind(shape, np.dtype("u2" if deep else "u1"))


def _is_grey(mode: str) -> bool:
    return mode in ("1", "L", "LA") or mode.startswith("I")


def _picture(path: Path) -> _Picture:
    if reader := _single(path):
        return _Picture(np.array(reader.frame(0), reader.dtype.newbyteorder("=")), reader.bayer)
    # Pillow would drop the low byte of 16-bit colour, and OpenCV cannot open every path itself.
    pixels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise UnreadableError(f"{path.name} does not decode")
    with Image.open(path) as image:
        pixels = np.atleast_3d(pixels)
        channels = 0 if _is_grey(image.mode) else [2, 1, 0] if pixels.shape[2] > 2 else [0, 0, 0]
    return _Picture(np.ascontiguousarray(pixels[..., channels]), None)
