"""Following a volume as a whole, in Z, Y and X."""

from collections.abc import Iterator
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from napari_turbsub.frames import Array, Frames, Source
from napari_turbsub.frames.filters import grey, reduced
from napari_turbsub.progress import Progress, Stage

from .chain import chain_of, fitted
from .pairs import Prepared, by_chance, correlation_at, step_between
from .peaks import between

FEWEST_PLANES = 3
_MOST_VOXELS, _SMALLEST_SIDE = 2**17, 24
_PAIRS = 3
_MATCH, _CLEAR = 0.3, 2  # the least correlation of neighbours; and that over what chance gives
_LASTS = 0.8  # of that correlation; a volume whose far frames have less has changed
_SURE, _NOTABLE = 5, 0.15  # errors of one step, and planes; a smaller drift is left


class VolumeDrift(NamedTuple):
    shifts: Array  # (z, y, x) for each frame, in planes and full pixels
    leads: bool  # whether the planes had better follow these than be tracked each on its own


def volume_drift(
    source: Source,
    frames: range,
    guide_channel: int | None,
    plane_spacing: float,
    progress: Progress | None,
) -> VolumeDrift | None:
    """None if neighbouring volumes do not match. `plane_spacing` is in pixels, or infinite."""
    (count,), size, halvings = source.plane_counts, np.array(source.size), 0
    if count < FEWEST_PLANES or min(size) < _SMALLEST_SIDE // 2:
        return None
    while count * prod(size) > _MOST_VOXELS and min(size) >= 2 * _SMALLEST_SIDE:
        size, halvings = (size + 1) // 2, halvings + 1
    prepare = partial(
        _prepared,
        source=source,
        guide_channel=guide_channel,
        halvings=halvings,
        plane_spacing=plane_spacing / 2**halvings,
    )
    # The frames of a stand-in carry the steps, which read each volume for themselves.
    stand_in = Source(np.broadcast_to(np.uint8(0), (len(frames), *size)), 0, None)
    every, times = Frames(stand_in, np.arange(len(frames)), progress), np.array(frames)
    effort = count * 4**halvings
    blank = np.array(
        every.then(partial(_blank_planes, source=source), times, effort=effort).collect(
            Stage.SCREENING
        )
    )
    is_whole = (blank == blank.all(axis=0)).all(axis=1)  # a plane that drops out would seem a drift
    if is_whole.sum() < max(len(frames) / 2, 2):
        return None
    prepared = every.then(prepare, times, effort=50 * effort).take(np.flatnonzero(is_whole))
    earlier = prepared.take(np.s_[:-1]).sample(_PAIRS)
    near = np.median([step_between(*_pair(prepared, at, 1)).correlation for at in earlier])
    if near < max(_MATCH, _CLEAR * by_chance((count, *size))):
        return None
    links = chain_of(prepared).links
    shifts = fitted(links, np.zeros((len(prepared), 3)))
    shifts -= np.median(shifts, axis=0)
    error = np.sqrt(np.median(links.variance[:, 0]))
    shifts[:, 0] *= np.ptp(shifts[:, 0]) > max(_SURE * error, _NOTABLE)
    lag = len(prepared) // 2
    far = [
        correlation_at(first.toned_down, second.toned_down, shifts[at + lag] - shifts[at])
        for at in prepared.take(np.s_[:-lag]).sample(_PAIRS)
        for first, second in [_pair(prepared, at, lag)]
    ]
    leads = is_whole.all() and (shifts[:, 0].any() or np.median(far) < _LASTS * near)
    return VolumeDrift(between(shifts, is_whole) * (1, 2**halvings, 2**halvings), bool(leads))


def _planes_at(source: Source, time: int) -> Iterator[Array]:
    return (next(plane.read(np.array([time]))) for plane in source.planes())


def _blank_planes(_: Array, time: int, source: Source) -> list[bool]:
    return [not np.ptp(_finite(plane)) for plane in _planes_at(source, time)]


def _pair(prepared: Frames, at: int, lag: int) -> list[Prepared]:
    return prepared.take([at, at + lag]).collect(Stage.STABILISING)


def _prepared(
    _: Array,
    time: int,
    source: Source,
    guide_channel: int | None,
    halvings: int,
    plane_spacing: float,
) -> Prepared:
    planes = _planes_at(source, time)
    volume = np.array([reduced(_finite(grey(one, guide_channel)), halvings) for one in planes])
    # Light that fades with depth is fixed to the microscope, and would pin the planes.
    volume -= volume.mean(axis=(1, 2), keepdims=True)
    return Prepared.of(volume / (np.abs(volume).max() or 1), plane_spacing)


def _finite(plane: Array) -> Array:
    plane = plane.astype(np.float32)
    known = np.isfinite(plane)
    return (
        plane if known.all() else np.where(known, plane, plane[known].mean() if known.any() else 0)
    )
