"""Comparing each small, aligned frame with the scene, for signs that it is spoiled."""

from dataclasses import dataclass

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.batches import area_means, dots, in_views, per_frame
from napari_turbsub.frames.filters import View, high_pass
from napari_turbsub.frames.separable import box_mean, shifted_roughly
from napari_turbsub.motion.tracking.correlation import equalised
from napari_turbsub.progress import Stage

_SAMPLE = 24
_SMOOTHING = 1  # σ in pixels
_SLIVER = 1e-4  # of a cell; rounding gives as much
_BLOCKS = 16  # along each side
_BANDS, _COLUMNS = 16, 8
_OVER_BACKGROUND = 4  # times the median energy; more than this is the scene's detail
_FAINT_DETAIL = 1e-3  # of the strongest, in energy
_DETAIL_WIDTH = 9  # pixels
_OUTLIER = 5  # times the median mismatch
_RIM = 12  # the outer twelfth of each side
_COMPACT = 0.995  # of the detail lies inside the rim
_SUBJECT_MARGIN = 3  # pixels


@dataclass(frozen=True)
class Comparison:
    """One entry for each frame, but for the first three."""

    subject: View | None  # the box round a scene that lies wholly in the frame, as a planet does
    scene_blocks: Array
    finer_share: float  # of the scene's variance, that is finer than those blocks
    blocks: Array  # mean brightness in a grid over the subject or the frame; NaN out of view
    lost: Array  # the share of the scene's detail that is out of view
    correlation: Array  # the correlation of its detail with the scene's, with all places alike
    errors: Array  # the mean squared mismatch in a grid of bands and columns; NaN out of view


def compare(small: Frames, shift: Array, shows_scene: Array) -> Comparison:
    members = small.then_batched(_seen_only, shift, effort=4).take(np.flatnonzero(shows_scene))
    scene = _Scene(members.take(members.sample(_SAMPLE)).combine(Stage.STABILISING, _median))
    columns = zip(*small.then_batched(scene.compared, shift, effort=14).collect(Stage.STABILISING))
    return Comparison(scene.subject, scene.blocks, scene.finer_share, *map(np.array, columns))


def _seen_only(frames: Array, shifts: Array) -> Array:
    aligned = shifted_roughly(frames, shifts, _SMOOTHING)
    return np.where(in_views(shifts, frames.shape), aligned, np.float32(np.nan))


def _median(sample: list[Array]) -> Array:
    ordered = np.sort(sample, axis=0)  # NaN comes last
    middle = np.maximum(np.isfinite(ordered).sum(axis=0) - 1, 0) // 2
    median = np.take_along_axis(ordered, middle[None], 0)[0]
    known = np.isfinite(median)
    return np.where(known, median, np.median(median[known]) if known.any() else np.float32(0))


class _Scene:
    def __init__(self, picture: Array) -> None:
        self._picture = picture
        energy = high_pass(picture, _DETAIL_WIDTH) ** 2
        background = _OVER_BACKGROUND * np.median(energy) + _FAINT_DETAIL * energy.max()
        self._detail = np.maximum(energy - background, 0)
        self._all_detail = float(self._detail.sum(dtype=float))
        self._equalised = equalised(high_pass(picture, _DETAIL_WIDTH))
        self.subject = self._subject()
        self._box = self.subject or np.s_[:, :]
        self.blocks = area_means(picture[self._box], _BLOCKS, _BLOCKS)
        self.finer_share = 1 - float(self.blocks.var() / (picture[self._box].var() + 1e-30))

    def _subject(self) -> View | None:
        rim, total = max(min(self._detail.shape) // _RIM, 1), self._detail.sum()
        if not self._detail[rim:-rim, rim:-rim].sum() > _COMPACT * total:
            return None
        sides = []
        for across in (1, 0):
            share = np.cumsum(self._detail.sum(axis=across)) / total
            start, stop = np.searchsorted(share, [0.002, 0.998]).tolist()
            sides.append(slice(max(start - _SUBJECT_MARGIN, 0), stop + 1 + _SUBJECT_MARGIN))
        return sides[0], sides[1]

    def compared(self, frames: Array, shifts: Array) -> list[tuple[Array, float, float, Array]]:
        is_seen, scene = in_views(shifts, frames.shape), self._picture
        filled, seen = shifted_roughly(frames, shifts, _SMOOTHING), is_seen.astype(np.float32)
        np.copyto(filled, scene, where=~is_seen)
        unseen = 1 - seen
        lost = dots(unseen, self._detail) / (self._all_detail + 1e-30)
        own = equalised(filled - box_mean(filled, _DETAIL_WIDTH))
        own *= seen
        energies = dots(own, own) * dots(seen, self._equalised**2)
        correlation = dots(own, self._equalised) / (np.sqrt(energies) + 1e-30)
        errors = _means(_mismatch(filled, seen, scene) ** 2, unseen, _BANDS, _COLUMNS)
        blocks = _means(filled[:, *self._box], unseen[:, *self._box], _BLOCKS, _BLOCKS)
        return list(zip(blocks, lost, correlation, errors))


def _mismatch(frames: Array, seen: Array, scene: Array) -> Array:
    """With the brightness fitted twice, so that a thing in one part does not spoil the rest."""
    level = np.float32(scene.mean())  # taken off, so that float32 holds the fit's sums
    ours, theirs = frames[:, ::2, ::2] - level, scene[::2, ::2] - level
    counted = np.ascontiguousarray(seen[:, ::2, ::2])
    gain, offset = _line(ours, theirs, counted)
    sizes = np.where(counted, np.abs(ours - gain * theirs - offset), np.float32(np.inf))
    middles = counted.sum(axis=(1, 2)).astype(int) // 2
    usual = np.sort(sizes.reshape(len(sizes), -1))[np.arange(len(sizes)), middles]
    gain, offset = _line(ours, theirs, counted * (sizes <= _OUTLIER * per_frame(usual)))
    return np.asarray(frames - gain * (scene - level) - (offset + level))


def _line(ours: Array, theirs: Array, counted: Array) -> tuple[Array, Array]:
    """Each frame's gain and offset, from theirs to ours."""
    count = np.maximum(dots(counted, counted), 1)
    level, their_level = (per_frame(dots(counted, one) / count) for one in (ours, theirs))
    centred = (theirs - their_level) * counted
    gain = per_frame(dots(centred, ours - level) / (dots(centred, centred) + 1e-30))
    return gain, level - gain * their_level


def _means(images: Array, unseen: Array, rows: int, columns: int) -> Array:
    """NaN in a cell that is not seen whole."""
    is_cut = area_means(unseen, rows, columns) > _SLIVER
    return np.where(is_cut, np.float32(np.nan), area_means(images, rows, columns))
