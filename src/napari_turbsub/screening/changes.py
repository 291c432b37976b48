"""Telling the scene's own activity from things that pass in front of it.

Activity, such as a firing cell or a blinking lamp, stays in its place and belongs in the picture.
A car, a bird or a cloud sweeps over more of the view than it covers at a time, and is left out.
What cannot be told counts as activity, as it does in the plain mean.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import smooth
from napari_turbsub.notes import Note, NoteKind, counted

from .events import Events, Mask

_FEWEST_FRAMES = 8  # to know what is usual
_TRAVEL = 1.4  # times its largest area, that a thing must sweep
_WANDER = 1.5  # times its usual area, that a cloud must
_SMALLEST = 9  # pixels of the grid; noise reaches past the tolerance in fewer
_SLIDING = 0.25  # of the ground that it gains; a cell lights up and goes dark where it is
_ONCE = 1.5  # visits to a place, on average
_OPAQUE = 0.3  # share of the event that is darker than the scene; light alone darkens nothing
_LASTING, _ONLY_LIGHT = 0.6, 0.05  # shares: of the frames, and of the event that is darker
_VEIL_DARK, _VEIL_AREA = 0.7, 0.2  # shares; cloud may only change its shape, but is dark and wide
_RARE = 0.5  # of the frames; one-off events in more are the subject, as blinking molecules are
_ACTIVE = 0.04  # share of the frames in which a place must be in an event
_MUCH_HIDDEN = 0.005  # of all the frames' pixels
_TOUCHING = np.ones((3, 3))
_MARGIN = 2  # pixels of the grid, round an event, for its faint rim


@dataclass(frozen=True)
class Changes:
    hidden: Array  # for each frame, a mask on a coarse grid of what passing things hide, or None
    activity: Array | None  # 1 where the scene changes in place, on the same grid

    @classmethod
    def none(cls, count: int) -> "Changes":
        return cls(np.full(count, None), None)

    @classmethod
    def of(cls, events: Events, veils: bool) -> "Changes":
        """With `veils`, wide dimming counts as cloud."""
        count = len(events.brighter)
        either = events.any
        if count < _FEWEST_FRAMES or not either.any():
            return cls.none(count)
        tally = _Tally(events)
        passing = tally.passing(veils)[tally.regions]
        opaque = (tally.dark_share > _OPAQUE)[tally.regions]
        hidden, changed = np.full(count, None), tally.sure_frames
        for at in np.flatnonzero((either & np.packbits(passing)).any(axis=1)):
            mask = events.unpacked(either[at]) & passing
            # Where dark things pass, a patch that only adds light is still the scene's own.
            dark = events.unpacked(events.darker[at] | events.dimmed[at])
            mask = ndimage.binary_propagation(mask & (dark | ~opaque), _TOUCHING, mask)
            hidden[at] = Mask.of(widened(mask)) if mask.any() else None
            changed -= mask & events.unpacked(
                events.net[at] & (events.brighter[at] | events.darker[at])
            )
        active = changed >= max(_ACTIVE * count, 2)
        return cls(hidden, smooth(widened(active), 1) if active.any() else None)

    def hides_much(self, positions: Array) -> bool:
        shares = (mask.share for mask in self.hidden[positions] if mask is not None)
        return bool(sum(shares) > _MUCH_HIDDEN * len(positions))

    def notes(self, positions: Array) -> list[Note]:
        count = sum(mask is not None for mask in self.hidden[positions])
        sentence = f"Left out patches of {counted(count, 'frame')}, where something passed."
        return [Note(NoteKind.PASSING, sentence)] * bool(count)


def widened(mask: Array) -> Array:
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * _MARGIN + 1,) * 2)
    return np.asarray(cv2.dilate(mask.view(np.uint8), disc))


class _Tally:
    """Counts for each region, which is a connected part of all that events ever covered."""

    def __init__(self, events: Events) -> None:
        ever = events.unpacked(np.bitwise_or.reduce(events.any))
        self.regions, count = ndimage.label(ever, _TOUCHING)
        self.sure_frames = np.zeros(events.size, int)  # in which each place was surely changed
        self._count, self._frame_count = count + 1, len(events.any)
        self._dark_field = events.dark_field
        self._swept = self._areas(ever)
        self._frames, self._last_frame = np.zeros((2, count + 1), int)
        # Areas in pixels, summed over the frames but for the first two.
        self._largest, self._largest_piece = np.zeros((2, count + 1))
        self._area, self._squared_area, self._dark, self._net = np.zeros((4, count + 1))
        self._visited, self._entered, self._slid = np.zeros((3, count + 1))
        for at in np.flatnonzero(events.any.any(axis=1)).tolist():
            self._add(events, at)

    def _add(self, events: Events, at: int) -> None:
        mask = events.unpacked(events.any[at])
        area = self._areas(mask)
        net = events.unpacked(events.net[at] & (events.brighter[at] | events.darker[at]))
        self.sure_frames += net
        self._net += self._areas(net)
        self._frames += area > 0
        self._last_frame[area > 0] = at
        self._largest = np.maximum(self._largest, area)
        self._area += area
        self._squared_area += area**2
        self._dark += self._areas(events.unpacked(events.darker[at] | events.dimmed[at]))
        lately = np.bitwise_or.reduce(events.any[max(at - 2, 0) : at])
        self._visited += self._areas(mask & ~events.unpacked(lately))

        # A thing that slides gains ground on one side as it loses it on the other.
        before = events.unpacked(events.any[max(at - 1, 0)])
        pieces, count = ndimage.label(mask | before, _TOUCHING)
        region_of = np.zeros(count + 1, int)
        region_of[pieces[mask]] = self.regions[mask]
        size, gained, lost = (
            np.bincount(pieces[part], minlength=count + 1)
            for part in (mask, mask & ~before, before & ~mask)
        )
        np.maximum.at(self._largest_piece, region_of, size)
        np.add.at(self._entered, region_of, gained)
        np.add.at(self._slid, region_of, np.minimum(gained, lost))

    def _areas(self, mask: Array) -> Array:
        return np.bincount(self.regions[mask], minlength=self._count).astype(float)

    @property
    def dark_share(self) -> Array:
        return np.asarray(self._dark / np.maximum(self._area, 1))

    def passing(self, veils: bool) -> Array:
        """For each region, whether things passed over it."""
        usual_area, dark = self._squared_area / np.maximum(self._area, 1), self.dark_share
        travels = (self._swept > _TRAVEL * self._largest) & (self._slid > _SLIDING * self._entered)
        crosses = travels & ((dark > _OPAQUE) | (self._visited < _ONCE * self._swept))
        # A light that moves about for the whole recording is the sample, as a crawling cell is.
        lasts = self._frames > _LASTING * self._frame_count
        crosses &= ~(lasts & (self._dark_field | (dark < _ONLY_LIGHT)))
        wide = self._largest_piece > _VEIL_AREA * self.regions.size
        veiled = wide & (dark > _VEIL_DARK) & (self._swept > _WANDER * usual_area)
        one_off = (self._frames == 1) & (self._net >= np.maximum(_SMALLEST, self._area / 2))
        one_off &= len(np.unique(self._last_frame[one_off])) < _RARE * self._frame_count
        return np.asarray(np.where(veiled, veils, crosses) | one_off)
