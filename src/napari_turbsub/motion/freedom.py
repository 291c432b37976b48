"""What the options allow of the motion, and the notes on what was undone."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.notes import Note, NoteKind, kind_of
from napari_turbsub.options import Options

from .angles import rough_angles, upright
from .half_turns import upside_down
from .learning import NOTABLE_BEND, Freedom
from .prior import WARP, Kind
from .registration import Registration
from .tracking.trajectory import Scene
from .tracking.turning import linked_angles
from .transform import Transform

_NOTABLE_ANGLE, _NOTABLE_GROWTH = 0.05, 0.001  # degrees, and a share
_SCENES = {
    Scene.CHANGING: Note(
        NoteKind.CHANGING,
        "The sample itself moves or changes, so it was followed from each frame to the next.",
    ),
    Scene.LAYERED: Note(
        NoteKind.LAYERED,
        "Something moves apart from the scene, as an eyepiece's rim does. The wider of the two was "
        "followed. For the sharpest picture, restore a region that holds the scene alone.",
    ),
    Scene.STREAKED: Note(
        NoteKind.STREAKED, "Shaking has smeared the frames, so only their rough shape was followed."
    ),
}
_MIXES = "The picture mixes its states, which the corrected movie keeps apart."
_LEFT = 'Nothing was bent back. To do that all the same, use transform="warp".'
_FLOWS = (
    "The warp only grows, as a sample's own motion does, so it stays in the corrected movie. If it "
    'is a bend of the light, use transform="warp".'
)


def angles_for(small: SmallFrames, options: Options, changes: bool = False) -> Array:
    """In a sample that `changes`, only neighbours have the same directions in their detail."""
    if not options.stabilize or options.transform == "shift":
        return np.zeros(len(small.frames))
    angles = rough_angles(small.frames)
    angles = angles + 180 * upside_down(small.frames.then(upright, angles))
    if changes and not angles.any():
        return linked_angles(small.frames, insists=options.transform is not None)
    return np.asarray(angles)


def freedom_for(options: Options, scene: Scene = Scene.PLAIN) -> Freedom:
    """Only in a plain scene can a reference tell more than the tracking did."""
    shift = [Kind.SHIFT] if scene is Scene.PLAIN else []
    if options.transform in ("rigid", "affine"):
        return Freedom([*shift, Kind.LINEAR], options.transform == "rigid", [Kind.LINEAR])
    insists = options.register and (options.transform == "warp" or options.whole_recording)
    if options.transform == "shift" or not (shift or insists):
        return Freedom(shift)
    return Freedom(insisted=WARP if insists else ())


def as_switched(registration: Registration, tracked: Transform, options: Options) -> Registration:
    """With `stabilize` off, the frames' poses are undone only as a part of their warp."""
    if not options.stabilize:
        registration = replace(registration, poses=tracked)
    if options.register and (options.stabilize or registration.warps):
        return registration
    return registration.unmatched()


def scene_in(notes: Iterable[str]) -> Scene:
    """As `motion_notes` stated it."""
    kinds = set(map(kind_of, notes))
    return next((scene for scene, note in _SCENES.items() if note.kind in kinds), Scene.PLAIN)


def motion_notes(
    registration: Registration,
    usable: Array,
    scene: Scene,
    options: Options,
    has_picture: bool = True,
) -> list[Note]:
    poses, prior, undone = registration.poses[usable], registration.prior, []
    if (angle := np.abs(poses.angles).max()) >= _NOTABLE_ANGLE:
        undone.append((NoteKind.TURNED, f"turns of up to {angle:.{1 + (angle < 1)}f}°"))
    if (growth := np.abs(poses.scales - 1).max()) >= _NOTABLE_GROWTH:
        undone.append((NoteKind.TURNED, f"changes of size of up to {growth:.1%}"))
    if (
        options.register
        and (has_picture or not registration.flows)
        and registration.bend >= NOTABLE_BEND
    ):
        what = "a warp" if prior.holds([Kind.FIELD]) else "a motion of the rows"
        undone.append((NoteKind.WARPED, f"{what} of {registration.bend:.1f} pixels rms"))
    notes = [Note(kind, f"Undid {what}.") for kind, what in undone]
    if scene is not Scene.PLAIN:
        is_left = options.register and options.transform is None and not registration.warps
        mixes = has_picture and scene is Scene.CHANGING
        sentences = [_SCENES[scene], *[_LEFT] * is_left, *[_MIXES] * mixes]
        notes.append(Note(_SCENES[scene].kind, " ".join(sentences)))
    elif registration.flows and options.register:
        notes.append(Note(NoteKind.FLOWING, _FLOWS))
    for switch, needed_by in (("stabilize", ("shift", "rigid", "affine")), ("register", ("warp",))):
        if options.transform in needed_by and not getattr(options, switch):
            sentence = f'transform="{options.transform}" was not tried, as {switch} is off.'
            notes.append(Note(NoteKind.OTHER, sentence))
    return notes
