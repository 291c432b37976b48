"""Reading a frame between its pixels, by weights that add up to 1 and are never clipped."""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.kernels import frozen, kernel

_BEFORE, _AFTER = 1, 2  # pixels that the cubic reaches to each side

_REPAID_WITHIN = (3, 5, 7)  # pixels on a side, in each round


def resampled(image: Array, flow: Array) -> Array:
    """image(x + flow(x)) by Catmull and Rom's cubic, continuing the edge pixels beyond the borders.

    OpenCV's cubic lifts fine detail and bends slopes, by amounts that change with the shift.
    """
    padded = np.pad(image.astype(np.float32, copy=False), (_BEFORE, _AFTER), "edge")
    return np.asarray(_cubic(padded, frozen(flow.astype(np.float32, copy=False))))


@kernel
def _cubic(padded: Array, flow: Array) -> Array:
    height, width = flow.shape[:2]
    out, pixels = np.empty((height, width), np.float32), padded.ravel()
    stride = np.uint64(padded.shape[1])  # unsigned, which spares the test for negative indices
    starts, taps = np.empty(width, np.uint64), np.empty((2, 4, width), np.float32)
    parts = np.empty((2, width), np.float32)
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    first, second, third = np.uint64(1), np.uint64(2), np.uint64(3)
    for y in range(height):
        # The weights have loops of their own, which vectorise.
        for x in range(width):
            across = min(max(zero, np.float32(x) + flow[y, x, 0]), np.float32(width - 1))
            down = min(max(zero, np.float32(y) + flow[y, x, 1]), np.float32(height - 1))
            left, top = np.int32(across), np.int32(down)
            starts[x] = np.uint64(top) * stride + np.uint64(left)
            parts[0, x], parts[1, x] = across - np.float32(left), down - np.float32(top)
        for axis in range(2):
            for x in range(width):
                part = parts[axis, x]
                bow = half * part * (part - one)
                before, after = bow * (one - part), bow * part
                taps[axis, 0, x], taps[axis, 3, x] = before, after
                taps[axis, 1, x] = one - part - before - before + after
                taps[axis, 2, x] = part - after - after + before
        for x in range(width):
            a, b, c, d = taps[0, 0, x], taps[0, 1, x], taps[0, 2, x], taps[0, 3, x]
            at, total = starts[x], zero
            for row in range(4):
                near = b * pixels[at + first] + c * pixels[at + second]
                total += taps[1, row, x] * (a * pixels[at] + near + d * pixels[at + third])
                at += stride
            out[y, x] = total
    return out


def without_undershoot(image: Array) -> Array:
    """With no negative values. Their neighbours make up for them, so no light is added."""
    for width in _REPAID_WITHIN:
        if image.min() >= 0:
            return image
        light, box = np.maximum(image, 0), (width, width)
        around = cv2.sepFilter2D(
            light, -1, np.ones(width), np.ones(width), borderType=cv2.BORDER_CONSTANT
        )
        debt = light - image
        repaid = np.minimum(debt, around)
        shares = repaid / np.maximum(around, np.float32(1e-30))
        taken = cv2.boxFilter(shares, -1, box, normalize=False, borderType=cv2.BORDER_CONSTANT)
        image = light * (1 - taken) - (debt - repaid)
    return np.maximum(image, 0)
