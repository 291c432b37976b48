"""Deciding whether the air has spread the colours, and by how much."""

from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.frames.filters import View, cut_out, detailed_parts, whole_view
from napari_turbsub.motion.levels import SMALLEST_REGISTERED
from napari_turbsub.motion.offsets import offset_between
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.progress import Stage

_SAMPLE = 16
_JUDGED_SIDE = 512  # pixels, around the most detail
_REACH = 1 / 8  # of that view's side
_ONE_SCENE = 0.75  # the correlation of two colours' detail; stains of other structures have less
_ANY_SCENE = 0.2
_LEAST_SHIFT = 0.1  # pixels; the colours of a scene's own edges mislead by less


def colour_shifts(
    repaired: Frames, shifts: Array, extent: View | None, asked: bool | None
) -> Array | None:
    """Where the scene lies in each channel, as (y, x) from its place in green.

    `shifts` are the frames' own, and `extent` is the box round all their detail.
    """
    source = repaired.source
    if asked is False or source.channels < 3 or min(source.size) < SMALLEST_REGISTERED:
        return None
    still = repaired.then(partial(_still, view=extent or whole_view(source.size)), shifts)
    still = still.take(still.sample(_SAMPLE))
    mean = still.mean(Stage.COLOURS)
    red, green, blue = np.moveaxis(detailed_parts(mean, _JUDGED_SIDE)[0][..., :3], -1, 0)
    reach = _REACH * min(*source.size, _JUDGED_SIDE)
    offsets = in_parallel(lambda one: offset_between(green, one, reach), (red, blue))
    if asked is None and min(offset.correlation for offset in offsets) < _ONE_SCENE:
        return None
    shifts = np.zeros((source.channels, 2))
    shifts[[0, 2]] = [one.shift.round(2) * (one.correlation > _ANY_SCENE) for one in offsets]
    return shifts if np.hypot(*shifts.T).max() > (0 if asked else _LEAST_SHIFT) else None


def _still(frame: Array, shift: Array, view: View) -> Array:
    return cut_out(frame, view, shift.round())


def colour_notes(shifts: Array | None, asked: bool | None) -> list[Note]:
    if shifts is None:
        return [Note(NoteKind.COLOURS, "Found no shift between the colours.")] * bool(asked)
    red, blue = (f"({-y + 0:g}, {-x + 0:g})" for y, x in shifts[[0, 2]])
    sentence = f"Moved red by {red} and blue by {blue} pixels, down and right, onto green."
    return [Note(NoteKind.COLOURS, sentence)]
