"""A result as a layer's metadata, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.origin import Capture, RowOrder
from napari_turbsub.result import Result, arrays_of, from_record, input_of, to_record, with_origin

from .links import COMBINED, RECORD

_PATHS = "turbsub_paths"  # where the files that the record names lie
_MOTION = "turbsub_motion"  # with the warp, which the record lacks
_ARRAYS = "turbsub_arrays"  # the options that the record cannot hold


def as_metadata(result: Result, source: str) -> dict[str, Any]:
    return {
        RECORD: to_record(result, source),
        _PATHS: [file.path and str(file.path) for file in input_of(result).files],
        _ARRAYS: arrays_of(result),
        _MOTION: result.motion,
    }


def from_metadata(metadata: Mapping[str, Any]) -> Result:
    """Without its image."""
    result = from_record(metadata[RECORD], None)
    origin = input_of(result)
    files = (
        replace(file, path=Path(path)) if path else file
        for file, path in zip(origin.files, metadata.get(_PATHS) or [None] * len(origin.files))
    )
    result = with_origin(result, replace(origin, files=tuple(files)))
    result = replace(result, motion=metadata.get(_MOTION) or result.motion)
    return replace(result, parameters={**result.parameters, **metadata.get(_ARRAYS, {})})


def with_note(metadata: Mapping[str, Any], kind: NoteKind, sentence: str) -> dict[str, Any]:
    """The record's entries, for a picture that was made from the result's."""
    result = from_metadata(metadata)
    noted = replace(result, notes=(*result.notes, Note(kind, sentence)))
    return as_metadata(noted, metadata[RECORD]["source"])


def combined_metadata(sources: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    captured, rows = Capture.spanning([*map(capture_of, sources)]), row_order_of(sources[0])
    stated = {"captured": captured and captured.to_record(), "row_order": rows and rows.value}
    return {COMBINED: {"format": 1, **stated}}


def capture_of(metadata: Mapping[str, Any]) -> Capture | None:
    stated = metadata.get(COMBINED) or metadata.get(RECORD, {}).get("origin", {})
    return Capture.from_record(stated["captured"]) if stated.get("captured") else None


def row_order_of(metadata: Mapping[str, Any]) -> RowOrder | None:
    stated = metadata.get(COMBINED) or metadata.get(RECORD, {}).get("origin", {})
    return RowOrder(stated["row_order"]) if stated.get("row_order") else None
