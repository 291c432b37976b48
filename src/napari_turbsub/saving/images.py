"""Writing one image, or a series of them, as TIFF, FITS, PNG or JPEG."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import cv2
import numpy as np

from napari_turbsub.checks import one_of
from napari_turbsub.frames import Array, Sliceable, own_threads
from napari_turbsub.io.destination import check_destination, check_ending, whole
from napari_turbsub.io.reading import endings
from napari_turbsub.io.reading.axes import COLOUR_SAMPLES
from napari_turbsub.notes import NoteKind, kind_of
from napari_turbsub.origin import Axis, InputFile, Origin, RowOrder
from napari_turbsub.progress import Progress, Stage
from napari_turbsub.result import Result, input_of, to_record

from .fits import time_cards, write_fits
from .layout import SavedLayout, input_axes, time_axis_of
from .loading import RECORD_KEY
from .streaming import frames_of, scratch_beside
from .tiff import write_tiff
from .values import Extent, Scaling, display_range, sixteen_bit_scale

PLAIN_FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}  # one picture, and no record
IMAGE_ENDINGS = (".tif", ".tiff", ".fits", ".fit", *PLAIN_FORMATS)
_NEAREST_IN_FITS = {"bool": "uint8", "float16": "float32"}
_PLAIN_TYPES = {"PNG": ("uint8", "uint16"), "JPEG": ("uint8",)}
_JPEG_SETTINGS = (
    *(cv2.IMWRITE_JPEG_QUALITY, 95),
    *(cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444),
)
_SAVING, _MEASURING = "Saving the image", Stage.IMAGE_RANGE


@dataclass(frozen=True)
class StoredImage:
    """An array, and all that its file is to say of it."""

    array: Sliceable
    layout: SavedLayout
    name: str
    dtype: np.dtype[Any]
    data_range: float = 1  # the intensity that counts as white, if the values suit it
    series_axis: int | None = None  # along which a lazy array is read a picture at a time
    metadata: Mapping[str, object] = field(default_factory=dict)
    cards: Mapping[str, object] = field(default_factory=dict)
    is_sharpened: bool = False
    shown: tuple[float, float] | None = None  # black and white, as a viewer has them on screen
    row_order: RowOrder | None = None  # that of the FITS file that it was made from

    @classmethod
    def of_colours(cls, picture: Array, like: Origin, white: float) -> Self:
        """An RGB picture with no record, and with the pixel size and the time that are `like`."""
        steps = {axis.letter: axis for axis in like.axes}
        layout = SavedLayout(tuple(steps.get(one, Axis(one)) for one in "YXS"), picture.shape)
        image = cls(picture, layout, like.name, picture.dtype, white, row_order=like.row_order)
        return replace(image, cards=time_cards(like.captured))

    @classmethod
    def of(cls, result: Result) -> Self:
        axes, name = input_axes(result), input_of(result).name
        is_lazy_series = type(result.image) is not np.ndarray and len(axes) == result.image.ndim
        kinds = set(map(kind_of, result.notes))
        return cls(
            result.image,
            SavedLayout.of_image(result),
            name,
            np.dtype(np.float32),
            1 if NoteKind.STRETCHED in kinds else result.parameters.get("data_range") or 1,
            time_axis_of(result) if is_lazy_series else None,
            {RECORD_KEY: to_record(result, name), "steps": [[one.step, one.unit] for one in axes]},
            {"NCOMBINE": len(result.selected), **time_cards(input_of(result).captured)},
            NoteKind.SHARPENED in kinds,
            row_order=input_of(result).row_order,
        )


def check_bits(bits: int | None, ending: str) -> None:
    one_of("bits", bits, (None, 16, 32))
    kind = PLAIN_FORMATS.get(ending)
    if bits == 32 and kind == "PNG":
        raise ValueError("PNG holds no floats. Use 16 bits, or TIFF or FITS.")
    if bits and kind == "JPEG":
        raise ValueError(f"JPEG holds 8 bits, not {bits}. Use PNG, TIFF or FITS.")


def check_one_picture(image: SavedLayout, ending: str) -> None:
    colour = image.has_samples and image.shape[-1] in COLOUR_SAMPLES
    if len(image.shape) != 2 + colour:
        kind = PLAIN_FORMATS[ending]
        raise ValueError(f"{kind} holds one picture, not shape {image.shape}. Use TIFF or FITS.")


def save_image(
    image: StoredImage,
    path: Path,
    inputs: Iterable[InputFile],
    *,
    bits: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> None:
    check_ending(path, IMAGE_ENDINGS)
    check_bits(bits, path.suffix.lower())
    check_destination(path, overwrite, inputs)
    with whole(path, overwrite) as draft:
        write_image(image, draft, path.suffix.lower(), bits, progress)


def write_image(
    image: StoredImage,
    draft: Path,
    ending: str,
    bits: int | None,
    progress: Progress | None,
) -> None:
    """What is `shown` is spread over whole numbers, as ordinary viewers expect."""
    kind, for_display = PLAIN_FORMATS.get(ending), image.shown is not None
    if kind:
        check_one_picture(image.layout, ending)
    with ExitStack() as cleanup:
        dtype, scaling, shown = image.dtype, Scaling(), None
        if ending in endings.FITS:
            dtype = np.dtype(_NEAREST_IN_FITS.get(dtype.name, dtype))
        is_scaled = for_display or bits == 16 or bool(kind and dtype.name not in _PLAIN_TYPES[kind])
        if is_scaled or image.metadata or image.series_axis is None:  # or it costs a second pass
            extent = Extent()
            for block in _blocks(image, _MEASURING, progress, cleanup):
                extent.add(block)
            may_clip = kind == "JPEG" or not is_scaled  # 16 bits must give the values back
            shown = image.shown or display_range(
                *extent.bounds, image.data_range, may_clip and image.is_sharpened
            )
        if is_scaled and shown:
            dtype = np.dtype(np.uint8 if kind == "JPEG" else np.uint16)
            scaling = sixteen_bit_scale(*extent.bounds, image.data_range)
            if for_display or kind == "JPEG":
                scaling = Scaling(np.iinfo(dtype).max / (shown[1] - shown[0]), shown[0])

        def stored() -> Iterable[Array]:
            for block in _blocks(image, _SAVING, progress, cleanup):
                yield scaling.stored(block, dtype) if is_scaled else block.astype(dtype, copy=False)

        blocks = stored()
        if axis := image.series_axis:  # the file's order is another, so the pictures wait on disk
            shape = (image.layout.shape[axis], *image.layout.without(axis).shape)
            on_disk = cleanup.enter_context(scratch_beside(draft, shape, dtype))
            for block in blocks:
                on_disk.keep(block)
            blocks = [np.moveaxis(on_disk.mapped(), 0, axis)]
        _write(image, draft, ending, blocks, dtype, scaling, shown)


def _blocks(
    image: StoredImage, stage: str, progress: Progress | None, cleanup: ExitStack
) -> Iterable[Array]:
    """The array whole, or each of its series behind an axis of length one."""
    if image.series_axis is None:
        return [np.asarray(image.array, image.dtype)]
    cleanup.enter_context(own_threads())
    frames = frames_of(image.array, image.series_axis, stage, progress)
    return (np.asarray(one[None], image.dtype) for one in cleanup.enter_context(closing(frames)))


def _write(
    image: StoredImage,
    draft: Path,
    ending: str,
    blocks: Iterable[Array],
    dtype: np.dtype[Any],
    scaling: Scaling,
    shown: tuple[float, float] | None,
) -> None:
    layout = image.layout
    if kind := PLAIN_FORMATS.get(ending):
        (picture,) = blocks
        if layout.has_samples:
            picture = picture[..., [2, 1, 0, 3][: 3 if kind == "JPEG" else picture.shape[2]]]
        settings = _JPEG_SETTINGS if kind == "JPEG" else ()
        draft.write_bytes(cv2.imencode(ending, picture, settings)[1].tobytes())
        return
    metadata = {**image.metadata, **scaling._asdict(), "display_range": shown}
    float_range = shown if dtype.kind == "f" else None
    if ending in endings.TIFF:
        write_tiff(draft, blocks, layout, dtype, image.name, metadata, float_range)
    else:
        cards = {**image.cards, "TSGAIN": scaling.gain, "TSZERO": scaling.zero}
        cards |= dict(zip(("DATAMIN", "DATAMAX"), float_range or ()))
        write_fits(
            draft, blocks, layout, dtype, cards, metadata, image.row_order or RowOrder.TOP_DOWN
        )
