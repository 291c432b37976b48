"""The stages in order, for one run of frames: screen, stabilise, select, register, fuse."""

from dataclasses import replace
from functools import partial

import numpy as np

from .frames import Array, Frames, in_parallel
from .plan import Plan, Scored
from .result import Result
from .stages import register
from .stages.align import Align
from .stages.flow import Flow
from .stages.fuse import Luck, fuse
from .stages.reference import Reference
from .stages.repair import Repair
from .stages.stabilize import Motion, levelled, steadied
from .stages.survey import Survey, counted


def score(frames: Frames, repair: Repair, plan: Plan) -> Scored:
    """Screen, stabilise and select: every pass that looks at all the frames."""
    survey = Survey.of(frames, repair, plan.stabilize)
    guides, motion = repair.guides(frames).take(survey.sound), survey.motion.take(survey.sound)
    fit = plan.model.in_units(repair.units.scale).fit(steadied(guides, motion, survey.subject))
    whole = plan.whole_recording if plan.register else False
    if whole is None:
        halves = register.halved(levelled(guides, motion), motion.shift)
        whole = register.lacks_calm_subset(halves, fit.subset, fit.scores["fidelity"])
    chosen = fit.best(max(fit.model.capacity(guides), 2)) if whole else fit.subset
    plan = replace(plan, model=replace(fit.model, data_range=plan.model.data_range))
    return Scored.of(replace(plan, whole_recording=whole), survey, fit, chosen)


def picture(frames: Frames, repair: Repair, scored: Scored) -> Result:
    """Register and fuse the frames that the model, and then the user, chose."""
    plan, survey = scored.plan, scored.survey
    selected = plan.steering.apply(scored.chosen, scored.scores["energy"], frames.indices)
    motion = survey.motion.centred_on(selected)
    align, luck = Align(repair), None
    if plan.register:
        reference = reference_for(frames, repair, scored, motion, selected)
        makers = Flow, partial(Luck, guide_channel=repair.guide_channel)
        flow, luck = in_parallel(lambda make: make(reference), makers)
        align = Align(repair, flow)
    model = plan.model.in_units(repair.units.scale)
    image = fuse(frames.take(selected), motion.take(selected), align, luck, model)

    notes = [*survey.notes(repair, frames.indices), *scored.model_notes]
    if plan.whole_recording:
        notes.append("No calm subset exists, so the whole recording was registered.")
    notes += plan.steering.notes(scored.chosen, selected)
    if plan.register:
        notes.append(f"Registered and fused {counted(len(selected), 'frame')}.")
    return Result(
        image=frames.source.as_frame(image),
        selected=selected,
        scores=scored.scores | survey.scores(repair),
        energy=scored.energy,
        model=model.name,
        parameters=plan.parameters,
        notes=tuple(notes),
        spoiled=survey.spoiled,
    )


def reference_for(
    frames: Frames, repair: Repair, scored: Scored, motion: Motion, selected: Array
) -> Reference:
    halves = register.halved(levelled(repair.guides(frames), motion), motion.shift)
    if not scored.plan.whole_recording:
        return register.calm_reference(halves.take(selected), motion.shift[selected])
    sound = scored.survey.sound
    sound = sound[~np.isin(frames.indices[sound], scored.plan.steering.exclude)]
    sound = np.union1d(sound, selected)
    return register.restless_reference(halves.take(sound), motion.shift[sound])
