"""The step from one small grey frame or volume to another.

Frames that are near in time are alike even where the sample changes too much for one template.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod
from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft, ndimage

from napari_turbsub.frames import Array
from napari_turbsub.frames.separable import gaussian_mean, lagrange_taps, shifted_exactly, tent_mean

from .correlation import TINY, WINDOW

_SMOOTHING = 0.8  # σ in pixels
_BROAD, _FINE = 11, 3  # widths in pixels, of what is taken for shading
_FAINT, _NEGLIGIBLE = 0.2, 1e-4  # of the mean energy of the detail
_MOST_STEPS, _SETTLED = 12, 0.01  # the latter in pixels
ROUGHLY = 0.1  # pixels; a step that has settled so far tells how alike two frames are
_BORDER = 1.5  # pixels that fade out, as filters have seen a mirrored frame there
_BLOCK = 12  # pixels; blocks of this side have nearly independent errors
_SLOPE_CORRECTION = 1.1  # central differences understate the slopes
_TOLERANCE, _LEAST_TOLERANCE = 2, 0.01  # times the usual misalignment, and square pixels
_POOR = 0.6  # a correlation
_GRAIN = 16  # pixels for each independent value of the detail
_HIGHEST_BY_CHANCE = 4  # standard deviations


class Step(NamedTuple):
    """What lies at p in the earlier frame lies at p + shift in the later."""

    shift: Array
    variance: Array  # of its error, along each axis
    correlation: float  # of their detail, at that shift


@dataclass(frozen=True)
class Prepared:
    """A frame, or a volume with its planes first."""

    picture: Array

    @classmethod
    def of(cls, small: Array, plane_spacing: float = np.inf) -> "Prepared":
        """`plane_spacing` is in pixels. Planes that lie close are smoothed as the pixels are."""
        picture = gaussian_mean(small - np.float32(small.mean()), _SMOOTHING)
        if small.ndim == 3 and np.isfinite(plane_spacing):
            picture = ndimage.gaussian_filter1d(picture, _SMOOTHING / plane_spacing, axis=0)
        return cls(picture / (picture.std() + TINY))

    @cached_property
    def toned_down(self) -> Array:
        """Its detail, in which a wide scene outvotes a bright rim, and a planet an empty sky."""
        return self._evened(_BROAD, _FAINT)

    @cached_property
    def equalised(self) -> Array:
        """Its fine detail, in which all places count alike."""
        return self._evened(_FINE, _NEGLIGIBLE)

    def _evened(self, width: int, faint: float) -> Array:
        detail = self.picture - tent_mean(self.picture, width)
        energy = np.abs(tent_mean(detail**2, min(width, WINDOW)))
        floor = 2 * np.median(energy[..., ::4, ::4]) + faint * energy.mean() + TINY
        return np.asarray(detail / np.sqrt(energy + np.float32(floor)))

    @cached_property
    def padded_shape(self) -> list[int]:
        return [fft.next_fast_len(2 * side - 1, real=True) for side in self.picture.shape]

    @cached_property
    def spectrum(self) -> Array:
        return self.spectrum_of(self.toned_down)

    def spectrum_of(self, detail: Array) -> Array:
        inside = _overlap(detail.shape, np.zeros(detail.ndim))
        return np.asarray(fft.rfftn(detail * inside, self.padded_shape))


def step_between(earlier: Prepared, later: Prepared, *, settled: float = _SETTLED) -> Step:
    """At the highest peak of their correlation.

    If that is poor, the strongest detail may be what changed, and the faint rest is asked too.
    """
    step = _at_peak(earlier, later, earlier.spectrum, later.spectrum, settled)
    if step.correlation >= _POOR:
        return step
    first, second = (one.spectrum_of(one.equalised) for one in (earlier, later))
    rival = _at_peak(earlier, later, first, second, settled)
    ours, theirs = (
        correlation_at(earlier.equalised, later.equalised, one.shift) for one in (step, rival)
    )
    if theirs - ours > step.correlation - rival.correlation:
        return rival._replace(correlation=max(rival.correlation, theirs))
    return step._replace(correlation=max(step.correlation, ours))


def _at_peak(
    earlier: Prepared, later: Prepared, first: Array, second: Array, settled: float
) -> Step:
    size = np.array(earlier.padded_shape)
    correlation = fft.irfftn(first.conj() * second, size)
    peak = np.array(np.unravel_index(correlation.argmax(), correlation.shape))
    start = (peak + size // 2) % size - size // 2
    shift, variance = refined_step(earlier, later, start.astype(float), settled)
    return Step(shift, variance, correlation_at(earlier.toned_down, later.toned_down, shift))


def peak_height(earlier: Prepared, later: Prepared) -> float:
    """Of their correlation, in no particular unit."""
    return float(fft.irfftn(earlier.spectrum.conj() * later.spectrum, earlier.padded_shape).max())


def by_chance(shape: tuple[int, ...]) -> float:
    """The correlation that unrelated frames reach at their best step."""
    return float(_HIGHEST_BY_CHANCE * np.sqrt(_GRAIN / prod(shape)))


def refined_step(
    earlier: Prepared, later: Prepared, shift: Array, settled: float = _SETTLED
) -> tuple[Array, Array]:
    """The least-squares shift near this one, and the variance of its error.

    Where cells move each their own way, it is near their mean, and does not jump from one of them
    to another. A change of contrast or of shading is fitted too.
    """
    shape, axes = earlier.picture.shape, len(shift)
    tilts = [np.broadcast_to(one, shape) for one in np.ix_(*map(_centred, shape))]
    fitted = np.zeros(2 * axes + 2, np.float32)
    for _ in range(_MOST_STEPS):
        first, second = moved(earlier.picture, -shift / 2), moved(later.picture, shift / 2)
        mean, weight = (first + second) / 2, _overlap(shape, shift)
        slopes = np.gradient(mean)
        terms = np.array([*slopes, mean, np.ones_like(mean), *tilts]).reshape(-1, mean.size)
        error = (first - second).ravel()
        weight = _weights(slopes, error - fitted[axes:] @ terms[axes:], weight)
        weighted = terms * weight.ravel()
        curvature = np.asarray(weighted @ terms.T, float)
        # Noise and change add to the mean's slopes, but say nothing of the shift.
        unlike = np.reshape(np.gradient((first - second) / 2), (axes, -1))
        excess = np.sum(unlike**2 * weight.ravel(), axis=1)
        diagonal = np.arange(axes), np.arange(axes)
        if not (curvature[diagonal] > 0).all():
            return shift, np.full(axes, np.inf)
        sharing = np.clip(1 - excess / curvature[diagonal], 0.02, 1)
        solver = np.linalg.pinv(curvature)
        fitted = (solver @ (weighted @ error)).astype(np.float32)
        step = fitted[:axes] / np.maximum(_SLOPE_CORRECTION * sharing, 0.4)
        shift = shift + np.clip(step, -2, 2)
        if np.abs(step).max() < settled:
            break
    left = error - fitted @ terms
    pulls = (solver[:axes].astype(np.float32) @ weighted) * left
    # The blocks' disagreement shows the error, whatever its cause.
    variance = [np.sum(_block_sums(one.reshape(shape)) ** 2) for one in pulls]
    return shift, np.array(variance) / sharing**2


def _weights(slopes: Sequence[Array], error: Array, overlap: Array) -> Array:
    """Strong detail is toned down, and so is a place that is further out of line than most."""
    steepness, misfit = (
        np.abs(tent_mean(one, WINDOW + 2))
        for one in (slopes[-2] ** 2 + slopes[-1] ** 2, error.reshape(overlap.shape) ** 2)
    )
    even = steepness + np.vdot(steepness, overlap) / (overlap.sum() + TINY) + TINY
    some = np.s_[..., ::4, ::4]
    faint = _FAINT * (even - steepness)[some] + TINY
    apart = (misfit[some] / (steepness[some] + TINY)).ravel()  # in square pixels
    order = np.argsort(apart)
    votes = np.cumsum((overlap[some] * steepness[some] / (steepness[some] + faint)).ravel()[order])
    usual = apart[order[np.searchsorted(votes, votes[-1] / 2)]]
    return np.asarray(overlap / (even + misfit / np.float32(_TOLERANCE * usual + _LEAST_TOLERANCE)))


def correlation_at(first: Array, second: Array, shift: Array) -> float:
    """Of two frames' detail, where they overlap at this shift."""
    weight = _overlap(first.shape, shift)
    first, second = moved(first, -shift / 2), moved(second, shift / 2)
    energy = float(np.vdot(weight * first, first)) * float(np.vdot(weight * second, second))
    return float(np.vdot(weight * first, second) / (np.sqrt(energy) + 1e-30))


