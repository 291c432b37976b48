"""Maps of where a picture came from, in the recording's own pixels."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames, StackLike, own_threads
from napari_turbsub.frames.filters import enlarged, smooth
from napari_turbsub.fusion.lucky import detail
from napari_turbsub.motion.matching import Leads, Matching
from napari_turbsub.motion.transform import Transform
from napari_turbsub.progress import Progress, Stage
from napari_turbsub.result import Result

from .parts import Partition
from .picture import frames_at_each_pixel, registration_onto_picture
from .selection import Selection

_SAMPLE = 32
_NEAR, _FAR = 3, 12  # σ in pixels at half size
_FAR_WEIGHT = 0.1
_FAINT = 0.1  # of the mean energy of the detail


@own_threads()
def frame_count_map(stack: StackLike, result: Result, progress: Progress | None = None) -> Array:
    """How many frames count at each pixel. It has the picture's axes, with like channels."""
    return _mapped(stack, result, progress, frames_at_each_pixel)


@own_threads()
def warp_map(stack: StackLike, result: Result, progress: Progress | None = None) -> Array:
    """The rms pixels by which the usable frames are bent at each place, beyond their poses."""
    return _mapped(stack, result, progress, _warp)


def _mapped(
    stack: StackLike,
    result: Result,
    progress: Progress | None,
    measure: Callable[[Frames, Selection, Array], Array],
) -> Array:
    partition, maps = Partition.of_restored(stack, result), []
    if partition.options.edges == "expand":
        raise ValueError("A mosaic has no maps. Restore a range of its frames to see them.")
    for frames, part in zip(partition.runs(progress), partition.parts_of(result)):
        selection = Selection.recalled(frames, part, partition.options.guide_channel)
        found, source = measure(frames, selection, part.selected), frames.source
        maps.append(
            source.as_frame(np.dstack([found] * source.channels).reshape(source.frame_shape))
        )
    return partition.stacked(maps)


def _warp(frames: Frames, selection: Selection, selected: Array) -> Array:
    registration, survey = registration_onto_picture(selection, selected), selection.survey
    matching = registration.matching
    if not registration.warps or matching.estimator is None:
        return np.zeros(frames.source.size, np.float32)
    guides = survey.brightness.levelled(selection.corrections.clean_guides(frames))
    step = partial(_squared_bend, matching=matching)
    squares = guides.then(step, registration.leads, registration.poses, effort=100)
    sample = survey.usable[frames.take(survey.usable).sample(_SAMPLE)]
    mean = squares.take(sample).mean(Stage.WARP)
    # Without detail a warp is not measured, so such places take the warp of those around them.
    energy = smooth(detail(np.mean(matching.references(), axis=0)) ** 2, 1)
    known = (energy / (energy + matching.misfit() + _FAINT * energy.mean() + 1e-30)) ** 2
    total, weight = (
        smooth(one, _NEAR) + _FAR_WEIGHT * (smooth(one, _FAR) + _FAR_WEIGHT * one.mean())
        for one in (known * mean, known)
    )
    return enlarged(np.sqrt(total / (weight + 1e-30)), frames.source.size)


def _squared_bend(guide: Array, leads: Leads, pose: Transform, matching: Matching) -> Array:
    bend = matching.motion(guide, leads).places_of_half() - pose.places_of_half()
    return np.asarray(np.sum(bend**2, axis=0))
