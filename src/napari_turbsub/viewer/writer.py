"""The napari writer, which the dock saves its images through too."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari.types import FullLayerData

from napari_turbsub.frames import Sliceable
from napari_turbsub.frames.provenance import input_files
from napari_turbsub.frames.stated import paths_behind, stated_row_order
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.origin import Axis, InputFile
from napari_turbsub.progress import Progress
from napari_turbsub.result import Result, input_of, with_origin
from napari_turbsub.saving import IMAGE_ENDINGS, MOVIE_ENDINGS, save_frames
from napari_turbsub.saving.fits import time_cards
from napari_turbsub.saving.images import StoredImage, save_image
from napari_turbsub.saving.layout import SavedLayout, input_axes
from napari_turbsub.saving.units import METRES, SECONDS, symbol

from .layers.links import LINK, PICTURE_ROLES, RECORD, Role
from .layers.records import capture_of, from_metadata, row_order_of
from .layers.stacks import ArrayView, as_dask, letters_of_labels

Meta = Mapping[str, Any]  # a layer's properties, as napari gives them to a writer


def write_layers(path: str, layers: list[FullLayerData]) -> list[str]:
    """napari's dialog offers the layer's bare name, and adds no ending to it."""
    target = with_ending(path, ".tif")
    if others := [meta["name"] for _, meta, kind in layers if kind != "image"]:
        raise ValueError(f"Only image layers can be saved this way, and not “{others[0]}”.")
    # The dialog has asked about replacing the name that it returns, but not about a longer one.
    save_layers(layers, target, overwrite=target == Path(path))
    return [str(target)]


def with_ending(name: str, usual: str) -> Path:
    """A dot need not start an ending, as in "moon 21.30 restored"."""
    ending = Path(name).suffix.lower()
    is_ending = ending in (*IMAGE_ENDINGS, *MOVIE_ENDINGS) or ending[1:].isalpha()
    return Path(name if is_ending else name + usual)


def save_layers(
    layers: Sequence[FullLayerData],
    path: Path,
    *,
    bits: int | None = None,
    shown: tuple[float, float] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    protected: Sequence[InputFile] = (),
) -> None:
    """One image layer, or several of one shape as channels, with the record if they have one."""
    meta = layers[0][1]
    arrays = [data[0] if own.get("multiscale") else data for data, own, _ in layers]
    if arrays[1:] and (meta["rgb"] or len({tuple(array.shape) for array in arrays}) > 1):
        raise ValueError(
            "Several layers are saved as channels, so they must be grey and of one shape."
        )
    files, results = (*protected, *files_behind(layers)), [_result_in(own) for _, own, _ in layers]
    if results[0] is not None and _is_one_picture_set([own for _, own, _ in layers]):
        image = StoredImage.of(_holding(results[0], arrays, meta))
    else:
        image = _plain_image(arrays, meta)
    if path.suffix.lower() in IMAGE_ENDINGS:
        image = replace(image, shown=shown)
        save_image(image, path, files, bits=bits, overwrite=overwrite, progress=progress)
        return
    if len(image.layout.shape) - image.layout.has_samples < 3:
        raise ValueError(f"{path.suffix} is for a stack of frames. Save one picture as TIFF.")
    save_frames(_Frames(image, files), path, overwrite=overwrite, progress=progress)


def files_behind(layers: Sequence[FullLayerData]) -> tuple[InputFile, ...]:
    """Those that the layers read from, or were made from."""
    files = input_files(path for data, _, _ in layers for path in paths_behind(data))
    return (*files, *(file for _, own, _ in layers for file in _recorded_files(own)))


def _role(meta: Meta) -> Role:
    return Role(meta["metadata"].get(LINK, {}).get("role", Role.RESTORED))


def _recorded_files(meta: Meta) -> tuple[InputFile, ...]:
    return input_of(from_metadata(meta["metadata"])).files if RECORD in meta["metadata"] else ()


def _result_in(meta: Meta) -> Result | None:
    """None for a layer that is no picture of a result, such as its frames."""
    if RECORD not in meta["metadata"] or (role := _role(meta)) not in PICTURE_ROLES:
        return None
    result = from_metadata(meta["metadata"])
    if role in (Role.RESTORED, Role.DERIVED):
        return result
    note = Note(NoteKind.OTHER, f"This picture is the run's {role}, and not the restored one.")
    parameters = {**result.parameters, "upscale": 1}
    return replace(result, notes=(*result.notes, note), parameters=parameters, evidence={}, blur={})


def _is_one_picture_set(metas: Sequence[Meta]) -> bool:
    """Whether the layers are one layer, or channels of the same picture of one run."""
    kinds = {(_role(meta), meta["metadata"].get(LINK, {}).get("run", id(meta))) for meta in metas}
    return len(kinds) == 1 and all(RECORD in meta["metadata"] for meta in metas)


def _holding(result: Result, arrays: Sequence[Sliceable], meta: Meta) -> Result:
    """With the layers' own pixels and pixel size, which the user may have changed."""
    image = np.stack([*map(np.asarray, arrays)], axis=-1) if arrays[1:] else np.asarray(arrays[0])
    time, parameters = result.parameters.get("time_axis", 0), result.parameters
    steps = list(zip(meta["scale"], meta["units"]))
    if not parameters.get("window"):
        if time:  # the layer keeps that axis, with a length of one
            image = image.squeeze(time)
        else:
            steps.insert(0, (1, None))
    result = replace(result, image=image.astype(np.float32))
    axes = list(input_axes(result))
    for at, (axis, (step, unit)) in enumerate(zip(axes, steps)):
        if at != time:
            step *= parameters.get("upscale", 1) if axis.letter in "YX" else 1
            axes[at] = axis.with_step(step, None if unit is None else str(unit))
    return with_origin(result, replace(input_of(result), axes=tuple(axes)))


