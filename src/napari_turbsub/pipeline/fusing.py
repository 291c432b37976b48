"""Fusing a run's selected frames: whole, round a planet, or in bands."""

from dataclasses import dataclass, replace

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import grey
from napari_turbsub.fusion.aligning import Align
from napari_turbsub.fusion.cutout import Cutout, joined, sky_mean
from napari_turbsub.fusion.grid import Grid
from napari_turbsub.fusion.interpolation import with_lost_detail
from napari_turbsub.fusion.mean import Mean
from napari_turbsub.fusion.noise import NoiseWeights
from napari_turbsub.fusion.steering import other_frames
from napari_turbsub.fusion.sums import Fused, aligned_mean, finished, fuse
from napari_turbsub.fusion.weighing import Weighing
from napari_turbsub.models.paper import model_for
from napari_turbsub.motion.registration import Registration, all_matched
from napari_turbsub.motion.transform import Transform
from napari_turbsub.progress import Piece, counting

from .selection import Selection


@dataclass(frozen=True)
class Fusion:
    align: Align
    others: Array  # the frames that added coarse detail
    mean: Mean  # in working units


def centred(registration: Registration, centre: Array) -> Registration:
    return registration.seen_from(Transform.posed(registration.poses.size, centre))


def fused(
    frames: Frames,
    selection: Selection,
    centre: Array,
    selected: Array,
    grid: Grid,
    is_lucky: bool = True,
) -> Fusion:
    options, survey, corrections = selection.options, selection.survey, selection.corrections
    repair, brightness, outliers = corrections.repair, survey.brightness, corrections.outliers
    model = model_for(options).in_units(repair.units.scale)
    energy, enough = selection.scores["energy"], corrections.differences.enough
    others = other_frames(options, selection.chosen, selected, energy, frames, enough)
    others = others[:0] if model.cleans else others
    both = np.union1d(selected, others)

    cutout = None
    if corrections.extent and options.register and not (corrections.pattern or model.cleans):
        cutout = Cutout.of(corrections.extent, centre, grid)
    bands = [] if cutout or model.cleans else Cutout.bands(grid, frames.source.channels)
    registration = centred(corrections.registration, centre)
    if bands and registration.matching.estimator:
        guides = brightness.levelled(corrections.clean_guides(frames))
        registration = all_matched(registration, guides, both)
    align = corrections.align(registration.matching, selection.colour_shifts(frames, selected))
    plain = Weighing(float(brightness.gain[both].min()))
    if options.register:
        noise = NoiseWeights.of(frames.take(survey.usable), repair, brightness.take(survey.usable))
        plain = replace(plain, noise=noise)
    every = Fused.of(
        frames, repair, outliers, registration.leads, brightness, both if bands else None
    )

    def weighing_for(own: Align) -> Weighing:
        if not options.register:
            return plain
        weighing = corrections.differences.weighing(own.matching, plain)
        return weighing if is_lucky else replace(weighing, lucky=None)

    def of_part(part: Cutout, some: Fused, is_shown: bool) -> Mean:
        shape = align.matching.shape.moved_to(part.view)
        own = replace(align, matching=replace(align.matching, shape=shape))
        return aligned_mean(some, selected, others, own, weighing_for(own), part.grid, is_shown)

    def of_band(band: Cutout, number: int) -> tuple[Cutout, Mean]:
        progress = counting(frames.progress, Piece.BAND, number, len(bands))
        some = every._replace(frames=replace(every.frames, progress=progress))
        mean = crisp(finished(of_part(band, some, False), model, frames.take(selected)))
        if mean.kept_noise is not None:  # only its grey is ever measured
            mean = replace(mean, kept_noise=grey(mean.kept_noise, repair.guide_channel))
        return band, mean

    def crisp(mean: Mean) -> Mean:
        if not options.register or grid.has_gaps:
            return mean
        return with_lost_detail(mean, registration.poses[selected], registration.warps)

    if bands:
        return Fusion(align, others, joined(map(of_band, bands, range(len(bands))), grid))
    if cutout:
        box, shifts = of_part(cutout, every, True), registration.poses.shifts[both]
        sky = sky_mean(every.take(both), shifts, align, plain, grid)
        mean = finished(cutout.set_into(sky, box), model, frames.take(selected))
    else:
        mean = fuse(every, selected, others, align, weighing_for(align), model, grid)
    return Fusion(align, others, crisp(mean))
