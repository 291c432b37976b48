"""Where a frame shows the scene that holds still, and where it shows something else.

What counts as a difference follows the recording. The air's worst moments can spoil any edge, but
they pass quickly, and they only mix values that lie near each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import cv2
import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import by_channel, halve, smooth

from .exposure import Exposure
from .tolerance import CALM_PLACES, Tolerance, is_detailed
from .view import View, edges_of, halved, worst_channel

_BANDS = (0.8, 2.5)  # σ in pixels at half size, of the blur that differs from frame to frame
_GRID_POINTS = 600  # places that stand for the whole picture
_USUAL, _TAIL = 0.35, 0.9  # quantiles over time
_LONGEST_TAIL, _OVER_WIDEST = 12, 1.5  # times the usual error, and the widest tolerance
_MOST_UNREST, _WORST_SPELL = 2, 4  # times the tolerance, for a place and for a whole frame
_SUSPECT, _CERTAIN = 2.5, 7  # times the errors' tail
_EVEN_SWING, _WILDEST, _WILD_POWER = 1.3, 3, 4  # the first is the tail over the usual, in even air
_DOUBT_POWER = 0.3  # on the wildness
_MOST_UNEXPLAINED = 0.5  # of a usual frame's detail
_NOISE_WITHIN_WIDEST = 10  # times by which the widest tolerance exceeds the noise
_STRONG = 5  # times the usual detail; a place with more has no greater say
_SPILL = 4  # pixels, across which warp and blur carry a value
_OVERSHOOT, _FAR_NOISE = 0.15, 5  # of the values' range there; and standard deviations
_GLINT = 0.04  # of the picture's range; waves and haze change the light by so much
_LASTING, _MISSED = 11, 3  # frames


class Comparison(NamedTuple):
    """The masks are at a quarter of the frame's size."""

    moving: Array
    doubtful: Array  # a bad moment of the air could explain it
    exposure: Exposure


