"""The one result that every entry point returns, and its record as plain JSON data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .notes import Note, NoteKind

FORMAT = 1
# Format 1 stores no kinds. These are how its notes begin, for the kinds that `steer` carries over.
_FORMAT_1_MODEL_NOTES = ("The stack exceeds LIRIS's", "Two frames exceed LIRIS's")


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A restored image, and how it came about.

    Attributes
    ----------
    image
        float32, with a frame's shape and the input's units.
    selected
        The frames that went into it, as ascending indices into the input.
    scores
        For each name, one value for each input frame; NaN where a frame was not scored.
    energy
        The model's total energy after each iteration.
    model
        The name of the model that chose the frames.
    parameters
        The options as used. Passing them back to the same function repeats the run.
    notes
        Plain sentences on what was skipped, repaired or assumed.
    spoiled
        The frames that screening left out, each with its reason.
    parts
        Where there are several planes or windows, the result of each: a plane's windows in turn.
        A part counts its frames from its window's start.
    """

    image: NDArray[np.float32] = field(repr=False)
    selected: NDArray[np.intp]
    scores: Mapping[str, NDArray[np.float64]] = field(repr=False)
    energy: NDArray[np.float64] = field(repr=False)
    model: str
    parameters: Mapping[str, Any]
    notes: tuple[str, ...] = ()
    spoiled: Mapping[int, str] = field(default_factory=dict)
    parts: tuple["Result", ...] = field(default=(), repr=False)


def summary(result: Result) -> str:
    """Such as "15 of 100 frames"."""
    start, stop = result.parameters.get("frame_range") or (0, len(result.scores["energy"]))
    frames = f"{len(result.selected)} of {stop - start} frames"
    return f"{frames} in {len(result.parts)} parts" if result.parts else frames


def has_channels_last(result: Result) -> bool:
    stack_ndim = result.image.ndim + (not result.parameters.get("window"))
    return bool(result.parameters["channel_axis"] == stack_ndim - 1)


def is_colour(result: Result) -> bool:
    return has_channels_last(result) and result.image.shape[-1] in (3, 4)


def to_record(result: Result, source: str) -> dict[str, Any]:
    """Everything but the image, as data that strict JSON accepts."""
    return {
        "format": FORMAT,
        "source": source,
        "model": result.model,
        "parameters": _plain(result.parameters),
        "selected": _plain(result.selected),
        "scores": _plain(result.scores),
        "energy": _plain(result.energy),
        "notes": [str(note) for note in result.notes],
        "spoiled": _plain(result.spoiled),
        "parts": [to_record(part, source) for part in result.parts],
    }


def from_record(record: Mapping[str, Any], image: Any) -> Result:
    if not isinstance(record.get("format"), int):
        raise ValueError("This is not the record of a result: it has no format number.")
    if record["format"] != FORMAT:
        raise ValueError(
            f"This result has format {record.get('format')!r}, and this version of "
            f"napari-turbsub reads format {FORMAT}. Upgrade it to see the scores."
        )
    return Result(
        image=image,
        selected=np.array(record["selected"], np.intp),
        scores={name: np.array(values, float) for name, values in record["scores"].items()},
        energy=np.array(record["energy"], float),
        model=record["model"],
        parameters=record["parameters"],
        notes=tuple(map(_format_1_note, record["notes"])),
        spoiled={int(frame): why for frame, why in record["spoiled"].items()},
        parts=tuple(from_record(part, None) for part in record["parts"]),
    )


def _format_1_note(sentence: str) -> Note:
    from_model = sentence.startswith(_FORMAT_1_MODEL_NOTES)
    return Note(NoteKind.MODEL if from_model else NoteKind.OTHER, sentence)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
