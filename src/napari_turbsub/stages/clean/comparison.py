"""Comparing each small, aligned frame with the scene, for signs that it is spoiled."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import high_pass, smooth, translated
from napari_turbsub.stages.motion.rigid import View, in_view
from napari_turbsub.stages.motion.template import equalised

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
    """One entry for each frame, but for the first two."""

    subject: (
        View | None
    )  # the box round a scene that lies wholly inside the frame, as a planet does
    scene_blocks: Array
    blocks: Array  # mean brightness in a grid over the subject or the frame; NaN out of view
    lost: Array  # the share of the scene's detail that is out of view
    likeness: Array  # the correlation of its detail with the scene's, with all places alike
    errors: Array  # the mean squared mismatch in a grid of bands and columns; NaN out of view


def compare(small: Frames, shift: Array, shows_scene: Array) -> Comparison:
    aligned = small.then(_aligned, shift, effort=4)
    members = aligned.take(np.flatnonzero(shows_scene))
    scene = _Scene(members.take(members.sample(_SAMPLE)).combine("Stabilising", _median))
    columns = zip(*aligned.then(scene.compared, effort=10).collect("Stabilising"))
    return Comparison(scene.subject, scene.blocks, *map(np.array, columns))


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
        self._equalised = equalised(high_pass(picture, _DETAIL_WIDTH))
        self.subject = self._subject()
        self._box = self.subject or np.s_[:, :]
        self.blocks = _means(picture[self._box], _BLOCKS, _BLOCKS)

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
        known = np.isfinite(frame)
        lost = float(self._detail[~known].sum() / (self._detail.sum() + 1e-30))
        detail = high_pass(np.where(known, frame, self._picture), _DETAIL_WIDTH)
        own, scene = equalised(detail)[known], self._equalised[known]
        likeness = float(own @ scene / (np.linalg.norm(own) * np.linalg.norm(scene) + 1e-30))
        errors = _means(_mismatch(frame, self._picture) ** 2, _BANDS, _COLUMNS)
        return _means(frame[self._box], _BLOCKS, _BLOCKS), lost, likeness, errors


def _mismatch(frame: Array, scene: Array) -> Array:
    """With the brightness fitted twice, so that a thing in one part does not spoil the rest."""
    ours, theirs = frame[::2, ::2], scene[::2, ::2]
    fitted = np.isfinite(ours)
    for _ in range(2):
        if not fitted.any():
            return frame
        level, scene_level = ours[fitted].mean(), theirs[fitted].mean()
        own, scenes = ours[fitted] - level, theirs[fitted] - scene_level
        gain = own @ scenes / (scenes @ scenes + np.float32(1e-30))
        mismatch = frame - level - gain * (scene - scene_level)
        sizes = np.abs(mismatch[::2, ::2])
        fitted = sizes <= _OUTLIER * np.median(sizes[fitted])
    return np.asarray(mismatch)


def _means(image: Array, rows: int, columns: int) -> Array:
    size = min(columns, image.shape[1]), min(rows, image.shape[0])
    return np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA))
