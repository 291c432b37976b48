"""Roughly where the camera points in each frame, and which frames can share one backdrop."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import NamedTuple, Self

import cv2
import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import halve, high_pass, local_mean, smooth
from napari_turbsub.motion.tracking.correlation import equalised, inside, peaks_of, summits
from napari_turbsub.progress import Stage

from .following import Guide, detail_of, followed, searched
from .view import weighted_median

LONGEST = 128  # frames in a stretch
_SHORTEST_CALM = 64  # calm frames need no more, and are ready sooner
_CALM = 0.9  # the correlation of frames that differ little
_MOST_PIXELS = 2**14
_SHORTEST_HALVED = 48  # pixels
_BY_CHANCE = 5.5  # standard deviations that the highest peak of noise can reach
_JUMP, _JUMP_COST = 4, 0.3  # pixels from the expected shift, and in shares of the highest peak
_ANCHOR_HOLDS = 0.6  # of the neighbours' correlation; then the anchor is replaced
_PLAIN, _CLEAR = 0.1, 3  # a quantile of the edges, and times that for half a vote
_AGREE = 0.7  # pixels
_TILT = 1.2  # of the surface by chance, in its standard deviations a pixel
_USUAL_SAMPLE = 8  # pairs of frames
_PACE = 9  # steps, whose mean is the usual pace
_GRAIN = 16  # pixels for each independent value of an outline
_MOST_LOST = 2  # frames in a row that show something else, without being a cut
_SURE_STEP = 9  # times its variance, from which a step is a knock
_MOST_TRAVEL = 0.8  # of the frame's side, within a stretch


class Peak(NamedTuple):
    shift: Array  # (y, x) in the outline's pixels
    correlation: float
    height: float  # in standard deviations of what unrelated pictures give
    variance: Array = np.full(2, _JUMP**2)  # of the shift's error


@dataclass(frozen=True)
class Outline:
    """A small picture's spectrum, in which a wide background outvotes a small, bright thing."""

    spectrum: Array
    step: int  # the frame's pixels in one of its own
    coarse: Guide  # at half its size

    @classmethod
    def of(cls, guide: Array) -> Self:
        small, step = halve(guide), 2
        while small.size > _MOST_PIXELS and min(small.shape) >= _SHORTEST_HALVED:
            small, step = halve(small), 2 * step
        detail = equalised(smooth(high_pass(small, 9), 0.7))
        energy = np.abs(local_mean(detail * detail, 15))
        detail *= inside(small.shape, np.zeros(2)) / np.sqrt(energy + energy.mean() / 2 + 1e-30)
        padded = np.zeros([cv2.getOptimalDFTSize(side) for side in small.shape], np.float32)
        padded[: small.shape[0], : small.shape[1]] = detail / (np.linalg.norm(detail) + 1e-30)
        return cls(cv2.dft(padded), step, Guide(detail_of(halve(small))))

    def found_in(self, other: Self, expected: Array) -> Peak:
        """A repeating pattern has many peaks. The nearest to `expected` wins."""
        product = cv2.mulSpectrums(other.spectrum, self.spectrum, 0, conjB=True)
        surface = np.fft.fftshift(cv2.idft(product, flags=cv2.DFT_REAL_OUTPUT | cv2.DFT_SCALE))
        if not surface.any():
            return Peak(expected, 0, 0)
        peaks, middle = peaks_of(surface[None])[0], np.array(surface.shape) // 2
        heights, away = surface[tuple(peaks.T)], np.hypot(*(peaks - middle - expected).T)
        best = np.argmax(heights / heights[0] - _JUMP_COST * np.minimum(away / _JUMP, 1))
        spread = np.median(np.abs(surface[::3, ::3])) / 0.6745 + 1e-30
        height = float(heights[best] / spread)
        if height < _BY_CHANCE and away[best] > _JUMP:
            return Peak(expected, float(heights[best]), height)
        # Chance tilts the surface, which moves a blunt peak further than a sharp one.
        top = cv2.getRectSubPix(surface, (3, 3), peaks[best][::-1].astype(float))
        bends = 2 * top[1, 1] - [top[0, 1] + top[2, 1], top[1, 0] + top[1, 2]]
        # A pattern that repeats widens the spread too, but leaves less of the pictures unlike.
        chance = min(spread, np.sqrt(max(1 - heights[best] ** 2, 0) * _GRAIN / surface.size))
        variance = np.minimum((_TILT * chance / (bends + 1e-30)) ** 2, _JUMP**2)
        return Peak(
            summits(surface[None], peaks[best][None])[0] - middle,
            float(heights[best]),
            height,
            variance,
        )

    def followed_into(self, other: Self, expected: Array) -> Peak:
        """A compact thing can give the highest peak. Then the flow of most places overrules it."""
        peak, own = self.found_in(other, expected), self.coarse
        start = peak.shift[::-1] / 2
        guesses = searched(own.detail, other.coarse.detail, start)
        plain = np.quantile(own.edges[::2, ::2], _PLAIN) + 1e-3 * own.edges.mean() + 1e-30
        flow = followed(own, other.coarse.detail, start, guesses, plain, steps=1)
        votes = inside(own.detail.shape, start[::-1]) * own.edges / (own.edges + _CLEAR * plain)
        most = 2 * np.array([weighted_median(flow[..., axis], votes) for axis in (1, 0)])
        return peak if np.hypot(*(most - peak.shift)) < _AGREE else peak._replace(shift=most)


