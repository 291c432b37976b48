"""Registering only the box round a planet. The empty sky is averaged, and the box set into it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import (
    View,
    cut_out,
    enlarged,
    grey,
    reduced_view,
    shifted,
    smooth,
)
from napari_turbsub.frames.units import Units
from napari_turbsub.models.paper import model_for
from napari_turbsub.stages.clean.events import Mask
from napari_turbsub.stages.clean.hot_pixels import Suspects
from napari_turbsub.stages.clean.repair import Repair
from napari_turbsub.stages.fuse.grid import Grid, finer_size
from napari_turbsub.stages.fuse.sums import Kept, Mean, aligned_mean
from napari_turbsub.stages.motion.flow import SMALLEST_SIDE
from napari_turbsub.stages.motion.reference import FEATHER, coverage
from napari_turbsub.stages.motion.rigid import Motion
from napari_turbsub.stages.motion.warping import Align

from .changes import Changes
from .selection import Selection

_AS_INTERPOLATED = 0.39  # σ in pixels that leaves the sky as much noise as the box has
_SEAM = 8  # pixels over which the box fades into the sky


@dataclass(frozen=True)
class Cutout:
    """A run as if the camera had recorded only the box. Its frames are repaired already."""

    frames: Frames
    selection: Selection
    motion: Motion
    grid: Grid
    view: View  # of the picture, in the recording's pixels

    @classmethod
    def of(
        cls, frames: Frames, selection: Selection, motion: Motion, grid: Grid
    ) -> "Cutout | None":
        corrections, size = selection.corrections, grid.frame_size
        # The extent comes from a mean, in which a strong warp could have hidden a faint texture.
        is_calm = selection.options.whole_recording is False
        if corrections.extent is None or not is_calm or not _is_separable(selection):
            return None
        # Even steps keep the phase of a Bayer mosaic, and of the half-size frames.
        centre = _even(selection.survey.motion.shift[0] - motion.shift[0])
        rows, columns = (
            slice(*np.clip([side.start + by, side.stop + by], 0, most).tolist())
            for side, by, most in zip(corrections.extent, centre, size)
        )
        view, box_size = (rows, columns), (rows.stop - rows.start, columns.stop - columns.start)
        if min(box_size) < 2 * SMALLEST_SIDE:
            return None
        whole, repair = _even(motion.shift), corrections.repair
        boxed = replace(
            corrections,
            repair=Repair(Units(), repair.guide_channel, Suspects.none()),
            changes=_changes_in(view, size, corrections.changes, motion.shift),
        )
        return cls(
            frames.then(repair).then(partial(_box, view=view), whole),
            replace(selection, corrections=boxed),
            replace(motion, shift=motion.shift - whole),
            replace(grid, frame_size=box_size),
            view,
        )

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
        for outer, inner in zip(sky.layers, box.layers):
            own = share if inner.ndim == 2 else share[..., None]
            outer[place] += own * (inner - outer[place])
        return sky


def sky_mean(kept: Kept, align: Align, grid: Grid) -> Mean:
    """With no detail to keep sharp, shifts by whole pixels are enough."""
    rounded = kept._replace(motion=replace(kept.motion, shift=kept.motion.shift.round()))
    mean = aligned_mean(rounded, Align(align.repair), None, Grid(grid.frame_size))
    image, frame_count, *noise = mean.layers
    image, *noise = (smooth(layer, _AS_INTERPOLATED) for layer in (image, *noise))
    if align.colour_shifts is not None:  # or the halo would show the seam
        image = np.dstack(
            [shifted(grey(image, at), by) for at, by in enumerate(align.colour_shifts)]
        )
    return Mean.from_layers([grid.enlarged(layer) for layer in (image, frame_count, *noise)])


def _is_separable(selection: Selection) -> bool:
    """Whether all that is done to a frame can be done to a part of it."""
    corrections, options = selection.corrections, selection.options
    on_whole_frames = corrections.pattern or corrections.interference or model_for(options).cleans
    on_the_grid = float(2 * options.upscale).is_integer()
    return on_the_grid and not on_whole_frames and not selection.survey.missing.any()


def _even(shift: Array) -> Array:
    return np.asarray(2 * np.round(shift / 2), int)


def _box(frame: Array, whole: Array, view: View) -> Array:
    return cut_out(frame, view, whole)


@dataclass(frozen=True)
class _Unseen:
    """Stands for a `Mask` in the box: what is hidden there, or lies beyond the frame's edge."""

    view: View
    full_size: tuple[int, int]
    shift: Array
    hidden: Mask | None
    share = 0.0  # `coverage` has allowed for it

    def clear_share(self, size: tuple[int, ...]) -> Array:
        """`size` is the box's, or half of it."""
        step = 1 if size[0] == self.view[0].stop - self.view[0].start else 2
        full_size = tuple(-(-side // step) for side in self.full_size)
        return coverage(full_size, self.shift / step, self.hidden)[reduced_view(self.view, step)]


def _changes_in(view: View, size: tuple[int, int], changes: Changes, shift: Array) -> Changes:
    first, last = np.array([[side.start, side.stop] for side in view]).T
    near_edge = (first + shift < 2 * FEATHER) | (last + shift > np.subtract(size, 2 * FEATHER))
    hidden = np.full(len(shift), None)
    for at, mask in enumerate(changes.hidden):
        if mask is not None or near_edge[at].any():
            hidden[at] = _Unseen(view, size, shift[at], mask)
    if changes.activity is None:
        return Changes(hidden, None)
    half_size = tuple(-(-side // 2) for side in size)
    return Changes(hidden, enlarged(changes.activity, half_size)[reduced_view(view, 2)])
