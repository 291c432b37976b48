"""Finding the part of a scene that is not empty sky. Only there is a flow worth its time."""

from functools import partial

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View, local_mean

from .reference import Reference, detail, summands

_SAMPLE = 16
_WIDTH = 5  # pixels, about the image of a moon
_OVER_NOISE = 0.5  # of one frame's; a flow could not follow fainter detail
_BY_CHANCE = 10  # times what noise leaves in the mean
_FAINT = 3e-5  # of the strongest detail, in energy; compression leaves as much in a blank sky
_SEEN = 0.5  # frames
_MARGIN = 18  # pixels at full size, for the halo, the warp and the seam with the sky
_MOST_SHARE = 0.5  # of the view; leaving out less would gain little


def extent_of_detail(
    still: Frames, shift: Array, step: int, full_size: tuple[int, int]
) -> View | None:
    """A box round all the detail, at full size and on even pixels. None if it is most of the view.

    `still` are grey frames with their `shift` undone, in pixels that are `step` of the full size.
    """
    sample = still.sample(_SAMPLE)
    each = still.take(sample).then(summands, 2 * shift[sample] / step, np.full(len(sample), None))
    stage, count = "Measuring the warp", len(sample)
    return each.from_total(stage, partial(_box, count=count, step=step, full_size=full_size))


def _box(sums: list[Array], count: int, step: int, full_size: tuple[int, int]) -> View | None:
    reference = Reference.from_sums(sums[0], sums[1], sums[2], count)
    energy = local_mean(detail(reference.picture) ** 2, _WIDTH)
    fewest = cv2.erode(sums[2].astype(np.float32), np.ones((_WIDTH, _WIDTH), np.uint8))
    shown = energy > np.maximum(
        (_OVER_NOISE + _BY_CHANCE / fewest) * reference.noise, _FAINT * energy.max()
    )
    shown &= fewest > _SEEN
    if not shown.any():
        return None
    rows, columns = (
        slice(
            max(int(places[0]) * step - _MARGIN, 0) // 2 * 2,
            min((int(places[-1]) + 1) * step + _MARGIN, size),
        )
        for places, size in zip(map(np.flatnonzero, (shown.any(1), shown.any(0))), full_size)
    )
    area = (rows.stop - rows.start) * (columns.stop - columns.start)
    return (rows, columns) if area < _MOST_SHARE * full_size[0] * full_size[1] else None
