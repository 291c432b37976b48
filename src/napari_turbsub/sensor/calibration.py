"""Subtracting a dark and dividing by a flat, as each frame is read and before any demosaicing."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from napari_turbsub.frames import Array, Sliceable, Source
from napari_turbsub.frames.stated import files_within, paths_behind, stated_axes, unwrapped
from napari_turbsub.io.opening import (
    Statement,
    as_mosaic,
    bayer_pattern,
    letter_of_frames,
    open_pictures,
)
from napari_turbsub.io.reading.bayer import demosaic, shifted, with_margin
from napari_turbsub.io.stack import Stack
from napari_turbsub.notes import Note, NoteKind, counted
from napari_turbsub.result import NOT_KEPT

from .masters import combined, holds_dark


@dataclass(frozen=True)
class Calibration:
    """`dark` and `flat` are as a result's parameters give them: a path, or the combined picture."""

    dark: object = None
    flat: object = None
    offset: Array | None = None  # on the axes of the stack as stored, with time of length one
    response: Array | None = None
    files: tuple[Path, ...] = ()
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, source: Source, dark: object, flat: object) -> Self:
        if dark is None and flat is None:
            return cls()
        if any(map(bayer_pattern, files_within(source.array))):
            raise ValueError(
                "A dark or a flat is applied to the raw mosaic, which this dask array no longer "
                "has. Wrap the opened file whole, and choose a part with frame_range or region."
            )
        stored, sentences = _as_stored(source), []
        darks = None if dark is None else _Master.of("dark", dark, stored)
        flats = None if flat is None else _Master.of("flat", flat, stored)
        offset, response = None, None
        if darks:
            offset = darks.picture
            sentences.append(f"Subtracted a dark of {counted(darks.count, 'frame')}.")
        if flats:
            lit, less = flats.picture, ""
            if offset is not None and holds_dark(
                *(_picture_last(one, stored) for one in (lit, offset))
            ):
                lit, less = lit - offset, ", less the dark"
            response = _response(lit, stored, is_mosaic=stored is not source)
            sentences.append(f"Divided by a flat of {counted(flats.count, 'frame')}{less}.")
        return cls(
            darks and darks.parameter,
            flats and flats.parameter,
            offset,
            response,
            tuple(file for master in (darks, flats) if master for file in master.files),
            tuple(Note(NoteKind.CALIBRATED, sentence) for sentence in sentences),
        )

    def applied_to(self, source: Source) -> Source:
        if self.offset is None and self.response is None:
            return source
        stored = _as_stored(source)
        offset = np.float32(0) if self.offset is None else self.offset
        response = np.float32(1) if self.response is None else self.response
        if source.is_dask:
            array = (cast(Any, source.array) - offset) / response
        else:
            array = _Calibrated(source, stored.array, offset, response)
        return replace(source, array=array, stated=source.stated.with_files(self.files))


def pattern_at(source: Source) -> str | None:
    """The Bayer pattern at the corner of the source's frames."""
    pattern = bayer_pattern(source.array)
    if pattern is None or source.channel_axis != len(source.array.shape) - 1:
        return None
    return shifted(pattern, *(source.region or (0, 0))[:2])


def _as_stored(source: Source) -> Source:
    if pattern_at(source) is None:
        return source
    return replace(source, array=as_mosaic(cast(Stack, source.array)), channel_axis=None)


def _picture_last(master: Array, source: Source) -> Array:
    return np.moveaxis(master, source.space_axes, (-2, -1))


