"""The three steps to a steady frame.

1. The frames of a *burst* are fused at its middle one.
2. Bursts are fused with their neighbours, into a *key*. Where the scene is still, all of them
   match. A thing that moves matches in the nearest, or only in its own.
3. A frame is moved onto the two keys around it, and takes their values where they match it.

So a frame draws on some fifty others, at the cost of about four flows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import translated
from napari_turbsub.motion.flows import warp

from .blending import Blend, Ingredient
from .camera import Outline
from .following import moved, uniform
from .links import (
    FrameLink,
    FrameMatch,
    may_be_same_scene,
    unrest_of,
    usual_unrest,
    with_one_camera,
)
from .matching import Tolerance, guide_noise
from .shake import camera_path, shake_between
from .trajectories import (
    Trajectories,
    carried,
    smoothed,
    without_jitter,
)
from .view import ReducedView

BURST = 5  # frames
REACH = 4  # bursts on either side of a key
_SEARCHED = 2  # in so many of those, moving things are searched for; beyond, they are extrapolated
# σ in pixels at half size, over which the shimmer is smoothed. Against a key it is known best.
_SMOOTHING, _SMOOTHING_AT_KEYS = 1.4, 1.2
_JITTER = 0.5  # pixels at half size; a flow to a key that is out by less is the frame's own fault
_SHARPNESS_POWER, _MOST_PREFERENCE = 3, 5  # of a picture's edges; and times as much weight
_LEAST_NEARNESS = 0.05  # the weight of a key that is a whole burst away
_NO_SHIFT = np.zeros(2, np.float32)


@dataclass(frozen=True)
class Fused:
    """A burst or a key. Its fields are at half size."""

    time: int
    view: ReducedView
    count: Array  # of the frames in each pixel
    velocity: Array
    unrest: Array
    pan: Array
    # What single frames are like hereabouts.
    tolerance: Tolerance
    widest: Tolerance
    noise: float  # the variance by which two guides differ
    shimmer: float  # its variance
    correlation: float  # the height of the peak at which one is found in another
    # The camera's shift to each frame that went into a burst, and a key's scatter about its path.
    lags: Array
    shifts: Array
    scatter: float = 0.0

    @cached_property
    def outline(self) -> Outline:
        return Outline.of(self.view)


def fuse_burst(views: Sequence[ReducedView], start: int) -> Fused:
    middle = len(views) // 2
    own, outline = views[middle], Outline.of(views[middle])
    noise, widest = guide_noise(own), Tolerance.widest(own)
    others = {lag: other for lag, other in enumerate(views, -middle) if lag}
    peaks = {lag: outline.found_in(Outline.of(other), _NO_SHIFT) for lag, other in others.items()}
    correlation = max((peak.height for peak in peaks.values()), default=0)
    links = [
        FrameLink.between(own, others[lag], lag, peak.shift, noise, search=True)
        for lag, peak in peaks.items()
        if may_be_same_scene(peak, correlation)
    ]
    links = [link for link in links if link.shows_same_scene(own, widest)]
    tolerance = _fitted(own, links, widest)
    found = with_one_camera(own, [link.judged(own, tolerance) for link in links])
    lines = _lines(own, found, np.ones(len(found)))
    own_weight, *weights = _by_sharpness(own, links)
    blend = _steadied(own, np.full_like(own.guide, own_weight), lines, _NO_SHIFT)
    for one, weight in zip(found, weights):
        blend.add(_ingredient(one.link, one.values * weight))
    lags = np.array([0, *(one.link.lag for one in found)], float)
    shifts = np.array([_NO_SHIFT, *(one.link.shift for one in found)])
    fitted_noise = tolerance.noise[own.guide_channel or slice(None)].mean() if links else noise
    return Fused(
        start + middle,
        replace(own, image=blend.image),
        blend.count,
        blend.moved(lines.velocity),
        unrest_of(own, found),
        _NO_SHIFT,
        tolerance,
        widest,
        float(fitted_noise),
        lines.variance,
        correlation,
        lags,
        shifts,
    )


def fuse_key(burst: Fused, earlier: Sequence[Fused], later: Sequence[Fused]) -> Fused:
    """The other bursts come nearest first."""
    own = burst.view
    sides = _linked(burst, earlier), _linked(burst, later)
    tolerance = _fitted(own, [link for side in sides for link, _ in side[:1]], burst.widest)
    links, others = [link for side in sides for link, _ in side], [b for s in sides for _, b in s]
    unrest = usual_unrest(
        [burst.unrest, *(translated(o.unrest, link.shift[::-1]) for link, o in zip(links, others))]
    )
    found = with_one_camera(own, [link.judged(own, tolerance, unrest) for link in links])
    nearness = _nearness(np.array([link.lag for link in links]))
    lines = _lines(own, found, nearness)

    lags = np.concatenate([burst.lags, *(o.lags + m.link.lag for m, o in zip(found, others))])
    shifts = np.concatenate(
        [burst.shifts, *(o.shifts + m.link.shift for m, o in zip(found, others))]
    )
    order = np.argsort(lags)
    path = camera_path(lags[order], shifts[order], _nearness(lags[order]), min(own.guide.shape))

    own_weight, *weights = _by_sharpness(own, links)
    blend = _steadied(own, burst.count * own_weight, lines, path.shake)
    for one, other, weight in zip(found, others, nearness * weights):
        count = warp(other.count, one.link.flow, cubic=False)
        blend.add(_ingredient(one.link, one.values * count * weight))
    return replace(
        burst,
        view=replace(own, image=blend.image),
        count=blend.count,
        velocity=blend.moved(lines.velocity) if links else burst.velocity,
        unrest=blend.moved(unrest),
        pan=path.pan,
        scatter=path.scatter,
    )


def _linked(burst: Fused, others: Sequence[Fused]) -> list[tuple[FrameLink, Fused]]:
    """Each link gives a guess for the next."""
    linked: list[tuple[FrameLink, Fused]] = []
    for rank, other in enumerate(others):
        lag = other.time - burst.time
        expected, guesses = _NO_SHIFT, [burst.velocity * np.float32(lag)]
        if linked:
            last = linked[-1][0]
            expected = last.shift * np.float32(lag / last.lag)
            guesses.append(moved(last.flow, -last.shift) * np.float32(lag / last.lag))
        peak = burst.outline.found_in(other.outline, expected)
        if not may_be_same_scene(peak, burst.correlation):
            continue
        link = FrameLink.between(
            burst.view, other.view, lag, peak.shift, burst.noise / BURST, guesses, rank < _SEARCHED
        )
        if link.shows_same_scene(burst.view, burst.widest):
            linked.append((link, other))
    return linked


def steady_frame(own: ReducedView, time: int, keys: Sequence[Fused], keeps_shake: bool) -> Array:
    outline, found, used = Outline.of(own), [], []
    for key in keys:
        lag = key.time - time
        peak = outline.found_in(key.outline, key.pan * np.float32(lag))
        if not may_be_same_scene(peak, key.correlation):
            continue
        guesses = [carried(key.velocity, -lag) * np.float32(lag)] if lag else []
        link = FrameLink.between(own, key.view, lag, peak.shift, key.noise / 2, guesses)
        if link.shows_same_scene(own, key.widest):
            # The key's own noise is slight, where the tolerance was fitted to two frames'.
            tolerance = replace(key.tolerance, noise=0.6 * key.tolerance.noise)
            found.append(link.judged(own, tolerance, translated(key.unrest, peak.shift[::-1])))
            used.append(key)
    if not found:
        return own.image
    found = with_one_camera(own, found)
    nearness = np.array(
        [max(1 - abs(one.link.lag) / BURST, _LEAST_NEARNESS) for one in found], "f4"
    )
    shakes = [one.link.shift - key.pan * one.link.lag for one, key in zip(found, used)]
    shake = shake_between(shakes, [key.scatter for key in used], nearness)
    shake *= not keeps_shake

    # Where each point would lie in a key, if this frame had no shimmer.
    expected = [
        moved(warp(key.velocity, one.link.flow, cubic=False) * one.link.lag, one.link.shift)
        for one, key in zip(found, used)
    ]
    certainty = np.full_like(own.guide, 1e-6)
    total = uniform(own, _NO_SHIFT).view(np.complex64)[..., 0]
    for one, calm, weight in zip(found, expected, nearness):
        certainty += weight * one.places
        total += weight * one.places * (one.link.flow - calm).view(np.complex64)[..., 0]
    measured = (total / certainty)[..., None].view(np.float32)
    variance = max(key.shimmer for key in used)
    shimmer = smoothed(own, measured, certainty, variance, _SMOOTHING_AT_KEYS)

    blend = Blend(own.image, np.ones_like(own.guide), moved(shimmer, shake))
    for one, key, calm, weight in zip(found, used, expected, nearness):
        flow = without_jitter(one.link.flow, calm + shimmer, _JITTER)
        count = warp(key.count, flow, cubic=False)
        # A doubtful match counts as about one frame, however many went into the key.
        trusted = weight * one.values * count / (1 + count * (1 - one.values))
        blend.add(_ingredient(replace(one.link, flow=flow), trusted))
    return blend.image


def _fitted(own: ReducedView, links: Sequence[FrameLink], widest: Tolerance) -> Tolerance:
    errors = [link.difference.errors for link in links]
    return Tolerance.fitted(own, errors, widest) if links else widest


def _nearness(lags: Array) -> Array:
    return np.cos(np.pi / 2 * lags / (BURST * (REACH + 1.5))).astype(np.float32)


def _by_sharpness(own: ReducedView, links: Sequence[FrameLink]) -> Array:
    """A weight for the view and for each linked one, with a mean of 1."""
    edges = [
        own.mean_edge,
        *(one.other.mean_edge * one.difference.gain.mean() ** 2 for one in links),
    ]
    shares = np.clip(np.array(edges) / np.median(edges), 0.1, 10) ** _SHARPNESS_POWER
    shares = shares.clip(1 / _MOST_PREFERENCE, _MOST_PREFERENCE)
    return np.asarray(shares / shares.mean(), np.float32)


def _lines(own: ReducedView, found: Sequence[FrameMatch], nearness: Array) -> Trajectories:
    lags, shifts = [one.link.lag for one in found], [one.link.shift for one in found]
    weights = [one.places * np.float32(near) for one, near in zip(found, nearness)]
    return Trajectories.fitted(own, lags, [one.link.flow for one in found], shifts, weights)


def _steadied(own: ReducedView, count: Array, lines: Trajectories, shake: Array) -> Blend:
    shimmer = smoothed(own, lines.shimmer, lines.certainty, lines.variance, _SMOOTHING)
    return Blend(own.image, count, moved(shimmer, shake))


def _ingredient(link: FrameLink, weight: Array) -> Ingredient:
    return Ingredient(link.other.image, link.flow, weight, link.difference)