def moved(picture: Array, shift: Array) -> Array:
    """picture(p + shift), continuing the edges."""
    if picture.ndim == 3:
        whole, last = int(np.floor(shift[0])), len(picture) - 1
        taps = lagrange_taps(float(shift[0] - whole))
        planes = np.arange(len(picture)) + whole - 2
        around = [picture[(planes + at).clip(0, last)] for at in range(len(taps))]
        picture = np.tensordot(np.asarray(taps, np.float32), around, 1)
    return shifted_exactly(picture, shift[-2:])


def _overlap(shape: tuple[int, ...], shift: Array) -> Array:
    """1 where both frames show the scene, once each is moved half the way."""
    borders = (1, _BORDER, _BORDER)[-len(shape) :]
    fades = (
        np.clip((np.minimum(at, at[::-1]) - abs(by) / 2 + 2 - border) / border, 0, 1)
        for side, by, border in zip(shape, shift, borders)
        for at in [np.arange(side)]
    )
    return np.asarray(reduce(np.multiply.outer, (one.astype(np.float32) for one in fades)))


def _centred(side: int) -> Array:
    return np.linspace(-1, 1, side, dtype=np.float32)


def _block_sums(values: Array) -> Array:
    flat = values.sum(axis=0) if values.ndim == 3 else values
    size = [max(side // _BLOCK, 2) for side in flat.shape[::-1]]
    means = cv2.resize(flat, size, interpolation=cv2.INTER_AREA)
    return np.asarray(means * (flat.size / means.size), float)
