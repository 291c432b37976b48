"""What the names of a recording's files say: their order, channels, planes and positions."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from napari_turbsub.io.reading.axes import MOST_USUAL_CHANNELS, POSITION

_LETTER_OF_LABEL = {
    **dict.fromkeys(("c", "ch", "chan", "channel", "w", "wavelength"), "C"),
    **dict.fromkeys(("z", "plane", "slice"), "Z"),
    **dict.fromkeys(("pos", "position", "xy", "site", "well", "field", "fov", "tile"), POSITION),
    **dict.fromkeys(("series", "scene", "s", "p", "m"), POSITION),
}
_CALIBRATION_WORDS = re.compile(r"dark|flat|bias|offset")
_CHANNEL_WORDS = re.compile(
    r"(?<![a-z])(red|green|blue|dapi|[gyrcb]fp|fitc|tritc|cy#|mcherry|tdtomato|gcamp|chan[a-d])(?![a-z])"
)
_PREVIEW_WORDS = re.compile(r"(?<![a-z])(thumb(nail)?s?|thn|previews?)(?![a-z])")
# Micro-Manager 1 labels neither its time nor its plane.
_MICRO_MANAGER = re.compile(r"img_(\d{9})_(.*)_(\d{3})")
# Plate readers whose names lack the usual labels, and how to spell those out.
_RESPELT = {
    r"^(r\d+c\d+f\d+)p(\d+)": r"\1z\2",  # Operetta and Opera
    r"(t\d{4}f\d{3})l\d\da\d\d": r"\1",  # Yokogawa, whose action goes with the channel
    r"([a-p]\d\df\d\d)d(\d)$": r"\1ch\2",  # Cellomics and EVOS
    r"(?<![a-z])(?:f|fld)(?=\d+[\W_]?(?:.*[^a-z])?t\d)": "field",  # before a time, f is no frame
    r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$": "",  # ImageXpress's identifier
}


class Name(NamedTuple):
    """Such as "run_ch#_#" and (2, 15), for run_Ch2_0015.tif."""

    pattern: str
    numbers: tuple[int, ...]

    @classmethod
    def of(cls, path: Path) -> "Name":
        stem = path.stem.casefold().removesuffix(".ome").replace("#", "")
        if found := _MICRO_MANAGER.fullmatch(stem):
            return cls(f"img_t#_{found[2]}_z#", (int(found[1]), int(found[3])))
        for own, usual in _RESPELT.items():
            stem = re.sub(own, usual, stem)
        numbers = tuple(int(digits) for digits in re.findall(r"[0-9]+", stem))
        return cls(re.sub(r"[0-9]+", "#", stem), numbers)


def natural_key(text: str) -> list[int | str]:
    parts = re.split(r"([0-9]+)", text.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    def key(path: Path) -> tuple[list[int | str], list[int | str], str]:
        stem = path.stem.removesuffix(".ome")
        return natural_key(str(path.parent)), natural_key(stem), path.name

    return sorted(paths, key=key)


def is_preview(path: Path) -> bool:
    return bool(_PREVIEW_WORDS.search(path.stem.casefold()))


def is_calibration(name: str) -> bool:
    return bool(_CALIBRATION_WORDS.search(name))


def names_channel(pattern: str) -> bool:
    return bool(_CHANNEL_WORDS.search(pattern))


def channel_order(pattern: str) -> tuple[int, str]:
    """Red, green and blue, and then the alphabet."""
    words = set(re.findall(r"[a-z]+", pattern))
    colours = [at for at, word in enumerate(("red", "green", "blue")) if words & {word, word[0]}]
    return min(colours, default=3), pattern


@dataclass(frozen=True)
class Place:
    """Where a file belongs. Each field is what its name says, and sorts in the right order."""

    time: tuple[int, ...]
    plane: tuple[int, ...] = ()
    channel: tuple[int | str, ...] = ()
    position: tuple[int, ...] = ()


def by_pattern(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """The numbered sequences, and lone files under their own names.

    The first file of a sequence often has no number: run.tif, run_1.tif, run_2.tif.
    """
    found = defaultdict(list)
    for path in paths:
        found[Name.of(path).pattern].append(path)
    for short in sorted(found, key=len):
        longer = [p for p in found if re.fullmatch(rf"{re.escape(short)}[\W_]*[a-z]?#\)?", p)]
        numbers = {Name.of(path).numbers for path in found[short]}
        if len(longer) != 1 or len(numbers) < len(found[short]):
            continue
        if numbers >= {Name.of(path).numbers[:-1] for path in found[longer[0]]}:
            found[longer[0]] = in_natural_order(found.pop(short) + found[longer[0]])
    return dict(found)


def places(paths: Sequence[Path], hold_runs: bool, last_is_plane: bool) -> dict[Path, Place]:
    """For the files of one sequence. With `hold_runs`, no number need be time."""
    names = [Name.of(path) for path in paths]
    pattern = max((name.pattern for name in names), key=len)
    labels = [re.findall(r"[a-z]*$", text.rstrip("_- ="))[0] for text in pattern.split("#")[:-1]]
    rows = [(*name.numbers, *[-1] * (len(labels) - len(name.numbers))) for name in names]
    varying = [at for at in range(len(labels)) if len({row[at] for row in rows}) > 1]
    letters = {at: _LETTER_OF_LABEL.get(labels[at], "T") for at in varying}
    if last_is_plane and len(varying) > 1:
        letters[varying[-1]] = "Z"
    if len(varying) == 1 and not (hold_runs and _is_plain(labels[varying[0]], len(rows))):
        letters = {varying[0]: "T"}  # something must be

    def place(row: tuple[int, ...]) -> Place:
        time, plane, channel, position = (
            tuple(row[at] for at in varying if letters[at] == letter) for letter in "TZC" + POSITION
        )
        return Place(time, plane, channel, position)

    return {path: place(row) for path, row in zip(paths, rows)}


def _is_plain(label: str, count: int) -> bool:
    """A single letter may be a camera's prefix, or "p" for "part"."""
    return len(label) > 1 or label == "z" or (label in ("c", "w") and count <= MOST_USUAL_CHANNELS)
