"""A result's picture, cut to what all its frames show."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_turbsub.frames import Source
from napari_turbsub.fusion.grid import finer_size
from napari_turbsub.motion.movement import Movement
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.result import Result

from .movie import within_region
from .parts import Partition
from .recording_motion import with_movement


def cropped(result: Result, movement: Movement, partition: Partition) -> Result:
    """Spoiled frames do not count, and a volume keeps all its planes."""
    span, upscale = partition.span, partition.options.upscale
    sound = np.delete(np.arange(len(span)), [frame - span.start for frame in result.spoiled])
    flat = replace(within_region(movement, partition), depths=None)
    common = flat.framed("crop", sound)
    start = np.maximum(common.corner - flat.corner, 0).astype(int)
    size = np.minimum(common.corner - flat.corner + common.size, flat.size).astype(int) - start
    first = np.round(start * upscale).astype(int)
    view = [slice(at, at + side) for at, side in zip(first, finer_size(size.tolist(), upscale))]
    source, has_time = partition.source, partition.window is not None
    parts = tuple(
        part
        if part.image is None
        else replace(part, image=source.as_frame(source.from_frame(part.image)[*view]))
        for part in result.parts
    )
    sentence = f"Cropped the picture to the {size[0]}×{size[1]} pixels that all usable frames show."
    notes = (*result.notes, Note(NoteKind.EDGES, sentence))
    result = replace(
        result, image=_cut(result.image, view, source, has_time), parts=parts, notes=notes
    )
    return with_movement(result, movement.cut_to(first / upscale, tuple(size.tolist())))


def _cut(image: Any, view: list[slice], source: Source, has_time: bool) -> Any:
    key = [slice(None)] * len(source.array.shape)
    for axis, side in zip(source.space_axes, view):
        key[axis] = side
    if not has_time:
        del key[source.time_axis]
    cut = image[tuple(key)]
    return np.ascontiguousarray(cut) if isinstance(cut, np.ndarray) else cut
