"""Finding the scene's own geometry, as a reference at half size that frames are registered to."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import smooth, translated
from napari_turbsub.stages.clean.events import Mask

from .flow import Flow, inverse, warp
from .reference import Reference, summands

_ROUGH_FRAMES = 24
# (stiffness, blur). A supple flow would squeeze sharp letters to fit a blurred reference, so the
# first passes are stiff, and blur the frames as well.
_ROUGH_PASSES = ((5, 1), (4, 0.7), (3, 0.5), (2, 0), (1.5, 0))


def mean_reference(half_size: Frames, shift: Array, hidden: Array) -> Reference:
    """Calm frames scatter about the true geometry, so their mean has it."""
    total, energy, weight = half_size.then(summands, shift, hidden, effort=2).total("Registering")
    return Reference.from_sums(total, energy, weight, len(half_size))


def refined_reference(half_size: Frames, shift: Array, hidden: Array) -> Reference:
    """Sharpen the mean by registering to it, each time taking the mean warp out.

    A sample of the frames makes it sharp. All of them then fix its geometry, under a sine window,
    because waves swing to and fro and a plain mean keeps the half swings at both ends.
    """

    def improved(flow: Flow, positions: Array, weights: Array, blur: float) -> Reference:
        step = partial(_registered, flow=flow, blur=blur)
        columns = shift[positions], hidden[positions], weights / weights.sum()
        registered = half_size.take(positions).then(step, *columns, effort=100)
        total, energy, weight, back = registered.total("Registering")
        reference = Reference.from_sums(total, energy, weight, len(positions))
        return replace(reference, picture=warp(reference.picture, back.astype(np.float32)))

    reference = mean_reference(half_size, shift, hidden)
    sample = half_size.sample(_ROUGH_FRAMES)
    for stiffness, blur in _ROUGH_PASSES:
        flow = Flow(Reference(reference.picture), steps=0, stiffness=stiffness)
        reference = improved(flow, sample, np.ones(len(sample)), blur)
    flow, count = Flow(Reference(reference.picture), steps=0), len(half_size)
    return improved(
        flow, np.arange(count), np.sin(np.pi * np.arange(1, count + 1) / (count + 1)), 0
    )


def _registered(
    half: Array, shift: Array, hidden: Mask | None, weight: float, flow: Flow, blur: float
) -> tuple[Array, ...]:
    found = flow(smooth(half, blur))
    # It is the ray into each camera pixel that is bent by 0 on average: the inverse flow there.
    back = translated(inverse(found), -shift / 2) * np.float32(weight)
    return *summands(warp(half, found), shift, hidden), back