@dataclass(frozen=True)
class _Master:
    picture: Array
    count: int
    parameter: object
    files: tuple[Path, ...]

    @classmethod
    def of(cls, name: str, given: object, stored: Source) -> Self:
        pictures = _opened(name, given)
        count, time, shape = _fit(name, pictures, stored)

        def read(index: int) -> Array:
            one = pictures[...] if time is None else pictures[(*[slice(None)] * time, index)]
            return np.asarray(one, np.float32)

        def at_one_brightness(index: int) -> Array:
            frame = read(index)
            return np.asarray(frame * (brightness / (frame.mean() or 1)))

        # Flats of the sky fade as they are taken.
        brightness = read(count // 2).mean()
        whole_counts = np.dtype(pictures.dtype).kind in "ui"
        picture = combined(at_one_brightness if name == "flat" else read, count, whole_counts)
        if not np.isfinite(picture).all():
            raise ValueError(f"The {name} has NaN or infinite pixels.")
        parameter = given if isinstance(given, str) else picture
        return cls(picture.reshape(shape), count, parameter, tuple(paths_behind(pictures)))


def _opened(name: str, given: object) -> Sliceable:
    if isinstance(given, str) and Path(given).name == NOT_KEPT:
        raise ValueError(
            f"This result's {name} was an array, which its record does not hold. Restore again, "
            f"with {name}=."
        )
    if isinstance(given, str):
        given = open_pictures(given, Statement())
    if bayer_pattern(given := unwrapped(given)):
        return as_mosaic(cast(Stack, given))
    pictures = cast(Sliceable, given) if hasattr(given, "shape") else np.asarray(given)
    if np.dtype(pictures.dtype).kind not in "uif" or 0 in pictures.shape:
        raise ValueError(f"The {name} must hold pictures of real numbers.")
    return pictures


def _fit(name: str, pictures: Sliceable, stored: Source) -> tuple[int, int | None, list[int]]:
    """How many pictures there are, along which axis, and their shape on the stack's axes.

    One may be a whole frame, or one plane of it, or one channel of that.
    """
    given, sizes = tuple(pictures.shape), stored.array.shape
    frame = [axis for axis in range(len(sizes)) if axis != stored.time_axis]
    plane = [axis for axis in frame if axis not in stored.plane_axes]
    letters = [axis.letter for axis in stated_axes(pictures)]
    # A file's own account of its axes comes before what happens to fit.
    is_master = isinstance(pictures, Stack) and letter_of_frames(pictures) in "ZC"
    stated = [letters.index("T")] if "T" in letters and not is_master else []
    for time in (*stated, None, 0, stored.time_axis):
        own = tuple(size for axis, size in enumerate(given) if axis != time)
        for axes in (frame, plane, stored.space_axes):
            if own == tuple(sizes[axis] for axis in axes) and (time or 0) < len(given):
                shape = [size if axis in axes else 1 for axis, size in enumerate(sizes)]
                return 1 if time is None else given[time], time, shape
    wanted = "×".join(str(sizes[axis]) for axis in frame)
    shown = given[1:] if isinstance(pictures, Stack) else given
    raise ValueError(
        f"The {name} has the size {'×'.join(map(str, shown))}, but the frames as stored are "
        f"{wanted}. Take it with the same camera settings, and do not crop or demosaic it."
    )


def _response(lit: Array, stored: Source, is_mosaic: bool) -> Array:
    """1 on average in each colour, so that the flat's own colour does not tint the picture."""
    if unlit := int(np.sum(lit <= 0)):
        raise ValueError(
            f"The flat has {counted(unlit, 'pixel')} at zero or below, after any dark, and cannot "
            "be divided by. Take it again with more light."
        )
    response = lit.copy()
    pictures = _picture_last(response, stored)
    cell = 2 if is_mosaic else 1
    for row, column in np.ndindex(cell, cell):
        colour = pictures[..., row::cell, column::cell]
        colour /= colour.mean(axis=(-2, -1), keepdims=True, dtype=float)
    return response


class _Calibrated:
    """The calibrated stack, which takes the slices of `Source.key`."""

    def __init__(self, source: Source, stored: Sliceable, offset: Any, response: Any) -> None:
        self.shape = source.array.shape
        # Whole numbers of more than 16 bits would lose their last digits in float32.
        self.dtype = np.promote_types(stored.dtype, np.float32)
        self.chunks = getattr(stored, "chunks", None)
        self._stored, self._pattern = (
            stored,
            bayer_pattern(source.array) if pattern_at(source) else None,
        )
        self._masters = offset, response  # not broadcast yet, or they would pickle at full size

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        if self._pattern is None:
            return self._part(key)
        *outer, rows, columns, _ = key
        sides = [range(size)[side] for side, size in zip((rows, columns), self.shape[-3:])]
        wider = [with_margin(side, size) for side, size in zip(sides, self.shape[-3:])]
        mosaics = self._part((*outer, *(slice(side.start, side.stop) for side in wider)))
        crop = [slice(s.start - w.start, s.stop - w.start) for s, w in zip(sides, wider)]
        colour = np.empty((*mosaics.shape[:-2], *map(len, sides), 3), self.dtype)
        for place in np.ndindex(mosaics.shape[:-2]):
            colour[place] = demosaic(mosaics[place], self._pattern)[*crop]
        return colour

    def _part(self, key: tuple[slice, ...]) -> Array:
        offset, response = (np.broadcast_to(one, self._stored.shape)[key] for one in self._masters)
        return np.asarray((np.asarray(self._stored[key], self.dtype) - offset) / response)
