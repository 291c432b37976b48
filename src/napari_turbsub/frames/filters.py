"""Filters on one frame."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np
from scipy import ndimage

from . import kernels
from .passes import in_parallel
from .separable import gaussian_mean, gaussian_taps, lagrange_taps, shifted_exactly, tent_mean
from .separable import halve as halve
from .source import Array

View = tuple[slice, slice]  # rows and columns, each with a start and a stop

_WIDEST_TENT = 15  # beyond which running sums are quicker
_SECOND_DIFFERENCE = np.array([1.0, -2, 1])


def grey(frame: Array, channel: int | None = None) -> Array:
    """One channel, or the mean of them all. A grey frame comes back as it is."""
    if frame.ndim == 2:
        return frame
    if channel is not None:
        return np.ascontiguousarray(frame[..., channel])
    channels = frame.shape[2]
    if frame.dtype == np.float64 or channels > 4:
        return frame.mean(axis=2, dtype=np.promote_types(frame.dtype, np.float32))
    if channels == 3 and frame.dtype in (np.uint8, np.uint16, np.float32):
        return kernels.mean_of_three(kernels.frozen(frame))
    weights = np.full((1, channels), 1 / channels, np.float32)
    return cv2.transform(frame.astype(np.float32, copy=False), weights)


def smooth(frame: Array, sigma: float) -> Array:
    """Gaussian blur, to float32. With mirrored borders it is its own adjoint."""
    if sigma == 0 or frame.dtype == np.float64:
        frame = frame.astype(np.float32, copy=False)
    if sigma == 0:
        return frame
    if frame.ndim == 2:
        return gaussian_mean(frame, sigma)
    taps = gaussian_taps(sigma)
    return cv2.sepFilter2D(frame, cv2.CV_32F, taps, taps, borderType=cv2.BORDER_REFLECT)


def pooled(image: Array, sigma: float) -> Array:
    """Under a Gaussian window, on a grid as coarse as that allows."""
    step = max(int(sigma / 2), 1)
    size = [-(-side // step) for side in image.shape[1::-1]]
    return smooth(cv2.resize(image, size, interpolation=cv2.INTER_AREA), sigma / step)


def mixed_difference(picture: Array) -> Array:
    """The finest diagonal detail, which edges hardly reach. White noise of σ gives 6σ."""
    return cv2.sepFilter2D(picture, -1, _SECOND_DIFFERENCE, _SECOND_DIFFERENCE)[1:-1, 1:-1]


def noise_level(image: Array) -> float:
    """σ of white noise."""
    mixed = mixed_difference(np.ascontiguousarray(grey(image), np.float64))
    sizes = np.abs(mixed).ravel()
    middle = len(sizes) // 2  # a partition at one place is several times faster than np.median
    return float(np.partition(sizes, middle)[middle]) / (6 * 0.6745) if sizes.size else 0.0


def median_frame(sample: Sequence[Array]) -> Array:
    """Of a few frames, by exchanges between whole ones, which vectorise as `np.median` does not."""
    frames = list(sample)
    for sweep in range(len(frames)):
        for i in range(sweep % 2, len(frames) - 1, 2):
            pair = frames[i], frames[i + 1]
            frames[i], frames[i + 1] = np.minimum(*pair), np.maximum(*pair)
    return frames[len(frames) // 2]


def laplacian_eigenvalues(size: tuple[int, ...]) -> Array:
    """Of −Δ with mirrored borders, which the cosine transform makes diagonal."""
    down, across = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in size[:2])
    return np.asarray(down[:, None] + across)


def high_pass(image: Array, width: int) -> Array:
    return np.asarray(image - cv2.blur(image, (width, width), borderType=cv2.BORDER_REFLECT))


def detailed_parts(picture: Array, side: int, most: int = 1) -> list[Array]:
    """Parts of at most this side, the most detailed first. None has far less detail than that."""
    coarse = smooth(grey(picture.astype(np.float32))[::4, ::4], 1)
    detail = ndimage.uniform_filter(high_pass(coarse, 5) ** 2, side // 8)
    latest, least = np.subtract(picture.shape[:2], side).clip(0), detail.max() / 5
    parts: list[Array] = []
    while not parts or (len(parts) < most and detail.max() > least):
        centre = np.array(np.unravel_index(detail.argmax(), detail.shape))
        top, left = np.clip(4 * centre - side // 2, 0, latest)
        parts.append(picture[top : top + side, left : left + side])
        detail[*(slice(max(at - side // 8, 0), at + side // 8) for at in centre)] = 0
    return parts


def translated(image: Array, shift: Array, cubic: bool = False) -> Array:
    """image(x + shift), with shift as (y, x), continuing the edge pixels beyond the borders."""
    if not shift.any():
        return image
    matrix = np.array([[1, 0, shift[1]], [0, 1, shift[0]]], float)
    flags = (cv2.INTER_CUBIC if cubic else cv2.INTER_LINEAR) | cv2.WARP_INVERSE_MAP
    size, border = image.shape[1::-1], cv2.BORDER_REPLICATE
    return by_channel(lambda part: cv2.warpAffine(part, matrix, size, None, flags, border), image)


def cut_out(image: Array, view: View, whole: Array) -> Array:
    """This view of image(x + whole), continuing the edge pixels beyond the borders."""
    within, before, after = [], [], []
    for side, by, size in zip(view, whole.astype(int).tolist(), image.shape):
        start, length = side.start + by, side.stop - side.start
        first, last = (min(max(at, 0), size - 1) for at in (start, start + length - 1))
        within.append(slice(first, last + 1))
        before.append(min(max(-start, 0), length - 1))
        after.append(length - (last + 1 - first) - before[-1])
    margins = before[0], after[0], before[1], after[1]
    return by_channel(
        lambda part: cv2.copyMakeBorder(part, *margins, cv2.BORDER_REPLICATE), image[*within]
    )


def whole_view(size: tuple[int, ...]) -> View:
    return slice(0, size[0]), slice(0, size[1])


def in_view(shifts: Array, size: tuple[int, ...]) -> View:
    """The part of the scene that frames with any of these shifts show."""
    shifts = np.atleast_2d(shifts)
    starts = np.maximum(np.ceil(-shifts.min(axis=0)), 0).astype(int)
    stops = np.minimum(np.floor(size[:2] - shifts.max(axis=0)), size[:2]).astype(int)
    rows, columns = (slice(int(start), int(max(start, stop))) for start, stop in zip(starts, stops))
    return rows, columns


def reduced_view(view: View, step: int) -> View:
    rows, columns = (slice(side.start // step, -(-side.stop // step)) for side in view)
    return rows, columns


def shifted(image: Array, shift: Array) -> Array:
    """As `translated`, but exact: OpenCV's warps round the shift, and its cubic bends it."""
    if not shift.any():
        return image
    if image.ndim == 2:
        return shifted_exactly(image, shift)
    whole = np.floor(shift)
    down, across = lagrange_taps(shift - whole)
    between = by_channel(
        lambda part: cv2.sepFilter2D(
            part, cv2.CV_32F, across, down, anchor=(2, 2), borderType=cv2.BORDER_REPLICATE
        ),
        image,
    )
    return cut_out(between, whole_view(between.shape), whole) if whole.any() else between


