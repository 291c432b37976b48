"""Asking for a file's name, and saving a picture."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from napari_turbsub.saving.images import PLAIN_FORMATS
from napari_turbsub.viewer.layers.geometry import index_on
from napari_turbsub.viewer.layers.on_screen import as_shown
from napari_turbsub.viewer.layers.stacks import full_data
from napari_turbsub.viewer.writer import files_behind, save_layers, with_ending

from .task import TaskBar

MOVIE_FILTERS = "OME-TIFF (*.tif);;MP4 (*.mp4);;SER (*.ser);;OME-Zarr (*.zarr)"
MOTION_FILTER = "Motion (*.npz)"
_last_folder = Path()  # where the next dialog starts


class ImageEntry(NamedTuple):
    """An entry of the menu, with what it gives the file dialog and the writer."""

    title: str
    filters: str
    bits: int | None = None
    as_on_screen: bool = False


IMAGE_ENTRIES = (
    ImageEntry(
        "Save image…", "TIFF (*.tif);;PNG (*.png);;JPEG (*.jpg);;FITS (*.fits)", as_on_screen=True
    ),
    ImageEntry("Save image as floats…", "TIFF (*.tif);;FITS (*.fits)", bits=32),
    ImageEntry("Save image in 16 bits…", "TIFF (*.tif);;PNG (*.png);;FITS (*.fits)", bits=16),
)


def save_picture(
    task: TaskBar, viewer: ViewerModel, layers: Sequence[Image], entry: ImageEntry
) -> None:
    """Several layers are its channels."""
    if entry.as_on_screen:
        layers = [layer for layer in layers if layer.visible] or layers
    data = [layer.as_layer_data_tuple() for layer in layers]
    sizes = full_data(layers[0]).shape[: layers[0].ndim - 2]
    place = tuple(
        int(np.clip(index_on(viewer, layers[0], axis), 0, size - 1))
        for axis, size in enumerate(sizes)
    )

    def write(path: Path, **how: Any) -> None:
        if not entry.as_on_screen:
            return save_layers(data, path, bits=entry.bits, **how)
        shown, limits = as_shown(layers, place if path.suffix.lower() in PLAIN_FORMATS else ())
        return save_layers([shown], path, shown=limits, protected=files_behind(data), **how)

    names = " and ".join(f"“{layer.name}”" for layer in layers)
    ask_and_write(task, layers[0].name, entry.filters, write, names)


def ask_and_write(
    task: TaskBar, stem: str, filters: str, write: Callable[..., object], what: str = ""
) -> None:
    """`write` takes a path, `overwrite` and `progress`."""
    global _last_folder
    offered = _last_folder / (re.sub(r"[^\w-]+", "_", stem).strip("_") + _ending_of(filters))
    name, chosen = QFileDialog.getSaveFileName(task.native, "Save", str(offered), filters)
    if not name:
        return
    path = with_ending(name, _ending_of(chosen))
    _last_folder = path.parent
    # The dialog has asked about replacing the name that it returns, but not about a longer one.
    overwrite = path == Path(name)
    task.start(
        lambda progress: write(path, overwrite=overwrite, progress=progress),
        lambda _: task.say(f"Saved {what and what + ' as '}{path}"),
        [],
    )


def ask_for_file(task: TaskBar, title: str, filters: str) -> str:
    """Empty if the user cancels."""
    return str(QFileDialog.getOpenFileName(task.native, title, str(_last_folder), filters)[0])


def _ending_of(file_filter: str) -> str:
    """Such as ".tif" for "TIFF (*.tif)"."""
    return file_filter.partition("*")[2].partition(")")[0]
