"""Finding the scene's own geometry, as a reference at half size that frames are registered to."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.frames.filters import smooth, translated
from napari_turbsub.stages.clean.events import Mask

from .flow import Flow, inverse, possible_search, warp
from .reference import Reference, Search, detail, summands

_ROUGH_FRAMES, _TRIED_FRAMES = 24, 6
_FEW_PIXELS = 2**15  # a fine search of these costs too little to be worth a trial
_SOFT = 0.5  # the finest detail's energy over the next band's; sharper scenes lose 1 dB if coarse
_ABOUT_AS_CLOSE = 1.08  # times the misfit
_PATCH = 4  # σ in pixels, about the size of the search's patches
_LOST_PATCH = 4  # times the mean misfit; a search that adds as much has lost its way there
_INNER = slice(2, -2)  # patches; at the rim, the scene leaves the view
_PLAINLY_WORSE = 1.05  # times what is allowed; the trial then need not go on
_ENOUGH_PIXELS = 2**19
_WORTH_A_TRIAL = 5 * _TRIED_FRAMES
# (stiffness, blur). A supple flow would squeeze sharp letters to fit a blurred reference, so the
# first passes are stiff, and blur the frames as well.
_ROUGH_PASSES = ((5, 1), (4, 0.7), (3, 0.5), (2, 0), (1.5, 0))


def mean_reference(half_size: Frames, shift: Array, hidden: Array) -> Reference:
    """Calm frames scatter about the true geometry, so their mean has it."""
    total, energy, weight = half_size.then(summands, shift, hidden, effort=2).total("Registering")
    return Reference.from_sums(total, energy, weight, len(half_size))


def refined_reference(half_size: Frames, shift: Array, hidden: Array, finest: Search) -> Reference:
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

    def rough(search: Search) -> Reference:
        picture, sample = blurred.picture, half_size.sample(_ROUGH_FRAMES)
        for stiffness, blur in _ROUGH_PASSES:
            flow = Flow(Reference(picture, search=search), steps=0, stiffness=stiffness)
            picture = improved(flow, sample, np.ones(len(sample)), blur).picture
        return Reference(picture, search=search)

    blurred, count = mean_reference(half_size, shift, hidden), len(half_size)
    is_dear = finest is Search.FINE and blurred.picture.size > _FEW_PIXELS
    reference = rough(Search.COARSE if is_dear and _are_soft(half_size) else finest)
    finer = replace(reference, search=finest)
    if not _fits_within(_ABOUT_AS_CLOSE, half_size, reference, finer):
        reference = rough(finest)
    flow = Flow(reference, steps=int(possible_search(reference) is Search.COARSE))
    window = np.sin(np.pi * np.arange(1, count + 1) / (count + 1))
    return replace(improved(flow, np.arange(count), window, 0), search=reference.search)


def without_needless_search(half_size: Frames, reference: Reference) -> Reference:
    """Where the warp is slight, the steps alone follow it as well, in a fraction of the time."""
    if len(half_size) < _WORTH_A_TRIAL:
        return reference
    unsearched = replace(reference, search=Search.NONE)
    return unsearched if _fits_within(1, half_size, unsearched, reference) else reference


def _are_soft(half_size: Frames) -> bool:
    """Whether the frames have little of the detail that only a fine search can see."""
    sample = half_size.take(half_size.sample(_TRIED_FRAMES))
    finest, coarser = np.sum(sample.then(_band_energies).collect("Registering"), axis=0)
    return bool(finest < _SOFT * coarser)


def _band_energies(half: Array) -> tuple[float, float]:
    finest = detail(half)
    return float(np.mean(finest**2)), float(np.mean((half - finest - smooth(half, 1.94)) ** 2))


def _fits_within(allowed: float, half_size: Frames, cheap: Reference, dear: Reference) -> bool:
    """Whether the cheap search leaves a few frames at most so many times the other's misfit,
    and fails in no one place, which would hardly show in that total.
    """
    if possible_search(cheap) is possible_search(dear):
        return True
    step = partial(_misfits, flows=in_parallel(Flow, (cheap, dear)))
    tried, misfits = half_size.take(half_size.sample(_TRIED_FRAMES)).then(step, effort=200), []
    for first in range(min(len(tried), _TRIED_FRAMES // 2)):
        misfits += tried.take(np.s_[first :: _TRIED_FRAMES // 2]).collect("Registering")
        own, theirs = np.sum(misfits, axis=0)
        seen_enough = len(misfits) * dear.picture.size > _ENOUGH_PIXELS
        if seen_enough or own.mean() > _PLAINLY_WORSE * allowed * theirs.mean():
            break
    usual, worst = theirs.mean(), (own - theirs)[_INNER, _INNER].max(initial=0)
    return bool(own.mean() <= allowed * usual and worst <= _LOST_PATCH * usual)


def _misfits(half: Array, flows: list[Flow]) -> list[Array]:
    return [smooth(flow.misfit(half), _PATCH)[::_PATCH, ::_PATCH].copy() for flow in flows]


def _registered(
    half: Array, shift: Array, hidden: Mask | None, weight: float, flow: Flow, blur: float
) -> tuple[Array, ...]:
    found = flow(smooth(half, blur))
    # It is the ray into each camera pixel that is bent by 0 on average: the inverse flow there.
    # Only its mean over the frames is used, which is smooth, so every second pixel will do.
    back = translated(inverse(found[::2, ::2] / 2), -shift / 4) * np.float32(weight)
    return *summands(warp(half, found), shift, hidden), back
