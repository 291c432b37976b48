"""Finding the whole motion of a frame of the movie: its rows' shifts, and then its warp."""

from dataclasses import dataclass

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import translated

from .flow import Flow
from .jolts import Jolts
from .landmarks import Landmarks, band_of, whole_flow
from .rows import row_shifts, sides_motion
from .smooth_warp import Bending

_FAR = 1.5  # pixels at half size; a search by whole pixels wavers by less
_JOLTED = 0.55  # the correlation of the two sides' motion, in one frame alone
CALM_PACE = 0.02  # pixels at half size in a row, of a scan that moves only when it jolts


@dataclass(frozen=True)
class Follower:
    """Gives the flow of a half-size guide, with its shift in it, or None if the shift is all."""

    landmarks: Landmarks
    jolts: Jolts
    pace: float | None = None  # of the rows' shifts, if every frame has such
    least_likeness: Array | None = None  # otherwise, a frame with less is searched for a jolt
    bending: Bending | None = None
    supple: Flow | None = None  # in place of all those

    def __call__(self, half: Array, shift: Array) -> Array | None:
        if self.supple:
            return np.asarray(self.supple(translated(half, shift)) + np.float32(shift[::-1]))
        band = band_of(half)
        rows = self.rows(band, shift)
        if rows is None and self.bending is None:
            return None
        flow = whole_flow(half.shape, shift[::-1] if rows is None else rows)
        return flow + self.bending.flow(self.landmarks, band, flow) if self.bending else flow

    def rows(self, band: Array, shift: Array) -> Array | None:
        """Each row's shift as (x, y), or None for a frame that moved as one."""
        least = self.least_likeness
        if self.pace is None and (
            least is None or np.all(self.jolts.likeness(band, shift) >= least)
        ):
            return None
        found = self.jolts(band, shift)
        if self.pace is None and np.abs(found - shift[::-1]).max() < _FAR:
            shared, each = sides_motion(self.landmarks, band, found)
            if shared <= _JOLTED * each:
                return None
        return row_shifts(self.landmarks, band, found, self.pace or CALM_PACE)
