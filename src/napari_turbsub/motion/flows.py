"""Applying OpenCV's optical flows, as the steady video and the paper's rivals use them.

A flow is (H, W, xy), and says where each pixel of one picture lies in another.
"""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import by_channel, enlarged

_INVERSE_ITERATIONS = 3


@kernel
def _add_own_places(flow: Array) -> None:
    for y in range(flow.shape[0]):
        for x in range(flow.shape[1]):
            flow[y, x, 0] += np.float32(x)
            flow[y, x, 1] += np.float32(y)


def warp(image: Array, flow: Array, cubic: bool = True) -> Array:
    """image(x + flow(x)), continuing the edge pixels beyond the borders.

    The flow has the image's size, or the size that `halve` gives it, and counts in its own pixels.
    """
    places = flow.copy() if flow.shape[:2] == image.shape[:2] else enlarged(2 * flow, image.shape)
    _add_own_places(places)
    kind, border = cv2.INTER_CUBIC if cubic else cv2.INTER_LINEAR, cv2.BORDER_REPLICATE
    return by_channel(lambda part: cv2.remap(part, places, None, kind, borderMode=border), image)


def inverse(flow: Array) -> Array:
    """Where each pixel of the frame lies in the reference."""
    back = -flow
    for _ in range(_INVERSE_ITERATIONS):
        back = -warp(flow, back, cubic=False)
    return back
