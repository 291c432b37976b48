"""Fusing only a part of the picture.

Round a planet, the empty sky is averaged and the box set into it. A large picture is fused in bands
of rows, one after another, as its sums would not fit in memory.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, prod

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
_BAND_VALUES, _MOST_WHOLE = 6 * 2**20, 2**24  # in a band, and in a picture that needs none
_OVERLAP, _QUARTER = 48, 4  # rows; bands start on the pixels of the lucky weights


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

    @classmethod
    def bands(cls, grid: Grid, channels: int) -> "list[Cutout]":
        """None are needed for a picture of a usual size."""
        (height, width), values = grid.frame_size, prod(grid.size) * channels
        if values <= _MOST_WHOLE or not float(2 * grid.upscale).is_integer():
            return []
        count = min(ceil(values / _BAND_VALUES), max(height // (4 * _OVERLAP), 1))
        starts = (np.arange(count + 1) * height // count // _QUARTER * _QUARTER).tolist()
        rows = [slice(top, min(next_top + _OVERLAP, height)) for top, next_top in pairwise(starts)]
        return [
            cls(replace(grid, frame_size=(one.stop - one.start, width)), (one, slice(0, width)))
            for one in rows
        ]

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
        share = np.outer(*fades).astype(np.float32)
        if box.kept_noise is not None and sky.noise is not None and sky.kept_noise is None:
            sky = replace(sky, kept_noise=sky.noise.copy())
        for outer, inner in zip(sky.layers, box.layers):
            own = share if inner.ndim == 2 else share[..., None]
            outer[place] += own * (inner - outer[place])
        return sky


def joined(boxes: Iterable[tuple[Cutout, Mean]], grid: Grid) -> Mean:
    """Of bands from top to bottom. Each covers the end of the one before."""
    whole = None
    for band, box in boxes:
        if whole is None:
            whole = Mean.from_layers(
                [np.zeros((*grid.size, *one.shape[2:]), np.float32) for one in box.layers]
            )
        band.set_into(whole, box)
        del box  # before the next is made
    assert whole is not None
    return whole


def sky_mean(some: Fused, shifts: Array, align: Align, weighing: Weighing, grid: Grid) -> Mean:
    """With no detail to keep sharp, shifts by whole pixels are enough, and all frames serve."""
    size = grid.frame_size
    rounded = some._replace(leads=replace(some.leads, poses=Transform.posed(size, shifts.round())))
    plain = Align(align.repair, Matching.none(size))
    every, none = np.arange(len(shifts)), np.arange(0)
    mean = aligned_mean(rounded, every, none, plain, weighing, Grid(size), is_shown=False)
    image, frame_count, *noise = mean.layers
    image, *noise = (smooth(layer, _AS_INTERPOLATED) for layer in (image, *noise))
    if align.colour_shifts is not None:  # or the halo would show the seam
        image = np.dstack(
            [shifted(grey(image, at), by) for at, by in enumerate(align.colour_shifts)]
        )
    return Mean.from_layers([grid.enlarged(layer) for layer in (image, frame_count, *noise)])
