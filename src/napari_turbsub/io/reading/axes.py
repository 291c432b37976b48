"""The one account of axes: from what a file or its user states to T, Z, C, Y, X and S.

An axis has a letter: T (time), Z (planes), C (channels), Y, X or S (the samples of a pixel: red,
green and blue). A reader may also state POSITION or UNSTATED, which no opened stack has.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite, prod
from typing import NamedTuple, Self

from napari_turbsub.origin import Axis

ORDER = "TZCYXS"
POSITION = "P"  # stage positions, tiles, angles: separate recordings, of which `dataset` picks one
UNSTATED = "?"
COLOUR_SAMPLES = (3, 4)  # RGB and RGBA

MOST_USUAL_CHANNELS = 4  # a lone axis of more "channels" is a time-lapse with the wrong label
_LETTER_OF_NAME = {
    name: letter
    for letter, names in {
        "T": "t time times frame frames",
        "Z": "z depth plane planes slice slices",
        "C": "c ch channel channels wavelength band bands",
        "Y": "y row rows height lat latitude",
        "X": "x column columns col cols width lon longitude",
        "S": "rgb rgba samples",
        POSITION: "p position positions scene tile well field fov site",
    }.items()
    for name in names.split()
}
_UNIT_SPELLINGS = {
    **dict.fromkeys(("micron", "microns", "um", "\N{GREEK SMALL LETTER MU}m"), "µm"),
    **dict.fromkeys(("micrometers", "micrometres"), "µm"),
    **dict.fromkeys(("sec", "seconds"), "s"),
    **dict.fromkeys(("msec", "milliseconds"), "ms"),
    **{"minutes": "min", "hours": "h", "days": "d", "millimeters": "mm", "nanometers": "nm"},
}
_NO_UNITS = ("", "pixel", "pixels", "px")


@dataclass(frozen=True)
class Step:
    """The distance or time from one index to the next. The default is for an axis with none."""

    size: float = 1.0
    unit: str | None = None
    runs_back: bool = False  # the file gives it a negative sign
    is_uneven: bool = False  # so that there is no one step

    @classmethod
    def stated(cls, size: object, unit: object) -> Self | None:
        """From a file's own words; None unless they give a size and a unit."""
        step = cls.bare(size, unit)
        return step if step and step.unit else None

    @classmethod
    def bare(cls, size: object, unit: object = None) -> Self | None:
        """The same, for a format in which a step needs no unit."""
        try:
            number = float(str(size))
        except ValueError:
            return None
        spelt = unit.strip() if isinstance(unit, str) else ""
        known = None if spelt in _NO_UNITS else _UNIT_SPELLINGS.get(spelt, spelt)
        if not (isfinite(number) and number) or (number, known) == (1, None):
            return None
        return cls(abs(number), known, runs_back=number < 0)


UNEVEN = Step(is_uneven=True)


def stated_steps(steps: Mapping[str, Step | None]) -> dict[str, Step]:
    return {letter: step for letter, step in steps.items() if step}


def remedy(*settings: str) -> str:
    """Where to give these options of `open_stack`, each written as "name=value"."""
    flags = dict.fromkeys(f"--{setting.partition('=')[0]}" for setting in settings)
    return (
        f"{' or '.join(settings)} ({' or '.join(flags)} in the command; "
        "Advanced ▸ Axes ▸ Open again in the viewer)"
    )


def letters_by_name(names: object, ndim: int) -> str:
    """For axes that a file names in words. Names that give no picture count for nothing."""
    if not isinstance(names, list | tuple) or len(names) != ndim:
        return UNSTATED * ndim
    letters = "".join(_LETTER_OF_NAME.get(str(name).strip().casefold(), UNSTATED) for name in names)
    if letters.count("Y") == letters.count("X") == 1 >= letters.count("S"):
        return letters
    names_others = not set("YXS") & set(letters) and letters.count(UNSTATED) >= 2
    return letters if names_others else UNSTATED * ndim


@dataclass(frozen=True)
class Interleaving:
    """A run of frames that takes planes and channels in turn."""

    planes: int = 1
    channels: int = 1
    order: str = "TZC"  # the slowest first
    frames_per_plane: int = 1  # taken before the focus moves on
    flyback: int = 0  # frames after each volume, while the focus travels back


class Strand(NamedTuple):
    """A stored axis, or one of several that are interleaved along it."""

    letter: str
    size: int
    stored: int  # the axis of the file's array
    stride: int = 1  # along that axis


