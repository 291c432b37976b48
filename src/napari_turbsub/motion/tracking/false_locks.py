"""Telling the scene from other things that a hypothesis of the motion could follow."""

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.batches import dots
from napari_turbsub.frames.filters import translated
from napari_turbsub.frames.separable import halve, shifted_roughly, tent_mean

from .correlation import TINY, WINDOW, equalised
from .layers import Layers, broad_detail, extent

_FAR_MOTION = 8  # pixels rms
_AS_BRIGHT, _OFTEN = 0.6, 0.2  # of a frame's brightest detail, in this share of the frames
LEAST_EXPLAINED = 0.4  # of what the rival leaves, other than noise
_WIDE = 0.15  # share of the view; a still layer with this much detail can be the scene
_LEAST_EXTENT = 0.5  # of such a layer's; a moving layer that is smaller is something that passes
_SHOWS_LAYER = 0.5  # of the median frame's correlation to it
_PART_TIME, _BLANK = 0.75, 0.02  # by day, a thing in fewer frames is the scene only in a blank sky
_OUTSHINES = 2  # times the energy; in a dark sky the subject is the brighter layer
_QUIET_PERCENTILE = 25  # of the pixels; the quietest change by noise alone
_OVER_NOISE = 5  # times its variance
_NEGLIGIBLE = 1e-7  # of the moving layer's energy; rounding leaves this much
_FITS_BETTER = 2  # a place votes for the hypothesis that leaves this many times less energy there
_FEWER_VOTES = 0.75  # of the rival's; the filters make a small thing seem larger than it is
_DARK_SKY = 0.1  # of the range of brightness


def lines_up_flashes(frames: Array, layers: Layers, still: Layers, dark_sky: bool) -> bool:
    """Whether far jumps merely put unrelated flashes on each other, and leave the rest astray."""
    members = np.flatnonzero(layers.members)
    shifts = layers.shifts[members]
    if np.hypot(*shifts.std(axis=0)) < _FAR_MOTION:
        return False
    if layers.share_explained(still) < LEAST_EXPLAINED:
        return True
    # A drift is smooth, so its steps are shorter than its spread.
    drifts = np.sum(np.diff(shifts, axis=0) ** 2) < np.sum((shifts - shifts.mean(axis=0)) ** 2)
    if drifts or not dark_sky:
        return False
    scene, astray = broad_detail(layers.scene), []
    for at in members:
        detail, expected = broad_detail(frames[at]), translated(scene, -layers.shifts[at])
        left = detail - expected * (
            np.vdot(detail, expected) / (np.vdot(expected, expected) + TINY)
        )
        astray.append(left.max() > _AS_BRIGHT * detail.max())
    return bool(np.mean(astray) > _OFTEN)


def only_passes(frames: Array, layers: Layers, typical: Array, dark_sky: bool) -> bool:
    """Whether the moving layer is a thing that crosses a scene that stays."""
    details = broad_detail(frames)
    stays, moves = np.median(details[typical], axis=0), broad_detail(layers.scene)
    noise = float(np.percentile(np.mean((details - stays) ** 2, axis=0), _QUIET_PERCENTILE))
    # Faint detail that stays is a hazy scene by day, but the sensor's own grain in a dark sky.
    least = _OVER_NOISE * noise / (1 if dark_sky else len(frames))
    staying = extent(stays, least + _NEGLIGIBLE * float(np.max(moves**2)))
    moving = extent(moves, _OVER_NOISE * noise / len(frames))
    # A layer that comes and goes while the other stays counts for less.
    correlation = dots(equalised(details), equalised(stays))
    with_either = layers.members | (correlation > _SHOWS_LAYER * np.median(correlation))
    presence = layers.members[typical].sum() / max(with_either[typical].sum(), 1)
    if dark_sky and np.sum(stays**2) > _OUTSHINES * presence * np.sum(moves**2):
        return True
    if not dark_sky and presence < _PART_TIME and moving < _LEAST_EXTENT:
        return staying > _BLANK
    return staying > _WIDE and moving * presence < _LEAST_EXTENT * staying


def is_outvoted(frames: Array, layers: Layers, rival: Layers) -> bool:
    """Whether the rival's motion fits clearly more of the view, however faint the detail there.

    Unlike `only_passes`, it sees a scene that pans, and a thing that has hardly left its place.
    """
    members = np.flatnonzero(layers.members)
    details = broad_detail(frames[members])
    theirs, ours = (_misfit(details, one.shifts[members]) for one in (rival, layers))
    stays = np.mean(_FITS_BETTER * theirs < ours)
    if stays <= _WIDE:
        return False
    # What stays may be a pattern on the sensor, and hide how much of the view moves behind it.
    if layers.template.pattern is None:
        layers = Layers.fitted(frames, layers.shifts, layers.members, np.median(frames, axis=0))
    pattern = broad_detail(np.asarray(layers.template.pattern))
    ours = _misfit(details - pattern, layers.shifts[members])
    return bool(np.mean(_FITS_BETTER * ours < theirs) < _FEWER_VOTES * stays)


def _misfit(details: Array, shifts: Array) -> Array:
    """At each place of each frame, the energy that a scene with these shifts leaves."""
    scene = np.median(shifted_roughly(details, shifts), axis=0)
    return tent_mean((details - shifted_roughly(scene, -shifts)) ** 2, WINDOW)


def has_dark_sky(sample: list[Array]) -> bool:
    """Whether most of the view is about as dark as its darkest part."""
    smoothed = halve(np.array(sample))
    darkest, brightest = np.percentile(smoothed, 1), smoothed.max()
    return bool(np.median(smoothed) - darkest < _DARK_SKY * (brightest - darkest))
