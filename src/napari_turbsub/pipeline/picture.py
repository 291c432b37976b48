"""The second half of a run: registering and fusing the chosen frames."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.models.paper import model_for
from napari_turbsub.notes import Note, NoteKind, counted
from napari_turbsub.options import Group
from napari_turbsub.result import Result
from napari_turbsub.stages.fuse.sums import fuse
from napari_turbsub.stages.fuse.weights import LuckyWeights
from napari_turbsub.stages.motion.flow import Flow
from napari_turbsub.stages.motion.geometry import mean_reference, refined_reference
from napari_turbsub.stages.motion.reference import Reference
from napari_turbsub.stages.motion.rigid import Motion, at_half_size
from napari_turbsub.stages.motion.stiff_flow import StiffFlow
from napari_turbsub.stages.motion.warping import Align

from .differences import Warp
from .evidence import Yardstick, is_worse, no_gain_notes
from .selection import Selection
from .steering import steered_frames, steering_notes

_MUCH_HIDDEN = 0.005  # of all the frames' pixels


def make_picture(frames: Frames, selection: Selection) -> Result:
    """Register and fuse the frames that the model, and then the user, chose."""
    options, survey, corrections = selection.options, selection.survey, selection.corrections
    repair, changes = corrections.repair, corrections.changes
    selected = steered_frames(options, selection.chosen, selection.scores["energy"], frames.indices)
    motion = survey.motion.centred_on(selected)
    align = plain_align = Align(repair, corrections.pattern)
    lucky_weights = None
    if options.register and (
        corrections.differences.warp is not Warp.NONE or corrections.differences.sharpness_varies
    ):
        reference = reference_for(frames, selection, motion, selected)
        align = registering(selection, reference)
        if not corrections.frames_are_alike:
            lucky_weights = LuckyWeights(reference, repair.guide_channel, changes.activity)
    model = model_for(options).in_units(repair.units.scale)
    kept, kept_motion = frames.take(selected), motion.take(selected)
    fused = partial(fuse, kept, kept_motion, changes.hidden[selected], model=model)
    yardstick = Yardstick.of(frames, corrections, motion.shift[survey.usable])
    mean = fused(align, lucky_weights)
    evidence = yardstick.evidence(mean)
    if (align.flow or lucky_weights) and is_worse(evidence):
        # The trial saw a few frames and one part of the view. The whole picture has the last word.
        plain_mean = fused(plain_align, None)
        plain_evidence = yardstick.evidence(plain_mean)
        if plain_evidence["resolution"] <= evidence["resolution"]:
            mean, evidence, align, lucky_weights = plain_mean, plain_evidence, plain_align, None
    image = mean.image
    if corrections.pattern:
        image = corrections.pattern.smear_added(image, motion.shift[survey.usable])
    limits = kept.then(repair.pixels).then(align.limits, kept_motion.gain, kept_motion.offset)
    image = align.finished(image, limits.collect("Fusing"))

    notes = _notes(selection, frames.indices, selected, align, lucky_weights is not None)
    if not _hides_much(changes.hidden[survey.usable]):  # or its ghosts pass for the mean's detail
        left_out = set(survey.spoiled.values()) - {"repeated"}
        notes += no_gain_notes(
            evidence, mended=bool(len(repair.hot) or repair.scan_offset or left_out)
        )
    return Result(
        image=frames.source.as_frame(image),
        selected=selected,
        scores=selection.scores | survey.scores(repair.units.scale),
        energy=selection.energy,
        model=model.name,
        parameters=options.parameters(without=(Group.AXES, Group.PART)),
        notes=tuple(notes),
        spoiled=survey.spoiled,
        evidence=evidence,
    )


def _notes(
    selection: Selection, numbers: Array, selected: Array, align: Align, favoured: bool
) -> list[str]:
    options, corrections = selection.options, selection.corrections
    notes = [*selection.survey.notes(numbers), *corrections.notes, *selection.notes]
    notes += steering_notes(options, selection.chosen, selected)
    if count := sum(mask is not None for mask in corrections.changes.hidden[selected]):
        sentence = f"Left out patches of {counted(count, 'frame')}, where something hid the scene."
        notes.append(Note(NoteKind.PASSING, sentence))
    if options.register:
        frames = counted(len(selected), "frame")
        done = (
            f"Registered and fused {frames}."
            if align.flow
            else f"Fused {frames}, with no warp undone."
        )
        notes.append(Note(NoteKind.FUSED, done if favoured else f"{done} All count alike."))
    return notes


def _hides_much(hidden: Array) -> bool:
    return sum(mask.share for mask in hidden if mask is not None) > _MUCH_HIDDEN * len(hidden)


def registering(selection: Selection, reference: Reference) -> Align:
    corrections = selection.corrections
    align = Align(corrections.repair, corrections.pattern, corrections.interference)
    if corrections.differences.warp is Warp.NONE:
        return replace(align, crisp=corrections.differences.sharpness_varies)
    finder = Flow if corrections.differences.warp is Warp.TURBULENT else StiffFlow
    return replace(align, flow=finder(reference))


def reference_for(
    frames: Frames, selection: Selection, motion: Motion, selected: Array
) -> Reference:
    corrections, options = selection.corrections, selection.options
    half_size, hidden = at_half_size(corrections.guides(frames), motion), corrections.changes.hidden
    if options.whole_recording is False or corrections.differences.warp is Warp.NONE:
        return mean_reference(half_size.take(selected), motion.shift[selected], hidden[selected])
    # The geometry needs all of these, however few the user keeps.
    basis = selection.survey.usable
    basis = np.union1d(basis[~np.isin(frames.indices[basis], options.exclude)], selected)
    return refined_reference(half_size.take(basis), motion.shift[basis], hidden[basis])
