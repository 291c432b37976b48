"""Following the scene from frame to frame: one shift, and how bright and how alike the frame is."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.frames.filters import halve, high_pass, smooth, translated
from napari_turbsub.frames.kernels import kernel

_SAMPLE = 16
_COARSE_SIDE = 128
_HALVE_FROM = 160  # shorter side of a frame that is refined at half size
_REACH = 0.5  # of the frame's side
_BANDS = 16
_MARGIN = 8
_MOST_CLIMBS = 12


class Match(NamedTuple):
    """One frame against the reference. The scene's (y, x) lies at (y, x) + shift in the frame."""

    shift: Array
    likeness: float  # correlation of their coarse structure
    gain: float
    offset: float  # frame ≈ gain·reference + offset
    flicker: float  # the mismatch that gain and offset remove, over what they leave
    lost: float  # the share of the scene's detail that is out of view
    band_errors: Array  # mismatch in each band of rows; NaN out of view


@dataclass(frozen=True)
class _Pyramid:
    fine: Array
    coarse: Array
    fine_step: int
    coarse_step: int

    @classmethod
    def of(cls, frame: Array) -> "_Pyramid":
        fine_step = 2 if min(frame.shape) >= _HALVE_FROM else 1
        coarse = fine = halve(frame) if fine_step == 2 else smooth(frame, 1)
        coarse_step = fine_step
        while coarse.size > 1.3 * _COARSE_SIDE**2 and min(coarse.shape) >= 32:
            coarse, coarse_step = halve(coarse), 2 * coarse_step
        return cls(fine, coarse, fine_step, coarse_step)


