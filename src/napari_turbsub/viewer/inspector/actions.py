"""What the user can do with a result: steer it, compare it, align its frames, save it."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from qtpy.QtWidgets import QFileDialog

from napari_turbsub.frames import Array, Progress, Sliceable, own_threads
from napari_turbsub.io.saving import save
from napari_turbsub.pipeline.api import steer
from napari_turbsub.pipeline.lining_up import line_up
from napari_turbsub.pipeline.movie import aligned_frames
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.result import Result, from_record
from napari_turbsub.viewer.layers.geometry import (
    appearance,
    leave_grid,
    picture_placement,
    side_by_side,
    with_frames_axis,
)
from napari_turbsub.viewer.layers.links import Link, Role
from napari_turbsub.viewer.layers.runs import Run
from napari_turbsub.viewer.layers.stacks import RECORD, DescribedStack, stack_of
from napari_turbsub.viewer.widgets.task import TaskBar

from .steering import Steering

_COMPARED = (Role.PLAIN_MEAN, Role.BEST_FRAME)


@dataclass(frozen=True)
class SaveEntry:
    """An entry of the menu, with what it gives the file dialog and `save`."""

    title: str
    filters: str
    name_end: str
    bits: int | None = None
    frames: bool = False


SAVE_ENTRIES = (
    SaveEntry("Save image…", "TIFF (*.tif);;FITS (*.fits)", "_restored.tif"),
    SaveEntry(
        "Save image in 16 bits…",
        "TIFF (*.tif);;PNG (*.png);;FITS (*.fits)",
        "_restored.tif",
        bits=16,
    ),
    SaveEntry("Save selected frames…", "TIFF (*.tif);;SER (*.ser)", "_frames.tif", frames=True),
    SaveEntry("Save scores…", "CSV (*.csv)", "_scores.csv"),
    SaveEntry("Save record…", "JSON (*.json)", "_record.json"),
)


def _with_image(run: Run) -> Result:
    if run.result.image is None or not run.layers(Role.RESTORED):
        raise ValueError("This needs the restored layer, which has been removed.")
    return run.result


def steer_run(task: TaskBar, run: Run, steering: Steering) -> None:
    work = partial(steer, stack_of(run.sources), _with_image(run), **asdict(steering))
    add = partial(Run.added, run.viewer, run.sources)
    task.start(lambda progress: work(progress=progress), add, run.sources)


def add_aligned(task: TaskBar, run: Run, role: Role) -> None:
    stack, result = stack_of(run.sources), _with_image(run)

    def work(progress: Progress) -> Sliceable:
        return aligned_frames(stack, result, registered=role is Role.REGISTERED, progress=progress)

    def add(frames: Sliceable) -> None:
        run.add(role, frames)
        leave_grid(run.viewer)
        run.show(role)

    task.start(work, add, run.sources)


def compare(task: TaskBar, run: Run) -> None:
    def show(pictures: dict[Role, Array]) -> None:
        for role, picture in pictures.items():
            if not run.layers(role):
                run.add(role, picture)
        roles = (Role.RESTORED, *_COMPARED)
        shown = [layer for role in roles for layer in run.layers(role)]
        count = len(run.source_ids)
        run.show(*roles)
        side_by_side(run.viewer, [shown[channel::count] for channel in range(count)])

    if all(run.layers(role) for role in _COMPARED):
        show({})
    else:
        work = partial(_plain_pictures, stack_of(run.sources), _with_image(run))
        task.start(work, show, run.sources)


@own_threads()
def _plain_pictures(stack: Sliceable, result: Result, progress: Progress) -> dict[Role, Array]:
    """The mean of the frames as recorded, and the sharpest of the kept ones."""
    partition, means, bests = Partition.of_result(stack, result), [], []
    for frames, part in zip(partition.runs(progress), partition.parts_of(result)):
        sharpness = np.nan_to_num(part.scores["sharpness"][part.selected])
        best = frames.take([part.selected[sharpness.argmax()]])
        means.append(frames.source.as_frame(frames.mean("Averaging")))
        bests.append(frames.source.as_frame(best.mean("Averaging")))
    return {Role.PLAIN_MEAN: partition.stacked(means), Role.BEST_FRAME: partition.stacked(bests)}


def line_up_results(task: TaskBar, run: Run) -> None:
    """Add the viewer's restored pictures, lowest first, as the frames of one layer."""
    viewer = run.viewer
    layers = [
        layer
        for layer in viewer.layers
        if RECORD in layer.metadata and Link.of(layer).role is Role.RESTORED and layer.ndim == 2
    ]
    if len(layers) < 2 or len({layer.rgb for layer in layers}) > 1:
        raise ValueError("This needs two or more restored pictures, all grey or all in colour.")
    results = [
        replace(
            from_record(one.metadata[RECORD], np.asarray(one.data)), parameters={"channel_axis": 3}
        )
        for one in layers
    ]

    def add(lined_up: list[Result]) -> None:
        leave_grid(viewer)
        viewer.add_image(
            np.array([result.image for result in lined_up]),
            name="lined up",
            **appearance(layers[0]),
            **with_frames_axis(picture_placement(layers[0])),
        )
        task.say(
            " ".join(
                f"{layer.name}: {one.notes[-1]}" for layer, one in zip(layers[1:], lined_up[1:])
            )
        )

    task.start(lambda _: line_up(results), add, layers)


def save_as(task: TaskBar, run: Run, entry: SaveEntry) -> None:
    result, stack, stem = _with_image(run), None, "result"
    if entry.frames or run.all_sources_open:
        stack = DescribedStack(run.sources)
        stem = "".join(c if c.isalnum() or c in " -_" else "_" for c in stack.name)
    name, chosen_filter = QFileDialog.getSaveFileName(
        task.native, "Save", stem + entry.name_end, entry.filters
    )
    if not name:
        return
    path = Path(name if Path(name).suffix else name + _ending_of(chosen_filter))
    # The dialog has asked about replacing the name that it returns, but not about a longer one.
    overwrite = path == Path(name)
    write = partial(
        save, result, path, stack=stack, frames=entry.frames, bits=entry.bits, overwrite=overwrite
    )
    task.start(lambda progress: write(progress=progress), lambda _: task.say(f"Saved {path}"), [])


def _ending_of(file_filter: str) -> str:
    """Such as ".tif" for "TIFF (*.tif)"."""
    return file_filter.partition("*")[2].removesuffix(")")
