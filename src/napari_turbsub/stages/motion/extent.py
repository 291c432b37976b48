"""Finding the part of a scene that is not empty sky. Only there is a flow worth its time."""

from functools import partial

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View, local_mean, reduced_view, smooth

from .reference import Reference, detail, summands

_SAMPLE = 16
_WIDTH = 5  # pixels, about the image of a moon
_OVER_NOISE = 0.5  # of one frame's; a flow could not follow fainter detail
_BY_CHANCE = 10  # times what noise leaves in the mean
# These three are shares of the strongest detail, in energy.
_NO_NOISE = 1e-9  # a sky with less was clipped or compressed
_FAINT = 3e-5  # compression leaves as much in such a sky
_MOTTLE = 3e-3  # real skies have up to 1e-3, and textures 0.1
_MOTTLE_OF_NOISE = 0.01  # of a frame's noise; white noise leaves a tenth of this
_RESTLESS = 3  # times the noise; the scatter of real skies reaches 2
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
    strongest = float(energy.max())
    shown = energy > (_OVER_NOISE + _BY_CHANCE / fewest) * reference.noise
    if reference.noise <= _NO_NOISE * strongest:
        shown &= energy > _FAINT * strongest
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
    if area >= _MOST_SHARE * full_size[0] * full_size[1]:
        return None
    outside = fewest > _SEEN
    outside[reduced_view((rows, columns), step)] = False
    return (rows, columns) if _is_sky(reference, outside, strongest) else None


def _is_sky(reference: Reference, outside: Array, strongest: float) -> bool:
    """A warp blurs a texture out of the mean, so that it too seems empty there.

    Where it fills the view, it is taken for noise, but its coarser detail is left in the mean.
    Where it fills a part, the frames scatter more than in the rest.
    """
    if not outside.any():
        return False
    coarser = smooth(reference.picture, 2) - smooth(reference.picture, 4)
    mottle = np.median(coarser[outside] ** 2)
    if mottle > max(_MOTTLE * strongest, _MOTTLE_OF_NOISE * reference.noise):
        return False
    if reference.scatter is None:
        return True
    most = reference.scatter[outside[::2, ::2]].max(initial=0)
    return bool(most <= max(_RESTLESS * reference.noise, _NO_NOISE * strongest))
