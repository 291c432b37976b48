"""The second half of a run: registering and fusing the chosen frames."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_turbsub.finishing.colours import colour_notes
from napari_turbsub.finishing.measuring import ENOUGH_FRAMES, Witnesses, blur_of
from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import translated
from napari_turbsub.fusion.evidence import Baseline, is_worse, no_gain_notes
from napari_turbsub.fusion.grid import Grid
from napari_turbsub.fusion.labels import with_label, without_label
from napari_turbsub.fusion.limits import within_limits
from napari_turbsub.fusion.mean import Mean
from napari_turbsub.fusion.notes import counts_alike, fused_notes
from napari_turbsub.fusion.steering import steered_frames, steering_notes
from napari_turbsub.motion.freedom import motion_notes
from napari_turbsub.motion.matching import Matching
from napari_turbsub.motion.planes import PlaneMotion
from napari_turbsub.motion.poses import calm_centre
from napari_turbsub.motion.registration import Registration
from napari_turbsub.options import Group
from napari_turbsub.result import Basis, Result, with_basis, with_detail_curves, with_place
from napari_turbsub.screening.spoiled import Reason

from .fusing import Fusion, centred, fused
from .recording_motion import plane_motion, pose_scores
from .selection import Selection


class _Judged(NamedTuple):
    fusion: Fusion
    scene: Mean  # without any label
    evidence: dict[str, float]
    curves: dict[str, list[float]]


def make_picture(
    frames: Frames, selection: Selection, mosaic: str | None
) -> tuple[Result, PlaneMotion]:
    """Register and fuse the frames that the model, and then the user, chose.

    `mosaic` is the Bayer pattern of frames that were demosaiced.
    """
    options, survey, corrections = selection.options, selection.survey, selection.corrections
    repair, brightness = corrections.repair, survey.brightness
    selected = steered_frames(options, selection.chosen, selection.scores["energy"], frames.indices)
    centre = _centre(selection, selected)
    registration = centred(corrections.registration, centre)
    shifts = registration.poses.shifts
    # The colours of other mosaics are mixed from several of the sensor's pixels.
    is_rgb_mosaic = mosaic is not None and set(mosaic) == set("RGB") and options.register
    grid = Grid(
        frames.source.size, options.upscale, mosaic if is_rgb_mosaic else None, len(selected)
    )
    baseline = Baseline.of(frames, repair, shifts[survey.usable], registration.shimmer, grid)

    def judged(baseline: Baseline, is_lucky: bool) -> _Judged:
        fusion = fused(frames, selection, centre, selected, grid, is_lucky)
        scene = without_label(fusion.mean, repair.overlay, grid)
        return _Judged(fusion, scene, *baseline.evidence(scene))

    best = judged(baseline, is_lucky=True)
    if options.register and corrections.differences.luck and is_worse(best.evidence):
        # The luck was measured on a few frames. The whole picture has the last word.
        best = min(
            judged(baseline, is_lucky=False), best, key=lambda one: one.evidence["resolution"]
        )
    fusion, scene, evidence, curves = best
    del baseline  # of large frames, it takes much memory
    witnesses = _witnesses(frames, selection, selected, fusion.others, shifts)
    blur = blur_of(witnesses, scene, repair.guide_channel, grid)

    image = fusion.mean.image
    if corrections.pattern:
        image = corrections.pattern.smear_added(image, shifts[survey.usable], grid.enlarged)
    image = with_label(image, frames.take(selected), repair, grid)
    image = within_limits(image, frames.take(selected), brightness.take(selected), fusion.align)
    if survey.place is not None:  # by whole pixels, so nothing is interpolated twice
        image = translated(image, np.round(survey.place * options.upscale))
    onto_picture = registration_onto_picture(selection, selected)
    if options.window:  # no movie is made of a window, so its warp need not be kept
        onto_picture = replace(onto_picture, matching=Matching.none(frames.source.size))
    plane = plane_motion(frames, corrections, onto_picture, selected)
    result = Result(
        image=frames.source.as_frame(image),
        selected=selected,
        scores=_in_order(
            selection.scores | survey.scores(repair.units.scale) | pose_scores(plane.poses)
        ),
        energy=selection.energy,
        model=options.model,
        parameters=options.parameters(without=(Group.AXES, Group.PART)),
        notes=_notes(selection, frames.indices, selected, fusion, evidence),
        spoiled={at: why.value for at, why in survey.spoiled.items()},
        evidence=evidence,
        blur=blur.as_mapping(),
    )
    basis = Basis(survey.shared_shift, corrections.scene_moves, fusion.align.colour_shifts)
    return with_basis(with_place(with_detail_curves(result, curves), survey.place), basis), plane


def _witnesses(
    frames: Frames, selection: Selection, selected: Array, others: Array, shifts: Array
) -> Witnesses | None:
    corrections = selection.corrections
    if corrections.interference:  # flickering stripes would pass for the speckle of seeing
        return None
    next_best = others[np.argsort(selection.scores["energy"][others])]
    seen = np.union1d(selected, next_best[: max(ENOUGH_FRAMES - len(selected), 0)])
    guides = selection.survey.brightness.levelled(corrections.clean_guides(frames)).take(seen)
    warp, luck = corrections.measured.shimmer, corrections.differences.luck
    return Witnesses(guides, shifts[seen], float(warp), float(luck), len(selected))


def _in_order(scores: dict[str, Array]) -> dict[str, Array]:
    """So that the older scores keep their columns in a CSV file."""
    return dict(
        sorted(scores.items(), key=lambda named: named[0] in ("brightness", "angle", "scale"))
    )


def frames_at_each_pixel(frames: Frames, selection: Selection, selected: Array) -> Array:
    """How many equal frames would leave as little noise as the `selected` ones do there."""
    grid, centre = Grid(frames.source.size), _centre(selection, selected)
    count = fused(frames, selection, centre, selected, grid).mean.frame_count
    place = selection.survey.place
    count = np.broadcast_to(count, grid.size).astype(np.float32)
    return count if place is None else translated(count, place)


def registration_onto_picture(selection: Selection, selected: Array) -> Registration:
    """The frames' motion, counted from where the picture of the `selected` ones lies."""
    place = selection.survey.place
    centre = _centre(selection, selected) if place is None else place
    return centred(selection.corrections.registration, centre)


