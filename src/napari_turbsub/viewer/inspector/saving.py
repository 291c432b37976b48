"""The entries of the Save menu."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from napari_turbsub.frames import Progress
from napari_turbsub.io.saving import check_movie_fit, save, save_frames
from napari_turbsub.pipeline.movie import aligned_frames
from napari_turbsub.viewer.layers.links import Role
from napari_turbsub.viewer.layers.runs import Run
from napari_turbsub.viewer.layers.stacks import DescribedStack, stack_of
from napari_turbsub.viewer.widgets.task import TaskBar

from .actions import with_image

_MOVIE_FILTERS = "OME-TIFF (*.tif);;MP4 (*.mp4);;SER (*.ser);;OME-Zarr (*.zarr)"
_VIDEO_FILTERS = "MP4 (*.mp4);;OME-TIFF (*.tif);;SER (*.ser);;OME-Zarr (*.zarr)"


@dataclass(frozen=True)
class SaveEntry:
    """An entry of the menu, with what it gives the file dialog and `save`."""

    title: str
    filters: str
    name_end: str
    bits: int | None = None
    frames: bool = False


SAVE_ENTRIES = (
    SaveEntry("Save image…", "TIFF (*.tif);;FITS (*.fits)", "_restored"),
    SaveEntry(
        "Save image in 16 bits…", "TIFF (*.tif);;PNG (*.png);;FITS (*.fits)", "_restored", bits=16
    ),
    SaveEntry("Save selected frames…", "TIFF (*.tif);;SER (*.ser)", "_frames", frames=True),
    SaveEntry("Save scores…", "CSV (*.csv)", "_scores"),
    SaveEntry("Save record…", "JSON (*.json)", "_record"),
)


def save_as(task: TaskBar, run: Run, entry: SaveEntry) -> None:
    result = with_image(run)
    stack = DescribedStack(run.sources) if entry.frames or run.all_sources_open else None
    write = partial(save, result, stack=stack, frames=entry.frames, bits=entry.bits)
    _ask_and_write(task, (stack.name if stack else "result") + entry.name_end, entry.filters, write)


def save_movie(task: TaskBar, run: Run, role: Role) -> None:
    stack, result, like = stack_of(run.sources), with_image(run), DescribedStack(run.sources)
    source = replace(run.partition.source, array=like)

    def write(path: Path, overwrite: bool, progress: Progress) -> None:
        check_movie_fit(path, source)
        registered = role is Role.REGISTERED
        movie = aligned_frames(stack, result, registered=registered, progress=progress)
        save_frames(movie, path, source, overwrite, progress)

    _ask_and_write(task, f"{like.name}_{role}", _MOVIE_FILTERS, write)


def save_video(task: TaskBar, layer: Image) -> None:
    """With all its channels."""
    write = partial(save_frames, layer.data.video, like=layer.data.recording)
    _ask_and_write(task, layer.name, _VIDEO_FILTERS, write)


def _ask_and_write(task: TaskBar, stem: str, filters: str, write: Callable[..., object]) -> None:
    """`write` takes a path, `overwrite` and `progress`."""
    stem = "".join(c if c.isalnum() or c in " -_" else "_" for c in stem)
    name, chosen = QFileDialog.getSaveFileName(
        task.native, "Save", stem + _ending_of(filters), filters
    )
    if not name:
        return
    path = Path(name if Path(name).suffix else name + _ending_of(chosen))
    # The dialog has asked about replacing the name that it returns, but not about a longer one.
    overwrite = path == Path(name)
    task.start(
        lambda progress: write(path, overwrite=overwrite, progress=progress),
        lambda _: task.say(f"Saved {path}"),
        [],
    )


def _ending_of(file_filter: str) -> str:
    """Such as ".tif" for "TIFF (*.tif)"."""
    return file_filter.partition("*")[2].partition(")")[0]
