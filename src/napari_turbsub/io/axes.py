"""The one account of axes: from what a reader states, and for every writer.

An axis has a letter: T, Z, C (channels), Y, X or S (the samples of a pixel: red, green and blue).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

from napari_turbsub.frames.source import Source

COLOUR_SAMPLES = (3, 4)  # RGB and RGBA
_UNIT_SPELLINGS = {"micron": "µm", "microns": "µm", "um": "µm", "\\u00B5m": "µm", "sec": "s"}
_CENTIMETRES = {
    "nm": 1e-7,
    "nanometer": 1e-7,
    "µm": 1e-4,
    "um": 1e-4,
    "micrometer": 1e-4,
    "mm": 0.1,
    "millimeter": 0.1,
}


@dataclass(frozen=True)
class Step:
    """The distance or time from one index to the next. The default is for an axis with none."""

    size: float = 1.0
    unit: str | None = None

    @classmethod
    def stated(cls, size: float | str | None, unit: str | None) -> "Step | None":
        """From a file's own words; None unless they give a positive size and a unit."""
        if size and unit and float(size) > 0:
            return cls(float(size), _UNIT_SPELLINGS.get(unit, unit))
        return None

    @property
    def centimetres(self) -> float | None:
        """None where the unit is no length that we know."""
        return abs(self.size * _CENTIMETRES[self.unit]) if self.unit in _CENTIMETRES else None


class PixelSize(NamedTuple):
    y: Step
    x: Step


@dataclass(frozen=True)
class Axes:
    """A letter and a step for each axis of an opened stack."""

    letters: str
    steps: tuple[Step, ...]

    @classmethod
    def of_stack(cls, ndim: int, frame_letters: str, calibration: Mapping[str, Step]) -> "Axes":
        """Time comes first. A frame whose axes a reader does not name is YX, or YXS for colour."""
        letters = "T" + (frame_letters or "YXS"[: ndim - 1])
        return cls(letters, tuple(calibration.get(letter, Step()) for letter in letters))

    @property
    def channel_axis(self) -> int | None:
        return next((self.letters.index(one) for one in "SC" if one in self.letters), None)


def plain_frame_letters(ndim: int, colour: bool) -> str:
    """For a frame of a bare array, whose further axes are taken for planes."""
    return "Z" * (ndim - 2 - colour) + "YX" + "S" * colour


@runtime_checkable
class Calibrated(Protocol):
    """An input that knows its steps: an opened file, or a layer's data."""

    @property
    def scale(self) -> Sequence[float]: ...

    @property
    def units(self) -> Sequence[str | None]: ...


def steps_of(stack: object) -> tuple[Step, ...]:
    """One for each axis of an input; none for a bare array."""
    if not isinstance(stack, Calibrated):
        return ()
    return tuple(Step(size, unit) for size, unit in zip(stack.scale, stack.units))


def pixel_size(steps: Sequence[Step], source: Source) -> PixelSize | None:
    return PixelSize(*(steps[axis] for axis in source.space_axes)) if steps else None


def saved_frame_letters(source: Source, channels_last: bool) -> str | None:
    """For the source's frames, saved with time first. None if Z would have to name two axes."""
    if len(source.plane_axes) > 1:
        return None
    letters = dict.fromkeys(source.plane_axes, "Z") | dict(zip(source.space_axes, "YX"))
    channel = "S" if channels_last else "C"
    others = (axis for axis in range(len(source.array.shape)) if axis != source.time_axis)
    return "T" + "".join(letters.get(axis, channel) for axis in others)
