"""What the user can do with a result: steer it, compare it, align its frames, save it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtWidgets import QFileDialog

from napari_turbsub.frames import Array, Progress, own_threads
from napari_turbsub.io.saving import save
from napari_turbsub.pipeline.api import aligned_frames, steer
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.result import Result
from napari_turbsub.viewer.layers.geometry import leave_grid, side_by_side
from napari_turbsub.viewer.layers.runs import Run, described
from napari_turbsub.viewer.layers.stacks import ArrayView, stack_of
from napari_turbsub.viewer.widgets.task import TaskBar

_COMPARED = ("plain mean", "best frame")
# Menu entry → the dialog's filter, the default name's end, and the options of `save`.
SAVES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "Image…": ("TIFF (*.tif);;FITS (*.fits)", "_restored.tif", {}),
    "Image in 16 bits…": (
        "TIFF (*.tif);;PNG (*.png);;FITS (*.fits)",
        "_restored.tif",
        {"bits": 16},
    ),
    "Selected frames…": ("TIFF (*.tif);;SER (*.ser)", "_frames.tif", {"frames": True}),
    "Scores…": ("CSV (*.csv)", "_scores.csv", {}),
    "Record…": ("JSON (*.json)", "_record.json", {}),
}


def _start(
    task: TaskBar, run: Run, work: Callable[..., Any], then: Callable[[Any], object]
) -> None:
    """Run `work(stack, result, progress=...)`."""
    stack, result = stack_of(run.sources), _with_image(run)
    task.start(lambda progress: work(stack, result, progress=progress), then, run.sources)


def _with_image(run: Run) -> Result:
    if run.result.image is None or not run.layers("restored"):
        raise ValueError("This needs the restored layer, which has been removed.")
    return run.result


def steer_run(task: TaskBar, run: Run, **steering: Any) -> None:
    _start(task, run, partial(steer, **steering), partial(Run.added, run.viewer, run.sources))


def add_aligned(task: TaskBar, run: Run, role: str) -> None:
    def add(frames: Any) -> None:
        run.add(run.layers_of(role, run.by_source(frames), "span"))
        leave_grid(run.viewer)
        run.show(role)

    _start(task, run, partial(aligned_frames, registered=role == "registered"), add)


def compare(task: TaskBar, run: Run) -> None:
    def show(images: list[Array]) -> None:
        for role, image in zip(_COMPARED, images):
            if not run.layers(role):
                run.add(run.picture_layers(role, image))
        shown = [layer for role in ("restored", *_COMPARED) for layer in run.layers(role)]
        count = len(run.source_ids)
        run.show("restored", *_COMPARED)
        side_by_side(run.viewer, [shown[channel::count] for channel in range(count)])

    if all(run.layers(role) for role in _COMPARED):
        show([])
    else:
        _start(task, run, _plain_pictures, show)


@own_threads()
def _plain_pictures(stack: Any, result: Result, progress: Progress) -> list[Array]:
    """The mean of the frames as recorded, and the sharpest of the kept ones."""
    partition, means, bests = Partition.of_result(stack, result), [], []
    for frames, part in zip(partition.runs(progress), partition.parts_of(result)):
        sharpness = np.nan_to_num(part.scores["sharpness"][part.selected])
        best = frames.take([part.selected[sharpness.argmax()]])
        means.append(frames.source.as_frame(frames.mean("Averaging")))
        bests.append(frames.source.as_frame(best.mean("Averaging")))
    return [partition.stacked(means), partition.stacked(bests)]


def save_as(task: TaskBar, run: Run, entry: str) -> None:
    filters, name_end, options = SAVES[entry]
    result, stack, stem = _with_image(run), None, "result"
    if options.get("frames") or run.open_sources:
        stack = ArrayView(stack_of(run.sources), **described(run))
        stem = "".join(c if c.isalnum() or c in " -_" else "_" for c in run.sources[0].name)
    name, kind = QFileDialog.getSaveFileName(task.native, "Save", stem + name_end, filters)
    if not name:
        return
    # The dialog has asked about replacing the name that it returns, but not about a longer one.
    path = Path(name if Path(name).suffix else name + kind[kind.index("*") + 1 : -1])
    write = partial(save, result, path, stack=stack, overwrite=path == Path(name), **options)
    task.start(lambda progress: write(progress=progress), lambda _: task.say(f"Saved {path}"), [])
