"""The entries of the Save menu."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from napari.layers import Image

from napari_turbsub.pipeline.movie import aligned_frames
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.progress import Progress
from napari_turbsub.saving import check_movie_fit, save, save_frames
from napari_turbsub.viewer.controls.saving import (
    MOTION_FILTER,
    MOVIE_FILTERS,
    ImageEntry,
    ask_and_write,
    save_picture,
)
from napari_turbsub.viewer.controls.task import TaskBar
from napari_turbsub.viewer.layers.links import Role
from napari_turbsub.viewer.layers.runs import Run
from napari_turbsub.viewer.layers.stacks import DescribedStack, stack_of

from .actions import motion_of, with_image

_VIDEO_FILTERS = "MP4 (*.mp4);;OME-TIFF (*.tif);;SER (*.ser);;OME-Zarr (*.zarr)"


@dataclass(frozen=True)
class SaveEntry:
    """An entry of the menu, with what it gives the file dialog and `save`."""

    title: str
    filters: str
    name_end: str
    frames: bool = False


SAVE_ENTRIES = (
    SaveEntry("Save selected frames…", "TIFF (*.tif);;SER (*.ser)", "_frames", frames=True),
    SaveEntry("Save scores…", "CSV (*.csv)", "_scores"),
    SaveEntry("Save record…", "JSON (*.json)", "_record"),
)


def save_image(task: TaskBar, run: Run, entry: ImageEntry) -> None:
    save_picture(task, run.viewer, run.picture_on_screen(), entry)


def save_as(task: TaskBar, run: Run, entry: SaveEntry) -> None:
    result = with_image(run)
    stack = DescribedStack(run.sources) if entry.frames or run.all_sources_open else None
    write = partial(save, result, stack=stack, frames=entry.frames)
    ask_and_write(task, (stack.name if stack else "result") + entry.name_end, entry.filters, write)


def save_movie(task: TaskBar, run: Run, role: Role) -> None:
    stack, result, like = stack_of(run.sources), with_image(run), DescribedStack(run.sources)
    source = Partition.of_result(like, result).source

    def write(path: Path, overwrite: bool, progress: Progress) -> None:
        check_movie_fit(path, source)
        registered = role is Role.REGISTERED
        movie = aligned_frames(
            stack, result, registered=registered, edges="zero", progress=progress
        )
        save_frames(movie, path, source, overwrite, progress)

    ask_and_write(task, f"{like.name}_{role}", MOVIE_FILTERS, write)


def save_motion(task: TaskBar, run: Run) -> None:
    measured = motion_of(run)

    def write(path: Path, overwrite: bool, progress: Progress) -> None:
        measured(progress).save(path, overwrite=overwrite, progress=progress)

    name = run.open_sources[0].name if run.open_sources else "result"
    ask_and_write(task, f"{name}_motion", MOTION_FILTER, write)


def save_video(task: TaskBar, layer: Image) -> None:
    """With all its channels."""
    write = partial(save_frames, layer.data.video, like=layer.data.recording)
    ask_and_write(task, layer.name, _VIDEO_FILTERS, write)
