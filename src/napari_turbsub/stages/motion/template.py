"""Finding the scene in one small grey frame.

Every frequency and every place votes by how steady it has proved to be. So what changes from frame
to frame has no say, be it a band of flicker, a firing cell or a passing car.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy import fft

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import local_mean, shifted
from napari_turbsub.frames.kernels import kernel

WINDOW = 7  # pixels; of every local mean
TINY = np.float32(1e-20)

_REACH = 0.5  # of the frame's side
_GRAIN = 8  # pixels for each independent value of whitened noise
_EQUALISED_NOISE = 1 / 3  # the variance that `equalised` gives to noise
_MARGIN = 4  # pixels at the border, where filters have seen a mirrored frame
_MOST_TRUST = 10  # the steadiest place counts this many times as much as an unsteady one
_MOST_PEAKS = 16
_RIVAL = 0.5  # of the highest peak; a lower one is no candidate
_NEWTON_STEPS = 4
_SETTLED = 0.03  # pixels; the step after such a one is far smaller still
_OUTLIER = 3  # times the usual variance; from here a place loses its vote in this frame
_BLOCK = 12  # pixels; blocks of this side have nearly independent errors
_SLOPE_CORRECTION = 1.15  # central differences understate the slopes of whitened detail


@dataclass(frozen=True)
class Match:
    """The scene's (y, x) lies at (y, x) + shift in the frame."""

    shift: Array
    variance: Array  # of the shift's error, along y and x
    peaks: Array  # (count, yx): the whole-pixel shifts that match about as well, best first
    heights: Array  # of those peaks, in standard deviations of what noise gives


def filtered(image: Array, gain: Array) -> Array:
    """`gain` is over the frequencies of the cosine transform, which mirrors the borders."""
    return np.asarray(fft.idctn(fft.dctn(image) * gain, overwrite_x=True))


def inside(size: tuple[int, ...], shift: Array) -> Array:
    """1 where (y, x) + shift lies well within a frame of this size, fading to 0 at its edge."""
    return np.asarray(_inside(size[0], size[1], float(shift[0]), float(shift[1])))


@kernel
def _inside(height: int, width: int, down: float, across: float) -> Array:
    return np.outer(_fade(np.arange(height) + down), _fade(np.arange(width) + across))


@kernel
def _fade(places: Array) -> Array:
    from_edge = np.minimum(places + 1, len(places) - places)
    return (np.clip(from_edge / _MARGIN, 0, 1) ** 2).astype(np.float32)


def equalised(image: Array) -> Array:
    """With strong detail toned down, so that a wide scene outvotes a small, bright thing."""
    energy = local_mean(image * image, WINDOW)
    floor = 2 * np.median(energy[::4, ::4]) + 1e-4 * energy.mean() + TINY
    return np.asarray(image / np.sqrt(np.abs(energy) + floor))


