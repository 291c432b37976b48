"""Measuring how strongly some frames are warped, on the most detailed part of the scene."""

from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import high_pass, smooth

from .flow import Flow, warp
from .reference import Reference

_PROBE_SIDE = 192  # pixels at half size


@dataclass(frozen=True)
class WarpStatistics:
    """How some frames lie against a reference, in squared pixels weighted by its gradient."""

    mean: float  # of their mean flow
    spread: float  # of their flows about it
    unexplained: float  # the share of their mismatch that the flows leave
    blur_change: float  # how much the amplitude of their detail varies, relative to its mean


def _most_detailed(picture: Array) -> tuple[slice, ...]:
    height, width = (min(side, _PROBE_SIDE) for side in picture.shape)
    detail = cv2.boxFilter(
        np.abs(high_pass(picture, 9)),
        -1,
        (width, height),
        anchor=(0, 0),
        borderType=cv2.BORDER_CONSTANT,
    )[: picture.shape[0] - height + 1, : picture.shape[1] - width + 1]
    top, left = np.unravel_index(detail.argmax(), detail.shape)
    return slice(top, top + height), slice(left, left + width)


def measure_warp(half_size: Frames, picture: Array) -> WarpStatistics:
    window = _most_detailed(picture)
    flow = Flow(Reference(np.ascontiguousarray(picture[window])), steps=1)
    weight = smooth(np.sum(np.square(np.gradient(smooth(flow.picture, 1))), axis=0), 2)
    weight = weight[..., None] * (4 / (weight.sum() + 1e-30))
    probe = partial(_probe, flow=flow, window=window, weight=weight)
    flows, sums = half_size.then(probe, effort=100).total("Measuring the warp")
    size, before, after, detail, detail_squared = sums / len(half_size)
    mean = float(np.sum(weight * (flows / len(half_size)) ** 2))
    blur_change = np.sqrt(max(detail_squared / (detail**2 + 1e-30) - 1, 0))
    return WarpStatistics(mean, max(size - mean, 0), after / (before + 1e-30), blur_change)


def _probe(
    half: Array, flow: Flow, window: tuple[slice, ...], weight: Array
) -> tuple[Array, Array]:
    half = np.ascontiguousarray(half[window])
    found = flow(half)
    before, after = (
        np.sum(high_pass(one - flow.picture, 9) ** 2) for one in (half, warp(half, found))
    )
    detail = float(np.std(smooth(half, 0.87) - smooth(half, 1.8)))  # above most of the noise
    return found, np.array([np.sum(weight * found**2), before, after, detail, detail**2], float)
