"""Choosing among the series, images, datasets and stage positions of a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Self

import numpy as np

from napari_turbsub.frames.source import Array

from .axes import MOST_USUAL_CHANNELS, POSITION, remedy, with_picture_axes
from .errors import UnreadableError
from .reader import Box, Reader, check_limits, some_names

_PREVIEW_AREA_RATIO = 4  # a copy of a recording with this many times fewer pixels is its preview
_MOST_POSITIONS = 100_000


@dataclass(frozen=True)
class Dataset:
    """An array that a file offers, as its header describes it. Nothing is read until `open`."""

    name: str
    letters: str
    shape: tuple[int, ...]
    open: Callable[[], Reader]
    files: tuple[Path, ...] = ()  # where a header ties several files together
    preferred: bool = False  # it is the part of such a set that the user pointed at

    @classmethod
    def of(cls, reader: Reader, name: str = "") -> Self:
        return cls(name, reader.letters, reader.shape, lambda: reader)

    def _size(self, letters: str) -> int:
        named = zip(with_picture_axes(self.letters, self.shape), self.shape)
        return prod(size for letter, size in named if letter in letters)

    @property
    def pixels(self) -> int:
        """In one picture."""
        return self._size("YX")

    @property
    def pictures(self) -> int:
        return prod(self.shape) // max(self._size("YXS"), 1)

    @property
    def is_one_picture(self) -> bool:
        """Perhaps in a few channels."""
        return self.pictures == self._size("C") <= MOST_USUAL_CHANNELS

    @property
    def title(self) -> str:
        sizes = "×".join(str(size) for size in self.shape if size != 1)
        return f"“{self.name}” ({sizes})" if self.name else f"({sizes})"

    def check_limits(self, path: Path) -> None:
        """A rough check, for before it is opened. The whole frame is checked after that."""
        if "X" in self.letters:
            sides = (size for letter, size in zip(self.letters, self.shape) if letter in "YXS")
            check_limits(path, self.pictures, tuple(sides))


def by_position(path: Path, dataset: Dataset) -> list[Dataset]:
    """One for each stage position. Positions that are all it has are left to be taken as frames."""
    axes = [axis for axis, letter in enumerate(dataset.letters) if letter == POSITION]
    counts = [dataset.shape[axis] for axis in axes]
    if prod(counts) in (1, dataset.pictures):
        return [dataset]
    if not 0 < prod(counts) <= _MOST_POSITIONS:
        raise UnreadableError(f"{path.name} is damaged: it claims {prod(counts):,} positions.")
    shape = tuple(1 if axis in axes else size for axis, size in enumerate(dataset.shape))

    def at(number: int, place: tuple[int, ...]) -> Dataset:
        return replace(
            dataset,
            name=f"{dataset.name} position {number}".strip(),
            shape=shape,
            open=lambda: _Position(dataset.open(), dict(zip(axes, place))),
        )

    return [at(number, place) for number, place in enumerate(np.ndindex(*counts))]


class _Position(Reader):
    def __init__(self, whole: Reader, place: dict[int, int]) -> None:
        super().__init__(whole.path)
        self._whole, self._place = whole, place
        self.shape = tuple(1 if axis in place else size for axis, size in enumerate(whole.shape))
        self.dtype, self.letters = whole.dtype, whole.letters
        self.files, self.notes = whole.files, whole.notes
        self.take_statements_of(whole)

    def is_current(self) -> bool:
        return self._whole.is_current()

    def read(self, box: Box) -> Array:
        self._whole.cache = self.cache
        fixed = {axis: slice(index, index + 1) for axis, index in self._place.items()}
        return self._whole.read(tuple(fixed.get(axis, part) for axis, part in enumerate(box)))


def likeliest(datasets: Sequence[Dataset]) -> int:
    """The first that is a recording, and not the preview of another."""
    flaws = _flaws(datasets)
    return min(range(len(datasets)), key=lambda at: (*flaws[at], not datasets[at].preferred))


def recordings_among(datasets: Sequence[Dataset]) -> list[int]:
    """The numbers of all that are."""
    return [number for number, flaws in enumerate(_flaws(datasets)) if not any(flaws)]


def _flaws(datasets: Sequence[Dataset]) -> list[tuple[bool, ...]]:
    """For each, what speaks against its being a recording, the weightiest first."""
    largest: dict[int, int] = {}
    for one in datasets:
        largest[one.pictures] = max(largest.get(one.pictures, 0), one.pixels)
    return [
        (
            one.pictures < 2,
            one.is_one_picture,
            one.pixels * _PREVIEW_AREA_RATIO <= largest[one.pictures],
        )
        for one in datasets
    ]


def number_of(name: str, datasets: Sequence[Dataset], wanted: int | str) -> int:
    """By name, or else by its place in the list."""
    if isinstance(wanted, str):
        names = [one.name.strip("/") for one in datasets]
        if wanted.strip("/") in names:
            return names.index(wanted.strip("/"))
        wanted = int(wanted) if wanted.isdecimal() else wanted
    if isinstance(wanted, str) or not 0 <= wanted < len(datasets):
        raise ValueError(f"{name} has no dataset {wanted!r}. It holds {_listed(datasets)}.")
    return wanted


def choice_in_words(name: str, datasets: Sequence[Dataset], chosen: int) -> str:
    return (
        f"{name} holds {len(datasets)} datasets: {_listed(datasets)}. Using number {chosen}. "
        f"For another, give {remedy('dataset=its number or name')}."
    )


def _listed(datasets: Sequence[Dataset]) -> str:
    return some_names([f"{number} {one.title}" for number, one in enumerate(datasets)])
