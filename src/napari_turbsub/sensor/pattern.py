"""A pattern that is fixed to the sensor, such as dust, fringes or the rim of a lens."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import signal

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import enlarged, shifted
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.motion.tracking.correlation import inside
from napari_turbsub.motion.tracking.hypotheses import shows_pattern
from napari_turbsub.progress import Stage

_SAMPLE = 32
_LEAST_MOTION = 0.5  # pixels rms of the small frames; with less, nothing tells pattern from scene
_ROUNDS = 8
_RELAXATION = 1.5  # longer steps than each fit asks for, as the two layers overlap much
_UNCOVERED = 1e-3  # frames


class Pattern:
    """It is taken out while frames are judged and fused, so that it sways nothing.

    Frames alone cannot tell all of it from the scene. So the picture gets back as much of it as
    the mean of all the aligned frames has, and is left to be calibrated by a flat.
    """

    def __init__(self, small: Array, size: tuple[int, int]) -> None:
        self._small, self._full = small, enlarged(small, size)

    def removed_small(self, small: Array) -> Array:
        return np.asarray(small - self._small)

    def removed(self, frame: Array) -> Array:
        return np.asarray(frame - _shared_out(self._full, frame))

    def smear_added(
        self, picture: Array, shifts: Array, enlarge: Callable[[Array], Array]
    ) -> Array:
        """The picture, plus the pattern's mean over frames with these shifts, enlarged to it."""
        whole = np.floor(shifts).astype(int)
        reach = np.abs(whole).max(axis=0) + 1
        spread = np.zeros(2 * reach + 1)
        for corner in np.ndindex(2, 2):
            shares = np.prod(1 - np.abs(shifts - whole - corner), axis=1)
            np.add.at(spread, tuple((reach - whole - corner).T), shares / len(shifts))
        smear = enlarge(signal.fftconvolve(self._full, spread, "same"))
        return np.asarray(picture + _shared_out(smear, picture))


def pattern_in(small: SmallFrames, shifts: Array) -> Pattern | None:
    """What stays on the sensor while the scene moves by these shifts, if that is much."""
    sample = small.frames.sample(_SAMPLE)
    if np.hypot(*shifts[sample].std(axis=0)) < _LEAST_MOTION:
        return None
    found = small.frames.take(sample).combine(Stage.CHANGES, partial(_fixed, shifts=shifts[sample]))
    return None if found is None else Pattern(found, small.full_size)


def _fixed(frames: list[Array], shifts: Array) -> Array | None:
    return _separated(frames, shifts) if shows_pattern(frames, shifts) else None


def _separated(frames: list[Array], shifts: Array) -> Array:
    """Fit the scene and the pattern in turn. What motion cannot tell apart stays the scene's."""
    size = frames[0].shape
    on_scene, on_sensor = ([inside(size, way * shift) for shift in shifts] for way in (1, -1))
    level = np.mean(frames)

    def mean(images: list[Array], covers: list[Array]) -> Array:
        total = sum(image * cover for image, cover in zip(images, covers))
        return np.asarray(total / (np.sum(covers, axis=0) + np.float32(_UNCOVERED)))

    frames = [frame - level for frame in frames]
    pattern = np.zeros(size, np.float32)
    for _ in range(_ROUNDS):
        scene = mean([shifted(one - pattern, by) for one, by in zip(frames, shifts)], on_scene)
        left = [one - pattern - shifted(scene, -by) for one, by in zip(frames, shifts)]
        pattern += np.float32(_RELAXATION) * mean(left, on_sensor)
    return pattern


def _shared_out(pattern: Array, frame: Array) -> Array:
    """A grey pattern over the frame's channels. It dims each in proportion to its light."""
    if frame.ndim == 2:
        return pattern
    light = np.abs(frame[::8, ::8].mean(axis=(0, 1), dtype=np.float32)) + np.float32(1e-30)
    return np.asarray(pattern[..., None] * (light / light.mean()))
