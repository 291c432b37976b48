"""`save`: a result's image, frames, scores or record, by the path's ending."""

import csv
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from napari_turbsub.checks import one_of
from napari_turbsub.frames import Array, Progress, Source, StackLike, report
from napari_turbsub.frames.provenance import origin_of, with_axes_of
from napari_turbsub.io import endings
from napari_turbsub.io.axes import COLOUR_SAMPLES
from napari_turbsub.io.formats.ser import write_ser
from napari_turbsub.io.opening import PathLike, as_path
from napari_turbsub.origin import InputFile, Origin
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.result import Result, to_record, with_origin

from .destination import check_destination, whole
from .fits import write_fits
from .layout import SavedLayout, input_axes
from .loading import RECORD_KEY
from .tiff import write_tiff

IMAGE_ENDINGS = (".tif", ".tiff", ".png", ".fits", ".fit")
_FRAME_ENDINGS = (".tif", ".tiff", ".ser")
_TOP = 65535
_BYTE_RANGE = 255  # data of this range or less is spread over the 16 bits; deeper data is kept
_FEWEST_LEVELS = 16  # an image that would span fewer is stretched, or it would show bands


class _Scaling(NamedTuple):
    """stored = (value − zero)·gain."""

    gain: float = 1.0
    zero: float = 0.0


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
        .tif, .png or .fits for the image; .csv for the scores; .json for the whole record.
        A TIFF or FITS image holds its axes and the record too.
    stack
        The input, which `frames` needs. Its name and steps replace those that the result remembers.
    frames
        Save the selected frames, as recorded, to .tif or .ser.
    bits
        32 for floats in the input's units, or 16. None is 32, but 16 for PNG, which has no floats.
    overwrite
        Replace an existing file, keeping its permissions. The input itself is never replaced.
    progress
        As for `restore`.
    """
    path = as_path(path)
    origin, ending = origin_of(stack, result._origin), path.suffix.lower()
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
            _save_image(result, draft, ending, bits)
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
    allowed = _FRAME_ENDINGS if frames else (*IMAGE_ENDINGS, ".csv", ".json")
    if path.suffix.lower() not in allowed:
        raise ValueError(
            f"Cannot save {path.name}: its ending must be one of {', '.join(allowed)}."
        )
    one_of("bits", bits, (None, 16, 32))
    if bits == 32 and path.suffix.lower() == ".png":
        raise ValueError("PNG holds no floats. Use 16 bits, or TIFF or FITS.")
    check_destination(path, overwrite, inputs)


def check_fit(path: Path, frames: bool, partition: Partition) -> None:
    """Whether the format can hold what this run will give."""
    source, ending = partition.source, path.suffix.lower()
    frame = _frame_layout(source, with_axes_of(source, Origin()))
    if frames and ending == ".ser":
        _check_ser(frame, np.dtype(source.array.dtype))
    elif ending == ".png":
        if partition.window:
            raise ValueError("PNG holds one picture, not one for each window. Use TIFF or FITS.")
        _check_png(frame)


def _check_png(image: SavedLayout) -> None:
    colour = image.has_samples and image.shape[-1] in COLOUR_SAMPLES
    if len(image.shape) != 2 + colour:
        raise ValueError(f"PNG holds one picture, not shape {image.shape}. Use TIFF or FITS.")


def _check_ser(frame: SavedLayout, dtype: np.dtype[Any]) -> None:
    if len(frame.shape) != 2 + (frame.has_samples and frame.shape[-1] == 3):
        raise ValueError("SER holds no planes or channels. Save the frames as TIFF.")
    if dtype.kind != "u" or dtype.itemsize > 2:
        raise ValueError(f"SER holds uint8 or uint16, not {dtype}. Save the frames as TIFF.")


def _frame_layout(source: Source, origin: Origin) -> SavedLayout:
    sides = dict(zip(source.space_axes, source.size))
    shape = tuple(sides.get(axis, size) for axis, size in enumerate(source.array.shape))
    return SavedLayout(origin.axes, shape).without(source.time_axis)


def _save_image(result: Result, draft: Path, ending: str, bits: int | None) -> None:
    image, layout = np.asarray(result.image, np.float32), SavedLayout.of_image(result)
    gain, zero = _Scaling()
    if bits == 16 or ending == ".png":
        gain, zero = _sixteen_bit_scale(image, result.parameters.get("data_range") or 1)
        image = ((image.astype(float) - zero) * gain).round().clip(0, _TOP).astype(np.uint16)
    if ending == ".png":
        _check_png(layout)
        ordered = image[..., [2, 1, 0, 3][: image.shape[2]]] if layout.has_samples else image
        draft.write_bytes(cv2.imencode(".png", ordered)[1].tobytes())
        return
    name = result._origin.name
    metadata = {
        RECORD_KEY: to_record(result, name),
        "gain": gain,
        "zero": zero,
        "steps": [[axis.step, axis.unit] for axis in input_axes(result)],
    }
    if ending in endings.TIFF:
        write_tiff(draft, lambda: [image], layout, image.dtype, name, metadata)
    else:
        cards = {"NCOMBINE": len(result.selected), "TSGAIN": gain, "TSZERO": zero}
        write_fits(draft, image, layout, cards, metadata)


def _sixteen_bit_scale(image: Array, data_range: float) -> _Scaling:
    """Nothing is clipped."""
    low, high = float(image.min()), float(image.max())
    gain = _TOP / data_range if data_range <= _BYTE_RANGE else 1.0
    fits = low >= 0 and high * gain < _TOP + 0.5
    if fits and (high - low) * gain >= _FEWEST_LEVELS:
        return _Scaling(gain)
    return _Scaling(_TOP / (high - low) if high > low else 1.0, low)


def _save_frames(
    result: Result, draft: Path, ending: str, source: Source, progress: Progress | None
) -> None:
    origin, numbers = result._origin, result.selected.tolist()
    dtype, frame = np.dtype(source.array.dtype).newbyteorder("="), _frame_layout(source, origin)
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
        write_tiff(draft, blocks, layout, dtype, origin.name, {"source_frames": numbers})


def _save_scores(result: Result, draft: Path) -> None:
    selected = set(result.selected.tolist())
    with draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["frame", "selected", *result.scores, "spoiled"])
        for frame, values in enumerate(np.column_stack(list(result.scores.values())).tolist()):
            cells = [value if np.isfinite(value) else "" for value in values]
            writer.writerow([frame, int(frame in selected), *cells, result.spoiled.get(frame, "")])
