"""The frames as the model scores them."""

from dataclasses import replace
from functools import partial
from math import ceil, prod

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.frames.filters import View, in_view, mixed_difference, reduced, smooth
from napari_turbsub.frames.separable import shifted_evenly
from napari_turbsub.frames.sequence import AFFORDABLE_PIXELS
from napari_turbsub.frames.shelf import MOST_IN_MEMORY
from napari_turbsub.frames.source import SMALLEST_FRAME
from napari_turbsub.motion.resampling import resampled
from napari_turbsub.motion.transform import Transform
from napari_turbsub.progress import Stage
from napari_turbsub.screening.brightness import Brightness

_SCORED_PIXELS = (2**16, 2**18)  # enough to rank frames by, in a long recording and in a short one
# In all the frames, as the model goes over them a dozen times: before and after they are halved.
_MOST_STEADIED, _MOST_SCORED = 16 * AFFORDABLE_PIXELS, 8 * AFFORDABLE_PIXELS
_BAND_ROWS = 32
_BLURS, _PAIRS = (1, 2, 3, 4), 3  # σ in pixels, and pairs of neighbouring frames
_OVER_NOISE = 4  # times the sharpness that noise alone would score
_MEAN_OVER_MEDIAN = 1.18  # of the size of Gaussian noise
_SMALLEST_SIDE = 24
_COLOURED = 3  # times what white noise would give, at most


def steadied(
    frames: Frames, poses: Transform, brightness: Brightness, subject: View | None
) -> Frames:
    """Grey frames for scoring: held still, at one brightness, and cut to what they all show.

    Around a planet the sky is cut away too, as its noise would drown the differences in detail.
    Of large frames, evenly spaced bands of rows are enough to rank them.
    """
    shift = poses.shifts
    view = in_view(poses.corner_shifts(), frames.source.size)
    if poses.turns:
        frames, shift = frames.then(resampled, poses, effort=10), np.zeros_like(shift)
    if subject is not None:
        view = _overlap(view, subject)
    if min(side.stop - side.start for side in view) < SMALLEST_FRAME:
        return brightness.levelled(frames)
    (top, bottom), (left, right) = ((side.start, side.stop) for side in view)
    bands = [(top, bottom - top)]
    wanted = float(np.clip(_MOST_STEADIED / len(frames), *_SCORED_PIXELS))
    if (share := wanted / ((bottom - top) * (right - left))) < 1:
        every = np.array_split(np.arange(top, bottom), max((bottom - top) // _BAND_ROWS, 1))
        picks = np.linspace(0, len(every), 2 * ceil(share * len(every)) + 1)[1::2].astype(int)
        bands = [(int(every[pick][0]), len(every[pick])) for pick in picks]
    step = partial(_steady, bands=bands, columns=view[1])
    steady = brightness.levelled(frames.then_batched(step, shift, effort=3))
    pixels = sum(rows for _, rows in bands) * (right - left)
    # Of a long recording, `clear_of_noise` may yet make them smaller.
    is_short = 4 * pixels * len(frames) <= MOST_IN_MEMORY
    return steady.cached(Stage.STABILISING, frame_bytes=4 * pixels) if is_short else steady


def _overlap(one: View, other: View) -> View:
    rows, columns = (slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other))
    return rows, columns


def _steady(frames: Array, shifts: Array, bands: list[tuple[int, int]], columns: slice) -> Array:
    """Each band is its first row and its height."""
    width = columns.stop - columns.start
    parts = [
        shifted_evenly(frames, shifts + np.array([top, columns.start]), (rows, width))
        for top, rows in bands
    ]
    return np.concatenate(parts, axis=1) if parts[1:] else parts[0]


def clear_of_noise(frames: Frames, presmooth: float) -> Frames:
    """Blurred as far beyond `presmooth` as it takes for the scene to outweigh noise in the scores.

    A long recording is made smaller in any case. With no `presmooth`, the user has asked for the
    published scores.
    """
    if not presmooth or presmooth >= _BLURS[-1] or len(frames) < 2:
        return frames
    first = frames.sample(_PAIRS)
    pairs = frames.take(np.column_stack([first, np.where(first, first - 1, 1)]).ravel())
    sigma, size = pairs.combine(Stage.SCORING, _enough_blur)
    # Smaller pixels bring the model's own judgement of detail to that scale too.
    for_noise = np.sqrt(2) * max(sigma / presmooth, 1)
    for_length = 2 * np.sqrt(len(frames) * prod(size) / _MOST_SCORED)
    halvings = int(np.log2(min(max(for_noise, for_length), max(min(size) / _SMALLEST_SIDE, 1))))
    if halvings or any(step.is_batched for step in frames.steps):
        each = replace(frames, shrinking=4**halvings)
        each = each.then_batched(partial(reduced, halvings=halvings), effort=2)
        return each.cached(Stage.SCORING, frame_bytes=4 * prod(size) // 4**halvings)
    return frames


def _enough_blur(pairs: list[Array]) -> tuple[float, tuple[int, ...]]:
    white = (
        np.median([np.abs(mixed_difference(one.astype(np.float32))).mean() for one in pairs[::2]])
        / 6
    )
    impulse, ratios = np.pad(np.ones((1, 1), np.float32), 5 * _BLURS[-1]), []
    for sigma in _BLURS:
        own = np.array(in_parallel(partial(_laplacian, sigma=sigma), pairs))
        # Neighbours differ by their warp too, and compression hides noise in the finest detail.
        between = _MEAN_OVER_MEDIAN * np.median(np.abs(own[::2] - own[1::2])[:, ::3]) / np.sqrt(2)
        noise = min(between, _COLOURED * white * np.linalg.norm(_laplacian(impulse, sigma)))
        ratios.append(np.abs(own).mean() / (noise + 1e-30))
        if ratios[-1] > _OVER_NOISE:
            break
    return float(
        np.interp(_OVER_NOISE, np.maximum.accumulate(ratios), _BLURS[: len(ratios)])
    ), pairs[0].shape


def _laplacian(frame: Array, sigma: float) -> Array:
    return np.asarray(cv2.Laplacian(smooth(frame, sigma), -1))
