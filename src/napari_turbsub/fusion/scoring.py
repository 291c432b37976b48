"""The frames as the model scores them."""

from functools import partial
from math import ceil, prod

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.frames.filters import View, in_view, mixed_difference, reduced, smooth
from napari_turbsub.frames.source import SMALLEST_FRAME
from napari_turbsub.motion.resampling import resampled
from napari_turbsub.motion.transform import Transform
from napari_turbsub.progress import Stage
from napari_turbsub.screening.brightness import Brightness

_SCORED_PIXELS = 2**18  # enough to rank frames by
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
    rows, columns = (np.arange(side.start, side.stop) for side in view)
    if (share := _SCORED_PIXELS / (len(rows) * len(columns))) < 1:
        bands = np.array_split(rows, max(len(rows) // _BAND_ROWS, 1))
        picks = np.linspace(0, len(bands), 2 * ceil(share * len(bands)) + 1)[1::2]
        rows = np.concatenate([bands[int(pick)] for pick in picks])
    step = partial(_steady, rows=rows, columns=view[1])
    steady = frames.then(step, shift, *brightness.columns, effort=1)
    return steady.cached(Stage.STABILISING, frame_bytes=4 * len(rows) * len(columns))


def _overlap(one: View, other: View) -> View:
    rows, columns = (slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other))
    return rows, columns


def _steady(
    frame: Array, shift: Array, gain: float, offset: float, rows: Array, columns: slice
) -> Array:
    """Shift by the quadratic B-spline, whose slight blur is the same for every fraction of a pixel.

    An interpolating kernel would make the frames that land on whole pixels look the sharpest.
    """
    whole = np.round(shift).astype(int)
    down, across = (
        np.array([(0.5 - part) ** 2 / 2, 0.75 - part**2, (0.5 + part) ** 2 / 2], np.float32)
        for part in shift - whole
    )
    return np.asarray(
        cv2.sepFilter2D(
            frame[rows + whole[0], columns.start + whole[1] : columns.stop + whole[1]],
            cv2.CV_32F,
            across / np.float32(gain),
            down,
            delta=-offset / gain,
            borderType=cv2.BORDER_REPLICATE,
        )
    )


def clear_of_noise(frames: Frames, presmooth: float) -> Frames:
    """Blurred as far beyond `presmooth` as it takes for the scene to outweigh noise in the scores.

    With no `presmooth`, the user has asked for the published scores.
    """
    if not presmooth or presmooth >= _BLURS[-1] or len(frames) < 2:
        return frames
    first = frames.sample(_PAIRS)
    pairs = frames.take(np.column_stack([first, np.where(first, first - 1, 1)]).ravel())
    sigma, size = pairs.combine(Stage.SCORING, _enough_blur)
    sigma = max(sigma, presmooth)
    # Smaller pixels bring the model's own judgement of detail to that scale too.
    halvings = int(np.log2(min(np.sqrt(2) * sigma / presmooth, max(min(size) / _SMALLEST_SIDE, 1))))
    each = frames.then(partial(reduced, halvings=halvings), effort=2)
    return (
        each.cached(Stage.SCORING, frame_bytes=4 * prod(size) // 4**halvings)
        if halvings
        else frames
    )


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
