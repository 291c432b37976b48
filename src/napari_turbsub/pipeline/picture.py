"""The second half of a run: registering and fusing the chosen frames."""

from dataclasses import dataclass, replace

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import translated
from napari_turbsub.models.paper import model_for
from napari_turbsub.notes import Note, NoteKind, counted
from napari_turbsub.options import Group
from napari_turbsub.result import Result
from napari_turbsub.stages.fuse.grid import Grid
from napari_turbsub.stages.fuse.limits import within_limits
from napari_turbsub.stages.fuse.sums import Kept, Mean, aligned_mean, finished, fuse
from napari_turbsub.stages.fuse.weights import LuckyWeights
from napari_turbsub.stages.motion.flow import Flow, finest_search
from napari_turbsub.stages.motion.geometry import (
    mean_reference,
    refined_reference,
    without_needless_search,
)
from napari_turbsub.stages.motion.reference import Reference, Search
from napari_turbsub.stages.motion.rigid import Motion, at_half_size
from napari_turbsub.stages.motion.stiff_flow import StiffFlow
from napari_turbsub.stages.motion.warping import Align

from .blurring import blur_of
from .colours import colour_notes, colour_shifts
from .cutout import Cutout, sky_mean
from .differences import Warp
from .evidence import Yardstick, is_worse, no_gain_notes
from .selection import Selection
from .steering import steered_frames, steering_notes
from .survey import Survey

_MUCH_HIDDEN = 0.005  # of all the frames' pixels


@dataclass(frozen=True)
class _Fusion:
    """One way of fusing the selected frames, and what came of it."""

    align: Align
    lucky_weights: LuckyWeights | None
    mean: Mean  # in working units
    evidence: dict[str, float]
    detail_curves: dict[str, list[float]]


def make_picture(frames: Frames, selection: Selection, mosaic: str | None) -> Result:
    """Register and fuse the frames that the model, and then the user, chose.

    `mosaic` is the Bayer pattern of frames that were demosaiced.
    """
    options, survey, corrections = selection.options, selection.survey, selection.corrections
    repair = corrections.repair
    selected = steered_frames(options, selection.chosen, selection.scores["energy"], frames.indices)
    motion = _motion_for_fusing(survey, selected)
    # The colours of other mosaics are mixed from several of the sensor's pixels.
    is_rgb_mosaic = mosaic is not None and set(mosaic) == set("RGB") and options.register
    grid = Grid(
        frames.source.size, options.upscale, mosaic if is_rgb_mosaic else None, len(selected)
    )
    fusion = _best_fusion(frames, selection, motion, selected, grid)
    image = fusion.mean.image
    if corrections.pattern:
        image = corrections.pattern.smear_added(image, motion.shift[survey.usable], grid.enlarged)
    image = within_limits(image, frames.take(selected), motion.take(selected), fusion.align)
    if survey.place is not None:  # by whole pixels, so nothing is interpolated twice
        image = translated(image, np.round(survey.place * options.upscale))
    return Result(
        image=frames.source.as_frame(image),
        selected=selected,
        scores=_brightness_last(selection.scores | survey.scores(repair.units.scale)),
        energy=selection.energy,
        model=options.model,
        parameters=options.parameters(without=(Group.AXES, Group.PART)),
        notes=_notes(selection, frames.indices, selected, fusion),
        spoiled=survey.spoiled,
        evidence=fusion.evidence,
        blur=blur_of(frames, corrections, motion, selected, fusion.mean, grid).as_mapping(),
        _detail_curves=fusion.detail_curves,
        _place=None if survey.place is None else tuple(survey.place.tolist()),
    )


def _brightness_last(scores: dict[str, Array]) -> dict[str, Array]:
    """So that the older scores keep their columns in a CSV file."""
    return dict(sorted(scores.items(), key=lambda named: named[0] == "brightness"))


def frames_at_each_pixel(frames: Frames, selection: Selection, selected: Array) -> Array:
    """How many equal frames would leave as little noise as the picture has there."""
    grid, motion = Grid(frames.source.size), _motion_for_fusing(selection.survey, selected)
    count = _best_fusion(frames, selection, motion, selected, grid).mean.frame_count
    place = selection.survey.place
    count = np.broadcast_to(count, grid.size).astype(np.float32)
    return count if place is None else translated(count, place)


def motion_onto_picture(frames: Frames, selection: Selection, selected: Array) -> Motion:
    """The frames' motion, counted from where the picture of the `selected` ones lies."""
    survey = selection.survey
    if survey.place is None:
        return _motion_for_fusing(survey, selected)
    return replace(survey.motion, shift=survey.shared_shift)


def _motion_for_fusing(survey: Survey, selected: Array) -> Motion:
    """A lone picture lies where its frames do. One of several must not depend on that choice."""
    return survey.motion.centred_on(selected) if survey.place is None else survey.motion


