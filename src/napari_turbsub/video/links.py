"""Linking a view to others near it in time, and deciding where they show the same."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import smooth

from .camera import Peak
from .following import followed, in_view, moved, searched
from .matching import Difference, Tolerance, matches
from .view import ReducedView

# Errors, as multiples of their tolerance, at which a match begins to fail and has failed. A poor
# match still shows roughly where a thing is, but would leave a ghost of it.
_FOR_VALUES, _FOR_PLACES = (3.0, 9.0), (8.0, 25.0)
_SAME_SCENE = 0.5  # share of the common detail that must match under the widest tolerance
_PLAIN_PEAK = 11  # standard deviations; twice what chance gives
_MOST_UNREST = 12
_UNREST_WIDTH = 2  # σ in pixels
_CALM_LINKS, _CALM_BURSTS = 0.7, 0.4  # shares that must be free of flashes, and of traffic
_LEAST_OVERLAP = 0.2  # share of the detail
_WITH_CAMERA = 2  # square pixels; a place further from the camera's shift loses its weight


@dataclass(frozen=True)
class FrameLink:
    """From a view to another, `lag` frames later. All is in pixels at half size."""

    other: ReducedView
    lag: float
    shift: Array  # the camera's, as (x, y)
    flow: Array
    seen: Array  # where the flow stays in view
    difference: Difference

    @classmethod
    def between(
        cls,
        own: ReducedView,
        other: ReducedView,
        lag: float,
        shift: Array,
        noise: float,
        guesses: Sequence[Array] = (),
        search: bool = False,
    ) -> Self:
        """`guesses` are flows without the camera's shift."""
        flows = [moved(guess, shift) for guess in guesses]
        if search:
            flows.append(searched(own, other, shift))
        flow = followed(own, other, shift, flows, noise)
        return cls(other, lag, shift, flow, in_view(flow), Difference.along(flow, own, other))

    def shows_same_scene(self, own: ReducedView, widest: Tolerance) -> bool:
        """Not so across a cut, or with a blank frame."""
        ratios = widest.ratios(own, self.difference.errors, own.grid_points)
        seen = self.seen[own.grid_points]
        weight = own.weight[own.grid_points]
        common = float(np.sum(weight * seen))
        matched = float(np.sum(weight * seen * (ratios < 1)))
        return common > _LEAST_OVERLAP * weight.sum() and matched > _SAME_SCENE * common

    def judged(
        self, own: ReducedView, tolerance: Tolerance, unrest: Array | None = None
    ) -> "FrameMatch":
        """`unrest` is how many times the tolerance each place usually needs."""
        ratios = tolerance.ratios(own, self.difference.errors)
        if unrest is not None:
            ratios /= unrest
        values, places = (self.seen * matches(ratios, *ends) for ends in (_FOR_VALUES, _FOR_PLACES))
        return FrameMatch(self, ratios, values, places)


@dataclass(frozen=True)
class FrameMatch:
    """From 0 to 1 at each pixel, how far a link's values and its flow can be trusted."""

    link: FrameLink
    ratios: Array  # of its errors to their tolerance
    values: Array
    places: Array


def may_be_same_scene(peak: Peak, usual_height: float) -> bool:
    """Across a cut there is no peak. Nor is there in a scene that is drowned in noise."""
    return peak.is_real or usual_height < _PLAIN_PEAK


def unrest_of(own: ReducedView, found: Sequence[FrameMatch]) -> Array:
    """How many times the tolerance each place needed, within one burst."""
    ratios = [np.minimum(one.ratios, 3 * _MOST_UNREST) for one in found]
    return smooth(_quantile(ratios or [0 * own.guide], _CALM_LINKS), _UNREST_WIDTH)


def usual_unrest(unrests: Sequence[Array]) -> Array:
    """Where the air boils, all bursts have unrest. Where a car passes, only a few do."""
    usual = _quantile(unrests, _CALM_BURSTS)
    return np.asarray(usual.clip(1, _MOST_UNREST if len(unrests) > 2 else 1))


def _quantile(fields: Sequence[Array], share: float) -> Array:
    """At each pixel. NumPy's own is slow across a short axis."""
    rank, ordered = int(share * (len(fields) - 1)), list(fields)
    for place in range(rank + 1):
        for later in range(place + 1, len(ordered)):
            pair = ordered[place], ordered[later]
            ordered[place], ordered[later] = np.minimum(*pair), np.maximum(*pair)
    return ordered[rank]


def with_one_camera(own: ReducedView, found: Sequence[FrameMatch]) -> list[FrameMatch]:
    """With each shift refined on the same places, so that all follow one layer of the scene."""
    if not found:
        return []
    flows = np.array([one.link.flow.view(np.complex64)[own.grid_points].ravel() for one in found])
    trust = np.array([one.values[own.grid_points].ravel() for one in found])
    shifts = np.array([[complex(*one.link.shift)] for one in found], np.complex64)
    strays = np.sum(trust * np.abs(flows - shifts) ** 2, axis=0) / (trust.sum(axis=0) + 1e-6)
    weight = trust * own.weight[own.grid_points].ravel() / (1 + strays / _WITH_CAMERA) ** 2 + 1e-9
    for _ in range(2):
        near = weight / (1 + np.abs(flows - shifts) ** 2 / (2 * _WITH_CAMERA)) ** 2
        shifts = np.sum(near * flows, axis=1, keepdims=True) / near.sum(axis=1, keepdims=True)
    return [
        replace(one, link=replace(one.link, shift=np.array([by.real, by.imag], np.float32)))
        for one, (by,) in zip(found, shifts)
    ]
