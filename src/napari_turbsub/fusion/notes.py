"""What the notes say of the fusing."""

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.notes import Note, NoteKind, counted

_ALIKE = 0.98  # of the frames


def counts_alike(frame_count: Array, kept: int) -> bool:
    """Whether the weights leave as little noise as equal ones would, at most pixels."""
    return bool(np.median(frame_count[::4, ::4]) > _ALIKE * kept)


def fused_notes(kept: int, others: int, warps: bool, is_even: bool) -> list[Note]:
    frames = counted(kept, "frame")
    sentence = (
        f"Registered and fused {frames}." if warps else f"Fused {frames}, with no warp undone."
    )
    if not others:
        return [Note(NoteKind.FUSED, sentence + " All count alike." * is_even)]
    more = (
        f"{counted(others, 'other frame')} lowered the noise, only in the detail that they show as "
        "well as the kept frames do."
    )
    return [Note(NoteKind.FUSED, sentence), Note(NoteKind.OTHER_FRAMES, more)]
