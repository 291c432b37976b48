"""The weighted mean of some pictures along their flows, each interpolated once."""

from typing import NamedTuple

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import by_channel, enlarged
from napari_turbsub.motion.flows import inverse, warp

from .following import in_view
from .matching import Difference

_TEAR = 1.5  # pixels at half size, between neighbours that lie on different things
_UNSEEN = np.float32(1e-4)  # where no picture shows the scene, the view's own edge is continued


class Ingredient(NamedTuple):
    """Another picture. Its flow and weight lie on the view's own pixels, at half size."""

    image: Array
    flow: Array
    weight: Array
    difference: Difference


class Blend:
    """A view moved by `correction`, to which other pictures are added at its brightness."""

    def __init__(self, image: Array, weight: Array, correction: Array) -> None:
        self._back = inverse(correction)
        self._total, self._shape = np.zeros_like(np.atleast_3d(image)), image.shape
        self._weights = np.zeros(image.shape[:2], np.float32)
        self.count = np.zeros_like(weight)  # the sum of the weights, at half size
        gain = np.ones(self._total.shape[2], np.float32)
        self._add(image, self._back, self._in_view(weight, self._back) + _UNSEEN, gain, 0 * gain)

    def moved(self, field: Array) -> Array:
        """From the view's own pixels onto the blend's."""
        return warp(field, self._back, cubic=False)

    def add(self, one: Ingredient) -> None:
        flow = _composed(self._back, one.flow)
        weight = self._in_view(one.weight, flow)
        self._add(one.image, flow, weight, one.difference.gain, one.difference.offset)

    def _in_view(self, weight: Array, flow: Array) -> Array:
        return np.asarray(self.moved(weight) * in_view(flow))

    def _add(self, image: Array, flow: Array, weight: Array, gain: Array, offset: Array) -> None:
        self.count += weight
        places, border = _places(flow, *image.shape[:2]), cv2.BORDER_REPLICATE
        values = by_channel(
            lambda part: cv2.remap(part, places, None, cv2.INTER_CUBIC, borderMode=border), image
        )
        _add(self._total, self._weights, values, enlarged(weight, image.shape), gain, offset)

    @property
    def image(self) -> Array:
        return np.asarray(self._total / self._weights[..., None]).reshape(self._shape)


@kernel
def _composed(first: Array, second: Array) -> Array:
    """One flow and then another, which is not interpolated across its tears."""
    height, width = first.shape[:2]
    flow, one = np.empty_like(first), np.float32(1)
    for y in range(height):
        for x in range(width):
            across = min(max(np.float32(x) + first[y, x, 0], np.float32(0)), np.float32(width - 1))
            down = min(max(np.float32(y) + first[y, x, 1], np.float32(0)), np.float32(height - 1))
            left, top = int(across), int(down)
            right, bottom = min(left + 1, width - 1), min(top + 1, height - 1)
            p, q = across - np.float32(left), down - np.float32(top)
            apart = np.float32(0)
            for axis in range(2):
                apart += abs(second[top, left, axis] - second[bottom, right, axis])
                apart += abs(second[top, right, axis] - second[bottom, left, axis])
            if apart > 2 * _TEAR:
                p, q = np.float32(p > 0.5), np.float32(q > 0.5)
            for axis in range(2):
                upper = (one - p) * second[top, left, axis] + p * second[top, right, axis]
                lower = (one - p) * second[bottom, left, axis] + p * second[bottom, right, axis]
                flow[y, x, axis] = first[y, x, axis] + (one - q) * upper + q * lower
    return flow


@kernel
def _places(flow: Array, height: int, width: int) -> Array:
    """Where each pixel at full size is read from.

    Interpolating across a tear would read from all that lies between, and show it as a thin line.
    """
    places = np.empty((height, width, 2), np.float32)
    line = np.empty((flow.shape[1] + 1, 2), np.float32)  # twice the flow, in one row
    for y in range(height):
        upper, lower = flow[y // 2], flow[min((y + 1) // 2, len(flow) - 1)]
        for at in range(len(upper)):
            torn = abs(upper[at, 0] - lower[at, 0]) + abs(upper[at, 1] - lower[at, 1]) > _TEAR
            line[at, 0] = upper[at, 0] + (upper[at, 0] if torn else lower[at, 0])
            line[at, 1] = upper[at, 1] + (upper[at, 1] if torn else lower[at, 1])
        line[-1] = line[-2]
        for x in range(width):
            left, right = x // 2, (x + 1) // 2
            if (
                abs(line[left, 0] - line[right, 0]) + abs(line[left, 1] - line[right, 1])
                > 2 * _TEAR
            ):
                right = left
            places[y, x, 0] = np.float32(x) + np.float32(0.5) * (line[left, 0] + line[right, 0])
            places[y, x, 1] = np.float32(y) + np.float32(0.5) * (line[left, 1] + line[right, 1])
    return places


@kernel
def _add(
    total: Array, weights: Array, values: Array, weight: Array, gain: Array, offset: Array
) -> None:
    channels = len(gain)
    sums, added = total.reshape(-1), values.reshape(-1)
    counts, counted = weights.reshape(-1), weight.reshape(-1)
    counts += counted
    if channels == 1:  # this loop vectorises
        for at in range(len(counted)):
            sums[at] += counted[at] * (gain[0] * added[at] + offset[0])
        return
    for at in range(len(counted)):
        for channel in range(channels):
            value = gain[channel] * added[at * channels + channel] + offset[channel]
            sums[at * channels + channel] += counted[at] * value
