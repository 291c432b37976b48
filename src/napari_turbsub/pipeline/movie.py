"""The motion-corrected movie: a run's frames, lined up with its picture."""

from dataclasses import replace
from typing import TYPE_CHECKING

from napari_turbsub.frames import Frames, Progress, StackLike, own_threads
from napari_turbsub.result import Result
from napari_turbsub.stages.motion.warping import Align

from .colours import colour_shifts
from .differences import Warp
from .parts import Partition
from .picture import motion_onto_picture, reference_for, registering
from .selection import Selection

if TYPE_CHECKING:
    import dask.array as da


@own_threads()
def aligned_frames(
    stack: StackLike, result: Result, *, registered: bool = True, progress: Progress | None = None
) -> "da.Array":
    """The frames of the run, lined up with its picture, as a lazy float32 dask array.

    The axes and the pixels are the stack's, whatever `upscale` was. With `registered` off, the
    frames are only stabilised.
    """
    import dask.array as da

    partition = Partition.of_restored(stack, result)
    if partition.options.window:
        raise ValueError("Each window has its own geometry. Restore without one to align frames.")
    planes = [
        _aligned(frames, part, partition.options.guide_channel, registered).lazy()
        for frames, part in zip(partition.runs(progress), partition.parts_of(result))
    ]
    return partition.source.laid_out(da.stack(planes))


def _aligned(frames: Frames, part: Result, guide_channel: int | None, registered: bool) -> Frames:
    selection = Selection.recalled(frames, part, guide_channel)
    motion = motion_onto_picture(frames, selection, part.selected)
    align = Align(selection.corrections.repair)
    if registered and selection.corrections.differences.warp is not Warp.NONE:
        align = registering(selection, reference_for(frames, selection, motion, part.selected))
    align = replace(align, colour_shifts=colour_shifts(frames, selection, motion, part.selected))
    return frames.then(align.in_input_units, *motion.columns)
