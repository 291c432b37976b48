"""From a path and what the user states of it to an opened stack."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self, cast
from uuid import UUID, uuid4

from napari_turbsub.checks import one_of, whole_number

from .axis_checks import axis_warnings
from .formats import Hints, datasets_in
from .formats.recognising import is_zarr
from .reading.axes import Layout, as_the_user_states, checked_axes
from .reading.bayer import PATTERNS, SMALLEST_MOSAIC
from .reading.datasets import Dataset, by_position, choice_in_words, likeliest, number_of
from .reading.errors import reading
from .reading.reader import NotAStackError, Reader, check_limits
from .sets import datasets_in_folder, datasets_in_list
from .stack import Recording, Stack

PathLike = str | os.PathLike[str]


class MissingFileError(ValueError, FileNotFoundError):
    pass


def as_path(path: PathLike) -> Path:
    """pathlib would follow links, and refuse a name that only starts with a tilde."""
    return Path(os.path.abspath(os.path.expanduser(path)))  # noqa: PTH100, PTH111


def open_stack(
    path: PathLike | Sequence[PathLike],
    *,
    axes: str | None = None,
    planes: int | None = None,
    channels: int | None = None,
    dataset: int | str | None = None,
    bayer: str | None = None,
    byte_order: str | None = None,
) -> Stack:
    """Open a recording lazily, as an array of (T, H, W) or (T, H, W, 3).

    A microscope's file keeps its further axes, as (T, Z, C, H, W). What is skipped or in doubt is
    named in a warning, and in the stack's `notes`.

    Parameters
    ----------
    path
        A file, a folder, or a list of the files of one recording.
    axes
        A letter for each stored axis, such as "YXT" where time is stored last. None goes by the
        file. Two T's are joined, and P is for stage positions, of which `dataset` picks one.
    planes, channels
        How many of each the frames take in turn. Channels change fastest, unless `axes` gives
        another order, such as "TCZYX".
    dataset
        The number or name of a series, image, dataset or position, where there are several.
    bayer
        The sensor's pattern, such as "RGGB", or "none" to keep the mosaic. None goes by the file.
    byte_order
        "little" or "big", for a 16-bit SER file. None takes the one that gives a smooth picture.
    """
    statement = Statement(axes, planes, channels, dataset, bayer, byte_order)
    stack = open_quietly(path, statement)
    for note in stack.notes:
        warnings.warn(note, stacklevel=2)
    return stack


@dataclass(frozen=True)
class Statement:
    """What the user says of a recording: `open_stack`'s options."""

    axes: str | None = None
    planes: int | None = None
    channels: int | None = None
    dataset: int | str | None = None
    bayer: str | None = None
    byte_order: str | None = None

    def __post_init__(self) -> None:
        if self.axes is not None:
            object.__setattr__(self, "axes", checked_axes(self.axes))
        for name in ("planes", "channels"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1)
        if not isinstance(self.dataset, str | None):
            whole_number("dataset", self.dataset, 0)
        if isinstance(self.bayer, str):
            object.__setattr__(self, "bayer", self.bayer.upper())
        one_of("bayer", self.bayer, (None, *PATTERNS, "NONE"))
        one_of("byte_order", self.byte_order, (None, "little", "big"))

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(**{one.name: arguments[one.name] for one in fields(cls)})

    @property
    def gives_axes(self) -> bool:
        return (self.axes, self.planes, self.channels) != (None, None, None)


def open_quietly(path: PathLike | Sequence[PathLike], statement: Statement | None = None) -> Stack:
    given = [path] if isinstance(path, str | os.PathLike) else path
    paths = tuple(dict.fromkeys(map(as_path, given)))
    if not paths:
        raise ValueError("No files were given.")
    request = Request(paths, statement or Statement())
    recording = request.recording()
    stated = request.statement
    checks = axis_warnings(recording, axes=not stated.gives_axes, mosaic=stated.bayer is None)
    return Stack(recording, [*recording.notes, *checks], request)


def as_it_was_saved(stack: Stack) -> Stack | None:
    """With its axes in the order, and of the kinds, that we saved. None for another's file."""
    reader, request = stack._recording.reader, request_of(stack)
    layout = Layout.as_saved(reader.letters, reader.shape, reader.saved_axes)
    if layout is None or request.statement != Statement():
        return None
    return replace(request, as_saved=True, fewest_frames=1).reopened()


def open_pictures(path: PathLike, statement: Statement) -> Stack:
    """As a stack, even of a single picture."""
    return Request((as_path(path),), statement, fewest_frames=1).reopened()


def bayer_pattern(stack: object) -> str | None:
    """That of an opened file which is demosaiced as it is read."""
    return stack._recording.bayer if isinstance(stack, Stack) else None


