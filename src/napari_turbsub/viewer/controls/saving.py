"""Asking for a file's name, and saving a picture."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from napari_turbsub.viewer.writer import save_layers, with_ending

from .task import TaskBar

MOVIE_FILTERS = "OME-TIFF (*.tif);;MP4 (*.mp4);;SER (*.ser);;OME-Zarr (*.zarr)"
MOTION_FILTER = "Motion (*.npz)"
_last_folder = Path()  # where the next dialog starts


class ImageEntry(NamedTuple):
    """An entry of the menu, with what it gives the file dialog and the writer."""

    title: str
    filters: str
    bits: int | None = None
    for_display: bool = False


IMAGE_ENTRIES = (
    ImageEntry(
        "Save image…", "TIFF (*.tif);;PNG (*.png);;JPEG (*.jpg);;FITS (*.fits)", for_display=True
    ),
    ImageEntry("Save image as floats…", "TIFF (*.tif);;FITS (*.fits)", bits=32),
    ImageEntry("Save image in 16 bits…", "TIFF (*.tif);;PNG (*.png);;FITS (*.fits)", bits=16),
)


def save_picture(task: TaskBar, layers: Sequence[Image], entry: ImageEntry) -> None:
    """Several layers are its channels."""
    data = [layer.as_layer_data_tuple() for layer in layers]
    write = partial(save_layers, data, bits=entry.bits, for_display=entry.for_display)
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
