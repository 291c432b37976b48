"""The one result that every entry point returns, and its record as plain JSON data."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .motion.record import Motion, movement_of
from .motion.storage import as_plain_data, from_plain_data
from .notes import MOTION_NOTES, Note, NoteKind, kind_of
from .options import OPTIONS, not_at_default
from .origin import Origin

FORMAT = 3
NOT_KEPT = "(an array)"  # in a record, for a dark or a flat that came from no file
_NO_ORIGIN = Origin()
# Format 1 does not say which options the user set. These ones it filled in by itself.
_FORMAT_1_FILLED_IN = (
    *("quality_weight", "size_weight", "size_decay", "tv_weight", "data_range"),
    *("whole_recording", "step"),
)
# Format 1 stores no kinds. This is how its notes begin, for the kinds that `steer` carries over.
_FORMAT_1_NOTES = {
    "The stack exceeds LIRIS's": NoteKind.MODEL,
    "Two frames exceed LIRIS's": NoteKind.MODEL,
    "No calm subset exists": NoteKind.WHOLE_RECORDING,
}


class Basis(NamedTuple):
    """What a run measured on its frames, which steering and the corrected movie start from."""

    tracked_shift: NDArray[np.float64]  # the scores hold the finished shifts instead
    scene_moves: bool  # whether far enough to tell a hot pixel from a point of the scene
    colour_shifts: NDArray[np.float64] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A restored image, and how it came about.

    Attributes
    ----------
    image
        float32, with a frame's shape and the input's units.
    selected
        The frames that were kept, as ascending indices into the input. They set its sharpness,
        and `restore` may take coarse detail from others too.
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
    evidence
        How good the picture is: its measured "noise" (rms, in the input's units) and "resolution"
        (the period of its finest detail, in pixels), with "mean_noise" and "mean_resolution" for
        the plain mean of the frames. Empty for a model alone, and for a file of format 1.
    blur
        What the seeing left in the picture before any sharpening, as `sharpen` takes it. Empty
        where `evidence` is.
    motion
        Where the picture lies in each frame. None for a model alone, for a part, and for a file of
        format 1 or 2.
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
    evidence: Mapping[str, float] = field(default_factory=dict)
    blur: Mapping[str, float] = field(default_factory=dict)
    motion: Motion | None = field(default=None, repr=False)
    _basis: Basis | None = field(default=None, repr=False)
    # For one of several parts: the (y, x) by which its fused picture was moved into their geometry.
    _place: tuple[float, ...] | None = field(default=None, repr=False)
    # The options that the user set. `parameters` also holds values that the run chose itself.
    _given: tuple[str, ...] = field(default=(), repr=False)
    # For each "period" of detail, how far it stands clear of the noise in "picture" and "mean".
    _detail_curves: Mapping[str, list[float]] = field(default_factory=dict, repr=False)
    _origin: Origin = field(default=_NO_ORIGIN, repr=False)  # a field, so that `replace` keeps it


def input_of(result: Result) -> Origin:
    """The axes and the files that it came from."""
    return result._origin


def place_of(result: Result) -> tuple[float, ...] | None:
    return result._place


def basis_of(result: Result) -> Basis | None:
    return result._basis


def with_basis(result: Result, basis: Basis | None) -> Result:
    return replace(result, _basis=basis)


def given_options(result: Result) -> tuple[str, ...]:
    return result._given


def detail_curves_of(result: Result) -> Mapping[str, list[float]]:
    return result._detail_curves


def with_place(result: Result, place: NDArray[Any] | None) -> Result:
    return replace(result, _place=None if place is None else tuple(place.tolist()))


def with_given(result: Result, names: Collection[str]) -> Result:
    return replace(result, _given=tuple(name for name in OPTIONS if name in names))


def with_detail_curves(result: Result, curves: Mapping[str, list[float]]) -> Result:
    return replace(result, _detail_curves=curves)


def with_origin(result: Result, origin: Origin) -> Result:
    """The parts get it too, with time first and no axes of planes, as they can be saved alone."""
    axes, parameters = origin.axes, result.parameters
    if result.parts and axes:
        channel = parameters["channel_axis"]
        frame = (axis for at, axis in enumerate(axes) if axis.letter in "YX" or at == channel)
        axes = (axes[parameters["time_axis"]], *frame)
    parts = tuple(replace(part, _origin=replace(origin, axes=axes)) for part in result.parts)
    return replace(result, parts=parts, _origin=origin)


def summary(result: Result) -> str:
    """Such as "15 of 100 frames"."""
    start, stop = result.parameters.get("frame_range") or (0, len(result.scores["energy"]))
    frames = f"{len(result.selected)} of {stop - start} frames"
    return f"{frames} in {len(result.parts)} parts" if result.parts else frames


def evidence_in_words(result: Result) -> str:
    """Such as "resolution 3.1 px, noise 0.42 (plain mean: 4.6 px, 0.31)"; empty if unknown."""
    known = result.evidence
    if not known:
        return ""
    return (
        f"resolution {known['resolution']:.1f} px, noise {known['noise']:.3g} "
        f"(plain mean: {known['mean_resolution']:.1f} px, {known['mean_noise']:.3g})"
    )


def is_no_better_than_the_mean(result: Result) -> bool:
    """Whether that is so for the picture, or for each of its parts."""
    parts = result.parts or (result,)
    return all(NoteKind.NO_GAIN in map(kind_of, part.notes) for part in parts)


def arrays_of(result: Result) -> dict[str, NDArray[Any]]:
    """The options that a record cannot hold."""
    return {name: one for name, one in result.parameters.items() if isinstance(one, np.ndarray)}


def to_record(result: Result, source: str) -> dict[str, Any]:
    """Everything but the image, as data that strict JSON accepts."""
    return {**_without_origin(result, source), "origin": result._origin.to_record()}


def _without_origin(result: Result, source: str) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "source": source,
        "model": result.model,
        "parameters": _plain({**result.parameters, **dict.fromkeys(arrays_of(result), NOT_KEPT)}),
        "selected": _plain(result.selected),
        "scores": _plain(result.scores),
        "energy": _plain(result.energy),
        "notes": [str(note) for note in result.notes],
        "note_kinds": [kind_of(note).value for note in result.notes],
        "evidence": _plain(result.evidence),
        "blur": _plain(result.blur),
        "place": _plain(result._place),
        "motion": result.motion and as_plain_data(movement_of(result.motion)),
        "basis": result._basis and _plain(result._basis._asdict()),
        "given": list(result._given),
        "detail_curves": _plain(result._detail_curves),
        "spoiled": _plain(result.spoiled),
        "parts": [_without_origin(part, source) for part in result.parts],
    }


def from_record(record: Mapping[str, Any], image: Any) -> Result:
    if not isinstance(record.get("format"), int):
        raise ValueError("This is not the record of a result: it has no format number.")
    if not 1 <= record["format"] <= FORMAT:
        raise ValueError(
            f"This result has format {record.get('format')!r}, and this version of "
            f"napari-turbsub reads formats up to {FORMAT}. Upgrade it to see the scores."
        )
    if record["format"] == 1:
        record = _from_format_1(record)
    notes = tuple(map(Note, map(NoteKind, record["note_kinds"]), record["notes"]))
    motion = None
    if record.get("motion"):
        said = tuple(note for note in notes if note.kind in MOTION_NOTES)
        motion = Motion(from_plain_data(record["motion"]), said)
    result = Result(
        image=image,
        selected=np.array(record["selected"], np.intp),
        scores={name: np.array(values, float) for name, values in record["scores"].items()},
        energy=np.array(record["energy"], float),
        model=record["model"],
        parameters=record["parameters"],
        notes=notes,
        motion=motion,
        _basis=_recorded_basis(record),
        spoiled={int(frame): why for frame, why in record["spoiled"].items()},
        parts=tuple(from_record(part, None) for part in record["parts"]),
        evidence=record["evidence"],
        blur=record.get("blur", {}),
        _place=_recorded_place(record),
        _given=tuple(name for name in record.get("given", ()) if name in OPTIONS),
        _detail_curves=record.get("detail_curves", {}),
    )
    stated = record.get("origin", _NO_ORIGIN.to_record())
    return with_origin(result, Origin.from_record(record.get("source", ""), stated))


def _recorded_basis(record: Mapping[str, Any]) -> Basis | None:
    if not (stored := record.get("basis")):
        return None
    shift, colours = (
        None if stored[name] is None else np.array(stored[name], float).reshape(-1, 2)
        for name in ("tracked_shift", "colour_shifts")
    )
    return Basis(np.asarray(shift), bool(stored["scene_moves"]), colours)


def _recorded_place(record: Mapping[str, Any]) -> tuple[float, float] | None:
    if record.get("place") is None:
        return None
    down, across = map(float, record["place"])
    return down, across


def _from_format_1(record: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 had no evidence and no kinds. Its runs repaired every suspect pixel, and no row."""
    kinds = [
        next((kind for start, kind in _FORMAT_1_NOTES.items() if note.startswith(start)), "other")
        for note in record["notes"]
    ]
    parameters = dict(record["parameters"])
    given = not_at_default({k: v for k, v in parameters.items() if k not in _FORMAT_1_FILLED_IN})
    if "chosen" in record["scores"]:
        parameters |= {"hot_pixels": True, "level": None, "scan_offset": 0.0, "align_colors": False}
    return {**record, "note_kinds": kinds, "evidence": {}, "parameters": parameters, "given": given}


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
