"""Maps of where a picture came from, in the recording's own pixels."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames, Progress, StackLike, own_threads
from napari_turbsub.frames.filters import enlarged, smooth
from napari_turbsub.result import Result
from napari_turbsub.stages.motion.flow import Flow
from napari_turbsub.stages.motion.reference import detail
from napari_turbsub.stages.motion.rigid import at_half_size
from napari_turbsub.stages.motion.stiff_flow import StiffFlow

from .parts import Partition
from .picture import frames_at_each_pixel, motion_onto_picture, reference_for, registering
from .selection import Selection

_SAMPLE = 32
_NEAR, _FAR = 3, 12  # σ in pixels at half size
_FAR_SAY = 0.1
_FAINT = 0.1  # of the mean energy of the detail


@own_threads()
def frame_count_map(stack: StackLike, result: Result, progress: Progress | None = None) -> Array:
    """How many frames count at each pixel. It has the picture's axes, with like channels."""
    return _mapped(stack, result, progress, frames_at_each_pixel)


@own_threads()
def warp_map(stack: StackLike, result: Result, progress: Progress | None = None) -> Array:
    """The rms pixels by which the usable frames are bent at each place, beyond their shifts."""
    return _mapped(stack, result, progress, _warp)


def _mapped(
    stack: StackLike,
    result: Result,
    progress: Progress | None,
    measure: Callable[[Frames, Selection, Array], Array],
) -> Array:
    partition, maps = Partition.of_restored(stack, result), []
    for frames, part in zip(partition.runs(progress), partition.parts_of(result)):
        selection = Selection.recalled(frames, part, partition.options.guide_channel)
        found, source = measure(frames, selection, part.selected), frames.source
        maps.append(
            source.as_frame(np.dstack([found] * source.channels).reshape(source.frame_shape))
        )
    return partition.stacked(maps)


def _warp(frames: Frames, selection: Selection, selected: Array) -> Array:
    motion, usable = motion_onto_picture(frames, selection, selected), selection.survey.usable
    reference = reference_for(frames, selection, motion, selected)
    flow = registering(selection, reference).flow
    if flow is None:
        return np.zeros(frames.source.size, np.float32)
    half_size = at_half_size(selection.corrections.guides(frames), motion).take(usable)
    squares = half_size.then(partial(_squared_move, flow=flow), effort=100)
    mean = squares.take(squares.sample(_SAMPLE)).mean("Measuring the warp")
    # Without detail a flow follows the noise, so such places take the warp of those around them.
    energy = smooth(detail(reference.picture) ** 2, 1)
    known = (energy / (energy + reference.noise + _FAINT * energy.mean() + 1e-30)) ** 2
    total, weight = (
        smooth(one, _NEAR) + _FAR_SAY * (smooth(one, _FAR) + _FAR_SAY * one.mean())
        for one in (known * mean, known)
    )
    return enlarged(2 * np.sqrt(total / (weight + 1e-30)), frames.source.size)


def _squared_move(half: Array, flow: Flow | StiffFlow) -> Array:
    return np.asarray(np.sum(flow(half) ** 2, axis=-1))
