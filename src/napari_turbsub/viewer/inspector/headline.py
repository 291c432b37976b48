"""What the dock says of a result, in words."""

import re
from collections.abc import Mapping

from napari_turbsub.notes import NoteKind, kind_of
from napari_turbsub.options import OPTIONS, in_words
from napari_turbsub.result import (
    NOT_KEPT,
    Result,
    arrays_of,
    given_options,
    is_no_better_than_the_mean,
    summary,
)


def headline(result: Result) -> str:
    """What stands above the tabs."""
    how = "no calm subset" if result.parameters.get("whole_recording") else result.model.upper()
    spoiled = f", {len(result.spoiled)} spoiled" if result.spoiled else ""
    lines = [f"Kept {summary(result)} ({how}){spoiled}."]
    if given := [name for name in given_options(result) if name != "model"]:
        lines[0] += f" Set: {', '.join(in_words(name, result.parameters[name]) for name in given)}."
    if any(
        kind_of(note) is NoteKind.OTHER_FRAMES
        for part in result.parts or [result]
        for note in part.notes
    ):
        lines.append("The kept frames set the sharpness. Others only lower the noise.")
    if result.evidence:
        lines.append(evidence_sentence(result.evidence))
    if is_no_better_than_the_mean(result):
        lines.append("This picture is no better than the plain mean.")
    return "\n".join(lines)


def evidence_sentence(evidence: Mapping[str, float]) -> str:
    return (
        f"It shows detail down to {evidence['resolution']:.1f} px, and the plain mean to "
        f"{evidence['mean_resolution']:.1f} px. Its noise is {evidence['noise']:.3g}, against "
        f"{evidence['mean_noise']:.3g}."
    )


def for_the_dock(note: str) -> str:
    """A note's advice names an option as a script does, and the dock has its own label for it."""

    def reworded(match: re.Match[str]) -> str:
        option = OPTIONS[match[1]]
        return f"set Advanced ▸ {option.group.value} ▸ {option.label or match[1]} to {match[2]}"

    return re.sub(rf'use ({"|".join(OPTIONS)})="(\w+)"', reworded, note)


def report(result: Result) -> str:
    """The Notes tab: the notes, and then the parameters."""
    parameters = dict(result.parameters) | dict.fromkeys(arrays_of(result), NOT_KEPT)
    lines = [
        f"{name}: {value:.6g}" if isinstance(value, float) else f"{name}: {value}"
        for name, value in parameters.items()
        if value not in (None, [])
    ]
    notes = [for_the_dock(note) for note in result.notes]
    return "\n\n".join("\n".join(section) for section in (notes, lines) if section)
