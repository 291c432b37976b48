"""Each frame's rough angle, from the directions of its detail, which no shift changes.

Matching from coarse to fine finds only small turns, and tracking loses a scene that has turned far.
Two parts of the view are measured apart. The view has turned only as far as they agree.
"""

from dataclasses import dataclass
from functools import cache, partial

import cv2
import numpy as np
from scipy import fft

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.progress import Stage

from .tracking.pairs import ROUGHLY, Prepared, step_between
from .transform import Transform

_SAMPLE, _CHECKED = 16, 6
_SMALLEST_SIDE = 32  # pixels
_PART = 0.7  # of the frame's longer side, at most; so the two parts share little of their windows
_DIRECTIONS, _RADII = 180, np.linspace(0.06, 0.33, 28)  # the radii are in cycles a pixel
_FAR_COST = 0.15  # of a peak's height, for a quarter turn, which a tiled floor would allow
_SHOWS_SCENE = 0.5  # of the median frame's peak
_SURE = 4  # times the parts' usual disagreement
_FINEST = 0.1  # degrees; parts that agree more closely than this do so by luck


def rough_angles(small: Frames) -> Array:
    """Degrees anticlockwise from the median, for small grey frames; zeros unless the view turns."""
    if min(small.source.size) < _SMALLEST_SIDE or len(small) < 2:
        return np.zeros(len(small))
    directions = small.then(_directions, effort=20)
    turning = directions.take(directions.sample(_SAMPLE)).combine(Stage.TURN, _Turning.of)
    if not turning.share:
        return np.zeros(len(small))
    match = partial(_best_angle, template=turning.template)
    angles, heights = np.transpose(directions.then(match).collect(Stage.TURN))
    found = np.flatnonzero(heights >= _SHOWS_SCENE * np.median(heights))
    angles = np.interp(np.arange(len(small)), found, angles[found])
    angles = turning.share * (angles - np.median(angles))
    some = small.spread(_CHECKED)
    helps = small.take(some).combine(Stage.TURN, partial(_helps, angles=angles[some]))
    return np.asarray(angles * helps)


def _helps(sample: list[Array], angles: Array) -> bool:
    """Whether the frames are more alike for it. Both parts may see one subject change its shape."""
    plain, turned = (
        in_parallel(Prepared.of, frames) for frames in (sample, map(upright, sample, angles))
    )
    theirs, ours = (
        sum(
            step.correlation
            for step in in_parallel(partial(step_between, settled=ROUGHLY), each[:-1], each[1:])
        )
        for each in (plain, turned)
    )
    return ours > theirs


def angle_between(fixed: Array, moving: Array) -> float:
    """The same for two small grey pictures of one size. It may be half a turn off."""
    if min(fixed.shape) < _SMALLEST_SIDE:
        return 0.0
    return _best_angle(_directions(moving), _directions(fixed))[0]


@dataclass(frozen=True)
class _Turning:
    template: Array  # the scene's `_directions`
    share: float  # of the angles found, that is no error of measuring

    @classmethod
    def of(cls, sample: list[Array]) -> "_Turning":
        seed = sample[len(sample) // 2]
        # Each part makes its own template, so that nothing but a real turn can make them agree.
        apart = np.transpose([_angles_to_mean([one[part] for one in sample]) for part in (0, 1)])
        apart -= np.median(apart, axis=0)
        error = np.median(np.abs(apart[:, 0] - apart[:, 1])) + _FINEST
        spread = np.percentile(np.abs(apart).min(axis=1), 75)
        share = max(1 - (_SURE * error / (spread + 1e-9)) ** 4, 0)
        turned = [_turned_back(one, _best_angle(one, seed)[0]) for one in sample]
        return cls(np.mean(turned, axis=0), float(share))


def _angles_to_mean(sample: list[Array]) -> list[float]:
    """Each frame is matched with the others, once all are turned onto the middle one."""
    seed = sample[len(sample) // 2]
    turned = [_turned_back(one, _best_angle(one, seed)[0]) for one in sample]
    total = np.sum(turned, axis=0)
    return [_best_angle(one, total - own)[0] for one, own in zip(sample, turned)]


def _directions(frame: Array) -> Array:
    """(parts, radii, harmonics): how the strength of the detail changes with its direction."""
    side = min(*frame.shape, int(_PART * max(frame.shape)))
    window, down, across = _polar_grid(side)
    rings = []
    for part in (frame[:side, :side], frame[-side:, -side:]):
        centred = part - np.vdot(part, window) / window.sum()
        spectrum = np.abs(fft.fftshift(fft.rfft2(centred * window, (2 * side,) * 2), 0))
        rings.append(cv2.remap(spectrum, across, down, cv2.INTER_LINEAR))
    polar = np.sqrt(np.array(rings))
    polar /= polar.mean(axis=-1, keepdims=True) + np.float32(1e-30)
    harmonics = fft.rfft(polar)
    harmonics[..., :2] = 0  # the widest lobes say little, and a sensor has its own
    return np.asarray(harmonics)


@cache
def _polar_grid(side: int) -> tuple[Array, Array, Array]:
    """A round window, and where the rings lie in the spectrum of a part that is padded twofold."""
    radius = np.hypot(*(np.indices((side, side)) - (side - 1) / 2)) / (side / 2)
    window = np.cos(np.pi / 2 * (2 * radius - 1).clip(0, 1)) ** 2
    turns = np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    down, across = (np.outer(2 * side * _RADII, part(turns)) for part in (np.cos, np.sin))
    return window.astype(np.float32), (side + down).astype(np.float32), across.astype(np.float32)


def _best_angle(directions: Array, template: Array) -> tuple[float, float]:
    """In degrees, and the height of the correlation there."""
    products = (directions * template.conj()).reshape(-1, directions.shape[-1]).sum(axis=0)
    count = 20 * _DIRECTIONS
    angles, correlation = fft.fftfreq(count, 1 / 180), fft.irfft(products, count)
    best = np.argmax(correlation * (1 - _FAR_COST * (angles / 90) ** 2))
    return float(angles[best]), float(correlation[best])


def _turned_back(directions: Array, angle: float) -> Array:
    return np.asarray(
        directions * np.exp(2j * np.pi * np.arange(directions.shape[-1]) * angle / 180)
    )


def upright(small: Array, angle: float, mirrored: bool = True) -> Array:
    """A small frame, turned back about its centre. What it does not show is mirrored, or NaN."""
    if not angle:
        return small
    matrix = cv2.getRotationMatrix2D(((small.shape[1] - 1) / 2, (len(small) - 1) / 2), -angle, 1)
    border, beyond = (cv2.BORDER_REFLECT, 0) if mirrored else (cv2.BORDER_CONSTANT, np.nan)
    size = small.shape[::-1]
    return np.asarray(cv2.warpAffine(small, matrix, size, None, cv2.INTER_CUBIC, border, beyond))


def turned(shifts: Array, angles: Array) -> Array:
    """The shifts that were found in `upright` frames, as they lie in the frames themselves."""
    turns = Transform.posed((1, 1), np.zeros_like(shifts), angles).linear
    return np.asarray(turns @ shifts[..., None])[..., 0] if angles.any() else shifts
