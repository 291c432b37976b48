"""The second half of a run: registering and fusing the chosen frames."""

from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.models.paper import model_for
from napari_turbsub.notes import Note, NoteKind, counted
from napari_turbsub.options import Group
from napari_turbsub.result import Result
from napari_turbsub.stages.clean.repair import Repair
from napari_turbsub.stages.fuse.sums import fuse
from napari_turbsub.stages.fuse.weights import LuckyWeights
from napari_turbsub.stages.motion.flow import Flow
from napari_turbsub.stages.motion.geometry import mean_reference, refined_reference
from napari_turbsub.stages.motion.reference import Reference
from napari_turbsub.stages.motion.rigid import Motion, at_half_size
from napari_turbsub.stages.motion.warping import Align

from .selection import Selection
from .steering import steered_frames, steering_notes


def make_picture(frames: Frames, repair: Repair, selection: Selection) -> Result:
    """Register and fuse the frames that the model, and then the user, chose."""
    options, survey = selection.options, selection.survey
    selected = steered_frames(options, selection.chosen, selection.scores["energy"], frames.indices)
    motion = survey.motion.centred_on(selected)
    align, weights = Align(repair), None
    if options.register:
        reference = reference_for(frames, repair, selection, motion, selected)
        makers = Flow, partial(LuckyWeights, guide_channel=repair.guide_channel)
        flow, weights = in_parallel(lambda make: make(reference), makers)
        align = Align(repair, flow)
    model = model_for(options).in_units(repair.units.scale)
    image = fuse(frames.take(selected), motion.take(selected), align, weights, model)

    notes = [*survey.notes(repair, frames.indices), *selection.model_notes]
    if options.whole_recording:
        sentence = "No calm subset exists, so the whole recording was registered."
        notes.append(Note(NoteKind.WHOLE_RECORDING, sentence))
    notes += steering_notes(options, selection.chosen, selected)
    if options.register:
        sentence = f"Registered and fused {counted(len(selected), 'frame')}."
        notes.append(Note(NoteKind.FUSED, sentence))
    return Result(
        image=frames.source.as_frame(image),
        selected=selected,
        scores=selection.scores | survey.scores(repair),
        energy=selection.energy,
        model=model.name,
        parameters=options.parameters(without=(Group.AXES, Group.PART)),
        notes=tuple(notes),
        spoiled=survey.spoiled,
    )


def reference_for(
    frames: Frames, repair: Repair, selection: Selection, motion: Motion, selected: Array
) -> Reference:
    half_size = at_half_size(repair.guides(frames), motion)
    if not selection.options.whole_recording:
        return mean_reference(half_size.take(selected), motion.shift[selected])
    usable = selection.survey.usable
    usable = usable[~np.isin(frames.indices[usable], selection.options.exclude)]
    usable = np.union1d(usable, selected)
    return refined_reference(half_size.take(usable), motion.shift[usable])
