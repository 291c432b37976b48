"""Reading frames from TIFF in its many kinds, by tifffile."""

import threading
from collections import Counter
from collections.abc import Callable
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reader import FrameCache, Reader, check_limits, some_names

from .tiff_file import calibration, open_tiff


class TiffReader(Reader):
    def __init__(self, path: Path, picture: bool = False) -> None:
        super().__init__(path)
        self._file = open_tiff(path)
        self._lock, self._cache = threading.Lock(), FrameCache()
        if not self._file.series:
            raise ValueError(f"{path.name} holds no picture; it may be cut short.")
        self._series: Any = self._file.series[0]
        self._pages: Any = self._series
        self._mapped: Array | None = None
        self._offset = None if self._series.is_multifile else self._series.dataoffset
        self.dtype = np.dtype(self._series.dtype)
        axes, shape, page = self._series.axes, self._series.shape, self._series.keyframe
        frame_ndim, imagej = len(page.shape), self._file.imagej_metadata or {}
        count = len(self._file.series)
        appended = count > 1 and self._file.is_shaped and len(shape) <= len(page.shape) + 1
        if prod(shape) > prod(page.shape) and not appended:
            if count > 1:
                self.notes.append(f"{path.name} holds {count} series; using the first.")
        elif imagej.get("images", 1) > 1 and page.is_contiguous:
            # A cut file has lost all but the first page's directory, but not the data.
            sizes = dict(zip("TZC", (imagej.get(n, 1) for n in ("frames", "slices", "channels"))))
            sizes = {axis: size for axis, size in sizes.items() if size > 1} or {
                "I": imagej["images"]
            }
            axes, shape = "".join(sizes) + axes, (*sizes.values(), *shape)
        elif len(self._file.pages) > 1:
            self._pages, self._offset = self._alike_pages(), None
            page = self._pages[0].keyframe
            axes, shape = "I" + page.axes, (len(self._pages), *page.shape)
            self.dtype, frame_ndim = np.dtype(page.dtype), len(page.shape)
        elif axes == "SYX" and self._file.is_shaped and not picture:
            axes = "IYX"  # tifffile writes three or four frames as the planes of one colour page
        if all(axis in "YXS" for axis in axes):
            axes, shape = "I" + axes, (1, *shape)
        self._arrange(axes, shape, frame_ndim)
        self._map_or_trim()
        self.calibration = calibration(self._file)
        self._stored_dtype = self.dtype
        self._as_seen = _interpretation(page, path) if not imagej else None
        if self._as_seen and self.count:
            seen = self.frame(0)
            self.shape, self.dtype = seen.shape, seen.dtype
            outer = self.frame_axes.removesuffix("S")
            self.frame_axes = outer + "S" * (seen.ndim - len(outer))
        if self._series.is_multifile:
            self._check_siblings()

    def _check_siblings(self) -> None:
        pages = list(self._series)
        self.files = sorted({Path(p.parent.filehandle.path) for p in pages if p is not None})
        if missing := sum(page is None for page in pages):
            self.notes.append(f"{missing} pages of {self.path.name} are in missing files.")

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def _alike_pages(self) -> list[Any]:
        """The frames of a file written page by page, which has a series for each."""
        pages = [page.aspage() for page in self._file.pages]
        kinds = [(page.shape, page.dtype) for page in pages]
        usual, count = Counter(kinds).most_common(1)[0]
        if count < len(pages):
            odd = [str(number) for number, kind in enumerate(kinds) if kind != usual]
            self.notes.append(
                f"Skipped pages of another size in {self.path.name}: {some_names(odd)}."
            )
        return [page for page, kind in zip(pages, kinds) if kind == usual]

    def _arrange(self, axes: str, shape: tuple[int, ...], page_ndim: int) -> None:
        """Put time first. A lone axis is time whatever its label, as time-lapses often say Z."""
        outer = [place for place, axis in enumerate(axes) if axis not in "YXS"]
        self._time = time = min(
            outer, key=lambda at: (shape[at] == 1, axes[at] != "T", axes[at] == "C")
        )
        rest = [place for place in range(len(axes)) if place != time]
        order = sorted(rest, key=lambda place: "CYXS".find(axes[place]))
        self._transposition = [rest.index(place) for place in order]
        self._stored_shape, self._page_ndim = shape, page_ndim
        self.count, self.shape = shape[time], tuple(shape[place] for place in order)
        self.frame_axes = "".join(axes[place] if axes[place] in "CYXS" else "Z" for place in order)
        check_limits(self.path, self.count, self.shape)

    def _map_or_trim(self) -> None:
        shape, size = self._stored_shape, self.path.stat().st_size
        if (offset := self._offset) is not None:
            stored = self.dtype.newbyteorder(self._file.byteorder)
            held = min(shape[0], (size - offset) // (prod(shape[1:]) * stored.itemsize))
            if held < 1 or (held < shape[0] and self._time):
                raise ValueError(f"{self.path.name} is cut short, and holds no whole frame.")
            self._mapped = np.memmap(self.path, stored, "r", offset, (held, *shape[1:]))
            held = self._mapped.shape[self._time]
        elif len(shape) - self._page_ndim <= self._time:  # the frames share a page
            self._mapped, held = self._series.asarray().reshape(shape), self.count
        else:
            held = self.count
            while held and not self._is_whole(held - 1):
                held -= 1
        if held < self.count:
            self.notes.append(
                f"{self.path.name} is cut short: using {held} of {self.count} frames."
            )
            self.count = held

    def _page_numbers(self, index: int) -> Array:
        outer = self._stored_shape[: len(self._stored_shape) - self._page_ndim]
        ranges = [[index] if axis == self._time else range(size) for axis, size in enumerate(outer)]
        return np.asarray(np.ravel_multi_index(np.ix_(*ranges), outer)).ravel()

    def _is_whole(self, index: int) -> bool:
        try:
            page = self._pages[int(self._page_numbers(index)[-1])]
        except (IndexError, tifffile.TiffFileError):
            return False
        if page is None or not page.dataoffsets:
            return False
        return bool(page.dataoffsets[-1] + page.databytecounts[-1] <= page.parent.filehandle.size)

    def frame(self, index: int) -> Array:
        if self._mapped is None:
            stored = self._cache.get(index, self._decoded)
        else:
            stored = np.asarray(self._mapped[(slice(None),) * self._time + (index,)])
        frame = stored.transpose(self._transposition)
        return self._as_seen(frame) if self._as_seen else frame

    def _decoded(self, index: int) -> Array:
        blank = np.zeros(self._stored_shape[-self._page_ndim :], self._stored_dtype)
        with self._lock:
            pages = [self._pages[int(number)] for number in self._page_numbers(index)]
            for page in pages:
                if page is not None:
                    page.parent.filehandle.open()  # tifffile closes an OME set's other files
            stored = np.array([blank if page is None else page.asarray() for page in pages])
            for page in pages:
                if page is not None and page.parent is not self._file:
                    page.parent.filehandle.close()
        return np.asarray(stored.reshape(np.delete(self._stored_shape, self._time)))


def _interpretation(page: Any, path: Path) -> Callable[[Array], Array] | None:
    """What turns stored values into intensities, where they are not those already."""
    kind = tifffile.PHOTOMETRIC
    if page.photometric == kind.SEPARATED:
        raise ValueError(f"{path.name} is in CMYK. Convert it to RGB or grey.")
    if page.photometric == kind.PALETTE and page.colormap is not None:
        colours = page.colormap.T
        return partial(
            np.take, colours[:, 0] if (colours == colours[:, :1]).all() else colours, axis=0
        )
    if page.photometric == kind.MINISWHITE and page.dtype.kind == "u":
        return partial(np.subtract, 2**page.bitspersample - 1)
    if page.samplesperpixel == 2 and any(page.extrasamples):  # grey and alpha
        return partial(np.take, indices=0, axis=-1)
    return None
