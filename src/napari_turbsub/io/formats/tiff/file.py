"""A TIFF file's pages: where their pixels lie, and reading a part of one."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.cache import Cache, Stamp, stamp_of
from napari_turbsub.io.reading.errors import UnreadableError, interpreting
from napari_turbsub.io.reading.reader import Box, check_limits, extent, within

Directory = Any  # tifffile's TiffPage: a page's tags, and its decoder


def open_tiff(path: Path) -> tifffile.TiffFile:
    # tifffile can guess the places of ScanImage's pages, but may lose the last. Only huge files
    # need that, as their own offsets overflow.
    guessing = {} if path.stat().st_size >= 2**31 else {"is_scanimage": False}
    try:
        return tifffile.TiffFile(path, **guessing)
    except tifffile.TiffFileError as error:
        raise UnreadableError(
            f"{path.name} is not a TIFF file, or is damaged ({error})."
        ) from error


@dataclass(frozen=True)
class Page:
    """Its pixels lie in segments, which are strips or tiles. The directory may be a like page's."""

    path: Path
    stamp: Stamp
    directory: Directory
    offsets: Sequence[int]
    lengths: Sequence[int]
    jpeg_tables: bytes | None = None

    @property
    def is_whole(self) -> bool:
        ends = [offset + length for offset, length in zip(self.offsets, self.lengths)]
        return bool(ends) and max(ends) <= self.stamp.size

    @property
    def is_raw(self) -> bool:
        """Whether the pixels lie in the file just as in memory."""
        span = self.offsets[-1] + self.lengths[-1] - self.offsets[0]
        in_order = len(self.offsets) == 1 or span == self.directory.nbytes
        return bool(self.directory.is_final and in_order)

    def later(self, count: int) -> "Page":
        """The page that is this many further on, in a file that stores them back to back."""
        size = self.directory.nbytes
        return Page(self.path, self.stamp, self.directory, [self.offsets[0] + count * size], [size])

    def read(self, box: Box, cache: Cache) -> Array:
        """`box` is on tifffile's five axes: separate samples, depth, rows, columns and samples."""
        if not self.is_whole:
            raise UnreadableError(f"it lies beyond the end of {self.path.name}")
        if self.is_raw:
            return self._raw(box)
        shaped, segment = self.directory.shaped, self._segment_shape()
        spans = [range(part.start // n, -(-part.stop // n)) for part, n in zip(box, segment)]
        grid = [-(-size // n) for size, n in zip(shaped, segment)]
        if prod(grid) > min(len(self.offsets), len(self.lengths)):
            raise UnreadableError("some of its strips or tiles are missing")
        numbers = [int(np.ravel_multi_index(place, grid)) for place in product(*spans)]
        if len(numbers) < prod(grid):
            return self._assembled(box, numbers, cache)
        whole = tuple(slice(0, size) for size in shaped)
        key = (self.path, self.stamp, tuple(self.offsets))
        return cache.get(key, lambda: self._assembled(whole, numbers, None))[box]

    def _segment_shape(self) -> tuple[int, ...]:
        page = self.directory
        _, _, height, width, samples = page.shaped
        shape = (1, 1, min(page.rowsperstrip or height, height), width, samples)
        if page.is_tiled:
            shape = (1, page.tiledepth, page.tilelength, page.tilewidth, samples)
        check_limits(self.path, 1, shape)
        return shape

    def _raw(self, box: Box) -> Array:
        page = self.directory
        dtype = page.dtype.newbyteorder(page.parent.byteorder)
        _, depth, height, *row_shape = page.shaped
        rows = np.empty((*extent(box[:3]), *row_shape), dtype)
        row_bytes = prod(row_shape) * dtype.itemsize
        with self.path.open("rb") as file:
            for sample, layer in np.ndindex(rows.shape[:2]):
                picture = (box[0].start + sample) * depth + box[1].start + layer
                file.seek(self.offsets[0] + (picture * height + box[2].start) * row_bytes)
                target = rows[sample, layer].reshape(-1).view(np.uint8)
                if file.readinto(target.data) < target.size:
                    raise UnreadableError(f"it lies beyond the end of {self.path.name}")
        return rows[..., box[3], box[4]]

    def _assembled(self, box: Box, numbers: list[int], cache: Cache | None) -> Array:
        block = np.zeros(extent(box), self.directory.dtype)
        segment = self._segment_shape()
        grid = [-(-size // n) for size, n in zip(self.directory.shaped, segment)]
        with self.path.open("rb") as file:

            def decoded(number: int) -> Array:
                file.seek(self.offsets[number])
                pixels = self.directory.decode(
                    file.read(self.lengths[number]),
                    number,
                    jpegtables=self.jpeg_tables,
                    jpegheader=self.directory.jpegheader,
                )[0]
                return np.asarray(pixels)[None]

            for number in numbers:
                if not (self.offsets[number] and self.lengths[number]):
                    continue  # a sparse file leaves out empty tiles
                key = (self.path, self.stamp, self.offsets[number])
                pixels = cache.get(key, lambda: decoded(number)) if cache else decoded(number)  # noqa: B023
                corner = np.multiply(np.unravel_index(number, grid), segment).tolist()
                own = tuple(slice(at, at + size) for at, size in zip(corner, pixels.shape))
                shared = tuple(
                    slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(own, box)
                )
                block[within(shared, box)] = pixels[within(shared, own)]
        return block


class TiffPages:
    """A file's pages by number. It is open only while one is being looked up."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.RLock()
        stamp = stamp_of(path)
        self.tiff = open_tiff(path)
        assert stamp is not None
        self.stamp = stamp
        self._known: dict[int, Page] = {}
        self._directories: dict[tuple[int, bytes | None], Directory] = {}
        self.tiff.filehandle.close()

    @contextmanager
    def opened(self) -> Iterator[tifffile.TiffFile]:
        with self._lock:
            was_closed = self.tiff.filehandle.closed
            self.tiff.filehandle.open()
            try:
                yield self.tiff
            finally:
                if was_closed:
                    self.tiff.filehandle.close()

    def __len__(self) -> int:
        with self.opened() as tiff:
            return len(tiff.pages)

    def directory(self, number: int) -> Directory | None:
        """None for a page that a cut has taken, or that has no size."""
        with self.opened() as tiff:
            try:
                page = tiff.pages[number]
            except (IndexError, tifffile.TiffFileError):
                return None
        sized = all(isinstance(size, int) and size > 0 for size in page.keyframe.shaped)
        return page if sized and "X" in page.keyframe.axes else None

    def page(self, number: int) -> Page | None:
        if number not in self._known and (directory := self.directory(number)) is not None:
            self.remember(number, directory)
        return self._known.get(number)

    def remember(self, number: int, directory: Directory) -> Page:
        self._known[number] = self.located(directory)
        return self._known[number]

    def located(self, directory: Directory) -> Page:
        """Like pages share a directory, as thousands of them would fill the memory."""
        like = directory.keyframe
        with self.opened():
            # tifffile reads these two from the file when they are first asked for.
            palette = like.colormap if like.photometric == tifffile.PHOTOMETRIC.PALETTE else None
            kind = (like.hash, None if palette is None else np.asarray(palette).tobytes())
            shared: Directory = self._directories.setdefault(kind, like)
            _ = shared.decode
        with interpreting(self.path):
            offsets = [int(offset) for offset in directory.dataoffsets]
            lengths = [int(length) for length in directory.databytecounts]
        path = Path(directory.parent.filehandle.path)
        stamp = self.stamp if directory.parent is self.tiff else stamp_of(path) or self.stamp
        return Page(path, stamp, shared, offsets, lengths, directory.jpegtables)
