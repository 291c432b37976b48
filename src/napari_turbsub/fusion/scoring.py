"""The frames as the model scores them."""

from functools import partial
from math import ceil

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View, in_view
from napari_turbsub.frames.source import SMALLEST_FRAME
from napari_turbsub.motion.record import Motion
from napari_turbsub.motion.resampling import resampled
from napari_turbsub.progress import Stage
from napari_turbsub.screening.brightness import Brightness

_SCORED_PIXELS = 2**18  # enough to rank frames by
_BAND_ROWS = 32


def steadied(frames: Frames, poses: Motion, brightness: Brightness, subject: View | None) -> Frames:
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
