"""Giving a sharp mean of a few frames the low noise of a softer mean of many.

In each band of detail and at each place, the picture moves towards the soft mean as far as the two
differ only by noise. So it keeps the sharp mean's contrast wherever that is really higher.
"""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import by_channels, pooled, smooth

from .mean import Mean

_SPLIT = 0.8  # σ in a level's pixels, which halves its octave
_WINDOW = 5  # σ in those pixels, over which powers are compared
_NOISE_WINDOW = 4  # a further σ on the grid of those powers, as noise changes slowly
_ALREADY_SOFT = 0.6  # times the contrast that would be lost; the sharp mean lacks about as much
_SMALLEST_SIDE = 24  # of a level; what is coarser is one band


def with_coarse_detail(sharp: Mean, soft: Mean) -> Mean:
    """The frames of `sharp` are among those of `soft`, and in the same halves."""
    if sharp.noise is None or soft.noise is None:
        return sharp
    change, added_noise = soft.image - sharp.image, soft.noise - sharp.noise
    image, noise = by_channels(_taken, change, added_noise, sharp.noise, soft.image)
    kept_noise = sharp.noise if sharp.kept_noise is None else sharp.kept_noise
    return Mean(sharp.image + image, sharp.noise + noise, sharp.frame_count, kept_noise)


def _taken(*layers: Array) -> list[Array]:
    """What to add of a change and of its noise, given the noise so far and the scene."""
    if min(layers[0].shape[:2]) < _SMALLEST_SIDE:
        return _in_band(*layers)
    size = layers[0].shape[1::-1]
    smaller = [cv2.pyrDown(one) for one in layers]
    fine = [one - smooth(one, _SPLIT) for one in layers]
    middle = [
        one - own - cv2.pyrUp(small, dstsize=size) for one, own, small in zip(layers, fine, smaller)
    ]
    parts = zip(_in_band(*fine), _in_band(*middle), _taken(*smaller))
    return [first + second + cv2.pyrUp(rest, dstsize=size) for first, second, rest in parts]


def _in_band(change: Array, added_noise: Array, noise: Array, scene: Array) -> list[Array]:
    def power(one: Array, other: Array) -> Array:
        return pooled(one * other, _WINDOW)

    # By chance, one half is sharper than the other. That difference is no noise.
    energy, added_along = power(scene, scene) + np.float32(1e-30), power(added_noise, scene)
    by_noise, cancelled = (
        smooth(power(added_noise, one) - added_along * (along / energy), _NOISE_WINDOW)
        for one, along in ((added_noise, added_along), (-noise, -power(noise, scene)))
    )
    whole = power(change, change)
    lost = np.maximum(whole - by_noise, 0)
    share = (cancelled - _ALREADY_SOFT * lost) / (by_noise + lost + np.float32(1e-30))
    share = cv2.resize(share.clip(0, 1), change.shape[1::-1])
    return [change * share, added_noise * share]
