"""Giving back the finest detail that interpolating the frames has cost.

That loss is known, and is small but for sharp scenes with little noise. It is made up for only as
far as the detail stands out from the noise, which would be raised too.
"""

from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import by_channels, pooled
from napari_turbsub.motion.transform import Transform

from .mean import Mean

_SIXTH_DIFFERENCE = np.array([-1, 6, -15, 20, -15, 6, -1], np.float32)
_HIGHER_ORDERS = 1.4  # the error's further terms, at the frequencies that optics pass
_WINDOW = 8  # σ in pixels


def with_lost_detail(mean: Mean, poses: Transform, bends: bool) -> Mean:
    """For frames that were moved from these poses, onto a grid as fine as their own."""
    parts = poses.shifts % 1
    if bends or poses.turns:
        parts = np.tile(np.linspace(0, 1, 16, endpoint=False)[:, None], 2)
    # The remainder of Lagrange's polynomial through the pixels from -2 to 3.
    remainders = np.abs(np.prod(parts[..., None] - np.arange(-2, 4), axis=-1)) / 720
    down, across = _HIGHER_ORDERS * remainders.mean(axis=0)
    if mean.noise is None or not (down or across):
        return mean
    taps = np.zeros((7, 7), np.float32)
    taps[:, 3] += down * _SIXTH_DIFFERENCE
    taps[3] += across * _SIXTH_DIFFERENCE
    image, noise = by_channels(partial(_lifted, taps=taps), mean.image, mean.noise)
    return replace(mean, image=image, noise=noise)


def _lifted(image: Array, noise: Array, taps: Array) -> tuple[Array, Array]:
    lost, raised = (
        cv2.filter2D(one, -1, taps, borderType=cv2.BORDER_REFLECT) for one in (image, noise)
    )
    whole, cost = (pooled(one, _WINDOW) for one in (lost * lost, raised * (raised + noise)))
    share = cv2.resize((1 - cost / (whole + np.float32(1e-30))).clip(0, 1), lost.shape[::-1])
    return image + share * lost, noise + share * raised