def _centre(selection: Selection, selected: Array) -> Array:
    """One of several pictures must not depend on the choice of frames."""
    survey = selection.survey
    return calm_centre(survey.shift[selected]) if survey.place is None else np.zeros(2)


def _notes(
    selection: Selection,
    numbers: Array,
    selected: Array,
    fusion: Fusion,
    evidence: dict[str, float],
) -> tuple[str, ...]:
    options, survey, corrections = selection.options, selection.survey, selection.corrections
    repair, changes, colours = corrections.repair, corrections.changes, fusion.align.colour_shifts
    passing = changes.notes(selected)
    notes: list[str] = [
        *survey.notes(numbers),
        *motion_notes(corrections.registration, survey.usable, survey.scene, options),
        *corrections.notes,
        *selection.notes,
        *steering_notes(options, selection.chosen, selected),
        *colour_notes(colours, options.align_colors),
        *passing,
    ]
    if options.register:
        is_even = not (passing or corrections.differences.luck)
        is_even &= counts_alike(fusion.mean.frame_count, len(selected))
        notes += fused_notes(
            len(selected), len(fusion.others), corrections.registration.warps, is_even
        )
    if not changes.hides_much(survey.usable):  # or its ghosts would pass for the mean's detail
        left_out = set(survey.spoiled.values()) - {Reason.REPEATED}
        mended = bool(len(repair.hot) or repair.scan_offset or left_out) or colours is not None
        notes += no_gain_notes(evidence, mended)
    return tuple(notes)