@dataclass(frozen=True)
class StoredAxis:
    """An axis of an opened stack. Time may run through several strands, the slowest first."""

    letter: str
    strands: tuple[Strand, ...]
    step: Step
    stated_letter: str = UNSTATED  # the file's own, where another axis has to serve as time

    @property
    def size(self) -> int:
        return prod(strand.size for strand in self.strands)

    def move(self, corner: list[int], index: int) -> None:
        """Move a place in the file's array on by this index."""
        for strand in reversed(self.strands):
            index, own = divmod(index, strand.size)
            corner[strand.stored] += own * strand.stride


@dataclass(frozen=True)
class Layout:
    """Where each axis of an opened stack lies in the file's array. Time is always the first."""

    axes: tuple[StoredAxis, ...]
    notes: tuple[str, ...]

    @property
    def letters(self) -> str:
        return "".join(axis.letter for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @classmethod
    def of(
        cls,
        name: str,
        letters: str,
        shape: Sequence[int],
        calibration: Mapping[str, Step],
        interleaving: Interleaving | None = None,
    ) -> Self:
        """`letters` are those of the stored axes, with any position chosen already."""
        notes: list[str] = []
        steps = dict(calibration)
        letters = with_picture_axes(letters, shape)
        strands = [Strand(*named, axis) for axis, named in enumerate(zip(letters, shape))]
        strands = _with_rows(name, strands, steps, notes)
        stated = {strand.stored: strand.letter for strand in strands}
        strands = _with_time(name, strands, steps, notes)
        if interleaving:
            strands = _interleaved(name, strands, interleaving, notes)
        axes = []
        for letter in ORDER:
            own = tuple(strand for strand in strands if strand.letter == letter)
            groups = [own] if letter == "T" or (own and letter == "C") else [(s,) for s in own]
            for group in groups:
                stated_letter = stated[group[0].stored] if group else UNSTATED
                axes.append(StoredAxis(letter, group, steps.get(letter, Step()), stated_letter))
        notes += [note for axis in axes for note in _step_notes(name, axis)]
        return cls(tuple(axes), tuple(notes))

    @classmethod
    def as_saved(cls, letters: str, shape: Sequence[int], saved: Sequence[Axis]) -> Self | None:
        """With the axes that an array had when we saved it. None unless it ends in a picture."""
        free = [Strand(*named, axis) for axis, named in enumerate(zip(letters, shape))]
        axes = []
        for letter, size, unit in saved:
            own = tuple(strand for strand in free if strand.letter == letter)[:1]
            free = [strand for strand in free if strand not in own]
            axes.append(StoredAxis(letter, own, Step(size, unit), letter))
        layout = cls(tuple(axes), ())
        is_whole = all(strand.size == 1 for strand in free)
        return layout if is_whole and layout.letters[1:].endswith(("YX", "YXS")) else None


def _step_notes(name: str, axis: StoredAxis) -> list[str]:
    if axis.size > 1 and axis.step.is_uneven:
        along = "in time, or some were dropped" if axis.letter == "T" else f"along {axis.letter}"
        return [f"The pictures of {name} are unevenly spaced {along}, so that axis has no step."]
    if axis.size > 1 and axis.step.runs_back:
        return [
            f"{name} states that {axis.letter} runs backwards. It is in the order stored, and its "
            "step is given without the sign."
        ]
    return []


def with_picture_axes(letters: str, shape: Sequence[int]) -> str:
    """For a bare array, whose last axes are taken for the picture."""
    if "X" in letters:
        return letters
    free = [axis for axis, letter in enumerate(letters) if letter == UNSTATED]
    last = shape[free[-1]]
    samples = (len(free) > 2 and last in COLOUR_SAMPLES) or (len(free) > 3 and last == 1)
    picture = dict(zip(reversed(free), "SXY" if samples else "XY"))
    return "".join(picture.get(axis, letter) for axis, letter in enumerate(letters))


def _with_rows(
    name: str, strands: list[Strand], steps: dict[str, Step], notes: list[str]
) -> list[Strand]:
    """The pictures of an XZ scan have their rows along Z."""
    sizes = {strand.letter: strand.size for strand in strands}
    if sizes.get("Y", 1) == 1 and sizes.get("Z", 1) > 1:
        notes.append(f"{name} is an XZ scan. Its rows, called Y here, run along Z.")
        steps["Y"] = steps.pop("Z", Step())
        return [
            s._replace(letter="Y") if s.letter == "Z" else s for s in strands if s.letter != "Y"
        ]
    if "Y" not in sizes:
        raise ValueError(f"{name} holds line scans, not pictures: it has no Y axis.")
    return strands


def _with_time(
    name: str, strands: list[Strand], steps: Mapping[str, Step], notes: list[str]
) -> list[Strand]:
    """Where no axis is time, one is taken for it, as time-lapses are often labelled Z."""
    strands = [s for s in strands if s.size != 1 or s.letter in "YX" + UNSTATED]
    outer = [s for s in strands if s.letter not in "YXS" and s.size != 1]
    if outer and all(strand.letter != "T" for strand in outer):
        time = min(outer, key=lambda strand: (UNSTATED + "ZC" + POSITION).index(strand.letter))
        kind = {"Z": "planes", "C": "channels", POSITION: "positions"}.get(time.letter)
        plainly_meant = {
            "Z": "Z" in steps or len(outer) > 1,
            "C": time.size <= MOST_USUAL_CHANNELS,
            POSITION: True,
        }
        if plainly_meant.get(time.letter):
            notes.append(f"{name} has no time axis, so its {time.size} {kind} are taken as frames.")
        strands = [s._replace(letter="T") if s is time else s for s in strands]
    return [s._replace(letter="Z") if s.letter in UNSTATED + POSITION else s for s in strands]


def _interleaved(
    name: str, strands: list[Strand], turns: Interleaving, notes: list[str]
) -> list[Strand]:
    """Split the run of frames."""
    runs = [strand for strand in strands if strand.letter == "T"]
    per_volume = (turns.planes * turns.frames_per_plane + turns.flyback) * turns.channels
    if per_volume == 1:
        return strands
    if not runs or runs[-1].size < per_volume:
        held = runs[-1].size if runs else 1
        raise ValueError(
            f"{name} has {held} frames in a row, which is less than one turn of "
            f"{turns.planes} planes and {turns.channels} channels."
        )
    run = runs[-1]
    volumes, spare = divmod(run.size, per_volume)
    if spare and not turns.order.startswith("T"):
        raise ValueError(
            f"The {run.size} frames of {name} do not split into {per_volume} equal runs."
        )
    if spare:
        notes.append(f"Left out the last {spare} frames of {name}, which fill no whole turn.")
    split, stride = [], 1
    for letter in reversed(turns.order):
        if letter == "Z" and turns.frames_per_plane > 1:
            split.append(Strand("T", turns.frames_per_plane, run.stored, stride))
        size = {"T": volumes, "Z": turns.planes, "C": turns.channels}[letter]
        if letter == "Z":
            split.append(Strand("Z", size, run.stored, stride * turns.frames_per_plane))
            stride *= size * turns.frames_per_plane + turns.flyback
        else:
            split.append(Strand(letter, size, run.stored, stride))
            stride *= size
    kept = [strand for strand in reversed(split) if strand.size > 1 or strand.letter == "T"]
    return [strand for strand in strands if strand is not run] + kept


def as_the_user_states(
    name: str,
    letters: str,
    shape: Sequence[int],
    axes: str | None,
    planes: int | None,
    channels: int | None,
) -> tuple[str, Interleaving | None]:
    """The stored axes' letters and their interleaving, from `open_stack`'s arguments."""
    turns = Interleaving(planes or 1, channels or 1) if planes or channels else None
    if axes is None:
        return letters, turns
    stored = axes = axes.replace(POSITION, "")  # one has been chosen by now
    if turns:
        woven = {"T", *"Z" * bool(planes), *"C" * bool(channels)}
        order = "".join(dict.fromkeys(letter for letter in axes if letter in woven))
        turns = replace(turns, order=order + "".join(one for one in "ZC" if one not in order))
        stored = "".join(letter for letter in axes if letter == "T" or letter not in woven)
    # Axes of length one, and the colours, need no mention.
    every = range(len(shape))
    long = [axis for axis in every if shape[axis] != 1]
    grey = [axis for axis in long if with_picture_axes(letters, shape)[axis] != "S"]
    for named in (every, long, *[grey] * ("S" not in stored)):
        if len(named) == len(stored):
            given = dict(zip(named, stored))
            return "".join(given.get(axis, "S") for axis in every), turns
    sizes = tuple(shape[axis] for axis in long)
    raise ValueError(
        f'axes="{axes}" does not fit {name}, whose stored shape is {sizes}. Give a letter for '
        "each of those axes. For frames that take turns, also give planes= or channels=."
    )


def checked_axes(axes: object) -> str:
    letters = axes.upper() if isinstance(axes, str) else ""
    known = set(letters) <= set(ORDER + POSITION)
    once = letters.count("Y") == letters.count("X") == 1 >= letters.count("S")
    if not (known and once and "T" in letters):
        raise ValueError(
            "axes needs a letter for each stored axis, such as YXT: T for time, Y and X, and "
            f"perhaps Z for planes, C for channels, S for colours or P for positions. Not {axes!r}."
        )
    return letters
