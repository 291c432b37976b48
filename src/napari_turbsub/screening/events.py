"""Events: where a frame is brighter or darker than warp, blur and noise could make it."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.batches import in_views
from napari_turbsub.frames.filters import enlarged, halve, smooth
from napari_turbsub.frames.separable import shifted_roughly
from napari_turbsub.motion.tracking.false_locks import has_dark_sky
from napari_turbsub.progress import Stage

_SAMPLE = 48
_SCALES = (0.7, 2.5)  # σ in pixels of the grid: for small things, and for thin cloud
_REACH = 5  # pixels of the grid, across which warp can carry an edge
_BLUR_REACH = 13  # and across which blur can carry a halo
_HALO = (0.1, 0.08)  # of the scene's range within that reach, at each scale
_FAINT = 0.01  # of the scene's whole range
_AROUND, _ONE_WAY = 3, 0.5  # σ on the grid; and the share of a change there that has one sign
_USUAL_SHARE = 0.4  # of the frames; the tightest such cluster of values is the usual scene
_DEPARTURE = 7  # times the median departure, which is 4.7 standard deviations
_MOST_OVER_POOLED = 2  # a place may scatter this many times as much as others of its contrast


@dataclass(frozen=True)
class Events:
    """For each frame, masks on a coarse grid over the scene, packed by `np.packbits`."""

    brighter: Array
    darker: Array
    dimmed: Array  # darker over a wide area, as under cloud, though warp could do that at an edge
    net: Array  # where light came or went, which neither warp nor blur can do
    size: tuple[int, int]
    dark_field: bool  # whether most of the scene is about as dark as its darkest part

    @cached_property
    def any(self) -> Array:
        return np.asarray(self.brighter | self.darker | self.dimmed)

    def unpacked(self, packed: Array) -> Array:
        count = self.size[0] * self.size[1]
        return np.unpackbits(packed, count=count).view(bool).reshape(self.size)


@dataclass(frozen=True)
class Mask:
    """A mask on the grid, packed so that a long recording can hold one for each frame."""

    bits: Array
    size: tuple[int, ...]

    @classmethod
    def of(cls, mask: Array) -> "Mask":
        return cls(np.packbits(mask), mask.shape)

    def clear_share(self, size: tuple[int, ...]) -> Array:
        """1 outside the mask, fading to 0 at its edge, on a frame of this size."""
        mask = np.unpackbits(self.bits, count=self.size[0] * self.size[1]).reshape(self.size)
        return enlarged(np.maximum(1 - 2 * smooth(mask, 1), 0), size)

    @property
    def share(self) -> float:
        return float(np.bitwise_count(self.bits).sum()) / (self.size[0] * self.size[1])


def find_events(small: Frames, shift: Array) -> Events:
    """`small` are small grey frames at one brightness."""
    scaled = small.then_batched(_at_scales, shift, effort=3)
    usual = scaled.take(scaled.sample(_SAMPLE)).combine(Stage.CHANGES, _Usual.of)
    masks = zip(*scaled.then_batched(usual.events, effort=1).collect(Stage.CHANGES))
    brighter, darker, dimmed, net = map(np.array, masks)
    scene = usual.fine.usual
    return Events(
        brighter,
        darker,
        dimmed,
        net,
        scene.shape,
        bool(np.isfinite(scene).all() and has_dark_sky([scene])),
    )


def _at_scales(frames: Array, shifts: Array) -> Array:
    """NaN out of view, and where the blur has seen past the frame's edge."""
    grids = halve(frames)
    scales = np.full((len(grids), len(_SCALES), *grids.shape[1:]), np.nan, np.float32)
    for at, sigma in enumerate(_SCALES):
        farthest = shifts / 2 + np.sign(shifts) * np.minimum(np.abs(shifts), 2 * sigma)
        is_seen = in_views(farthest, grids.shape)
        np.copyto(scales[:, at], shifted_roughly(grids, shifts / 2, sigma), where=is_seen)
    return scales


@dataclass(frozen=True)
class _Bounds:
    """The values that each place stays between, at one scale."""

    usual: Array
    lowest: Array  # whatever the warp and the blur do
    highest: Array
    usually_low: Array  # going by the place's own scatter alone
    usually_high: Array
    undimmed: Array  # whatever the blur does


