"""What a result came from: the input's axes, files and time, which saving needs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple, Self


class Axis(NamedTuple):
    letter: str  # T, Z, C (channels), Y, X or S (red, green and blue)
    step: float = 1.0
    unit: str | None = None

    @property
    def is_calibrated(self) -> bool:
        return self.step != 1 or self.unit is not None

    def with_step(self, step: float, unit: object) -> Self:
        """A step that places nothing counts as unstated, and pixels as no unit."""
        if not (isfinite(step) and step):
            return self._replace(step=1.0, unit=None)
        return self._replace(step=float(step), unit=None if unit in (None, "pixel") else str(unit))


class RowOrder(StrEnum):
    """How a FITS file stores its rows. A picture that is made from it is stored likewise."""

    TOP_DOWN = "TOP-DOWN"
    BOTTOM_UP = "BOTTOM-UP"  # and so flipped on reading
    UNSTATED = "UNSTATED"  # read as stored, though most programs show the first row at the bottom


class Capture(NamedTuple):
    """When the first and the last frame were taken, in UTC."""

    start: datetime
    end: datetime

    @property
    def middle(self) -> datetime:
        return self.start + (self.end - self.start) / 2

    def of_frames(self, frames: range, count: int) -> "Capture":
        """For these of `count` evenly spaced frames."""
        interval = (self.end - self.start) / max(count - 1, 1)
        return Capture(*(self.start + interval * frames[at] for at in (0, -1)))

    def to_record(self) -> dict[str, str]:
        return {name: getattr(self, name).isoformat() for name in ("start", "middle", "end")}

    @classmethod
    def from_record(cls, record: Mapping[str, str]) -> Self:
        return cls(*(datetime.fromisoformat(record[name]) for name in cls._fields))

    @classmethod
    def spanning(cls, captures: Sequence["Capture | None"]) -> Self | None:
        """None unless all are known."""
        known = [one for one in captures if one]
        if len(known) < max(len(captures), 1):
            return None
        return cls(min(one.start for one in known), max(one.end for one in known))


@dataclass(frozen=True)
class InputFile:
    """A file of a recording, or a zarr store, as it was when the result was made."""

    name: str
    size: int | None  # None for a store, which is a folder
    modified: int  # nanoseconds
    path: Path | None = field(default=None, compare=False)  # never saved: users share results

    @classmethod
    def at(cls, path: Path) -> Self | None:
        try:
            path = path.resolve() if path.is_symlink() else path.absolute()
            status = path.stat()
        except (OSError, RuntimeError, ValueError):  # also a loop of links, or no name at all
            return None
        return cls(path.name, None if path.is_dir() else status.st_size, status.st_mtime_ns, path)

    def is_as_it_was(self) -> bool:
        return self.path is not None and self.at(self.path) == self


@dataclass(frozen=True)
class Origin:
    name: str = ""
    axes: tuple[Axis, ...] = ()  # one for each axis of the input; none if they are not known
    files: tuple[InputFile, ...] = ()
    captured: Capture | None = None
    row_order: RowOrder | None = None  # None unless it is a FITS file

    def with_files(self, files: Iterable[InputFile]) -> Self:
        added = tuple(files)
        again = {(file, path) for file in added for path in (file.path, None)}
        kept = (file for file in self.files if (file, file.path) not in again)
        return replace(self, files=(*kept, *added))

    def to_record(self) -> dict[str, Any]:
        return {
            "axes": [list(axis) for axis in self.axes],
            "files": [[file.name, file.size, file.modified] for file in self.files],
            "captured": self.captured and self.captured.to_record(),
            "row_order": self.row_order and self.row_order.value,
        }

    @classmethod
    def from_record(cls, name: str, record: Mapping[str, Any]) -> Self:
        axes = tuple(Axis(letter).with_step(*step) for letter, *step in record["axes"])
        letters = [axis.letter for axis in axes]
        has_picture = letters.count("Y") == letters.count("X") == 1
        if axes and not (has_picture and set(letters) <= set("TZCYXS")):
            raise ValueError(f"The record gives the axes {letters}, which no stack has.")
        files = tuple(
            InputFile(str(file), None if size is None else int(size), int(modified))
            for file, size, modified in record["files"]
        )
        captured = Capture.from_record(record["captured"]) if record.get("captured") else None
        row_order = RowOrder(record["row_order"]) if record.get("row_order") else None
        return cls(str(name), axes, files, captured, row_order)


def letters_by_role(
    shape: Sequence[int], time_axis: int, channel_axis: int | None, stated: str = ""
) -> str:
    """A letter for each axis of a stack: the `stated` one, where it suits what the run made of it.

    So the frames may run along a file's Z, and its T hold the planes.
    """
    *planes, rows, columns = (a for a in range(len(shape)) if a not in (time_axis, channel_axis))
    suitable = {time_axis: "TZC", rows: "Y", columns: "X"} | dict.fromkeys(planes, "ZTC")
    if channel_axis is not None:
        is_colour = channel_axis > columns and shape[channel_axis] in (3, 4)
        suitable[channel_axis] = "SC" if is_colour else "C"
    return "".join(
        letter if letter in suitable[axis] else suitable[axis][0]
        for axis, letter in enumerate(stated.ljust(len(shape))[: len(shape)])
    )
