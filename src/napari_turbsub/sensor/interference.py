"""Stripes that change from frame to frame, from mains flicker or a camera's electronics."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np
from scipy import fft, ndimage

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import smooth, translated
from napari_turbsub.progress import Stage

_ASIDE = 4  # frequency bins
_OVER_RING = 8  # times the power there
_OVER_SCENE = 2  # times the scene's highest power on that ring, which warp could only move about
_OWN_SHARE = 5  # times the power that the stripes leave in the mean, on average
_PARALLEL, _ONE_WAY = 0.3, 0.85  # radians, and the share of their power within those
_MOST_FRAMES = 25  # percentile; a striped thing that passes is in some frames only
_SHADING = 3  # frequency bins; changes slower than this are not stripes
_DETAIL_BAND = (0.7, 4)  # σ in pixels
_SAMPLE, _FEWEST_FRAMES = 16, 5
_NOTABLE = 0.12  # of all that changes in the frames' detail


@dataclass(frozen=True)
class Interference:
    frequencies: Array  # a mask over the low corner of the cosine transform
    share: float  # of all the change in the detail of most frames

    def removed(self, guide: Array) -> Array:
        """A grey frame of any size without these frequencies, of which the scene loses its part."""
        # Stripes take few frequencies along one axis, so this is quicker than a whole transform.
        mask = self.frequencies[: guide.shape[0], : guide.shape[1]]
        rows, columns = (tuple(np.flatnonzero(mask.any(axis)).tolist()) for axis in (1, 0))
        down, across = map(_cosines, guide.shape, (rows, columns))
        spectrum = np.linalg.multi_dot([down, guide.astype(np.float32), across.T])
        stripes = np.linalg.multi_dot([down.T, spectrum * mask[np.ix_(rows, columns)], across])
        return np.asarray(guide - stripes, np.float32)


@lru_cache(maxsize=8)
def _cosines(side: int, frequencies: tuple[int, ...]) -> Array:
    """These rows of the orthonormal cosine transform."""
    picked = np.zeros((len(frequencies), side), np.float32)
    picked[np.arange(len(frequencies)), frequencies] = 1
    return np.asarray(fft.idct(picked, norm="ortho"))


def interference_in(small: Frames, shift: Array) -> Interference | None:
    aligned = small.then(translated, shift).take(small.sample(_SAMPLE))
    if len(aligned) < _FEWEST_FRAMES:
        return None
    found = aligned.combine(Stage.CHANGES, _stripes)
    return found if found.share > _NOTABLE else None


def _stripes(aligned: list[Array]) -> Interference:
    """From small grey frames that hold still, at one brightness."""
    spectra = fft.dctn(np.array(aligned), axes=(1, 2), norm="ortho")
    scene = fft.dctn(np.median(aligned, axis=0), norm="ortho")
    powers = (spectra - scene) ** 2
    power = powers.mean(axis=0)
    bins = np.indices(scene.shape)
    frequency = np.hypot(*(np.pi * at / side for at, side in zip(bins, scene.shape)))
    rings = (frequency * min(scene.shape) / (2 * np.pi)).astype(int)
    own_power = smooth(np.maximum(scene**2 - _OWN_SHARE * power / len(aligned), 0), 1)
    scene_power = ndimage.maximum(own_power, rings, np.arange(rings.max() + 1))[rings]
    # Stripes run straight across the frame, so their power is gone a few bins along its ring.
    along = _ASIDE * np.array([bins[1], -bins[0]]) / np.maximum(np.hypot(*bins), 1)
    beside = [
        ndimage.map_coordinates(power, np.abs(bins + way), order=1) for way in (along, -along)
    ]
    stripes = (power > _OVER_RING * np.maximum(*beside)) & (power > _OVER_SCENE * scene_power)
    fine, coarse = (np.exp(-((sigma * frequency) ** 2) / 2) for sigma in _DETAIL_BAND)
    changes = powers * (fine - coarse) ** 2
    change = changes.mean(axis=0)
    # They all run one way, unlike the lines of a tiled floor under waves.
    angle = np.arctan2(*bins)
    main_angle = angle.flat[np.argmax(change * stripes)]
    parallel = stripes & (np.abs(angle - main_angle) < _PARALLEL)
    stripes = parallel & (change[parallel].sum() > _ONE_WAY * change[stripes].sum())
    stripes = cv2.dilate(stripes.view(np.uint8), None).view(bool) & (bins.max(axis=0) >= _SHADING)
    shares = changes[:, stripes].sum(axis=1) / (changes.sum(axis=(1, 2)) + 1e-30)
    return Interference(stripes, float(np.percentile(shares, _MOST_FRAMES)))