@dataclass(frozen=True)
class _Usual:
    fine: _Bounds
    broad: _Bounds

    @classmethod
    def of(cls, sample: list[Array]) -> "_Usual":
        fine, broad = np.moveaxis(np.array(sample), 1, 0)
        return cls(_bounds(fine, broad=False), _bounds(broad, broad=True))

    def events(self, scales: Array) -> list[tuple[Array, ...]]:
        fine, broad = scales.swapaxes(0, 1)
        brighter = (fine > self.fine.highest) | (broad > self.broad.highest)
        darker = (fine < self.fine.lowest) | (broad < self.broad.lowest)
        net = brighter | darker
        for at in np.flatnonzero(net.any(axis=(1, 2))):
            brighter[at], darker[at], net[at] = self._whole(fine[at], brighter[at], darker[at])
        masks = brighter, darker, broad < self.broad.undimmed, net
        return list(zip(*(np.packbits(one.reshape(len(one), -1), axis=1) for one in masks)))

    def _whole(self, fine: Array, brighter: Array, darker: Array) -> tuple[Array, Array, Array]:
        """One frame's events with their faint parts, and where light came or went."""
        change = np.nan_to_num(fine - self.fine.usual)
        net = np.abs(smooth(change, _AROUND)) > _ONE_WAY * smooth(np.abs(change), _AROUND)
        # Before a scene of high contrast only part of a thing stands out. The rest adjoins it.
        above, below = fine > self.fine.usually_high, fine < self.fine.usually_low
        pieces, _ = ndimage.label(brighter | darker | above | below, np.ones((3, 3)))
        whole = np.isin(pieces, pieces[brighter | darker])
        return brighter | (whole & above), darker | (whole & below), net


def _bounds(values: Array, broad: bool) -> _Bounds:
    ordered = np.sort(values, axis=0)  # NaN comes last
    counts = np.isfinite(ordered).sum(axis=0)
    known = counts >= max(len(values) // 4, 2)
    if not known.any():
        return _Bounds(*np.full((6, *known.shape), np.nan))
    scene = _mode(ordered, counts)
    scene[~known] = np.median(scene[known])
    departures = np.sort(np.abs(values - scene), axis=0)
    scatter = np.take_along_axis(departures, (counts // 2).clip(0, len(values) - 1)[None], 0)[0]
    scatter = smooth(np.where(known, scatter, np.median(scatter[known])), 1)

    if broad:
        # Cloud or activity can fill half the frames at a place, and must not pass for its scatter.
        contrast = np.subtract(*_envelope(scene, _REACH)[::-1])
        detailed = known & (contrast >= np.percentile(contrast[known], 90))
        by_contrast = np.median(scatter[detailed] / (contrast[detailed] + 1e-30))
        pooled = np.percentile(scatter[known], 25) + by_contrast * contrast
        tolerance = _DEPARTURE * np.minimum(scatter, _MOST_OVER_POOLED * pooled)
    else:
        # A few photons have a far longer tail than their median departure suggests.
        farthest = np.take_along_axis(departures, np.maximum(counts - 1, 0)[None], 0)[0]
        tolerance = np.maximum(_DEPARTURE * scatter, 2 * np.percentile(farthest[known], 25))
    tolerance += _FAINT * np.ptp(scene)
    tolerance[~known] = np.inf
    wider = tolerance + _HALO[broad] * np.subtract(*_envelope(scene, _BLUR_REACH)[::-1])
    low, high = _envelope(scene, _REACH)
    return _Bounds(
        scene, low - wider, high + wider, scene - tolerance, scene + tolerance, scene - wider
    )


def _mode(ordered: Array, counts: Array) -> Array:
    """The middle of the tightest cluster of each pixel's sorted values."""
    span = np.maximum(np.ceil(_USUAL_SHARE * counts).astype(int), 1)
    starts = np.arange(len(ordered))[:, None, None]
    ends = np.take_along_axis(ordered, np.minimum(starts + span, len(ordered) - 1), 0)
    widths = np.where(starts + span < counts, ends - ordered, np.inf)
    middle = np.minimum(widths.argmin(axis=0) + span // 2, len(ordered) - 1)
    return np.asarray(np.take_along_axis(ordered, middle[None], 0)[0])


def _envelope(scene: Array, width: int) -> tuple[Array, Array]:
    box = np.ones((width, width), np.uint8)
    return cv2.erode(scene, box), cv2.dilate(scene, box)
