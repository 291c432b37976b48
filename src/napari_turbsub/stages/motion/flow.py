"""Dense flow and warping.

A flow is (H, W, xy), and says where each pixel of the reference lies in a frame. Turbulence is
smooth, so flows are found at half size, which measures as well and is four times as fast.
"""

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import by_channel, enlarged, high_pass, smooth
from napari_turbsub.frames.kernels import kernel

from .reference import Reference, Search

SMALLEST_SIDE = 16  # of a frame that can be registered
_SMALLEST_SEARCHED = 24
_SEARCH_PIXELS = 2**16  # larger pictures are searched at a coarser level of the pyramid
# The finest level of the pyramid, the stride of the patches, descents and refinements.
_SETTINGS = {Search.QUICK: (1, 5, 8, 1), Search.COARSE: (1, 4, 12, 2), Search.FINE: (0, 3, 12, 2)}
_WINDOW = 2.5  # σ in pixels of the Lucas–Kanade window
_DAMPING = 0.08  # of the mean squared gradient; keeps flat parts from following their noise
_DETAIL_WIDTH = 9
_SEARCH_SNR = 2  # below it, the search would match noise
_CLEAR = 4  # below this signal-to-noise ratio the window grows
_MOST_WINDOW_GROWTH = 4
_BYTE_RANGE = (28, 228)  # for the reference, leaving room for frames that are darker or brighter
_STEP_SMOOTHING = 0.66  # σ in pixels
_GRAIN = 0.7  # σ in pixels
_INVERSE_ITERATIONS = 3


class Flow:
    """Finds flows to one reference: Kroeger's dense inverse search, then Lucas–Kanade steps.

    The search follows large moves. The steps work on the warped frame, in floats, so they also
    follow stretching and faint detail.
    """

    def __init__(self, reference: Reference, *, steps: int = 2, stiffness: float = 1) -> None:
        self.picture = picture = reference.picture
        self._search = possible_search(reference)
        # A further step makes up for a search that was found not to be needed.
        self._steps, self._stiffness = steps + (reference.search is Search.NONE), stiffness
        # Noisy frames need more pixels to place them.
        growth = np.sqrt(1 + _CLEAR / max(reference.detail_snr, 0.01))
        self._window = window = round(_WINDOW * min(growth, _MOST_WINDOW_GROWTH), 1)
        low, high = float(picture.min()), float(picture.max())
        self._scale = (_BYTE_RANGE[1] - _BYTE_RANGE[0]) / ((high - low) or 1)
        self._offset = _BYTE_RANGE[0] - low * self._scale
        self._bytes = self._as_bytes(picture)
        self._detail = high_pass(picture, _DETAIL_WIDTH)
        slopes: Array = np.array(np.gradient(self._detail * np.float32(self._scale)))
        self._dy, self._dx = dy, dx = slopes[0], slopes[1]
        xx, xy, yy = (smooth(product, window) for product in (dx * dx, dx * dy, dy * dy))
        damping = np.float32(
            _DAMPING * np.mean(xx + yy)
            + 1e-6
            + reference.noise * self._scale**2 * (_WINDOW / window) ** 2
        )
        xx, yy = xx + damping, yy + damping
        self._solver = np.array([yy, -xy, xx]) * (np.float32(self._scale) / (xx * yy - xy * xy))

    def _as_bytes(self, image: Array) -> Array:
        return np.asarray(
            cv2.addWeighted(image, self._scale, image, 0, self._offset, dtype=cv2.CV_8U)
        )

    def __call__(self, frame: Array) -> Array:
        flow = self._searched(frame) if self._search else np.zeros((*frame.shape, 2), np.float32)
        detail = high_pass(frame, _DETAIL_WIDTH)
        for number in range(self._steps):
            error = self._detail - (warp(detail, flow) if number or self._search else detail)
            across, down = (smooth(error * slope, self._window) for slope in (self._dx, self._dy))
            _step(flow, across, down, self._solver)
            flow = smooth(flow, _STEP_SMOOTHING)
        return flow

    def misfit(self, frame: Array) -> Array:
        """The energy of the difference in detail that the flow leaves, without the finest grain."""
        error = self._detail - warp(high_pass(frame, _DETAIL_WIDTH), self(frame))
        return np.asarray(smooth(error, _GRAIN) ** 2)

    def _searched(self, frame: Array) -> Array:
        search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_FAST)  # 8×8 patches
        scale, stride, descents, refinements = _SETTINGS[self._search]
        search.setFinestScale(scale)
        search.setPatchStride(stride)
        search.setGradientDescentIterations(descents)
        search.setVariationalRefinementIterations(refinements)
        return smooth(search.calc(self._bytes, self._as_bytes(frame), None), self._stiffness)


def finest_search(size: tuple[int, ...]) -> Search:
    """The one that is worth its time on half-size pictures of this size."""
    is_large = size[0] * size[1] > _SEARCH_PIXELS and min(size) >= 4 * _SMALLEST_SEARCHED
    return Search.COARSE if is_large else Search.FINE


def possible_search(reference: Reference) -> Search:
    """The one that the reference asks for, as far as its size and its noise allow."""
    size, asked = reference.picture.shape, reference.search
    if min(size) < _SMALLEST_SEARCHED or reference.detail_snr <= _SEARCH_SNR or not asked:
        return Search.NONE
    return Search.FINE if min(size) < 2 * _SMALLEST_SEARCHED else min(asked, finest_search(size))


@kernel
def _step(flow: Array, across: Array, down: Array, solver: Array) -> None:
    """Add each pixel's least-squares step, at most a pixel long, as far as linearising holds."""
    one = np.float32(1)
    for y in range(flow.shape[0]):
        for x in range(flow.shape[1]):
            p, q = across[y, x], down[y, x]
            flow[y, x, 0] += min(max(solver[0, y, x] * p + solver[1, y, x] * q, -one), one)
            flow[y, x, 1] += min(max(solver[1, y, x] * p + solver[2, y, x] * q, -one), one)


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
    return sampled_at(image, places_of(flow, image.shape), cubic)


def places_of(flow: Array, size: tuple[int, ...]) -> Array:
    """Where a flow, as `warp` takes it, finds each pixel of a picture of this size."""
    places = flow.copy() if flow.shape[:2] == size[:2] else enlarged(2 * flow, size)
    _add_own_places(places)
    return places


def sampled_at(image: Array, places: Array, cubic: bool = True) -> Array:
    kind, border = cv2.INTER_CUBIC if cubic else cv2.INTER_LINEAR, cv2.BORDER_REPLICATE
    return by_channel(lambda part: cv2.remap(part, places, None, kind, borderMode=border), image)


def inverse(flow: Array) -> Array:
    """Where each pixel of the frame lies in the reference."""
    back = -flow
    for _ in range(_INVERSE_ITERATIONS):
        back = -warp(flow, back, cubic=False)
    return back
