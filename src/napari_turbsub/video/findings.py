"""What a video states of itself: its blur, and where little could be done."""

from collections.abc import Mapping

import numpy as np

from napari_turbsub.finishing.blur import Blur, shared_blur
from napari_turbsub.finishing.estimate import estimated_blur
from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import grey
from napari_turbsub.notes import Note, NoteKind, counted
from napari_turbsub.progress import Progress

from .scenery import Scenery

_MOMENTS = (1 / 2, 5 / 6, 1 / 6)  # of the video's length
_LITTLE = 0.4  # share of the view that holds still


def measured_blur(scenery: Scenery, progress: Progress | None) -> dict[str, float]:
    """One for the whole video, which so does not flicker."""
    blurs: dict[range, Blur | None] = {}
    for time in (int(share * len(scenery)) for share in _MOMENTS):
        if (times := scenery.at(time, progress).times) not in blurs:
            blurs[times] = scenery.blur_at(time)
    measured = [blur.as_mapping() for blur in blurs.values() if blur]
    if measured:
        return shared_blur(measured)
    frame = scenery.repaired(len(scenery) // 2)
    return estimated_blur(grey(frame, scenery.repair.guide_channel)).as_mapping()


def stillness_notes(shares: Mapping[range, float], numbers: Array) -> list[Note]:
    """`shares` of the view hold still, and the frames have these `numbers` in the recording."""
    poor = np.sort([time for times, share in shares.items() if share < _LITTLE for time in times])
    if not len(poor):
        return []
    sentence = (
        f"Little holds still in {counted(len(poor), 'frame')}, from {numbers[poor[0]]} to "
        f"{numbers[poor[-1]]}. Most of the view there draws on only a few frames, and keeps much "
        "of its blur and noise."
    )
    return [Note(NoteKind.OTHER, sentence)]
