"""Measuring how warped and how sharp some frames are, on the most detailed part of the scene."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import high_pass, smooth

from .flow import Flow
from .reference import Reference, Search

_PROBE_SIDE = 160  # pixels at half size


class Measure(NamedTuple):
    calm: float  # the mean over the model's choice
    typical: Array  # for each of the frames that stand for all


@dataclass(frozen=True)
class WarpProbe:
    warp: Measure  # mean squared pixels from the mean geometry of the typical frames
    detail: Measure  # the amplitude of a frame's detail, above most of the noise


def probe_warp(half_size: list[Array], calm_count: int, search: Search) -> WarpProbe:
    """The first `calm_count` frames are the model's choice, and the rest stand for all frames."""
    picture = np.mean(half_size[:calm_count], axis=0)
    rows, columns = most_detailed(np.abs(high_pass(picture, 9)), (_PROBE_SIDE, _PROBE_SIDE))
    picture, *parts = (np.ascontiguousarray(one[rows, columns]) for one in (picture, *half_size))
    flow = Flow(Reference(picture, search=search), steps=1 if search is Search.FINE else 2)
    flows = 2 * np.array(in_parallel(flow, parts))
    # Flow is only known where there are edges.
    weight = smooth(np.sum(np.square(np.gradient(smooth(picture, 1))), axis=0), 2)
    flows -= flows[calm_count:].mean(axis=0)
    warp = np.tensordot(np.sum(flows**2, axis=-1), weight / (weight.sum() + 1e-30), 2)
    # The mean geometry has an error of its own, which lowers the warps that it was taken from.
    error = warp[calm_count:].mean() / max(len(half_size) - calm_count - 1, 1)
    warp[:calm_count] -= error
    warp[calm_count:] += error
    detail = np.array([np.std(smooth(part, 0.87) - smooth(part, 1.8)) for part in parts])
    return WarpProbe(
        *(Measure(one[:calm_count].mean(), one[calm_count:]) for one in (warp, detail))
    )


def most_detailed(detail: Array, size: tuple[int, ...]) -> tuple[slice, slice]:
    """The window of at most this size that holds the most detail."""
    height, width = np.clip(size, 1, detail.shape).tolist()
    sums = cv2.boxFilter(detail, -1, (width, height), anchor=(0, 0), borderType=cv2.BORDER_CONSTANT)
    sums = sums[: detail.shape[0] - height + 1, : detail.shape[1] - width + 1]
    top, left = divmod(int(sums.argmax()), sums.shape[1])
    return slice(top, top + height), slice(left, left + width)
