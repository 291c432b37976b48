"""Saving results, and opening them again. A file appears whole or not at all."""

import csv
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import cv2
import numpy as np

from napari_turbsub.checks import one_of
from napari_turbsub.frames import Array, Progress, report
from napari_turbsub.frames.source import StackLike
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.result import Result, from_record, has_channels_last, is_colour, to_record

from . import endings
from .axes import pixel_size, saved_frame_letters, steps_of
from .errors import interpreting_record
from .formats.ser import write_ser
from .formats.tiff_file import RECORD_KEY, read_saved, write_tiff
from .opening import MissingFileError, PathLike, as_path

IMAGE_ENDINGS = (".tif", ".tiff", ".png", ".fits", ".fit")
_FRAME_ENDINGS = (".tif", ".tiff", ".ser")
_TOP = 65535
_BYTE_RANGE = 255  # data of this range or less is spread over the 16 bits; deeper data is kept
_FEWEST_LEVELS = 16  # an image that would span fewer is stretched, or it would show bands


class _Scaling(NamedTuple):
    """stored = (value − zero)·gain."""

    gain: float = 1.0
    zero: float = 0.0


class ExistsError(ValueError, FileExistsError):
    pass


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
        A TIFF image holds the record too.
    stack
        The input. It lends its name and pixel size, and `frames` needs it.
    frames
        Save the selected frames, as recorded, to .tif or .ser.
    bits
        32 for floats in the input's units, or 16. None is 32, but 16 for PNG, which has no floats.
    overwrite
        Replace an existing file. The input itself is never replaced.
    progress
        As for `restore`.
    """
    path = as_path(path)
    check_target(path, frames, bits, overwrite, getattr(stack, "files", ()))
    if result.image is None and path.suffix.lower() not in (".csv", ".json"):
        raise ValueError("This result came from a JSON record, which holds no image.")
    ending = path.suffix.lower()
    name = getattr(stack, "name", None) or getattr(stack, "path", Path()).name
    with _whole(path, overwrite) as draft:
        if frames:
            _save_frames(result, draft, ending, stack, progress)
        elif ending == ".csv":
            _save_scores(result, draft)
        elif ending == ".json":
            draft.write_text(json.dumps(to_record(result, name), allow_nan=False), encoding="utf-8")
        else:
            _save_image(result, draft, ending, bits, name, stack)
    return path


def check_target(
    path: Path, frames: bool, bits: int | None, overwrite: bool, inputs: Iterable[Path]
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
    if not path.parent.is_dir():
        raise MissingFileError(f"The folder {path.parent} does not exist.")
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Choose a file's name.")
    if path.exists() and any(one.exists() and path.samefile(one) for one in inputs):
        raise ValueError(f"{path.name} is the input, or one of its frames. Choose another name.")
    if path.exists() and not overwrite:
        raise ExistsError(f"{path} exists already. Choose another name, or ask to overwrite it.")


@contextmanager
def _whole(path: Path, overwrite: bool) -> Iterator[Path]:
    draft = path.with_name(f".{uuid4().hex}.part")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if path.exists() and not overwrite:
            raise ExistsError(f"{path} appeared while it was being saved, and was left as it is.")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _save_image(
    result: Result, draft: Path, ending: str, bits: int | None, name: str, stack: StackLike | None
) -> None:
    image, colour = np.asarray(result.image, np.float32), is_colour(result)
    gain, zero = _Scaling()
    if bits == 16 or ending == ".png":
        gain, zero = _sixteen_bit_scale(image, result.parameters.get("data_range") or 1)
        image = ((image.astype(float) - zero) * gain).round().clip(0, _TOP).astype(np.uint16)
    if ending in endings.TIFF:
        metadata = {RECORD_KEY: to_record(result, name), "gain": gain, "zero": zero}
        pixel = None
        if stack is not None and (steps := steps_of(stack)):
            metadata["steps"] = [[float(step.size), step.unit] for step in steps]
            pixel = pixel_size(steps, Partition.of_result(stack, result).source)
        channels_last = has_channels_last(result)
        write_tiff(draft, image, image.shape, image.dtype, channels_last, pixel, metadata)
    elif ending in endings.FITS:
        from .formats.fits import write_fits

        cards = {"NCOMBINE": len(result.selected), "TSGAIN": gain, "TSZERO": zero}
        write_fits(draft, image, has_channels_last(result), cards)
    elif image.ndim == 2 + colour:
        ordered = image[..., [2, 1, 0, 3][: image.shape[2]]] if colour else image
        draft.write_bytes(cv2.imencode(".png", ordered)[1].tobytes())
    else:
        raise ValueError(f"PNG holds one picture, not shape {image.shape}. Use TIFF or FITS.")


def _sixteen_bit_scale(image: Array, data_range: float) -> _Scaling:
    """Nothing is clipped."""
    low, high = float(image.min()), float(image.max())
    gain = _TOP / data_range if data_range <= _BYTE_RANGE else 1.0
    fits = low >= 0 and high * gain < _TOP + 0.5
    if fits and (high - low) * gain >= _FEWEST_LEVELS:
        return _Scaling(gain)
    return _Scaling(_TOP / (high - low) if high > low else 1.0, low)


def _save_frames(
    result: Result, draft: Path, ending: str, stack: StackLike | None, progress: Progress | None
) -> None:
    if stack is None:
        raise ValueError("Saving the frames needs the input too: pass stack=.")
    source = Partition.of_result(stack, result).source

    def recorded(index: int) -> Array:
        block = np.asarray(source.array[source.key(slice(index, index + 1))])
        return block.take(0, source.time_axis).astype(block.dtype.newbyteorder("="))

    def each() -> Iterator[Array]:
        for done, index in enumerate(result.selected.tolist()):
            report(progress, "Saving frames", done, len(result.selected))
            yield recorded(index)

    first = recorded(0)
    shape, colour = (len(result.selected), *first.shape), has_channels_last(result)
    if ending == ".ser":
        if first.ndim != 2 + colour:
            raise ValueError("SER holds no planes or channels. Save the frames as TIFF.")
        write_ser(draft, each(), shape, first.dtype)
    else:
        pages = (page for frame in each() for page in frame.reshape(-1, *shape[-2 - colour :]))
        metadata: dict[str, object] = {"source_frames": result.selected.tolist()}
        if letters := saved_frame_letters(source, colour):
            metadata["axes"] = letters
        pixel = pixel_size(steps_of(stack), source)
        write_tiff(draft, pages, shape, first.dtype, colour, pixel, metadata)


def _save_scores(result: Result, draft: Path) -> None:
    selected = set(result.selected.tolist())
    with draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["frame", "selected", *result.scores, "spoiled"])
        for frame, values in enumerate(np.column_stack(list(result.scores.values())).tolist()):
            cells = [value if np.isfinite(value) else "" for value in values]
            writer.writerow([frame, int(frame in selected), *cells, result.spoiled.get(frame, "")])


def load(path: PathLike) -> Result:
    """Open a saved TIFF image or JSON record again. A record has no image: that is None."""
    path = as_path(path)
    if not path.is_file():
        raise MissingFileError(f"{path} does not exist.")
    if path.suffix.lower() == ".json":
        with interpreting_record(path):
            return from_record(json.loads(path.read_bytes()), None)
    if path.suffix.lower() in endings.TIFF and (saved := read_saved(path)):
        with interpreting_record(path):
            return saved_result(*saved)
    raise ValueError(f"{path.name} is not a TIFF image or JSON record saved by napari-turbsub.")


def saved_result(stored: Array, metadata: dict[str, Any]) -> Result:
    image = (stored.astype(float) / metadata["gain"] + metadata["zero"]).astype(np.float32)
    return from_record(metadata[RECORD_KEY], image)
