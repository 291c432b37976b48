"""The motion-corrected movie: a run's frames, lined up with its picture."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from napari_turbsub.frames import Array, Frames, Progress, StackLike, own_threads
from napari_turbsub.frames.filters import by_channel, enlarged, grey, halve, shifted
from napari_turbsub.frames.units import Units
from napari_turbsub.result import Result
from napari_turbsub.stages.motion.follower import Follower
from napari_turbsub.stages.motion.resampling import resampled, without_undershoot
from napari_turbsub.stages.motion.rigid import level
from napari_turbsub.stages.motion.warping import Align

from .colours import colour_shifts
from .following import follower_for
from .parts import Partition
from .picture import motion_onto_picture, reference_for
from .selection import Selection
from .strays import placed_strays

if TYPE_CHECKING:
    import dask.array as da


@own_threads()
def aligned_frames(
    stack: StackLike, result: Result, *, registered: bool = True, progress: Progress | None = None
) -> "da.Array":
    """The frames of the run, lined up with its picture, as a lazy float32 dask array.

    The axes and the pixels are the stack's, whatever `upscale` was. With `registered` off, the
    frames are only stabilised. Intensities are only interpolated, and they are levelled
    only if the run was given `level=True`.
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
    options, corrections = selection.options, selection.corrections
    colours = colour_shifts(frames, selection, part.selected)
    reference = cache(partial(reference_for, frames, selection, motion, part.selected))
    motion, lost = placed_strays(frames, selection, motion, part.selected, reference)
    follower = None
    if registered and options.register:
        follower = follower_for(frames, selection, motion, reference())
    align = Align(corrections.repair, corrections.pattern, corrections.interference)
    step = _Correct(align, follower, colours, levels=options.level is True)
    return frames.then(step, *motion.columns, lost)


@dataclass(frozen=True)
class _Correct:
    """A step from a recorded frame to the movie's. The faults in `align` leave only the guide."""

    align: Align
    follower: Follower | None
    colour_shifts: Array | None  # (y, x) for each channel
    levels: bool

    def __call__(
        self, recorded: Array, shift: Array, gain: float, offset: float, lost: bool
    ) -> Array:
        repair = self.align.repair
        frame, flow = repair(recorded).astype(np.float32, copy=False), None
        if follower := self.follower:
            if lost:  # a jolt may have torn its scene apart, but a warp has nothing to go by
                follower = replace(follower, bending=None, supple=None)
            flow = follower(halve(level(self._guide(frame), gain, offset)), shift / 2)
        if flow is not None:
            flow = enlarged(2 * flow, frame.shape)
        if self.levels:
            frame = self.align.levelled(frame, gain, offset)

        def moved(channel: int) -> Array:
            further = np.zeros(2) if self.colour_shifts is None else self.colour_shifts[channel]
            if flow is None:
                return shifted(grey(frame, channel), shift + further)
            own = flow + np.float32(further[::-1]) if further.any() else flow
            return resampled(grey(frame, channel), own)

        image = moved(0) if frame.ndim == 2 else np.dstack([*map(moved, range(frame.shape[2]))])
        if repair.units != Units():
            image = repair.units.to_input(image).astype(np.float32)
        return image if (recorded < 0).any() else by_channel(without_undershoot, image)

    def _guide(self, frame: Array) -> Array:
        guide = grey(frame, self.align.repair.guide_channel)
        for fault in (self.align.pattern, self.align.interference):
            guide = fault.removed(guide) if fault else guide
        return guide
