"""What a whole frame is worth, by its noise."""

from dataclasses import dataclass
from functools import lru_cache, partial
from math import ceil

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.batches import area_means
from napari_turbsub.frames.filters import grey, mixed_difference
from napari_turbsub.progress import Stage
from napari_turbsub.screening.brightness import Brightness
from napari_turbsub.sensor.repair import Repair

_SAMPLE = 12
_MOST_PIXELS, _ROWS, _BLOCK = 2**14, 18, 16  # measured in bands of rows, and in square blocks
_PLAIN = 0.7  # the share of the blocks that is used
_GAIN = 4.8  # the mean size of `mixed_difference`, for white noise of σ 1
_FAINT = 0.02  # of the scene's contrast; frames with less noise than this count alike
_ALIKE = 1.4  # times the usual variance. Weighing within that gains nothing, and measuring errs


@dataclass(frozen=True)
class NoiseWeights:
    """The inverse of a frame's noise variance, which is 1 for a usual frame."""

    variance: float
    faint: float  # a variance too
    light: float
    guide_channel: int | None

    @classmethod
    def of(cls, frames: Frames, repair: Repair, brightness: Brightness) -> "NoiseWeights":
        guide_channel = repair.guide_channel
        step = partial(_measured, guide_channel=guide_channel)
        each = frames.then(repair).then(step, *brightness.columns)
        sample = each.take(each.sample(_SAMPLE)).collect(Stage.NOISE)
        variance, light, contrast = np.median(sample, axis=0).tolist()
        return cls(variance, (_FAINT * contrast) ** 2 + 1e-30, light, guide_channel)

    def __call__(self, frame: Array, gain: float, offset: float) -> float:
        variance, light, _ = _measured(frame, gain, offset, self.guide_channel)
        excess = (variance + self.faint) / (self.variance + self.faint)
        # Light brings noise of its own. To count that would bias a firing scene towards its rest.
        brighter = light / self.light if min(light, self.light) > 0 else 1
        explained = min(brighter, 1) / _ALIKE, max(brighter, 1) * _ALIKE
        return float(np.clip(excess, *explained) / excess)


def _measured(
    frame: Array, gain: float, offset: float, guide_channel: int | None
) -> tuple[float, float, float]:
    """Its noise variance, its mean and its contrast, once it is levelled."""
    height, width = frame.shape[:2]
    rows = height
    if (count := max(_MOST_PIXELS // (_ROWS * width), 2)) < height // _ROWS:
        frame, rows = frame.take(_band_rows(height, count), axis=0), _ROWS
    bands = grey(frame, guide_channel).astype(np.float32)
    # A mean within each block holds for single photons too, and the plainer blocks shun edges.
    mixed = mixed_difference(bands)
    sizes = np.abs(mixed if rows == height else mixed[np.arange(len(mixed)) % rows < rows - 2])
    blocks = (max(side // _BLOCK, 1) for side in sizes.shape)
    means = np.sort(area_means(sizes, *blocks), axis=None)
    noise = means[: ceil(_PLAIN * len(means))].mean() / _GAIN
    mean, contrast = (one.item() for one in cv2.meanStdDev(bands))
    return float(noise / gain) ** 2, (mean - offset) / gain, contrast / gain


@lru_cache(maxsize=8)
def _band_rows(height: int, count: int) -> Array:
    tops = np.linspace(0, height - _ROWS, 2 * count + 1)[1::2].astype(int)
    return np.ravel(tops[:, None] + np.arange(_ROWS))
