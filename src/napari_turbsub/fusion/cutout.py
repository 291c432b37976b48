"""Registering only the box round a planet. The empty sky is averaged, and the box set into it."""

from dataclasses import dataclass, replace

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import View, grey, shifted, smooth
from napari_turbsub.motion.levels import SMALLEST_REGISTERED
from napari_turbsub.motion.matching import Matching
from napari_turbsub.motion.transform import Transform

from .aligning import Align
from .grid import Grid, finer_size
from .mean import Mean
from .sums import Fused, aligned_mean
from .weighing import Weighing

_AS_INTERPOLATED = 0.39  # σ in pixels that leaves the sky as much noise as the box has
_SEAM = 8  # pixels over which the box fades into the sky


@dataclass(frozen=True)
class Cutout:
    grid: Grid
    view: View  # of the picture, in the recording's pixels

    @classmethod
    def of(cls, extent: View, centre: Array, grid: Grid) -> "Cutout | None":
        """For a picture whose pixels lie `centre` further on in the tracked scene."""
        if not float(2 * grid.upscale).is_integer():
            return None
        rows, columns = (
            slice(*np.clip([side.start - by, side.stop - by], 0, most).tolist())
            for side, by, most in zip(extent, 2 * np.round(centre / 2).astype(int), grid.frame_size)
        )
        size = rows.stop - rows.start, columns.stop - columns.start
        if min(size) < 2 * SMALLEST_REGISTERED:
            return None
        return cls(replace(grid, frame_size=size), (rows, columns))

    def set_into(self, sky: Mean, box: Mean) -> Mean:
        """It changes `sky`."""
        corner = finer_size([side.start for side in self.view], self.grid.upscale)
        place = tuple(slice(at, at + side) for at, side in zip(corner, self.grid.size))
        fades = []
        for side, size in zip(place, sky.image.shape):
            fade, at = np.ones(side.stop - side.start), np.arange(side.start, side.stop)
            for inside, is_seam in (
                (at - side.start, side.start),
                (side.stop - 1 - at, side.stop < size),
            ):
                if is_seam:
                    fade *= np.minimum(inside / (_SEAM * self.grid.upscale), 1)
            fades.append(fade)
        share = np.outer(*fades)
        if box.kept_noise is not None and sky.noise is not None:
            sky = replace(sky, kept_noise=sky.noise.copy())
        for outer, inner in zip(sky.layers, box.layers):
            own = share if inner.ndim == 2 else share[..., None]
            outer[place] += own * (inner - outer[place])
        return sky


def sky_mean(some: Fused, shifts: Array, align: Align, weighing: Weighing, grid: Grid) -> Mean:
    """With no detail to keep sharp, shifts by whole pixels are enough, and all frames serve."""
    size = grid.frame_size
    rounded = some._replace(leads=replace(some.leads, poses=Transform.posed(size, shifts.round())))
    plain = Align(align.repair, Matching.none(size))
    by_noise = replace(weighing, depth=None, lucky=None)
    mean = aligned_mean(rounded, np.arange(len(shifts)), np.arange(0), plain, by_noise, Grid(size))
    image, frame_count, *noise = mean.layers
    image, *noise = (smooth(layer, _AS_INTERPOLATED) for layer in (image, *noise))
    if align.colour_shifts is not None:  # or the halo would show the seam
        image = np.dstack(
            [shifted(grey(image, at), by) for at, by in enumerate(align.colour_shifts)]
        )
    return Mean.from_layers([grid.enlarged(layer) for layer in (image, frame_count, *noise)])