def letter_of_frames(stack: Stack) -> str:
    """What the file calls the axis that serves as time."""
    return stack._recording.layout.axes[0].stated_letter


def as_mosaic(stack: Stack) -> Stack:
    request = request_of(stack)
    return replace(request, statement=replace(request.statement, bayer="NONE")).reopened()


def request_of(stack: Stack) -> "Request":
    return cast(Request, stack._request)


@dataclass(frozen=True)
class Request:
    """All that is needed to open a stack again."""

    paths: tuple[Path, ...]
    statement: Statement
    fewest_frames: int = 2
    as_saved: bool = False  # a file of ours keeps its array's axes, though time is then not first
    opening: UUID = field(default_factory=uuid4)  # tells this opening from others of the same files

    def datasets(self) -> list[Dataset]:
        for path in self.paths:
            if not path.exists():
                raise MissingFileError(f"{path} does not exist.")
        first, hints = self.paths[0], Hints(self.statement.byte_order)
        with reading(first):
            if len(self.paths) > 1:
                found = datasets_in_list(self.paths, hints)
            elif first.is_dir() and not is_zarr(first):
                found = datasets_in_folder(first, hints)
            else:
                found = datasets_in(first, hints)
        return [one for whole in found for one in by_position(first, self._with_positions(whole))]

    def _with_positions(self, dataset: Dataset) -> Dataset:
        """Where the user names every stored axis, it is they who say which holds positions."""
        axes = self.statement.axes or ""
        long = [axis for axis, size in enumerate(dataset.shape) if size != 1]
        if len(axes) != len(long) or self.statement.planes or self.statement.channels:
            return dataset
        stated = dict(zip(long, axes))
        letters = (stated.get(axis, one) for axis, one in enumerate(dataset.letters))
        return replace(dataset, letters="".join(letters))

    def recording(self) -> Recording:
        first, stated = self.paths[0], self.statement
        found, notes = self.datasets(), []
        if stated.dataset is not None:
            number = number_of(first.name, found, stated.dataset)
        else:
            number = likeliest(found)
            notes += [choice_in_words(self._name, found, number)] * (len(found) > 1)
        found[number].check_limits(first)
        with reading(first):
            reader = found[number].open()
        layout = self._layout(reader)
        notes += [*reader.notes, *layout.notes]
        count, *frame_shape = layout.shape
        check_limits(reader.shown_as, count, tuple(frame_shape))
        if count < self.fewest_frames:
            raise NotAStackError(" ".join([self._too_few(count), *notes]))
        return Recording(reader, layout, self._pattern(reader, layout), tuple(notes))

    @property
    def _name(self) -> str:
        return self.paths[0].name if len(self.paths) == 1 else "The list of files"

    def _layout(self, reader: Reader) -> Layout:
        name, stated = reader.shown_as.name, self.statement
        letters, turns = reader.letters, reader.interleaving
        if self.as_saved and (saved := Layout.as_saved(letters, reader.shape, reader.saved_axes)):
            return saved
        if stated.gives_axes:
            letters, turns = as_the_user_states(
                name, letters, reader.shape, stated.axes, stated.planes, stated.channels
            )
            if reader.shown_as.is_dir() and len(reader.files) > 1 and letters[0] in "YXS":
                raise ValueError(
                    f"The files of {name} are joined along their first axis, so that cannot be "
                    "part of the picture. Open them one at a time."
                )
        steps = dict(reader.calibration)
        if turns != reader.interleaving:
            steps.pop("T", None)  # it was that of another turn
        return Layout.of(name, letters, reader.shape, steps, turns)

    def _too_few(self, count: int) -> str:
        if self.paths[0].is_file() and len(self.paths) == count == 1:
            return (
                f"{self._name} holds a single picture; a stack needs at least two frames. "
                "Open the folder that holds the frames."
            )
        found = "a single picture" if count else "no whole frame"
        return f"{self._name} holds {found}; a stack needs at least two frames."

    def _pattern(self, reader: Reader, layout: Layout) -> str | None:
        stated = self.statement.bayer
        pattern = None if stated == "NONE" else stated or reader.bayer
        if pattern and ("S" in layout.letters or min(layout.shape[-2:]) < SMALLEST_MOSAIC):
            raise ValueError(
                f"{self._name} has frames of shape {layout.shape[1:]}, which are no Bayer mosaic."
            )
        return pattern

    def reopened(self) -> Stack:
        return _reopened(self)


@lru_cache(maxsize=2)
def _reopened(request: Request) -> Stack:
    """A worker opens a file once, and not once for each task."""
    recording = request.recording()
    return Stack(recording, recording.notes, request)