@dataclass(frozen=True)
class Template:
    """The whitened scene, as the mean of some frames, and how far to trust each part of it."""

    scene: Array
    count: Array  # how many frames went into each pixel
    variance: Array  # of a whitened frame about the scene
    whitening: Array  # a gain for `filtered`
    pattern: Array | None = None  # fixed to the sensor

    def whitened(self, frame: Array) -> Array:
        return filtered(frame if self.pattern is None else frame - self.pattern, self.whitening)

    def match(self, frame: Array, own_shift: Array, near: Array | None = None) -> Match:
        """Find the scene at the highest peak of the correlation, or else `near` a given shift.

        `own_shift` is where this frame went into the template, or NaN if it did not. Its share
        is taken out again, or its noise would find itself there.
        """
        frame, scene = self.whitened(frame), self.scene
        if np.isfinite(own_shift).all():
            share = inside(frame.shape, own_shift)
            others = np.maximum(self.count - share, 0.5)
            scene = scene + (scene - shifted(frame, own_shift)) * (share / others)
        surface = self._correlation(frame, scene)
        peaks = peaks_of(surface)
        start = peaks[0] if near is None else (near + self._reach).clip(0, 2 * self._reach)
        shift, variance = self._refined(frame, scene, summit(surface, start) - self._reach)
        return Match(shift, variance, peaks - self._reach, surface[tuple(peaks.T)])

    def best_height(self, frame: Array) -> float:
        return float(self._correlation(self.whitened(frame), self.scene).max())

    @cached_property
    def _reach(self) -> Array:
        return (np.array(self.scene.shape) * _REACH).astype(int)

    @cached_property
    def _energy(self) -> Array:
        return np.abs(local_mean(self.scene**2, WINDOW)) + TINY

    @cached_property
    def _real_share(self) -> Array:
        """How much of the template's detail at each place is the scene's, and not its own noise."""
        noise = self.variance / np.maximum(self.count, 1)
        share = np.clip(1 - 2 * noise / self._energy, 0.01, 1)
        return np.asarray(share * inside(share.shape, np.zeros(2)) * (self.count > 0.5))

    @cached_property
    def _search_weight(self) -> Array:
        whole = self._energy + self.variance
        trust = np.minimum(whole / (self.variance + TINY), _MOST_TRUST)
        weight = self._real_share * trust / np.sqrt(whole)
        by_chance = np.sqrt(_GRAIN * _EQUALISED_NOISE * np.sum(weight**2 * self._energy))
        return np.asarray(weight / (by_chance + TINY), np.float32)

    def _spectrum(self, image: Array) -> Array:
        sides = np.add(image.shape, self._reach).tolist()
        padded = np.zeros([cv2.getOptimalDFTSize(side) for side in sides], np.float32)
        padded[: image.shape[0], : image.shape[1]] = image
        return np.asarray(cv2.dft(padded, nonzeroRows=image.shape[0]))

    @cached_property
    def _scene_spectrum(self) -> Array:
        return self._spectrum(self.scene * self._search_weight)

    def _correlation(self, frame: Array, scene: Array) -> Array:
        """At every shift within reach, with no shift in the middle."""
        whole = scene is self.scene
        theirs = self._scene_spectrum if whole else self._spectrum(scene * self._search_weight)
        ours = self._spectrum(equalised(frame) * inside(frame.shape, np.zeros(2)))
        product = cv2.mulSpectrums(ours, theirs, 0, conjB=True)
        surface = cv2.idft(product, flags=cv2.DFT_REAL_OUTPUT | cv2.DFT_SCALE)
        height, width = 2 * self._reach + 1
        return np.ascontiguousarray(np.roll(surface, self._reach, (0, 1))[:height, :width])

    def _refined(self, frame: Array, scene: Array, start: Array) -> tuple[Array, Array]:
        """Gauss–Newton steps on the weighted squared error. The shift, and its error's variance."""
        vote = self._real_share * inside(frame.shape, start)
        weight = vote / (self.variance + TINY)
        shift, moved = start, shifted(frame, start)
        gain = np.vdot(weight * scene, moved) / (np.vdot(weight * scene, scene) + TINY)
        misfit = local_mean((moved - gain * scene) ** 2, WINDOW)
        weight = vote / (np.maximum(self.variance, misfit / _OUTLIER) + TINY)
        for step_number in range(_NEWTON_STEPS):
            if step_number:
                moved = shifted(frame, shift)
            curvature, slopes = _newton_terms(moved, scene, weight)
            if not np.trace(curvature) > 0:
                return start, np.full(2, np.inf)
            inverse = np.linalg.inv(curvature + 1e-3 * np.trace(curvature) * np.eye(2))
            step = np.clip(inverse @ slopes.sum(axis=0), -1, 1)
            shift = shift + step
            if np.abs(step).max() < _SETTLED:
                break
        # The blocks' disagreement shows the error, whatever its cause: noise, warp or activity.
        return shift, np.diag(inverse @ slopes.T @ slopes @ inverse)


@kernel
def _newton_terms(frame: Array, scene: Array, weight: Array) -> tuple[Array, Array]:
    """For frame ≈ gain·scene: the error's curvature in the shift, and each block's pull on it."""
    height, width = scene.shape
    product = square = 1e-60
    for y in range(height):
        for x in range(width):
            product += weight[y, x] * scene[y, x] * frame[y, x]
            square += weight[y, x] * scene[y, x] * scene[y, x]
    gain = product / square
    columns = width // _BLOCK + 1
    slopes = np.zeros(((height // _BLOCK + 1) * columns, 2))
    yy = xy = xx = 0.0
    for y in range(1, height - 1):
        for x in range(1, width - 1):
            down = weight[y, x] * (scene[y + 1, x] - scene[y - 1, x]) / 2
            across = weight[y, x] * (scene[y, x + 1] - scene[y, x - 1]) / 2
            # The frame's own slopes, as noise in the scene's would make the peak seem sharper.
            own_down, own_across = (
                frame[y + 1, x] - frame[y - 1, x],
                frame[y, x + 1] - frame[y, x - 1],
            )
            yy += down * own_down
            xx += across * own_across
            xy += down * own_across + across * own_down
            error = gain * scene[y, x] - frame[y, x]
            block = y // _BLOCK * columns + x // _BLOCK
            slopes[block, 0] += down * error
            slopes[block, 1] += across * error
    yy, xx = max(yy, 0.0), max(xx, 0.0)
    xy = min(max(xy / 2, -0.99 * np.sqrt(yy * xx)), 0.99 * np.sqrt(yy * xx))
    return np.array([[yy, xy], [xy, xx]]) * _SLOPE_CORRECTION / 2, slopes


def peaks_of(surface: Array) -> Array:
    highest = surface.max()
    if not highest > 0:
        return np.array([surface.shape]) // 2
    places = np.flatnonzero((surface >= _RIVAL * highest) & (surface == cv2.dilate(surface, None)))
    places = places[np.argsort(-surface.ravel()[places], kind="stable")[:_MOST_PEAKS]]
    return np.column_stack(np.unravel_index(places, surface.shape))


def summit(surface: Array, peak: Array) -> Array:
    """The top of a parabola through a peak, along each axis."""
    top = peak.astype(float)
    for axis, line in enumerate((surface[:, peak[1]], surface[peak[0]])):
        if 0 < peak[axis] < len(line) - 1:
            before, at, after = line[peak[axis] - 1 : peak[axis] + 2].tolist()
            if before + after < 2 * at:
                top[axis] += np.clip((after - before) / (2 * (2 * at - before - after)), -1, 1)
    return top