class Tracker:
    """Finds a reference picture's scene in other frames."""

    def __init__(self, reference: Array) -> None:
        pyramid = _Pyramid.of(reference)
        self._fine = high_pass(pyramid.fine, 9)
        self._coarse = smooth(pyramid.coarse, 1)
        self._broad = smooth(pyramid.coarse, 2)
        self._blur = smooth(self._broad, 1.5) - self._broad
        self._reach = [int(side * _REACH) for side in pyramid.coarse.shape]
        self._padded = [
            cv2.getOptimalDFTSize(side + reach)
            for side, reach in zip(pyramid.coarse.shape, self._reach)
        ]
        self._spectrum = self._transform(pyramid.coarse)
        energy = high_pass(self._coarse, 9) ** 2
        self._detail = np.maximum(energy - 4 * np.median(energy), 0)
        rim = max(min(energy.shape) // 12, 1)
        self.compact = bool(self._detail[rim:-rim, rim:-rim].sum() > 0.995 * self._detail.sum())

        self._coarse_step = pyramid.coarse_step

    def subject(self, shift: Array) -> tuple[slice, slice]:
        """The box that holds a compact scene's detail, in a frame with this shift."""
        sides = []
        for axis, by in enumerate(shift):
            share = np.cumsum(self._detail.sum(axis=1 - axis)) / self._detail.sum()
            start, stop = np.searchsorted(share, [0.002, 0.998]) * self._coarse_step + round(by)
            sides.append(slice(max(int(start) - _MARGIN, 0), int(stop) + _MARGIN))
        return sides[0], sides[1]

    def _transform(self, coarse: Array) -> Array:
        padded = np.zeros(self._padded, np.float32)
        padded[: coarse.shape[0], : coarse.shape[1]] = high_pass(coarse, 25)
        return np.asarray(cv2.dft(padded))

    def shift(self, frame: Array) -> Array:
        return self._shift(_Pyramid.of(frame))

    def _shift(self, pyramid: _Pyramid) -> Array:
        product = cv2.mulSpectrums(self._transform(pyramid.coarse), self._spectrum, 0, conjB=True)
        match = np.roll(cv2.idft(product, flags=cv2.DFT_REAL_OUTPUT), self._reach, (0, 1))
        match = match[: 2 * self._reach[0] + 1, : 2 * self._reach[1] + 1]
        if not match.any():
            return np.zeros(2)
        rough = np.subtract(np.unravel_index(match.argmax(), match.shape), self._reach)
        start = rough * (pyramid.coarse_step // pyramid.fine_step)
        return pyramid.fine_step * _climb(self._fine, high_pass(pyramid.fine, 9), *start.tolist())

    def __call__(self, frame: Array) -> Match:
        pyramid = _Pyramid.of(frame)
        shift = self._shift(pyramid)
        coarse_shift = shift / pyramid.coarse_step
        view = in_view(coarse_shift, self._coarse.shape)
        seen = translated(smooth(pyramid.coarse, 1), coarse_shift)
        fit = _brightness(smooth(seen, 3**0.5)[view], self._broad[view], self._blur[view])
        if fit is None:
            return Match(shift, 0.0, 1.0, 0.0, 0.0, 0.0, np.full(_BANDS, np.nan))
        likeness, gain, offset, flicker = fit
        row_errors = np.full(len(seen), np.nan)
        row_errors[view[0]] = np.mean(((seen[view] - offset) / gain - self._coarse[view]) ** 2, 1)
        starts = np.arange(_BANDS) * len(seen) // _BANDS
        return Match(
            shift=shift,
            likeness=likeness,
            gain=gain,
            offset=offset,
            flicker=flicker,
            lost=1 - float((self._detail[view].sum() + 1e-30) / (self._detail.sum() + 1e-30)),
            band_errors=np.add.reduceat(row_errors, starts),
        )


def _brightness(frame: Array, scene: Array, blur: Array) -> tuple[float, ...] | None:
    """Likeness, gain, offset and flicker, or None where the two have nothing in common.

    The fit has a term for `blur`, the change that blurring makes, or else warp and defocus would
    pass for dimming.
    """
    if frame.size < 4:
        return None
    values = np.array([frame, scene, blur], float).reshape(3, -1)
    means = values.mean(axis=1)
    values -= means[:, None]
    (own, with_scene, with_blur), *_ = products = values @ values.T / frame.size
    if with_scene <= 0:
        return None
    gain, blurred = np.linalg.lstsq(products[1:, 1:], products[0, 1:], rcond=1e-9)[0]
    left = max(own - gain * with_scene - blurred * with_blur, 1e-5 * own)
    offset = means[0] - gain * means[1] - blurred * means[2]
    change = (gain - 1) ** 2 * products[1, 1] + (offset + (gain - 1) * means[1]) ** 2
    likeness = with_scene / np.sqrt(own * products[1, 1])
    return (likeness, gain, offset, change / left) if gain > 0 else None


def tracker_for(frames: Frames) -> Tracker:
    """A tracker whose reference is the mean of some grey frames, aligned on a usable one."""
    return Tracker(frames.take(frames.spread(_SAMPLE)).combine("Stabilising", _reference))


def _reference(sample: list[Array]) -> Array:
    # Noise and a half-departed planet have little coarse contrast, and a torn frame too much.
    contrast = in_parallel(lambda frame: smooth(_Pyramid.of(frame).coarse, 2).std(), sample)
    seed = sample[np.argsort(contrast, kind="stable")[int(0.7 * len(sample))]]
    matches = in_parallel(Tracker(seed), sample)
    likeness = np.array([match.likeness for match in matches])
    usable = [
        k
        for k in range(len(sample))
        if likeness[k] >= min(0.8 * np.median(likeness), max(likeness))
    ]
    centre = np.median([matches[k].shift for k in usable], axis=0).round()

    def summed(some: list[int]) -> Array:
        sums = np.zeros((2, *seed.shape), np.float32)
        for k in some:
            shift, gain, offset = (
                matches[k].shift - centre,
                matches[k].gain,
                matches[k].offset,
            )
            view = in_view(shift, seed.shape)
            moved = translated(sample[k].astype(np.float32), shift)[view]
            sums[0][view] += (moved - np.float32(offset)) / np.float32(gain)
            sums[1][view] += 1
        return sums

    total, count = np.add(*in_parallel(summed, [usable[::2], usable[1::2]]))
    return np.asarray(np.where(count > 0, total / np.maximum(count, 1), seed), np.float32)


def in_view(shifts: Array, size: tuple[int, ...]) -> tuple[slice, slice]:
    """The part of the scene that frames with any of these shifts show."""
    shifts = np.atleast_2d(shifts)
    starts = np.maximum(np.ceil(-shifts.min(axis=0)), 0).astype(int)
    stops = np.minimum(np.floor(size[:2] - shifts.max(axis=0)), size[:2]).astype(int)
    rows, columns = (slice(int(start), int(max(start, stop))) for start, stop in zip(starts, stops))
    return rows, columns


def _climb(reference: Array, frame: Array, y: int, x: int) -> Array:
    """Go up the correlation from a whole-pixel shift, and fit a quadratic at its top."""
    for _ in range(_MOST_CLIMBS):
        around = _correlations(reference, frame, y, x)
        if around.max() <= around[1, 1]:
            break
        down, across = divmod(int(around.argmax()), 3)
        y, x = y + down - 1, x + across - 1
    slope = np.array([around[2, 1] - around[0, 1], around[1, 2] - around[1, 0]]) / 2
    bend_y, bend_x = np.diff(around[:, 1], 2)[0], np.diff(around[1], 2)[0]
    twist = (around[0, 0] + around[2, 2] - around[0, 2] - around[2, 0]) / 4
    if bend_y * bend_x <= twist**2 or bend_y >= 0:
        return np.array([y, x], float)
    top = np.linalg.solve([[bend_y, twist], [twist, bend_x]], -slope)
    return np.asarray(np.clip(top, -1, 1) + np.array([y, x]))


@kernel
def _correlations(reference: Array, frame: Array, y: int, x: int) -> Array:
    """Normalised correlations at the nine shifts around (y, x), over one part of the reference."""
    height, width = reference.shape
    margin = 3  # the filters have mirrored the frame's own borders
    left, right = margin + max(1 - x, 0), width - margin - max(x + 1, 0)
    products, squares = np.zeros((3, 3)), np.full((3, 3), 1e-60)
    if right > left:
        for row in range(margin + max(1 - y, 0), height - margin - max(y + 1, 0)):
            ours = reference[row, left:right]
            for down in range(3):
                for across in range(3):
                    theirs = frame[row + y + down - 1, left + x + across - 1 :]
                    product, square = np.float32(0), np.float32(0)
                    for i in range(ours.size):
                        product += ours[i] * theirs[i]
                        square += theirs[i] * theirs[i]
                    products[down, across] += product
                    squares[down, across] += square
    for down in range(3):
        for across in range(3):
            products[down, across] /= np.sqrt(squares[down, across])
    return products