def reduced(frame: Array, halvings: int) -> Array:
    """A grey frame, or a batch of them, as float32 and halved so many times."""
    for _ in range(halvings):
        frame = halve(frame)
    return frame.astype(np.float32, copy=False)


def enlarged(small: Array, size: tuple[int, ...]) -> Array:
    """Undo the change of size that `halve` made, once or several times."""
    while small.shape[0] < size[0] or small.shape[1] < size[1]:
        small = cv2.pyrUp(small)
    return np.ascontiguousarray(small[: size[0], : size[1]])


def local_mean(image: Array, width: int) -> Array:
    """Under a tent-shaped window, whose cost hardly grows with its odd `width`."""
    if image.ndim == 2 and image.dtype == np.float32 and width <= _WIDEST_TENT:
        return tent_mean(image, width)
    box = width, width
    once = cv2.blur(image, box, borderType=cv2.BORDER_REFLECT)
    return np.asarray(cv2.blur(once, box, borderType=cv2.BORDER_REFLECT))


def by_channels(function: Callable[..., Sequence[Array]], *pictures: Array) -> list[Array]:
    """The pictures that `function` makes of grey ones, for each channel apart."""
    if pictures[0].ndim == 2:
        return list(function(*pictures))
    channels = range(pictures[0].shape[2])
    made = in_parallel(lambda at: function(*(grey(one, at) for one in pictures)), channels)
    return [np.dstack(each) for each in zip(*made)]


def by_channel(function: Callable[[Array], Array], image: Array) -> Array:
    """Apply one of OpenCV's warps, which take four channels at most."""
    if image.ndim == 2 or image.shape[2] <= 4:
        return function(image)
    return np.dstack([function(grey(image, channel)) for channel in range(image.shape[2])])
