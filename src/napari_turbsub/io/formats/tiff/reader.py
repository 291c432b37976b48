"""An array that is made of TIFF pages."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from pathlib import Path

import numpy as np
import tifffile

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading import own_axes
from napari_turbsub.io.reading.axes import POSITION, UNSTATED, Interleaving, Step
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError, interpreting
from napari_turbsub.io.reading.reader import Box, Reader, check_limits
from napari_turbsub.origin import Axis

from .file import Directory, Page, TiffPages
from .tags import other_meaning, unapplied

_OUR_LETTERS = {**{one: one for one in "TZCYXS"}, "E": "C", "I": UNSTATED, "Q": UNSTATED}


def our_letters(axes: str) -> str:
    """For tifffile's. It has many more, such as for tiles, angles and lifetimes."""
    return "".join(_OUR_LETTERS.get(letter, POSITION) for letter in axes)


@dataclass(frozen=True)
class Series:
    """Pages in the order of an array's outer axes. A page's own axes are the inner ones."""

    path: Path
    outer_letters: str
    outer_shape: tuple[int, ...]
    directory: Directory  # of a typical page
    page: Callable[[int], Page | None]
    most_pages: int  # none beyond these is in the file
    name: str = ""
    inner_letters: str = ""  # if not those of the page
    calibration: Mapping[str, Step] = field(default_factory=dict)
    interleaving: Interleaving | None = None
    has_look_up_table: bool = False  # so that its palette is only for display
    is_in_plate: bool = False  # as a field of a well
    files: Sequence[Path] = ()
    notes: Sequence[str] = ()
    saved_axes: tuple[Axis, ...] = ()

    @property
    def letters(self) -> str:
        return self.outer_letters + (self.inner_letters or our_letters(self.directory.axes))

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.outer_shape, *self.directory.shape)

    def dataset(self, preferred: bool = False) -> Dataset:
        files = tuple(self.files)
        return Dataset(self.name, self.letters, self.shape, self.reader, files, preferred)

    def reader(self) -> Reader:
        return _SeriesReader(self)


def run_of_pages(
    file: TiffPages, first: int, count: int, back_to_back: bool
) -> tuple[Callable[[int], Page | None], int]:
    """The file's `count` pages from `first` on, and how many there can be.

    Those stored back to back need no directories, which a cut or a very large file lacks.
    """
    page = file.page(first)
    if page is not None and page.offsets and back_to_back and page.is_raw and page.directory.nbytes:
        second = file.page(first + 1)
        if second is None or second.offsets[:1] == page.later(1).offsets:
            return page.later, (file.stamp.size - page.offsets[0]) // page.directory.nbytes
    return lambda number: file.page(first + number), count - first


class _SeriesReader(Reader):
    holds_file = False

    def __init__(self, series: Series) -> None:
        super().__init__(series.path)
        self._series, self._outer = series, len(series.outer_shape)
        self.files, self.notes = list(series.files or self.files), list(series.notes)
        self.calibration, self.interleaving = dict(series.calibration), series.interleaving
        page = series.directory
        with interpreting(self.path):
            check_limits(self.path, prod(series.outer_shape), tuple(map(int, page.shaped)))
        if page.dtype is None or page.dtype.kind not in "buif":
            raise UnreadableError(
                f"{self.path.name} cannot be read (its {page.bitspersample}-bit samples are not "
                "real numbers of a known kind)."
            )
        self.letters, self.dtype = series.letters, np.dtype(page.dtype)
        self.shape = (*self._whole_part(), *page.shape)
        self._interpret(page)
        with interpreting(self.path):
            self.notes += unapplied(self.path, page)
        own_axes.adopt(self, series.saved_axes)

    def _whole_part(self) -> tuple[int, ...]:
        """What a cut has left, along the slowest axis that is longer than one."""
        series = self._series
        shape = series.outer_shape or (1,)
        axis = next((at for at, size in enumerate(shape) if size > 1), 0)
        each = prod(shape[axis + 1 :])
        held = min(shape[axis], series.most_pages // each)
        while held and not ((last := series.page(held * each - 1)) and last.is_whole):
            held -= 1
        if held < 1:
            raise UnreadableError(f"{self.path.name} is cut short, and holds no whole frame.")
        if held < shape[axis]:
            kind = {"C": "channels", "Z": "planes"}.get(self.letters[axis], "frames")
            kind = kind if prod(shape) > shape[axis] else "frames"
            self.notes.append(
                f"{self.path.name} is cut short: using {held} of {shape[axis]} {kind}."
            )
        return (*shape[:axis], held, *shape[axis + 1 :])[: self._outer]

    def _interpret(self, page: Directory) -> None:
        """Find what turns stored values into intensities, where they are not those already."""
        kind = tifffile.PHOTOMETRIC
        self._has_palette = False
        self._white: int | None = None
        if page.photometric == kind.SEPARATED:
            raise UnreadableError(f"{self.path.name} is in CMYK. Convert it to RGB or grey.")
        if self._series.has_look_up_table:
            return
        if page.photometric == kind.PALETTE and page.colormap is not None and page.axes == "YX":
            colours = self._palette(page)
            self._has_palette, self.letters, self.dtype = True, self.letters + "S", colours.dtype
            self.shape = (*self.shape, 1 if (colours == colours[:, :1]).all() else 3)
        elif page.photometric == kind.MINISWHITE and page.dtype.kind == "u":
            self._white = 2**page.bitspersample - 1
        elif page.axes == "YXS" and page.samplesperpixel == 2 and any(page.extrasamples):
            self.shape = (*self.shape[:-1], 1)  # grey and alpha
        elif meaning := other_meaning(page):
            self.notes.append(f"{self.path.name} holds {meaning}. The values are given as stored.")

    def _palette(self, page: Directory) -> Array:
        with interpreting(self.path):
            return np.reshape(page.colormap, (3, -1)).T

    def read(self, box: Box) -> Array:
        series = self._series
        parts = dict(zip(series.directory.axes, box[self._outer :]))
        samples = parts.get("S", slice(0, 1))
        planar = series.directory.shaped[0] > 1
        on_page = (
            samples if planar else slice(0, 1),
            *(parts.get(letter, slice(0, 1)) for letter in "ZYX"),
            slice(0, 1) if planar else samples,
        )

        def part_of_page(place: tuple[int, ...]) -> Array:
            page = series.page(int(np.ravel_multi_index(place, series.outer_shape)) if place else 0)
            if page is None:
                raise UnreadableError("its page is missing")
            like = page.directory
            if like.shaped != series.directory.shaped or not (
                like.dtype is not None and np.can_cast(like.dtype, series.directory.dtype)
            ):
                raise UnreadableError("its page is of another size or type")
            pixels = page.read(on_page, self.cache)
            if self._has_palette:
                pixels = self._palette(like)[:, box[-1]].take(pixels, axis=0, mode="clip")
            pixels = pixels if self._white is None else self._white - pixels
            return pixels.reshape([part.stop - part.start for part in box[self._outer :]])

        return self.gathered(box, self._outer, part_of_page)