@dataclass(frozen=True)
class UsualScene:
    """The median of some frames, and how far a frame may be from it."""

    picture: Array  # as a view has it
    bands: Array
    tolerance: Tolerance  # for fine differences
    limits: Array  # the tail of the `_errors`
    detailed: tuple[Array, ...]  # places
    wildness: float  # times the limits, that the air's worst moments reach on an edge
    envelopes: list[tuple[Array, Array]]  # for the picture, and for the `_coarse` one
    explains_frames: bool  # not so where everything changes, whose errors all seem usual

    @classmethod
    def of(cls, views: Sequence[View], widest: Tolerance) -> Self:
        picture, exposures = _median(views)
        bands = np.array([picture - np.atleast_3d(smooth(picture, sigma)) for sigma in _BANDS])
        errors = [_errors(one, picture, bands, own) for one, own in zip(views, exposures)]
        seen = [one.seen[::2, ::2] for one in views]
        usual, tail = (_quantile(errors, seen, share) for share in (_USUAL, _TAIL))

        edges = np.dstack([halved(edges_of(picture, 2)), edges_of(halved(picture), 2) / 4])
        grid, spans = _grid(np.sum(seen, axis=0)), np.ptp(picture, axis=(0, 1))
        detailed = tuple(at[is_detailed(edges[grid])] for at in grid)
        widest = Tolerance(*(np.tile(one, 2) for one in widest))
        both = widest.fitted(usual[grid], edges[grid], np.tile(spans, 2))
        expected = both.at(edges)
        expected = np.clip(smooth(usual, 1.5), expected, _MOST_UNREST * expected)
        tails = [np.quantile(tail[at] / expected[at], CALM_PLACES, 0) for at in (grid, detailed)]
        limits = expected * np.max(tails, axis=0).clip(1, _LONGEST_TAIL)
        limits = np.minimum(
            limits, _OVER_WIDEST * widest.at(edges)
        )  # or a change would excuse itself

        fine, own = Tolerance(*(one[: len(spans)] for one in both)), np.s_[..., : len(spans)]
        ratios = np.array([one[detailed][own] for one in errors]) / limits[detailed][own]
        wildness = _wildness(
            ratios.mean(axis=-1), (fine.noise / limits[detailed][own]).mean(axis=-1)
        )
        faint = (_FAR_NOISE * np.sqrt(fine.noise) + _GLINT * spans).astype(np.float32)
        envelopes = [_envelope(one, faint) for one in (picture, _coarse(picture))]
        explains = _unexplained(views, picture, errors, widest) < _MOST_UNEXPLAINED
        return cls(picture, bands, fine, limits, detailed, wildness, envelopes, explains)

    def compared(self, view: View) -> Comparison:
        exposure = Exposure.of(view.picture, self.picture, view.seen)
        ratios = worst_channel(_errors(view, self.picture, self.bands, exposure) / self.limits)
        if ratios.max() <= _CERTAIN:
            return Comparison(ratios > _CERTAIN, ratios > _CERTAIN, exposure)
        spell = float(np.clip(np.median(ratios[self.detailed]), 1, _WORST_SPELL))
        is_foreign = self._is_foreign(view, exposure)
        certain = ratios > _CERTAIN * np.where(is_foreign, 1, spell * self.wildness)
        suspect = certain | (ratios > _SUSPECT * spell * self.wildness**_DOUBT_POWER)
        # Parts of a thing may look like what lies behind it.
        closed = cv2.morphologyEx(suspect.view(np.uint8), cv2.MORPH_CLOSE, _disc(2))
        count, regions = cv2.connectedComponents(closed)
        is_certain = np.bincount(regions[certain], minlength=count) > 0
        doubtful = ratios > _CERTAIN * spell * self.wildness**_DOUBT_POWER
        moving = widened(is_certain[regions])
        return Comparison(moving, doubtful & ~moving, exposure)

    def _is_foreign(self, view: View, exposure: Exposure) -> Array:
        """Where it has a value that nothing nearby has."""
        own = self.picture + (exposure.undone(view.picture) - self.picture) * view.seen[..., None]
        fine, coarse = (
            worst_channel(np.maximum(lowest - one, one - highest)) > 0
            for one, (lowest, highest) in zip((own, _coarse(own)), self.envelopes)
        )
        return np.asarray(coarse | (halve(fine.astype(np.float32)) > 0.25))


def lasting(doubtful: Sequence[Array]) -> Array:
    """For each frame, where its doubt outlasts a bad moment, and so is something's."""
    near = np.array([cv2.dilate(one.view(np.uint8), _disc(2)) for one in doubtful])
    counts = ndimage.convolve1d(near, np.ones(_LASTING, np.uint8), axis=0)
    return np.asarray(counts >= _LASTING - _MISSED)


def widened(mask: Array) -> Array:
    """For a thing's faint rim."""
    return np.asarray(cv2.dilate(mask.view(np.uint8), _disc(1)) > 0)


def _disc(radius: int) -> Array:
    return np.asarray(cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2))


def _median(views: Sequence[View]) -> tuple[Array, list[Exposure]]:
    pictures, seen = zip(*views)
    median = _quantile(pictures, seen, 0.5)
    exposures = [Exposure.of(one.picture, median, one.seen) for one in views]
    if all((one.gain == 1).all() for one in exposures):
        return median, exposures
    median = _quantile([own.undone(one) for own, one in zip(exposures, pictures)], seen, 0.5)
    return median, [Exposure.of(one.picture, median, one.seen) for one in views]


