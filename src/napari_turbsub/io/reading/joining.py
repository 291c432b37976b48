"""One array from many: the files of a recording, or the arrays appended to one file."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from math import isclose
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.origin import Capture

from .axes import UNSTATED, Step, with_picture_axes
from .datasets import Dataset
from .errors import ChangedError, UnreadableError, reading
from .reader import Box, Reader, extent
from .timing import interval_of_captures

_MOST_OPEN_FILES = 32
_SAME_STEP = 0.02  # measured intervals differ by less


class Frame(NamedTuple):
    """What the parts of one recording share: the axes of one moment."""

    letters: str
    shape: tuple[int, ...]


def _axes_of(
    letters: str, shape: Sequence[int], lone_is_time: bool
) -> tuple[int | None, list[int]]:
    """The axis along which frames run, if there is one, and those of a frame."""
    letters = with_picture_axes(letters, shape)
    long = [at for at, letter in enumerate(letters) if shape[at] != 1 or letter in "YX"]
    outer = [at for at in long if letters[at] not in "YXS"]
    runs = [at for kind in ("T", UNSTATED) for at in outer if letters[at] == kind]
    run = next(iter(runs or (outer if lone_is_time and len(outer) == 1 else ())), None)
    return run, [at for at in long if at != run]


def frame_of(letters: str, shape: Sequence[int], lone_is_time: bool = False) -> Frame:
    """With `lone_is_time`, an only axis of planes or channels is a time-lapse, wrongly labelled."""
    _, kept = _axes_of(letters, shape, lone_is_time)
    letters = with_picture_axes(letters, shape)
    return Frame("".join(letters[at] for at in kept), tuple(shape[at] for at in kept))


@dataclass(frozen=True)
class Part:
    path: Path
    letters: str
    shape: tuple[int, ...]
    open: Callable[[], Reader]  # as the file is now
    lone_is_time: bool = False

    @property
    def frame(self) -> Frame:
        return frame_of(self.letters, self.shape, self.lone_is_time)

    @property
    def count(self) -> int:
        run, _ = _axes_of(self.letters, self.shape, self.lone_is_time)
        return 1 if run is None else self.shape[run]


def joined(
    path: Path,
    name: str,
    parts: Sequence[Part],
    across: Frame = Frame("", ()),  # noqa: B008
    notes: Sequence[str] = (),
) -> Dataset:
    """The parts one after another in time.

    With `across`, each moment is itself in several parts, along those axes, the last the fastest.
    """
    each = int(np.prod(across.shape))
    moments = [parts[start : start + each] for start in range(0, len(parts), each)]
    count = sum(min(part.count for part in moment) for moment in moments)
    frame = parts[0].frame
    letters, shape = "T" + across.letters + frame.letters, (count, *across.shape, *frame.shape)
    return Dataset(name, letters, shape, partial(_JoinedReader, path, moments, across, notes))


def _unlike_steps(first: Mapping[str, Step], other: Mapping[str, Step]) -> set[str]:
    return {
        letter
        for letter in first.keys() & other.keys()
        if first[letter].unit != other[letter].unit
        or not isclose(first[letter].size, other[letter].size, rel_tol=_SAME_STEP)
    }


class _JoinedReader(Reader):
    def __init__(
        self, path: Path, moments: list[Sequence[Part]], across: Frame, notes: Sequence[str]
    ) -> None:
        super().__init__(path)
        self._across = across
        self._readers: dict[tuple[int, int], Reader] = {}
        self._holding_files: deque[tuple[int, int]] = deque()
        self.notes, self.files = list(notes), []
        self._moments = self._survey(moments)
        counts = [min(part.count for part in moment) for moment in self._moments]
        self._starts = [0, *accumulate(counts)]
        frame = self._moments[0][0].frame
        self.letters = "T" + across.letters + frame.letters
        self.shape = (self._starts[-1], *across.shape, *frame.shape)
        self.files = list(dict.fromkeys(self.files))

    def _survey(self, moments: list[Sequence[Part]]) -> list[list[Part]]:
        """Open each part, as a header may claim more than is there."""
        found: list[list[Part]] = []
        dtypes, patterns, captures, gists = set(), set(), [], set[str]()
        unlike = set[str]()
        for moment in moments:
            try:
                readers = [self._opened(part) for part in moment]
            except UnreadableError as error:
                if moment is moments[0]:
                    raise
                self.notes.append(f"Left out part {len(found)} of {self.path.name}: {error}")
                continue
            parts = [
                Part(part.path, reader.letters, reader.shape, part.open, part.lone_is_time)
                for part, reader in zip(moment, readers)
            ]
            if not found:
                self.take_statements_of(readers[0])
            for one in readers:  # what each file of a thousand states alike is said once
                said = {note.replace(one.path.name, ""): note for note in one.notes}
                self.notes += [note for gist, note in said.items() if gist not in gists]
                gists.update(said)
            if any(part.frame != (found or [parts])[0][0].frame for part in parts):
                continue  # a cut has taken some of its planes, as its note says
            for cell, reader in enumerate(readers):
                self._keep((len(found), cell), reader)
                self.files += reader.files
                dtypes.add(reader.dtype.newbyteorder("="))
                patterns.add(reader.bayer)
                unlike |= _unlike_steps(self.calibration, reader.calibration)
                captures.append(reader.captured)
            if len({part.count for part in parts}) > 1:
                self.notes.append(
                    f"{parts[0].path.name} and its fellow channels or planes differ in length. "
                    f"Using {min(part.count for part in parts)} frames of each."
                )
            found.append(parts)
        self.dtype, self.captured = np.result_type(*dtypes), Capture.spanning(captures)
        if set(counts := [one[0].count for one in found]) == {1} and "T" not in self.calibration:
            self.calibration |= interval_of_captures(captures[:: len(captures) // len(counts)])
        if len(dtypes) > 1:
            kinds = " and ".join(sorted(map(str, dtypes)))
            self.notes.append(f"The frames are stored as {kinds}. All keep their values.")
        if len(patterns) > 1:
            self.notes.append("The files differ in their Bayer pattern. Using that of the first.")
        if unlike:
            axes = " and ".join(sorted(unlike))
            self.notes.append(f"The files differ in their step along {axes}. Using the first's.")
        return found

    def _opened(self, part: Part) -> Reader:
        with reading(part.path):
            reader = part.open()
        reader.cache = self.cache
        return reader

    def _keep(self, place: tuple[int, int], reader: Reader) -> None:
        self._readers[place] = reader
        if reader.holds_file:
            self._holding_files.append(place)
            if len(self._holding_files) > _MOST_OPEN_FILES:
                self._readers.pop(self._holding_files.popleft(), None)

    def is_current(self) -> bool:
        """Each file of a folder is checked as it is read."""
        return self._moments[0][0].path != self.path or super().is_current()

    def read(self, box: Box) -> Array:
        outer = 1 + len(self._across.shape)
        return self.gathered(box, outer, lambda place: self._of_part(place, box[outer:]))

    def _of_part(self, place: tuple[int, ...], box: Box) -> Array:
        time, *others = place
        moment = bisect_right(self._starts, time) - 1
        cell = int(np.ravel_multi_index(others, self._across.shape)) if others else 0
        part, reader = self._moments[moment][cell], self._readers.get((moment, cell))
        if reader is None or not reader.is_current():
            part.path.stat()  # a file that has gone stops the run, and is not taken for damaged
            reader = self._opened(part)
            if reader.shape != part.shape or not np.can_cast(reader.dtype, self.dtype):
                raise ChangedError(part.path)
            self._keep((moment, cell), reader)
        run, kept = _axes_of(part.letters, part.shape, part.lone_is_time)
        own = time - self._starts[moment]
        parts: dict[int | None, slice] = dict(zip(kept, box))
        parts[run] = slice(own, own + 1)
        block = reader.read(tuple(parts.get(axis, slice(0, 1)) for axis in range(len(part.shape))))
        return block.reshape(extent(box))
