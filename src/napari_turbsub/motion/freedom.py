"""What the options allow of the motion, and the notes on what was undone."""

from dataclasses import replace

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.options import Options

from .angles import rough_angles
from .learning import Freedom
from .prior import WARP, Kind
from .registration import Registration
from .transform import Transform

_NOTABLE_ANGLE, _NOTABLE_GROWTH, _NOTABLE_WARP = 0.05, 0.001, 0.1  # degrees, a share, and pixels


def angles_for(small: SmallFrames, options: Options) -> Array:
    if not options.stabilize or options.transform == "shift":
        return np.zeros(len(small.frames))
    return rough_angles(small.frames)


def freedom_for(options: Options) -> Freedom:
    if options.transform == "shift":
        return Freedom([Kind.SHIFT])
    if options.transform in ("rigid", "affine"):
        return Freedom([Kind.SHIFT, Kind.LINEAR], options.transform == "rigid", [Kind.LINEAR])
    insists = options.register and (options.transform == "warp" or options.whole_recording)
    return Freedom(insisted=WARP if insists else ())


def as_switched(registration: Registration, tracked: Transform, options: Options) -> Registration:
    """With `stabilize` off, the frames' poses are undone only as a part of their warp."""
    if not options.stabilize:
        registration = replace(registration, poses=tracked)
    if options.register and (options.stabilize or registration.warps):
        return registration
    return registration.unmatched()


def motion_notes(registration: Registration, usable: Array, options: Options) -> list[Note]:
    poses, prior, undone = registration.poses[usable], registration.prior, []
    if (angle := np.abs(poses.angles).max()) >= _NOTABLE_ANGLE:
        undone.append((NoteKind.TURNED, f"turns of up to {angle:.{1 + (angle < 1)}f}°"))
    if (growth := np.abs(poses.scales - 1).max()) >= _NOTABLE_GROWTH:
        undone.append((NoteKind.TURNED, f"changes of size of up to {growth:.1%}"))
    if options.register and registration.bend >= _NOTABLE_WARP:
        what = "a warp" if prior.holds([Kind.FIELD]) else "a motion of the rows"
        undone.append((NoteKind.WARPED, f"{what} of {registration.bend:.1f} pixels rms"))
    notes = [Note(kind, f"Undid {what}.") for kind, what in undone]
    for switch, needed_by in (("stabilize", ("shift", "rigid", "affine")), ("register", ("warp",))):
        if options.transform in needed_by and not getattr(options, switch):
            sentence = f'transform="{options.transform}" was not tried, as {switch} is off.'
            notes.append(Note(NoteKind.OTHER, sentence))
    return notes
