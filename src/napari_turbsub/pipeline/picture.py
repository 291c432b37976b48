"""The second half of a run: registering and fusing the chosen frames."""

from dataclasses import dataclass, replace

import numpy as np

from napari_turbsub.finishing.blurring import blur_of
from napari_turbsub.finishing.colours import colour_notes
from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import translated
from napari_turbsub.fusion.aligning import Align
from napari_turbsub.fusion.cutout import Cutout, sky_mean
from napari_turbsub.fusion.evidence import Baseline, is_worse, no_gain_notes
from napari_turbsub.fusion.grid import Grid
from napari_turbsub.fusion.limits import within_limits
from napari_turbsub.fusion.steering import steered_frames, steering_notes
from napari_turbsub.fusion.sums import Kept, Mean, aligned_mean, finished, fuse
from napari_turbsub.fusion.weights import LuckyWeights
from napari_turbsub.models.paper import model_for
from napari_turbsub.motion.record import Motion
from napari_turbsub.motion.registration import Registration
from napari_turbsub.motion.transforms import motion_notes
from napari_turbsub.notes import Note, NoteKind, counted
from napari_turbsub.options import Group
from napari_turbsub.result import Result, with_detail_curves, with_place
from napari_turbsub.screening.spoiled import Reason

from .selection import Selection

_CALM_JITTER = 1  # pixels rms
_CALM_OFFSET = 1.5  # pixels from the median place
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
    centre = _centre(selection, selected)
    poses = _moved(corrections.registration, centre).poses
    # The colours of other mosaics are mixed from several of the sensor's pixels.
    is_rgb_mosaic = mosaic is not None and set(mosaic) == set("RGB") and options.register
    grid = Grid(
        frames.source.size, options.upscale, mosaic if is_rgb_mosaic else None, len(selected)
    )
    fusion = _best_fusion(frames, selection, centre, selected, grid)
    image = fusion.mean.image
    if corrections.pattern:
        image = corrections.pattern.smear_added(image, poses.shifts[survey.usable], grid.enlarged)
    brightness = survey.brightness
    image = within_limits(image, frames.take(selected), brightness.take(selected), fusion.align)
    if survey.place is not None:  # by whole pixels, so nothing is interpolated twice
        image = translated(image, np.round(survey.place * options.upscale))
    guides = brightness.levelled(corrections.guides(frames)).take(selected)
    blur = blur_of(
        None if corrections.frames_are_alike else guides,
        poses.shifts[selected],
        fusion.mean,
        repair.guide_channel,
        grid,
    )
    turns = {"angle": poses.angles, "scale": poses.scales}
    result = Result(
        image=frames.source.as_frame(image),
        selected=selected,
        scores=_in_order(selection.scores | survey.scores(repair.units.scale) | turns),
        energy=selection.energy,
        model=options.model,
        parameters=options.parameters(without=(Group.AXES, Group.PART)),
        notes=_notes(selection, frames.indices, selected, fusion),
        spoiled={at: why.value for at, why in survey.spoiled.items()},
        evidence=fusion.evidence,
        blur=blur.as_mapping(),
    )
    return with_place(with_detail_curves(result, fusion.detail_curves), survey.place)


def _in_order(scores: dict[str, Array]) -> dict[str, Array]:
    """So that the older scores keep their columns in a CSV file."""
    return dict(
        sorted(scores.items(), key=lambda named: named[0] in ("brightness", "angle", "scale"))
    )


def frames_at_each_pixel(frames: Frames, selection: Selection, selected: Array) -> Array:
    """How many equal frames would leave as little noise as the picture has there."""
    grid, centre = Grid(frames.source.size), _centre(selection, selected)
    count = _best_fusion(frames, selection, centre, selected, grid).mean.frame_count
    place = selection.survey.place
    count = np.broadcast_to(count, grid.size).astype(np.float32)
    return count if place is None else translated(count, place)


def registration_onto_picture(selection: Selection, selected: Array) -> Registration:
    """The frames' motion, counted from where the picture of the `selected` ones lies."""
    place = selection.survey.place
    centre = _centre(selection, selected) if place is None else place
    return _moved(selection.corrections.registration, centre)


