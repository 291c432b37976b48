"""The motion-corrected movie: a run's frames, lined up with its picture."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from napari_turbsub.frames import Array, Frames, StackLike, own_threads
from napari_turbsub.frames.filters import by_channel
from napari_turbsub.frames.units import Units
from napari_turbsub.fusion.aligning import Align
from napari_turbsub.motion.registration import Leads
from napari_turbsub.motion.resampling import without_undershoot
from napari_turbsub.progress import Progress
from napari_turbsub.result import Result
from napari_turbsub.screening.untracked import with_untracked_placed

from .parts import Partition
from .picture import registration_onto_picture
from .selection import Selection

if TYPE_CHECKING:
    import dask.array as da


@own_threads()
def aligned_frames(
    stack: StackLike, result: Result, *, registered: bool = True, progress: Progress | None = None
) -> "da.Array":
    """The frames of the run, lined up with its picture, as a lazy float32 dask array.

    The axes and the pixels are the stack's, whatever `upscale` was. With `registered` off, the
    frames are only stabilised: shifted, turned and scaled. Intensities are only interpolated, and
    they are levelled only if the run was given `level=True`.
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
    registration = registration_onto_picture(selection, part.selected)
    corrections = selection.corrections
    guides, is_active = corrections.guides(frames), corrections.changes.activity is not None
    registration = with_untracked_placed(
        guides, selection.survey, registration, part.selected, is_active
    )
    if not registered:
        registration = registration.unmatched()
    colours = selection.colour_shifts(frames, part.selected)
    align = corrections.align(registration.matching, colours)
    step = _Correct(align, levels=selection.options.level is True)
    return frames.then(step, registration.leads, *selection.survey.brightness.columns)


@dataclass(frozen=True)
class _Correct:
    """A step from a recorded frame to the movie's. The faults in `align` leave only the guide."""

    align: Align
    levels: bool

    def __call__(self, recorded: Array, leads: Leads, gain: float, offset: float) -> Array:
        align, repair = self.align, self.align.repair
        frame = repair(recorded).astype(np.float32, copy=False)
        image = align.moved(frame, align.motion(frame, leads, gain, offset))
        if self.levels:
            image = align.levelled(image, gain, offset)
        if repair.units != Units():
            image = repair.units.to_input(image).astype(np.float32)
        return image if (recorded < 0).any() else by_channel(without_undershoot, image)