class Span(NamedTuple):
    """Frames that show one scene from nearly one place."""

    times: range
    shifts: Array  # (y, x) of the scene in each, and in the next frame unless a cut follows

    @property
    def goes_on(self) -> bool:
        return len(self.shifts) > len(self.times)


def spans_of(guides: Frames, block: range) -> list[Span]:
    """A span ends at a cut, or before too much of its scene has left the view."""
    each = guides.take(np.s_[block.start : block.stop + 1]).then(Outline.of, effort=5)
    outlines = each.collect(Stage.STABILISING)
    shifts, cuts, likeness = _followed(outlines)
    shifts *= outlines[0].step
    longest = _SHORTEST_CALM if likeness > _CALM else LONGEST
    spans = []
    for start, end in pairwise([0, *cuts, len(outlines)]):
        stop = min(end, len(block))
        if stop == start:
            continue
        steps = np.abs(np.diff(shifts[start:stop], axis=0, prepend=shifts[start : start + 1]))
        travel = np.ptp(shifts[start:stop], axis=0) / guides.source.size / _MOST_TRAVEL
        count = max(ceil(travel.max()), ceil((stop - start) / longest))
        for first, last in pairwise(_parted(steps.sum(axis=1), count, travel.max() > 1) + start):
            times = range(block.start + first, block.start + last)
            spans.append(Span(times, shifts[first : min(last + 1, end)] - shifts[first]))
    return spans


def _parted(steps: Array, count: int, by_travel: bool) -> Array:
    """The bounds of so many parts, of like length in time or else in travel."""
    way = np.cumsum(steps if by_travel else np.ones(len(steps)))
    inner = np.searchsorted(way, way[-1] * np.arange(1, count) / count, "right")
    return np.unique([0, *inner.tolist(), len(steps)])


def _followed(outlines: list[Outline]) -> tuple[Array, list[int], float]:
    """Each frame's shift, the first frames after cuts, and how alike frames of one scene are.

    A step to the next frame tells where to look, and an earlier anchor keeps errors from adding up.
    """
    shifts, pace = np.zeros((len(outlines), 2)), np.zeros(2)
    pairs = list(pairwise(outlines))[:: max(len(outlines) // _USUAL_SAMPLE, 1)]
    peaks = [one.found_in(other, pace) for one, other in pairs]
    usual = float(np.median([peak.correlation for peak in peaks] or 0))
    # Across a cut there is no peak. Nor is there in a scene that is drowned in noise.
    shows_cuts = np.median([peak.height for peak in peaks] or 0) > _BY_CHANCE
    variances = np.full((len(outlines), 2), float(_JUMP**2))
    cuts, alike, anchor, last, at = [], [], 0, 0, 1
    while at < len(outlines):
        step = outlines[last].followed_into(outlines[at], pace * (at - last))
        if shows_cuts and step.height < _BY_CHANCE and step.correlation < usual / 2:
            shifts[at] = shifts[at - 1] + pace
            if at - last > _MOST_LOST:
                anchor = last = at = last + 1
                cuts.append(at)
                pace = np.zeros(2)
            at += 1
            continue
        shifts[at], variances[at] = shifts[last] + step.shift, step.variance
        if anchor != last:
            expected = shifts[at] - shifts[anchor]
            held = outlines[anchor].found_in(outlines[at], expected)
            is_near = np.hypot(*(held.shift - expected)) < 2 * _AGREE
            if is_near and held.correlation > _ANCHOR_HOLDS * step.correlation:
                shifts[at] = shifts[anchor] + held.shift
            else:
                anchor = at
            alike.append(held.correlation)
        pace += ((shifts[at] - shifts[last]) / (at - last) - pace) / min(at, 3)
        last, at = at, at + 1
    for shot in map(slice, [0, *cuts], [*cuts, None]):
        shifts[shot] = _without_noise(shifts[shot], variances[shot])
    return shifts, cuts, float(np.median(alike or 0))


def _without_noise(shifts: Array, variances: Array) -> Array:
    """A step departs from the usual pace only as far as its own error cannot explain that."""
    steps, variances = np.diff(shifts, axis=0), 2 * variances[1:]
    if len(steps) < 3:
        return shifts
    pace = ndimage.uniform_filter1d(steps, _PACE, axis=0, mode="reflect")
    departures = (steps - pace) ** 2
    sureness = 1 / (variances + 1e-9)
    shake = (np.mean(departures * sureness - 1, axis=0) / sureness.mean(axis=0)).clip(0)
    shake = np.maximum(shake, departures - _SURE_STEP * variances)
    steps = pace + (steps - pace) * shake / (shake + variances + 1e-9)
    return np.vstack([shifts[:1], shifts[0] + steps.cumsum(axis=0)])