def _centre(selection: Selection, selected: Array) -> Array:
    """Where calm frames agree that the picture is, or else where the selected ones cover it.

    One of several pictures must not depend on that choice.
    """
    if selection.survey.place is not None:
        return np.zeros(2)
    shift = selection.survey.shift[selected]
    low, high = np.percentile(shift, [20, 80], axis=0)
    calm = (shift.std(axis=0) < _CALM_JITTER) & (np.abs(shift.mean(axis=0)) < _CALM_OFFSET)
    return -np.where(calm, shift.mean(axis=0), np.clip(0, np.floor(low), np.ceil(high)))


def _moved(registration: Registration, centre: Array) -> Registration:
    return registration.seen_from(Motion.posed(registration.poses.size, centre))


def _best_fusion(
    frames: Frames, selection: Selection, centre: Array, selected: Array, grid: Grid
) -> _Fusion:
    options, corrections = selection.options, selection.corrections
    model = model_for(options).in_units(corrections.repair.units.scale)
    registration = _moved(corrections.registration, centre)
    shifts = registration.poses.shifts
    baseline = Baseline.of(
        frames, corrections.repair, shifts[selection.survey.usable], registration.shimmer, grid
    )
    colours = selection.colour_shifts(frames, selected)
    align = corrections.align(registration.matching, colours)
    brightness = selection.survey.brightness.take(selected)
    kept = Kept(frames.take(selected), registration.leads[selected], brightness)

    cutout = None
    if corrections.extent and options.register and not (corrections.pattern or model.cleans):
        cutout = Cutout.of(corrections.extent, centre, grid)
    inner = align
    if cutout:
        shape = align.matching.shape.moved_to(cutout.view)
        inner = replace(align, matching=replace(align.matching, shape=shape))

    def fused(lucky_weights: LuckyWeights | None) -> _Fusion:
        if cutout:
            box = aligned_mean(kept, inner, lucky_weights, cutout.grid)
            sky = sky_mean(kept, shifts[selected], align, grid)
            mean = finished(cutout.set_into(sky, box), model, kept.frames)
        else:
            mean = fuse(kept, align, lucky_weights, model, grid)
        return _Fusion(align, lucky_weights, mean, *baseline.evidence(mean))

    fusion = fused(corrections.lucky_weights(inner.matching) if corrections.luck else None)
    if fusion.lucky_weights is None or not is_worse(fusion.evidence):
        return fusion
    # The luck was measured on a few frames. The whole picture has the last word.
    return min(fused(None), fusion, key=lambda one: one.evidence["resolution"])


def _notes(
    selection: Selection, numbers: Array, selected: Array, fusion: _Fusion
) -> tuple[str, ...]:
    options, survey, corrections = selection.options, selection.survey, selection.corrections
    repair, hidden = corrections.repair, corrections.changes.hidden
    notes: list[str] = [
        *survey.notes(numbers),
        *motion_notes(corrections.registration, survey.usable, options),
    ]
    notes += [*corrections.notes, *selection.notes]
    notes += steering_notes(options, selection.chosen, selected)
    notes += colour_notes(fusion.align.colour_shifts, options.align_colors)
    if count := sum(mask is not None for mask in hidden[selected]):
        sentence = f"Left out patches of {counted(count, 'frame')}, where something hid the scene."
        notes.append(Note(NoteKind.PASSING, sentence))
    if options.register:
        frames = counted(len(selected), "frame")
        sentence = f"Registered and fused {frames}."
        if not corrections.registration.warps:
            sentence = f"Fused {frames}, with no warp undone."
        if fusion.lucky_weights is None:
            sentence += " All count alike."
        notes.append(Note(NoteKind.FUSED, sentence))
    if not _hides_much(hidden[survey.usable]):  # or its ghosts would pass for the mean's detail
        left_out = set(survey.spoiled.values()) - {Reason.REPEATED}
        mended = bool(len(repair.hot) or repair.scan_offset or left_out)
        mended |= fusion.align.colour_shifts is not None
        notes += no_gain_notes(fusion.evidence, mended)
    return tuple(notes)


def _hides_much(hidden: Array) -> bool:
    return sum(mask.share for mask in hidden if mask is not None) > _MUCH_HIDDEN * len(hidden)