def _best_fusion(
    frames: Frames, selection: Selection, motion: Motion, selected: Array, grid: Grid
) -> _Fusion:
    options, corrections = selection.options, selection.corrections
    differences, kept = corrections.differences, _kept(frames, selection, motion, selected)
    model = model_for(options).in_units(corrections.repair.units.scale)
    yardstick = Yardstick.of(frames, corrections, motion.shift[selection.survey.usable], grid)
    colours = colour_shifts(frames, selection, selected)
    plain = Align(corrections.repair, corrections.pattern, colour_shifts=colours)

    def unregistered() -> _Fusion:
        mean = fuse(kept, plain, None, model, grid)
        return _Fusion(plain, None, mean, *yardstick.evidence(mean))

    if not options.register or (differences.warp is Warp.NONE and not differences.sharpness_varies):
        return unregistered()
    if cutout := Cutout.of(frames, selection, motion, grid):
        boxed = cutout.frames, cutout.selection, cutout.motion, selected
        align, lucky_weights = _steps(*boxed, colours)
        box = aligned_mean(_kept(*boxed), align, lucky_weights, cutout.grid)
        mean = finished(cutout.set_into(sky_mean(kept, plain, grid), box), model, kept.frames)
        align = replace(plain, flow=align.flow)
    else:
        align, lucky_weights = _steps(frames, selection, motion, selected, colours)
        mean = fuse(kept, align, lucky_weights, model, grid)
    fusion = _Fusion(align, lucky_weights, mean, *yardstick.evidence(mean))
    if not is_worse(fusion.evidence):
        return fusion
    # The trial saw a few frames and one part of the view. The whole picture has the last word.
    return min(unregistered(), fusion, key=lambda one: one.evidence["resolution"])


def _kept(frames: Frames, selection: Selection, motion: Motion, selected: Array) -> Kept:
    hidden = selection.corrections.changes.hidden
    return Kept(frames.take(selected), motion.take(selected), hidden[selected])


def _steps(
    frames: Frames, selection: Selection, motion: Motion, selected: Array, colours: Array | None
) -> tuple[Align, LuckyWeights | None]:
    """How each frame is to be registered, and weighed."""
    corrections = selection.corrections
    reference = reference_for(frames, selection, motion, selected)
    align = replace(registering(selection, reference), colour_shifts=colours)
    if corrections.frames_are_alike:
        return align, None
    guide_channel, activity = corrections.repair.guide_channel, corrections.changes.activity
    return align, LuckyWeights(reference, guide_channel, activity)


def _notes(
    selection: Selection, numbers: Array, selected: Array, fusion: _Fusion
) -> tuple[str, ...]:
    options, survey, corrections = selection.options, selection.survey, selection.corrections
    repair, hidden = corrections.repair, corrections.changes.hidden
    notes = [*survey.notes(numbers), *corrections.notes, *selection.notes]
    notes += steering_notes(options, selection.chosen, selected)
    notes += colour_notes(fusion.align.colour_shifts, options.align_colors)
    if count := sum(mask is not None for mask in hidden[selected]):
        sentence = f"Left out patches of {counted(count, 'frame')}, where something hid the scene."
        notes.append(Note(NoteKind.PASSING, sentence))
    if options.register:
        frames = counted(len(selected), "frame")
        sentence = f"Registered and fused {frames}."
        if fusion.align.flow is None:
            sentence = f"Fused {frames}, with no warp undone."
        if fusion.lucky_weights is None:
            sentence += " All count alike."
        notes.append(Note(NoteKind.FUSED, sentence))
    if not _hides_much(hidden[survey.usable]):  # or its ghosts would pass for the mean's detail
        left_out = set(survey.spoiled.values()) - {"repeated"}
        mended = bool(len(repair.hot) or repair.scan_offset or left_out)
        mended |= fusion.align.colour_shifts is not None
        notes += no_gain_notes(fusion.evidence, mended)
    return tuple(notes)


def _hides_much(hidden: Array) -> bool:
    return sum(mask.share for mask in hidden if mask is not None) > _MUCH_HIDDEN * len(hidden)


def registering(selection: Selection, reference: Reference) -> Align:
    corrections = selection.corrections
    align = Align(corrections.repair, corrections.pattern, corrections.interference)
    if corrections.differences.warp is Warp.NONE:
        return replace(align, crisp=corrections.differences.sharpness_varies)
    if corrections.differences.warp is Warp.GENTLE:
        return replace(align, flow=StiffFlow(reference, corrections.differences.stiff_window))
    return replace(align, flow=Flow(reference))


def reference_for(
    frames: Frames, selection: Selection, motion: Motion, selected: Array
) -> Reference:
    corrections, options = selection.corrections, selection.options
    half_size, hidden = at_half_size(corrections.guides(frames), motion), corrections.changes.hidden
    # By the whole frame's size, even for a cutout: where pixels are many, the detail is coarse.
    finest = finest_search(tuple(-(-side // 2) for side in frames.source.size))
    if options.whole_recording is False or corrections.differences.warp is Warp.NONE:
        calm = half_size.take(selected)
        reference = mean_reference(calm, motion.shift[selected], hidden[selected])
        reference = replace(reference, search=finest if finest is Search.FINE else Search.QUICK)
        is_supple = corrections.differences.warp is Warp.TURBULENT
        return without_needless_search(calm, reference) if is_supple else reference
    # The geometry needs all of these, however few the user keeps.
    basis = selection.survey.usable
    basis = np.union1d(basis[~np.isin(frames.indices[basis], options.exclude)], selected)
    return refined_reference(half_size.take(basis), motion.shift[basis], hidden[basis], finest)
