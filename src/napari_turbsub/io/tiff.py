"""TIFF in its many kinds, by tifffile."""

import threading
from collections import Counter
from collections.abc import Iterable, Mapping
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..frames.source import Array
from .reader import FrameCache, Reader, check_limits, some_names

RECORD_KEY = "turbsub"
_CENTIMETRES = {
    "nm": 1e-7,
    "nanometer": 1e-7,
    "µm": 1e-4,
    "um": 1e-4,
    "micrometer": 1e-4,
    "mm": 0.1,
    "millimeter": 0.1,
}
_UNIT_NAMES = {"micron": "µm", "microns": "µm", "um": "µm", "\\u00B5m": "µm", "sec": "s"}
_LARGEST_CLASSIC = 2**32 - 2**26


def _open(path: Path) -> Any:
    try:
        return tifffile.TiffFile(path)
    except tifffile.TiffFileError as error:
        raise ValueError(f"{path.name} is not a TIFF file, or is damaged ({error}).") from error


class TiffReader(Reader):
    def __init__(self, path: Path, picture: bool = False) -> None:
        super().__init__(path)
        self._file = _open(path)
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
        if shape != page.shape:
            if (count := len(self._file.series)) > 1:
                self.notes.append(f"{path.name} holds {count} series; using the first.")
        elif imagej.get("images", 1) > 1 and page.is_contiguous and "S" not in axes:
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
        self._time = time = min(outer, key=lambda place: (axes[place] != "T", axes[place] == "C"))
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
            return self._cache.get(index, self._decoded)
        return np.asarray(self._mapped[(slice(None),) * self._time + (index,)]).transpose(
            self._transposition
        )

    def _decoded(self, index: int) -> Array:
        shape = np.delete(self._stored_shape, self._time)
        try:
            with self._lock:
                pages = [self._pages[int(number)] for number in self._page_numbers(index)]
                blank = np.zeros(self._stored_shape[-self._page_ndim :], self.dtype)
                stored = np.array([blank if page is None else page.asarray() for page in pages])
        except (ValueError, RuntimeError, IndexError) as error:
            raise ValueError(f"Frame {index} of {self.path.name} is damaged ({error}).") from error
        return np.asarray(stored.reshape(shape).transpose(self._transposition))


def calibration(file: Any) -> dict[str, tuple[float, str]]:
    """Steps from OME's or ImageJ's metadata, or from a resolution in centimetres."""
    steps: dict[str, tuple[Any, Any]] = {}
    page = file.pages.first
    resolution = dict(zip("XY", page.resolution)) if "XResolution" in page.tags else {}
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        stated = {} if pixels is None else pixels.attrib
        for axis in "ZYX":
            name = f"PhysicalSize{axis}"
            steps[axis] = stated.get(name), stated.get(f"{name}Unit", "µm")
        steps["T"] = stated.get("TimeIncrement"), stated.get("TimeIncrementUnit", "s")
    elif file.is_imagej:
        stated = file.imagej_metadata
        steps = {axis: (1 / dots, stated.get("unit")) for axis, dots in resolution.items() if dots}
        steps["Z"] = stated.get("spacing"), stated.get("unit")
        steps["T"] = stated.get("finterval"), stated.get("tunit", "s")
    elif page.resolutionunit == tifffile.RESUNIT.CENTIMETER:
        steps = {axis: (1e4 / dots, "µm") for axis, dots in resolution.items() if dots}
    return {
        axis: (float(step), _UNIT_NAMES.get(unit, unit))
        for axis, (step, unit) in steps.items()
        if step and unit and float(step) > 0
    }


def read_saved(path: Path) -> tuple[Array, dict[str, Any], dict[str, tuple[float, str]]] | None:
    """The image, metadata and calibration of a result that we saved; None for any other TIFF."""
    with _open(path) as file:
        metadata = (file.shaped_metadata or [{}])[0] if file.is_shaped else {}
        if RECORD_KEY not in metadata:
            return None
        return file.asarray(), metadata, calibration(file)


def write_tiff(
    path: Path,
    data: Array | Iterable[Array],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    colour: bool,
    pixel: list[tuple[float, str | None]],
    metadata: Mapping[str, Any],
) -> None:
    """`data` is an array, or its pages in turn. `pixel` is the step and unit along y and x."""
    resolution = {}
    if pixel and all(unit in _CENTIMETRES for _, unit in pixel):
        dots = [1 / abs(step * _CENTIMETRES[unit or ""]) for step, unit in pixel[::-1]]
        resolution = {"resolution": tuple(dots), "resolutionunit": "CENTIMETER"}
    bigtiff = prod(shape) * dtype.itemsize > _LARGEST_CLASSIC
    with tifffile.TiffWriter(path, bigtiff=bigtiff, ome=False) as file:
        photometric = "rgb" if colour else "minisblack"
        file.write(
            data,
            shape=shape,
            dtype=dtype,
            photometric=photometric,
            metadata=dict(metadata),
            **resolution,
        )
