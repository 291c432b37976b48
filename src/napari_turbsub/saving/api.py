"""`save`: a result's image, frames, scores or record, by the path's ending."""

import csv
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_turbsub.frames import Array, Source, StackLike
from napari_turbsub.frames.provenance import origin_of, with_axes_of
from napari_turbsub.io.destination import check_destination, check_ending, whole
from napari_turbsub.io.formats.ser import write_ser
from napari_turbsub.io.opening import PathLike, as_path
from napari_turbsub.io.reading import endings
from napari_turbsub.origin import InputFile, Origin
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.progress import Progress, report
from napari_turbsub.result import Result, input_of, to_record, with_origin

from .images import (
    IMAGE_ENDINGS,
    PLAIN_FORMATS,
    StoredImage,
    check_bits,
    check_one_picture,
    write_image,
)
from .layout import SavedLayout
from .tiff import write_tiff

_FRAME_ENDINGS = (".tif", ".tiff", ".ser")


def save(
    result: Result,
    path: PathLike,
    *,
    stack: StackLike | None = None,
    frames: bool = False,
    bits: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Save a part of a result, chosen by the path's ending.

    Parameters
    ----------
    result
        What to save from.
    path
        .tif, .png, .jpg or .fits for the image; .csv for the scores; .json for the whole record.
        A TIFF or FITS image holds its axes and the record too.
    stack
        The input, which `frames` needs. Its name and steps replace those that the result remembers.
    frames
        Save the selected frames, as recorded, to .tif or .ser.
    bits
        32 for floats in the input's units, or 16. None is 32, but 16 for PNG, which has no floats.
        JPEG has 8, and is scaled for display.
    overwrite
        Replace an existing file, keeping its permissions. The input itself is never replaced.
    progress
        As for `restore`.
    """
    path = as_path(path)
    origin, ending = origin_of(stack, input_of(result)), path.suffix.lower()
    check_target(path, frames, bits, overwrite, origin.files)
    if result.image is None and ending not in (".csv", ".json"):
        raise ValueError("This result came from a JSON record, which holds no image.")
    source = _source_of(stack, result, frames, ending)
    result = with_origin(result, origin if source is None else with_axes_of(source, origin))
    with whole(path, overwrite) as draft:
        if frames and source is not None:
            _save_frames(result, draft, ending, source, progress)
        elif ending == ".csv":
            _save_scores(result, draft)
        elif ending == ".json":
            record = to_record(result, origin.name)
            draft.write_text(json.dumps(record, allow_nan=False), encoding="utf-8")
        else:
            write_image(StoredImage.of(result), draft, ending, bits, progress)
    return path


def _source_of(stack: StackLike | None, result: Result, frames: bool, ending: str) -> Source | None:
    """The stack as the run saw it, where its frames or its steps are wanted."""
    if stack is None and frames:
        raise ValueError("Saving the frames needs the input too: pass stack=.")
    if stack is None or not (frames or hasattr(stack, "units")):
        return None
    try:
        return Partition.of_result(stack, result).source
    except ValueError:
        if frames or ending in endings.TIFF:
            raise
        return None  # it still lends its name, and is still protected


def check_target(
    path: Path, frames: bool, bits: int | None, overwrite: bool, inputs: Iterable[InputFile]
) -> None:
    """All that can be known to go wrong before the work is done."""
    check_ending(path, _FRAME_ENDINGS if frames else (*IMAGE_ENDINGS, ".csv", ".json"))
    check_bits(bits, path.suffix.lower())
    check_destination(path, overwrite, inputs)


def check_fit(path: Path, frames: bool, partition: Partition) -> None:
    """Whether the format can hold what this run will give."""
    source, ending = partition.source, path.suffix.lower()
    frame = SavedLayout.of_frame(source, with_axes_of(source, Origin()).axes)
    if frames and ending == ".ser":
        _check_ser(frame, np.dtype(source.array.dtype))
    elif kind := PLAIN_FORMATS.get(ending):
        if partition.window:
            raise ValueError(
                f"{kind} holds one picture, not one for each window. Use TIFF or FITS."
            )
        check_one_picture(frame, ending)


def _check_ser(frame: SavedLayout, dtype: np.dtype[Any]) -> None:
    if len(frame.shape) != 2 + (frame.has_samples and frame.shape[-1] == 3):
        raise ValueError("SER holds no planes or channels. Save the frames as TIFF.")
    if dtype.kind != "u" or dtype.itemsize > 2:
        raise ValueError(f"SER holds uint8 or uint16, not {dtype}. Save the frames as TIFF.")


def _save_frames(
    result: Result, draft: Path, ending: str, source: Source, progress: Progress | None
) -> None:
    origin, numbers = input_of(result), result.selected.tolist()
    dtype = np.dtype(source.array.dtype).newbyteorder("=")
    frame = SavedLayout.of_frame(source, origin.axes)
    layout = SavedLayout.of_frames(frame, origin.axes[source.time_axis], result.selected)

    def blocks() -> Iterator[Array]:
        """Each frame as recorded, behind a time axis of length one."""
        for done, index in enumerate(numbers):
            report(progress, "Saving frames", done, len(numbers))
            block = np.asarray(source.array[source.key(slice(index, index + 1))], dtype)
            yield np.moveaxis(block, source.time_axis, 0)

    if ending == ".ser":
        _check_ser(frame, dtype)
        write_ser(draft, (block[0] for block in blocks()), layout.shape, dtype)
    else:
        write_tiff(draft, blocks(), layout, dtype, origin.name, {"source_frames": numbers})


def _save_scores(result: Result, draft: Path) -> None:
    selected = set(result.selected.tolist())
    with draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["frame", "selected", *result.scores, "spoiled"])
        for frame, values in enumerate(np.column_stack(list(result.scores.values())).tolist()):
            cells = [value if np.isfinite(value) else "" for value in values]
            writer.writerow([frame, int(frame in selected), *cells, result.spoiled.get(frame, "")])
