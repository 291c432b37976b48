"""Finding the scene's own geometry, as a reference at half size that frames are registered to."""

from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from ..frames import Array, Frames
from ..frames.filters import halve, high_pass, smooth, translated
from .flow import Flow, inverse, warp
from .reference import Reference, summands

_PROBE_FRAMES = 12
_PROBE_SIDE = 192
_MOST_FROM_WARP = 0.1  # of `blur_change`: about 0.02 under water, and 0.2 through hot air
_ROUGH_FRAMES = 24
# (stiffness, blur). A supple flow would squeeze sharp letters to fit a blurred reference, so the
# first passes are stiff, and blur the frames as well.
_ROUGH_PASSES = ((5, 1), (4, 0.7), (3, 0.5), (2, 0), (1.5, 0))


def halved(frames: Frames, shift: Array) -> Frames:
    """Grey frames at half size, held still."""
    return frames.then(still_half, shift, effort=1)


def still_half(frame: Array, shift: Array) -> Array:
    return translated(halve(frame), shift / 2)


@dataclass(frozen=True)
class _Warp:
    """How some frames lie against a reference, in squared pixels weighted by its gradient."""

    mean: float  # of their mean flow
    spread: float  # of their flows about it
    unexplained: float  # the share of their mismatch that the flows leave
    blur_change: float  # how much the amplitude of their detail varies, relative to its mean


def lacks_calm_subset(halves: Frames, subset: Array, fidelity: Array) -> bool:
    """Whether the whole recording serves better than the subset, as it does through water."""
    calm = halves.take(subset)
    calm = calm.take(calm.spread(_PROBE_FRAMES))
    picture = calm.mean("Measuring the warp").astype(np.float32)
    overall = _measure_warp(halves.take(halves.spread(_PROBE_FRAMES)), picture)
    warp_pixels = np.sqrt(overall.spread)
    # Flow can fit noise too, but then it is short and explains little.
    if warp_pixels < 1.5 or overall.unexplained > (0.8 if warp_pixels > 5 else 0.68):
        return False
    # Registering undoes warp but not blur, so where the blur changes, choosing pays.
    if overall.blur_change > _MOST_FROM_WARP:
        return False
    # Frames from one spell, or one wave apart, can agree on a geometry that is wrong.
    misplaced = overall.mean - overall.spread / (min(_PROBE_FRAMES, len(halves)) - 1)
    if misplaced > (0.25 if len(subset) >= 5 else 0.1) * overall.spread:
        return True
    # The fidelity is misled by noise, and the flow by a repeating pattern; one of them will do.
    if fidelity[subset].mean() < 0.4 * np.nanmedian(fidelity):
        return False
    return _measure_warp(calm, picture).spread > 0.25 * overall.spread


def _most_detailed(picture: Array) -> tuple[slice, ...]:
    height, width = (min(side, _PROBE_SIDE) for side in picture.shape)
    detail = cv2.boxFilter(
        np.abs(high_pass(picture, 9)),
        -1,
        (width, height),
        anchor=(0, 0),
        borderType=cv2.BORDER_CONSTANT,
    )[: picture.shape[0] - height + 1, : picture.shape[1] - width + 1]
    top, left = np.unravel_index(detail.argmax(), detail.shape)
    return slice(top, top + height), slice(left, left + width)


def _measure_warp(halves: Frames, picture: Array) -> _Warp:
    window = _most_detailed(picture)
    flow = Flow(Reference(np.ascontiguousarray(picture[window])), steps=1)
    weight = smooth(np.sum(np.square(np.gradient(smooth(flow.picture, 1))), axis=0), 2)
    weight = weight[..., None] * (4 / (weight.sum() + 1e-30))
    probe = partial(_probe, flow=flow, window=window, weight=weight)
    flows, sums = halves.then(probe, effort=100).total("Measuring the warp")
    size, before, after, detail, detail_squared = sums / len(halves)
    mean = float(np.sum(weight * (flows / len(halves)) ** 2))
    blur_change = np.sqrt(max(detail_squared / (detail**2 + 1e-30) - 1, 0))
    return _Warp(mean, max(size - mean, 0), after / (before + 1e-30), blur_change)


def _probe(
    half: Array, flow: Flow, window: tuple[slice, ...], weight: Array
) -> tuple[Array, Array]:
    half = np.ascontiguousarray(half[window])
    found = flow(half)
    before, after = (
        np.sum(high_pass(one - flow.picture, 9) ** 2) for one in (half, warp(half, found))
    )
    detail = float(np.std(smooth(half, 0.87) - smooth(half, 1.8)))  # above most of the noise
    return found, np.array([np.sum(weight * found**2), before, after, detail, detail**2], float)


def calm_reference(halves: Frames, shift: Array) -> Reference:
    """Calm frames scatter about the true geometry, so their mean has it."""
    total, energy, weight = halves.then(summands, shift, effort=2).total("Registering")
    return Reference.from_sums(total, energy, weight, len(halves))


def restless_reference(halves: Frames, shift: Array) -> Reference:
    """Sharpen the mean by registering to it, each time taking the mean warp out.

    A sample of the frames makes it sharp. All of them then fix its geometry, under a Hann window,
    because waves swing to and fro and a plain mean keeps the half swings at both ends.
    """
    reference = calm_reference(halves, shift)
    sample = halves.spread(_ROUGH_FRAMES)
    for stiffness, blur in _ROUGH_PASSES:
        flow = Flow(Reference(reference.picture), steps=0, stiffness=stiffness)
        reference = _improved(flow, halves.take(sample), shift[sample], np.ones(len(sample)), blur)
    return _improved(
        Flow(Reference(reference.picture), steps=0),
        halves,
        shift,
        np.hanning(len(halves) + 2)[1:-1],
        0,
    )


def _improved(flow: Flow, halves: Frames, shift: Array, weights: Array, blur: float) -> Reference:
    step = partial(_registered, flow=flow, blur=blur)
    sums = halves.then(step, shift, weights / weights.sum(), effort=100).total("Registering")
    total, energy, weight, back = sums
    reference = Reference.from_sums(total, energy, weight, len(halves))
    return replace(reference, picture=warp(reference.picture, back.astype(np.float32)))


def _registered(
    half: Array, shift: Array, weight: float, flow: Flow, blur: float
) -> tuple[Array, ...]:
    found = flow(smooth(half, blur))
    # It is the ray into each camera pixel that is bent by 0 on average: the inverse flow there.
    back = translated(inverse(found), -shift / 2) * np.float32(weight)
    return *summands(warp(half, found), shift), back
