"""`save`: a result's image, frames, scores or record, by the path's ending."""

import csv
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from napari_turbsub.checks import one_of
from napari_turbsub.frames import Array, Progress, Source, StackLike, own_threads, report
from napari_turbsub.frames.provenance import origin_of, with_axes_of
from napari_turbsub.io import endings
from napari_turbsub.io.axes import COLOUR_SAMPLES
from napari_turbsub.io.formats.ser import write_ser
from napari_turbsub.io.opening import PathLike, as_path
from napari_turbsub.origin import InputFile, Origin
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.result import Result, to_record, with_origin

from .destination import check_destination, check_ending, whole
from .fits import write_fits
from .layout import SavedLayout, input_axes, time_axis_of
from .loading import RECORD_KEY
from .streaming import frames_of, spool_beside
from .tiff import write_tiff
from .values import Extent, Scaling, sixteen_bit_scale

IMAGE_ENDINGS = (".tif", ".tiff", ".png", ".fits", ".fit")
_FRAME_ENDINGS = (".tif", ".tiff", ".ser")
_SAVING, _MEASURING = "Saving the image", "Finding the image's range"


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
            _save_image(result, draft, ending, bits, progress)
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
    one_of("bits", bits, (None, 16, 32))
    if bits == 32 and path.suffix.lower() == ".png":
        raise ValueError("PNG holds no floats. Use 16 bits, or TIFF or FITS.")
    check_destination(path, overwrite, inputs)


def check_fit(path: Path, frames: bool, partition: Partition) -> None:
    """Whether the format can hold what this run will give."""
    source, ending = partition.source, path.suffix.lower()
    frame = SavedLayout.of_frame(source, with_axes_of(source, Origin()).axes)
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


def _save_image(
    result: Result, draft: Path, ending: str, bits: int | None, progress: Progress | None
) -> None:
    layout = SavedLayout.of_image(result)
    if ending == ".png":
        _check_png(layout)
    with ExitStack() as cleanup:
        dtype: np.dtype[Any] = np.dtype(np.float32)
        scaling = Scaling()
        if bits == 16 or ending == ".png":
            extent = Extent()
            for block in _image_blocks(result, _MEASURING, progress, cleanup):
                extent.add(block)
            data_range = result.parameters.get("data_range") or 1
            dtype, scaling = np.dtype(np.uint16), sixteen_bit_scale(*extent.bounds, data_range)

        def stored() -> Iterable[Array]:
            given = _image_blocks(result, _SAVING, progress, cleanup)
            return given if dtype.kind == "f" else (scaling.stored(one, dtype) for one in given)

        if not (_is_streamed(result) and (time_axis := time_axis_of(result))):
            _write_image(result, draft, ending, stored, dtype, scaling)
            return
        # The file's order is not that of time, so the pictures wait on disk.
        shape = (layout.shape[time_axis], *layout.without(time_axis).shape)
        spool = cleanup.enter_context(spool_beside(draft, shape, dtype))
        for block in stored():
            spool.keep(block)
        image = np.moveaxis(spool.mapped(), 0, time_axis)
        _write_image(result, draft, ending, lambda: [image], dtype, scaling)


def _is_streamed(result: Result) -> bool:
    """Whether the image is a time-lapse that is not in memory."""
    return type(result.image) is not np.ndarray and len(input_axes(result)) == result.image.ndim


def _image_blocks(
    result: Result, stage: str, progress: Progress | None, cleanup: ExitStack
) -> Iterable[Array]:
    """The image whole, or each of its times behind an axis of length one."""
    if not _is_streamed(result):
        return [np.asarray(result.image, np.float32)]
    cleanup.enter_context(own_threads())
    frames = frames_of(result.image, time_axis_of(result), stage, progress)
    return (np.asarray(one[None], np.float32) for one in cleanup.enter_context(closing(frames)))


def _write_image(
    result: Result,
    draft: Path,
    ending: str,
    blocks: Callable[[], Iterable[Array]],
    dtype: np.dtype[Any],
    scaling: Scaling,
) -> None:
    layout, name = SavedLayout.of_image(result), result._origin.name
    if ending == ".png":
        (image,) = blocks()
        ordered = image[..., [2, 1, 0, 3][: image.shape[2]]] if layout.has_samples else image
        draft.write_bytes(cv2.imencode(".png", ordered)[1].tobytes())
        return
    metadata = {
        RECORD_KEY: to_record(result, name),
        **scaling._asdict(),
        "steps": [[axis.step, axis.unit] for axis in input_axes(result)],
    }
    if ending in endings.TIFF:
        write_tiff(draft, blocks, layout, dtype, name, metadata)
    else:
        cards = {"NCOMBINE": len(result.selected), "TSGAIN": scaling.gain, "TSZERO": scaling.zero}
        write_fits(draft, blocks(), layout, dtype, cards, metadata)


def _save_frames(
    result: Result, draft: Path, ending: str, source: Source, progress: Progress | None
) -> None:
    origin, numbers = result._origin, result.selected.tolist()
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
        write_tiff(draft, blocks, layout, dtype, origin.name, {"source_frames": numbers})


def _save_scores(result: Result, draft: Path) -> None:
    selected = set(result.selected.tolist())
    with draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["frame", "selected", *result.scores, "spoiled"])
        for frame, values in enumerate(np.column_stack(list(result.scores.values())).tolist()):
            cells = [value if np.isfinite(value) else "" for value in values]
            writer.writerow([frame, int(frame in selected), *cells, result.spoiled.get(frame, "")])
