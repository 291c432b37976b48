"""Comparing each small, aligned frame with the scene, for signs that it is spoiled."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import View, high_pass, in_view, smooth, translated
from napari_turbsub.frames.kernels import median_of
from napari_turbsub.motion.tracking.correlation import equalised
from napari_turbsub.progress import Stage

_SAMPLE = 24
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
    aligned = small.then(_aligned, shift, effort=4)
    members = aligned.take(np.flatnonzero(shows_scene))
    scene = _Scene(members.take(members.sample(_SAMPLE)).combine(Stage.STABILISING, _median))
    columns = zip(*aligned.then(scene.compared, effort=10).collect(Stage.STABILISING))
    return Comparison(scene.subject, scene.blocks, scene.finer_share, *map(np.array, columns))


def _aligned(frame: Array, shift: Array) -> Array:
    view, aligned = in_view(shift, frame.shape), np.full(frame.shape, np.nan, np.float32)
    aligned[view] = translated(smooth(frame, 1), shift)[view]
    return aligned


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
        self.blocks = _means(picture[self._box], _BLOCKS, _BLOCKS)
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

    def compared(self, frame: Array) -> tuple[Array, float, float, Array]:
        filled, lost_detail = _filled(frame, self._picture, self._detail)
        lost = lost_detail / (self._all_detail + 1e-30)
        own = equalised(high_pass(filled, _DETAIL_WIDTH))
        errors = _means(_squared_mismatch(frame, self._picture), _BANDS, _COLUMNS)
        blocks = _means(frame[self._box], _BLOCKS, _BLOCKS)
        return blocks, lost, _correlation(own, self._equalised, frame), errors


@kernel
def _filled(frame: Array, scene: Array, detail: Array) -> tuple[Array, float]:
    """With the scene where the frame is NaN, and the sum of the detail there."""
    filled, lost = frame.copy(), 0.0
    for y in range(frame.shape[0]):
        for x in range(frame.shape[1]):
            if np.isnan(frame[y, x]):
                filled[y, x] = scene[y, x]
                lost += detail[y, x]
    return filled, lost


@kernel
def _correlation(one: Array, other: Array, frame: Array) -> float:
    """Their correlation, where the frame is not NaN."""
    product = own = theirs = 0.0
    for y in range(frame.shape[0]):
        for x in range(frame.shape[1]):
            if not np.isnan(frame[y, x]):
                product += one[y, x] * other[y, x]
                own += one[y, x] * one[y, x]
                theirs += other[y, x] * other[y, x]
    return float(product / (np.sqrt(own * theirs) + 1e-30))


@kernel
def _squared_mismatch(frame: Array, scene: Array) -> Array:
    """With the brightness fitted twice, so that a thing in one part does not spoil the rest."""
    ours, theirs = np.empty(frame.size), np.empty(frame.size)
    count = 0
    for y in range(0, frame.shape[0], 2):
        for x in range(0, frame.shape[1], 2):
            ours[count], theirs[count] = frame[y, x], scene[y, x]
            count += not np.isnan(frame[y, x])
    if not count:
        return frame
    sizes = np.zeros(count)
    gain, offset = _line(ours, theirs, sizes, 0.0)
    for at in range(count):
        sizes[at] = abs(ours[at] - gain * theirs[at] - offset)
    gain, offset = _line(ours, theirs, sizes, _OUTLIER * median_of(sizes.copy()))
    squares = np.empty_like(frame)
    for y in range(frame.shape[0]):
        for x in range(frame.shape[1]):
            squares[y, x] = (frame[y, x] - gain * scene[y, x] - offset) ** 2
    return squares


@kernel
def _line(ours: Array, theirs: Array, sizes: Array, largest: float) -> tuple[float, float]:
    """The gain and offset from theirs to ours, over the points whose size is at most `largest`."""
    count, level, their_level, product, square = 0, 0.0, 0.0, 0.0, 1e-30
    for at in range(len(sizes)):
        if sizes[at] <= largest:
            count, level, their_level = count + 1, level + ours[at], their_level + theirs[at]
    level, their_level = level / count, their_level / count
    for at in range(len(sizes)):
        if sizes[at] <= largest:
            product += (ours[at] - level) * (theirs[at] - their_level)
            square += (theirs[at] - their_level) ** 2
    return product / square, level - product / square * their_level


def _means(image: Array, rows: int, columns: int) -> Array:
    size = min(columns, image.shape[1]), min(rows, image.shape[0])
    return np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA))