def _quantile(pictures: Sequence[Array], seen: Sequence[Array], share: float) -> Array:
    """Over the pictures that show each pixel, or over all where none does."""
    shown = np.stack(seen, axis=-1) > 0
    shown |= ~shown.any(axis=-1, keepdims=True)
    ranks = np.rint(share * (shown.sum(axis=-1, keepdims=True) - 1)).astype(np.intp)
    channels = []
    for channel in range(pictures[0].shape[2]):
        values = np.stack([one[..., channel] for one in pictures], axis=-1)
        values[~shown] = np.inf
        values.sort(axis=-1)
        channels.append(np.take_along_axis(values, ranks, -1))
    return np.dstack(channels)


def _grid(counts: Array) -> tuple[Array, ...]:
    """Places that are shown by many of the frames."""
    step = max(min(int(np.sqrt(counts.size / _GRID_POINTS)), *counts.shape), 1)
    some = counts[step // 2 :: step, step // 2 :: step]
    return tuple(step // 2 + step * at for at in np.nonzero(some >= some.max() / 2))


def _errors(view: View, scene: Array, bands: Array, exposure: Exposure) -> Array:
    """Squared, at a quarter of the frame's size: the fine ones of each channel, then the coarse."""
    seen = view.seen[..., None]
    difference = (exposure.undone(view.picture) - scene) * seen
    difference -= np.tensordot(_blur_change(difference, bands, seen), bands, 1) * seen
    coarse = np.atleast_3d(smooth(halved(difference), 0.7))
    return smooth(np.dstack([halved(difference * difference), coarse * coarse]), 0.7)


def _blur_change(difference: Array, bands: Array, seen: Array) -> Array:
    """How much more of each band a frame has. Where it is far off, something else is to blame."""
    some = np.s_[..., 1::3, 1::3, :]
    terms, left = (bands[some] * seen[some]).reshape(len(bands), -1), difference[some].ravel()
    room = terms[-1] ** 2 + np.mean(terms[-1] ** 2) + np.float32(1e-30)
    change = np.zeros(len(bands), np.float32)
    for _ in range(2):
        weighted = terms / (room + 4 * (left - change @ terms) ** 2)
        change = np.linalg.solve(weighted @ terms.T + np.eye(len(bands)), weighted @ left)
    return change.astype(np.float32)


def _unexplained(
    views: Sequence[View], scene: Array, errors: Sequence[Array], widest: Tolerance
) -> float:
    """The share of a usual frame's detail, beyond its noise, that the scene lacks."""
    channels, shares = scene.shape[2], []
    noise = widest.noise[:channels] / _NOISE_WITHIN_WIDEST
    for view, error in zip(views, errors):
        detail = halved((view.picture - np.atleast_3d(smooth(view.picture, 4))) ** 2)
        lacking = np.minimum(error[..., :channels] - noise, detail)  # what passes adds no more
        say = view.seen[::2, ::2, None] / (detail + _STRONG * np.median(detail) + 1e-30)
        shares.append(np.sum(lacking * say) / (np.sum(detail * say) + 1e-30))
    return float(np.median(shares))


def _wildness(errors: Array, noise: Array) -> float:
    """From the errors of (frames, places). The more they swing, the further their worst reach."""
    spells = np.maximum(np.median(errors, axis=1, keepdims=True) / (np.median(errors) + 1e-9), 1)
    usual, tail = np.quantile(errors / spells, [_USUAL, _TAIL], axis=0)
    swing = np.quantile(tail / (usual + noise), CALM_PLACES)
    return float(np.clip(swing / _EVEN_SWING, 1, _WILDEST) ** _WILD_POWER)


def _coarse(picture: Array) -> Array:
    return np.atleast_3d(smooth(halved(picture), 1.5))


def _envelope(picture: Array, faint: Array) -> tuple[Array, Array]:
    """The least and the greatest value that warp, blur and noise could bring to each pixel."""
    lowest, highest = (
        np.atleast_3d(by_channel(partial(extreme, kernel=_disc(_SPILL)), picture))
        for extreme in (cv2.erode, cv2.dilate)
    )
    margin = _OVERSHOOT * (highest - lowest) + faint
    return lowest - margin, highest + margin
