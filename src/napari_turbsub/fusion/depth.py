"""What a whole frame is worth, by how much of another scene it shows.

At another depth, the usual detail fades and other detail appears. Blur does only the first, and a
cell that fires only the second.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import halve, median_frame, smooth
from napari_turbsub.motion.levels import Patch
from napari_turbsub.motion.matching import Matching
from napari_turbsub.motion.resampling import sampled

_BANDS = (1, 2.5)  # σ at a quarter of the frame's size
_BLOCK = 4  # such pixels on a side
_MOST_IN_MEDIAN = 9
_STEADY, _MOST = 0.25, 65  # a block's detail must be so near the usual, in so many frames of 100
_FEWEST_BLOCKS, _SURE = 12, 2  # of those; and standard errors of their median
_BY_CHANCE = 4  # median deviations of the sample's frames
_HALVING, _STEEPNESS = 0.2, 8  # the share of another scene at which a frame counts half; a power
_SLACK = 1.01  # so that usual frames count exactly alike


@dataclass(frozen=True)
class DepthWeights:
    """For aligned grey frames at half size, each with how far its pixels show the scene."""

    scene: Array
    steady: Array  # 1 where most frames show the scene's detail alike
    usual: float = 0  # the share of another scene that noise and activity seem to give

    @classmethod
    def of(cls, patches: list[Patch]) -> "DepthWeights":
        some = patches[:: -(-len(patches) // _MOST_IN_MEDIAN)]
        scene = median_frame([one.picture for one in some])
        bare = cls(scene, np.ones_like(scene))
        changes = in_parallel(lambda one: bare._change(*one), patches)
        gains = np.array([bare._gained(one) for one in changes])
        steady = (np.percentile(np.abs(gains), _MOST, axis=0) < _STEADY).astype(np.float32)
        own = cls(scene, cv2.resize(steady, scene.shape[::-1], interpolation=cv2.INTER_NEAREST))
        shares = np.array([own._foreign_share(one) for one in changes])
        middle = np.median(shares)
        return replace(own, usual=float(middle + _BY_CHANCE * np.median(np.abs(shares - middle))))

    def on_picture(self, matching: Matching) -> "DepthWeights":
        """For frames that lie as the picture does, and not as the references do."""
        places = matching.shape.places_of_half() / 2
        return DepthWeights(sampled(self.scene, places), sampled(self.steady, places), self.usual)

    def __call__(self, small: Array, seen: Array) -> float:
        excess = max(self._foreign_share(self._change(small, seen)) - self.usual, 0)
        return min(_SLACK / (1 + float(excess / _HALVING) ** _STEEPNESS), 1)

    def _change(self, small: Array, seen: Array) -> Array:
        change, (least, most) = small - self.scene, cv2.minMaxLoc(seen)[:2]
        quarter = halve(change if least > most / 2 else change * (seen > most / 2))
        return np.asarray(quarter - smooth(quarter, _BANDS[-1]))

    def _gained(self, change: Array) -> Array:
        """In each block, as a share of the scene's detail."""
        return np.asarray(_block_means(change * self._detail) / self._energies)

    def _foreign_share(self, change: Array) -> float:
        """The less of how far most of the usual detail has faded, and how strong the new is."""
        gained = self._gained(change)[self._steady_blocks]
        if len(gained) < _FEWEST_BLOCKS:
            return 0
        low, middle, high = np.sort(gained)[np.arange(1, 4) * len(gained) // 4]
        if (faded := -middle - _SURE * (high - low) / len(gained) ** 0.5) <= self.usual:
            return 0
        bands = self._bands.reshape(len(_BANDS), -1)
        blur = np.linalg.lstsq(bands @ bands.T, bands @ change.ravel(), rcond=None)[0] @ bands
        foreign = np.linalg.norm(change.ravel() - blur) / (np.linalg.norm(self._detail) + 1e-30)
        return float(min(faded, foreign))

    @cached_property
    def _bands(self) -> Array:
        quarter = halve(self.scene)
        middle, coarse = (smooth(quarter, sigma) for sigma in _BANDS)
        return np.array([quarter - middle, middle - coarse])

    @cached_property
    def _detail(self) -> Array:
        return np.asarray(self._bands.sum(axis=0))

    @cached_property
    def _energies(self) -> Array:
        return _block_means(self._detail**2) + np.float32(1e-30)

    @cached_property
    def _steady_blocks(self) -> Array:
        return _block_means(halve(self.steady)) > 0.5


def _block_means(quarter: Array) -> Array:
    size = [-(-side // _BLOCK) for side in quarter.shape[::-1]]
    return np.asarray(cv2.resize(quarter, size, interpolation=cv2.INTER_AREA))
