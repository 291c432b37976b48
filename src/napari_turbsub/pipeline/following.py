"""Deciding, by trials on a sample of the frames, which motion within them the movie undoes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.frames.filters import halve, translated
from napari_turbsub.stages.motion.flow import Flow, warp
from napari_turbsub.stages.motion.follower import CALM_PACE, Follower
from napari_turbsub.stages.motion.jolts import Jolts
from napari_turbsub.stages.motion.landmarks import Landmarks, band_of, whole_flow
from napari_turbsub.stages.motion.reference import Reference, summands
from napari_turbsub.stages.motion.rigid import Motion, levelled
from napari_turbsub.stages.motion.rows import sides_motion
from napari_turbsub.stages.motion.smooth_warp import BLOCK, Bending
from napari_turbsub.stages.motion.trial import Estimate
from napari_turbsub.stages.motion.warp_probe import most_detailed

from .differences import Warp
from .selection import Selection

_STAGE = "Measuring the warp"
_ROW_SAMPLE, _WARP_SAMPLE, _REFERENCE_SAMPLE = 16, 32, 96
_MISFIT_SAMPLE = 12
_SUPPLE_LEAD, _SUPPLE_LEAD_IF_LIVELY = 1.2, 2.5  # times less misfit; under water it has 4 or more
_SURE = 3  # standard errors
_SMALLEST_SCAN = 48  # pixels on a side; each half of a row must hold some detail
_AGREEMENT, _AGREEMENT_IF_TURBULENT = 0.3, 0.6  # the correlation of the two sides' motion
_REFERENCE_PASSES = 2
_WIDTHS, _SIZES = (64, 18, 8), (0.1, 0.2, 0.4, 0.8, 1.6)  # pixels at half size
_USUAL_BENDING = Bending(20, 0.3)  # for a warp that the run found, in too few blocks to judge it
_TURBULENCE = Bending(7, 0.5)  # too fine and too strong for one place to foretell another
_JUDGED_BLOCKS = (36, 36)
_LIKENESS_DROP, _LIKENESS_SPREADS = 0.15, 5  # a share, and median deviations; a jolt exceeds both


def follower_for(
    frames: Frames, selection: Selection, motion: Motion, reference: Reference
) -> Follower:
    usable, corrections = selection.survey.usable, selection.corrections
    guides = levelled(corrections.guides(frames), motion).take(usable)
    sampler, plain = _Sampler(guides, motion.shift[usable]), _plain(reference)
    kind, stabilize = corrections.differences.warp, selection.options.stabilize
    if kind is Warp.NONE and not stabilize:
        return plain  # the user has asked that the shifts stay, and a warp would follow them
    follows_rows = stabilize and min(frames.source.size) >= _SMALLEST_SCAN
    careful = _careful(sampler, plain, kind, follows_rows)
    if kind is not Warp.TURBULENT:
        return careful
    # The supple flow would squeeze a cell that fires, so it must show that it is needed.
    supple = replace(plain, supple=Flow(reference))
    lively = careful.pace is not None or corrections.changes.activity is not None
    lead = np.exp(_misfit(sampler, careful) - _misfit(sampler, supple))
    return supple if lead > (_SUPPLE_LEAD_IF_LIVELY if lively else _SUPPLE_LEAD) else careful


@dataclass(frozen=True)
class _Sampler:
    guides: Frames
    shift: Array

    def halves(self, most: int, step: Callable[[Array, Array], object]) -> Frames:
        """`step(guide, shift)`, at half size, for a sample of the frames."""
        stepped = self.guides.then(halve).then(step, self.shift / 2, effort=50)
        return stepped.take(self.guides.sample(most))


def _plain(reference: Reference) -> Follower:
    landmarks = Landmarks(reference.picture)
    return Follower(landmarks, Jolts(landmarks.band))


def _careful(sampler: _Sampler, follower: Follower, kind: Warp, follows_rows: bool) -> Follower:
    """One that takes no change of brightness for motion."""
    if follows_rows and (pace := _pace(sampler, follower, kind)):
        for _ in range(_REFERENCE_PASSES):
            follower = _plain(_sharpened(sampler, replace(follower, pace=pace)))
        follower = replace(follower, pace=pace)
        return replace(follower, bending=_bending(sampler, follower))
    if kind is Warp.TURBULENT:
        return replace(follower, bending=_TURBULENCE)
    if follows_rows:
        follower = replace(follower, least_likeness=_least_likeness(sampler, follower.jolts))
    usual = _USUAL_BENDING if kind is Warp.GENTLE else None
    return replace(follower, bending=_bending(sampler, follower) or usual)


def _pace(sampler: _Sampler, follower: Follower, kind: Warp) -> float | None:
    """How fast the rows move, if the left and the right of the frames show the same motion."""
    sides = sampler.halves(_ROW_SAMPLE, partial(_sides_motion, follower=follower))
    shared, each = np.transpose(sides.collect(_STAGE))
    # Each frame has one vote, so that a single jolt does not decide.
    agreement = Estimate.mean_of(shared / (each + 1e-30))
    least = _AGREEMENT_IF_TURBULENT if kind is Warp.TURBULENT else _AGREEMENT
    if agreement.value <= max(least, _SURE * agreement.error):
        return None
    return float(np.sqrt(max(np.median(shared), CALM_PACE**2)))


def _sides_motion(half: Array, shift: Array, follower: Follower) -> tuple[float, float]:
    band = band_of(half)
    return sides_motion(follower.landmarks, band, follower.jolts(band, shift))


def _sharpened(sampler: _Sampler, follower: Follower) -> Reference:
    registered = sampler.halves(_REFERENCE_SAMPLE, partial(_registered, follower=follower))
    total, energy, weight = registered.total("Registering")
    return Reference.from_sums(total, energy, weight, len(registered))


def _registered(half: Array, shift: Array, follower: Follower) -> tuple[Array, ...]:
    return summands(_moved(half, shift, follower), 2 * shift, None)


def _moved(half: Array, shift: Array, follower: Follower) -> Array:
    flow = follower(half, shift)
    return translated(half, shift, cubic=True) if flow is None else warp(half, flow)


def _misfit(sampler: _Sampler, follower: Follower) -> float:
    sample = sampler.halves(_MISFIT_SAMPLE, partial(_frame_misfit, follower=follower))
    return float(np.mean(sample.collect(_STAGE)))


def _frame_misfit(half: Array, shift: Array, follower: Follower) -> float:
    return follower.landmarks.misfit(band_of(_moved(half, shift, follower)))


def _least_likeness(sampler: _Sampler, jolts: Jolts) -> Array:
    """For each band of rows. Searching every frame for a jolt would take too long."""
    sample = sampler.halves(_WARP_SAMPLE, partial(_likeness, jolts=jolts))
    likeness = np.array(sample.collect(_STAGE))
    usual = np.median(likeness, axis=0)
    spread = np.median(np.abs(likeness - usual), axis=0)
    spread = np.maximum(spread, spread.mean())  # any band may hold a cell that has yet to fire
    return np.asarray(usual - np.maximum(_LIKENESS_DROP * usual, _LIKENESS_SPREADS * spread))


def _likeness(half: Array, shift: Array, jolts: Jolts) -> Array:
    return jolts.likeness(band_of(half), shift)


def _bending(sampler: _Sampler, follower: Follower) -> Bending | None:
    """The one that best foretells the parts of the frames that it is not shown, if any does."""
    sample = sampler.halves(_WARP_SAMPLE, partial(_equations, follower=follower))
    equations = np.array(sample.collect(_STAGE))
    firmness = (equations[:, 0] + equations[:, 2]).mean(axis=0).astype(np.float32)
    rows, columns = most_detailed(firmness, _JUDGED_BLOCKS)
    judged = equations[:, :, rows, columns].astype(np.float32)
    gains = dict(pair for tried in in_parallel(partial(_tried, judged), _WIDTHS) for pair in tried)
    if len(judged) < 2 or not any(gain.value > _SURE * gain.error for gain in gains.values()):
        return None
    return max(gains, key=lambda bending: gains[bending].value)


def _equations(half: Array, shift: Array, follower: Follower) -> Array:
    band = band_of(half)
    rows = follower.rows(band, shift)
    start = whole_flow(band.shape, shift[::-1] if rows is None else rows)
    return follower.landmarks.equations(band, start, BLOCK)


def _tried(equations: Array, width: float) -> list[tuple[Bending, Estimate]]:
    """Ever larger warps of this width, until one does worse."""
    tried: list[tuple[Bending, Estimate]] = []
    for size in _SIZES:
        bending = Bending(width, size)
        gain = Estimate.mean_of(bending.gains(equations))
        if tried and gain.value <= tried[-1][1].value:
            break
        tried.append((bending, gain))
    return tried