def _plain_image(arrays: Sequence[Sliceable], meta: Meta) -> StoredImage:
    ndim = len(meta["scale"])
    array: Sliceable = arrays[0]
    letters = _outer_letters(meta, has_channels=bool(arrays[1:])) + "YX"
    axes = [
        Axis(letter).with_step(step, str(unit))
        for letter, step, unit in zip(letters, meta["scale"], meta["units"])
    ]
    if arrays[1:]:
        array = da.stack([as_dask(one, ndim) for one in arrays], axis=-3)
        axes.insert(-2, Axis("C"))
    axes += [Axis("S")] * meta["rgb"]
    dtype = np.dtype(array.dtype).newbyteorder("=")
    return StoredImage(
        array,
        SavedLayout(tuple(axes), tuple(array.shape)),
        meta["name"],
        dtype,
        float(np.iinfo(dtype).max) if dtype.kind in "ui" else 1.0,
        0 if ndim > 2 else None,
        cards=time_cards(capture_of(meta["metadata"])),
        row_order=stated_row_order(array) or row_order_of(meta["metadata"]),
    )


def _outer_letters(meta: Meta, has_channels: bool) -> str:
    """By each axis's label, or else its unit. The rest are time, planes and channels in turn."""
    letters = list(letters_of_labels(meta["axis_labels"])[:-2])
    for at, unit in reversed([*enumerate(map(str, meta["units"][:-2]))]):
        by_unit = "T" if symbol(unit) in SECONDS else "Z" if symbol(unit) in METRES else "?"
        if letters[at] == "?" and by_unit not in letters:
            letters[at] = by_unit
    free = [one for one in "TZC" if one not in (*letters, *"C" * (has_channels or meta["rgb"]))]
    return "".join(one if one != "?" else free.pop(0) if free else "Z" for one in letters)


class _Frames(ArrayView):
    """An image as the described stack that `save_frames` takes."""

    def __init__(self, image: StoredImage, files: Sequence[InputFile]) -> None:
        super().__init__(image.array)
        self.name, self.axes = image.name, image.layout.letters
        _, self.scale, self.units = zip(*image.layout.axes)
        self._paths = [file.path for file in files if file.path]

    @property
    def files(self) -> list[Path]:
        return self._paths
