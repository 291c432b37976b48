"""Deciding which faults belong to the sensor, and so are repaired."""

from dataclasses import replace

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.notes import Note, NoteKind, counted
from napari_turbsub.options import Options

from .outliers import Outliers
from .pattern import Pattern
from .repair import Repair, repair_sample
from .scan_offset import SMALLEST_FOR_OFFSET, measure_scan_offset

_SURE = 6  # standard errors
_LEAST_OFFSET = 0.15  # pixels; less does no harm
_CLEAR_MOTION = 1  # pixel; a point of the scene that moves so far leaves its pixel
_MOVED_FRAMES = 0.25  # share of those in which the suspects were found


def first_repair(frames: Frames, options: Options) -> Repair:
    """What the frames are studied under. All suspects are replaced, so that none pins the scene."""
    repair = Repair.for_frames(frames, options.guide_channel)
    if options.scan_offset is not None or min(frames.source.size) < SMALLEST_FOR_OFFSET:
        return replace(repair, scan_offset=options.scan_offset or 0.0)
    measured = measure_scan_offset(repair.guides(frames.take(repair_sample(frames))))
    if abs(measured.pixels) < max(_SURE * measured.error, _LEAST_OFFSET):
        return repair
    offset = round(measured.pixels, 2)
    return replace(repair, scan_offset=offset if repair.first_odd_row else -offset)


def scene_moves(shifts: Array, warp: float) -> bool:
    """Whether a point of the scene would have left its pixel, in frames with these shifts."""
    distances = np.hypot(*(shifts - np.median(shifts, axis=0)).T)
    return warp >= _CLEAR_MOTION or np.mean(distances >= _CLEAR_MOTION) >= _MOVED_FRAMES


def final_repair(first: Repair, asked: bool | None, moves: bool) -> tuple[Repair, list[Note]]:
    """Keep to the suspects that stay put while the scene moves, or that are stuck."""
    certain = first.hot.stuck | moves if asked is None else np.full(len(first.hot), asked)
    repair, sentences = replace(first, hot=first.hot.only(certain)), []
    if len(repair.hot):
        sentences.append(f"Repaired {counted(len(repair.hot), 'hot or dead pixel')}.")
    if asked is None and (doubtful := len(first.hot) - len(repair.hot)):
        sentences.append(
            f"Left {counted(doubtful, 'lone pixel')} unrepaired. In a scene that holds still, a "
            "star or a fine mark looks like a hot pixel. To repair all such pixels, use "
            "hot_pixels=True, --hot-pixels, or the Stages tab in the viewer."
        )
    notes = [Note(NoteKind.HOT_PIXELS, sentence) for sentence in sentences]
    if offset := repair.scan_offset:
        side = "left" if offset > 0 else "right"
        sentence = (
            f"Moved the odd rows {abs(offset):g} pixels to the {side}, as for a two-way scan."
        )
        notes.append(Note(NoteKind.SCAN_OFFSET, sentence))
    return repair, notes


def sensor_notes(repair: Repair, pattern: Pattern | None, outliers: Outliers | None) -> list[Note]:
    notes = []
    if outliers and outliers.per_frame:
        pixels = counted(outliers.per_frame, "pixel")
        sentence = f"Replaced about {pixels} a frame that stand out as cosmic rays do."
        notes.append(Note(NoteKind.OUTLIERS, sentence))
    if repair.overlay:
        sentence = (
            "A label or a clock is burnt into the frames. It was left out of every measurement, "
            "and the picture has it from one frame."
        )
        notes.append(Note(NoteKind.OVERLAY, sentence))
    if pattern:
        sentence = (
            "A pattern is fixed to the sensor, as dust or fringes are. The scene was followed "
            "behind it, and it is smeared in the picture."
        )
        notes.append(Note(NoteKind.PATTERN, sentence))
    return notes
