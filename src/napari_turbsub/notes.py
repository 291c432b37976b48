"""Notes on a run. Users read a note's sentence, and code reads its kind."""

from collections.abc import Sequence
from enum import StrEnum, auto
from typing import Self

_MOST_LISTED = 6


class NoteKind(StrEnum):
    SPOILED = auto()
    MISSING_PIXELS = auto()
    HOT_PIXELS = auto()
    SCAN_OFFSET = auto()
    NO_SCENE = auto()
    PATTERN = auto()
    OUTLIERS = auto()
    OVERLAY = auto()
    PASSING = auto()
    LEVELLED = auto()
    STABILIZED = auto()
    TURNED = auto()
    WARPED = auto()
    CHANGING = auto()
    CREEPS = auto()
    LAYERED = auto()
    STREAKED = auto()
    FLOWING = auto()
    DEPTH = auto()
    UNTRACKED = auto()
    EDGES = auto()
    MODEL = auto()
    WHOLE_RECORDING = auto()
    STEERING = auto()
    FUSED = auto()
    OTHER_FRAMES = auto()
    NO_GAIN = auto()
    TOO_SMALL = auto()
    PARTS = auto()
    SHARPENED = auto()
    FINISHED = auto()
    STRETCHED = auto()  # finished too, and then from 0 to 1
    CALIBRATED = auto()
    COLOURS = auto()
    LINED_UP = auto()
    INPUT_CHANGED = auto()
    OTHER = auto()


MOTION_NOTES = (
    *(NoteKind.NO_SCENE, NoteKind.SCAN_OFFSET, NoteKind.STABILIZED, NoteKind.TURNED),
    *(NoteKind.WARPED, NoteKind.CHANGING, NoteKind.LAYERED, NoteKind.STREAKED, NoteKind.FLOWING),
    *(NoteKind.DEPTH, NoteKind.LINED_UP, NoteKind.UNTRACKED, NoteKind.CREEPS),
)


class Note(str):
    """A sentence that knows its kind. To users of `Result.notes` it is a plain string."""

    kind: NoteKind

    def __new__(cls, kind: NoteKind, sentence: str) -> Self:
        note = super().__new__(cls, sentence)
        note.kind = kind
        return note

    def __reduce__(self) -> tuple[type[Self], tuple[NoteKind, str]]:
        return type(self), (self.kind, str(self))


def kind_of(note: str) -> NoteKind:
    """A user's program may have put strings of its own among a result's notes."""
    return note.kind if isinstance(note, Note) else NoteKind.OTHER


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(frames: Sequence[int]) -> str:
    """Such as "frames 3, 8"."""
    more = f" and {len(frames) - _MOST_LISTED} more" if len(frames) > _MOST_LISTED else ""
    return f"frame{'s' * (len(frames) > 1)} {', '.join(map(str, frames[:_MOST_LISTED]))}{more}"
