"""What the user can do with a result: steer it, compare it, align its frames."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Sliceable, own_threads
from napari_turbsub.motion.record import Motion
from napari_turbsub.pipeline.api import steer
from napari_turbsub.pipeline.lining_up import line_up
from napari_turbsub.pipeline.maps import frame_count_map, warp_map
from napari_turbsub.pipeline.movie import aligned_frames, with_whole_motion
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.progress import Progress, Stage
from napari_turbsub.result import Result, from_record
from napari_turbsub.viewer.controls.task import TaskBar
from napari_turbsub.viewer.layers.geometry import (
    appearance,
    leave_grid,
    picture_placement,
    side_by_side,
    with_frames_axis,
)
from napari_turbsub.viewer.layers.links import RECORD, Role
from napari_turbsub.viewer.layers.runs import Run
from napari_turbsub.viewer.layers.stacks import stack_of

from . import needs
from .motion import start_correcting
from .steering import Steering

_COMPARED = (Role.PLAIN_MEAN, Role.BEST_FRAME)
_ABOUT_MAP = {
    Role.FRAME_COUNT: "This map shows how many frames count at each pixel.",
    Role.WARP: "This map shows the warp in pixels rms. Parts without detail are filled in.",
}
_NO_WARP = "The frames show no warp, so this map is 0 everywhere."


def with_image(run: Run) -> Result:
    if run.result.image is None or not run.layers(Role.RESTORED):
        raise ValueError("This needs the restored layer, which has been removed.")
    return run.result


def steer_run(task: TaskBar, run: Run, steering: Steering) -> None:
    work = partial(steer, stack_of(run.sources), with_image(run), **asdict(steering))
    add = partial(Run.added, run.viewer, run.sources)
    task.start(lambda progress: work(progress=progress), add, run.sources)


def add_aligned(task: TaskBar, run: Run, role: Role) -> None:
    stack, result = stack_of(run.sources), with_image(run)

    def work(progress: Progress) -> Sliceable:
        return aligned_frames(
            stack, result, registered=role is Role.REGISTERED, edges="nan", progress=progress
        )

    def add(frames: Sliceable) -> None:
        run.add(role, frames)
        leave_grid(run.viewer)
        run.show(role)

    task.start(work, add, run.sources)


def add_corrected_movie(task: TaskBar, run: Run) -> None:
    start_correcting(task, run.viewer, run.sources, motion_of(run))


def motion_of(run: Run) -> Callable[[Progress], Motion]:
    """For a worker's thread. A result from a file has its warp measured again."""
    result, stack = run.result, stack_of(run.sources) if run.all_sources_open else None

    def work(progress: Progress) -> Motion:
        whole = result if stack is None else with_whole_motion(stack, result, progress)
        if whole.motion is None:
            raise ValueError("This needs the stack that the result came from, which is not open.")
        return whole.motion

    return work


def add_map(task: TaskBar, run: Run, role: Role) -> None:
    def show(values: Array | None = None) -> None:
        leave_grid(run.viewer)
        if values is not None:
            run.add_map(role, values)
        run.show(role)
        task.say(_ABOUT_MAP[role] if np.any(run.layers(role)[0].data) else _NO_WARP)

    if run.layers(role):
        show()
        return
    measure = frame_count_map if role is Role.FRAME_COUNT else warp_map
    task.start(partial(measure, stack_of(run.sources), with_image(run)), show, run.sources)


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
        work = partial(_plain_pictures, stack_of(run.sources), with_image(run))
        task.start(work, show, run.sources)


@own_threads()
def _plain_pictures(stack: Sliceable, result: Result, progress: Progress) -> dict[Role, Array]:
    """The mean of the frames as recorded, and the sharpest of the kept ones."""
    partition, means, bests = Partition.of_result(stack, result), [], []
    for frames, part in zip(partition.runs(progress), partition.parts_of(result)):
        sharpness = np.nan_to_num(part.scores["sharpness"][part.selected])
        best = frames.take([part.selected[sharpness.argmax()]])
        means.append(frames.source.as_frame(frames.mean(Stage.AVERAGING)))
        bests.append(frames.source.as_frame(best.mean(Stage.AVERAGING)))
    return {Role.PLAIN_MEAN: partition.stacked(means), Role.BEST_FRAME: partition.stacked(bests)}


def line_up_results(task: TaskBar, run: Run) -> None:
    """Add the viewer's restored pictures, lowest first, as the frames of one layer."""
    viewer = run.viewer
    layers = needs.restored_pictures(viewer)
    if lacking := needs.other_results(run):
        raise ValueError(lacking)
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
