"""Deciding, by a trial on a few frames, whether they differ in warp and in sharpness."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View, enlarged, high_pass, translated
from napari_turbsub.stages.motion.flow import SMALLEST_SIDE
from napari_turbsub.stages.motion.rigid import SmallFrames, in_view
from napari_turbsub.stages.motion.stiff_flow import WIDE
from napari_turbsub.stages.motion.trial import Estimate, Trial, chessboard_pair, run_trial
from napari_turbsub.stages.motion.warp_probe import most_detailed

from .changes import Changes

_TRIAL_SAMPLE = 24
_TRIAL_SIDE = 256  # pixels
_SURE = 3  # standard errors
# Shares of the mismatch that a flow removes. The reference's own noise gives half the least.
_LEAST_GAIN, _LEAST_SUPPLE_GAIN, _PLAIN_GAIN = 0.008, 0.05, 0.15
_SUPPLE_LEAD, _SUPPLE_LEAD_IF_STRONG = 1.15, 0.8  # times the stiff flow's gain
_BEYOND_STIFF = 2  # pixels rms; a warp that the trial finds this strong may be thrice as strong
_LIVELY = 0.15  # share of the view with activity
_LEAST_SHARPNESS_CHANGE = 0.05  # rms, of fine detail's contrast; interpolation alone gives less


class Warp(Enum):
    NONE = auto()
    GENTLE = auto()  # followed by a stiff flow
    TURBULENT = auto()  # followed by a supple one


@dataclass(frozen=True)
class Differences:
    warp: Warp
    shimmer: float  # pixels rms of that warp
    sharpness_varies: bool
    stiff_window: float = WIDE

    @classmethod
    def of(
        cls, guides: Frames, small: SmallFrames, shift: Array, changes: Changes, striped: bool
    ) -> "Differences":
        """`guides` and `small` are the usable frames, at one brightness."""
        if len(guides) < 2 or min(small.full_size) < SMALLEST_SIDE:
            return cls(Warp.NONE, 0, True)  # there is no telling, so the model has its say
        trial = _trial(guides, small, shift, changes)
        active = changes.activity is not None and changes.activity.mean() > _LIVELY
        lively = bool(active or striped)
        warp = _warp(trial, lively)
        # The trial does not look where the scene is active, and there a narrow window is misled.
        window = WIDE if lively else trial.stiff_window
        varies = _earned(trial.sharpness_variance, _LEAST_SHARPNESS_CHANGE**2)
        return cls(warp, 0 if warp is Warp.NONE else trial.warp, varies, window)


def _trial(guides: Frames, small: SmallFrames, shift: Array, changes: Changes) -> Trial:
    """On the most detailed part of the scene, in the frames that least is hidden in."""
    in_clear = np.flatnonzero([mask is None for mask in changes.hidden])
    among = in_clear if len(in_clear) >= _TRIAL_SAMPLE // 2 else np.arange(len(guides))
    sample = among[guides.take(among).sample(_TRIAL_SAMPLE)]
    aligned = small.frames.then(translated, shift / small.step).take(sample)
    scene = aligned.mean("Measuring the warp").astype(np.float32)
    steady = np.ones_like(scene)
    for mask in filter(None, changes.hidden[sample]):
        steady *= mask.clear_share(scene.shape)
    if changes.activity is not None:
        steady *= 1 - enlarged(changes.activity, scene.shape)

    view = _most_detailed(np.abs(high_pass(scene, 5)) * (steady + 0.01), small, shift[sample])
    rows, columns = (np.arange(side.start, side.stop, 2) // small.step for side in view)
    pairs = guides.then(partial(chessboard_pair, view=view), shift).take(sample)
    return pairs.combine(
        "Measuring the warp", partial(run_trial, steady=steady[np.ix_(rows, columns)])
    )


def _most_detailed(detail: Array, small: SmallFrames, shifts: Array) -> View:
    """A view of the full-size scene, within what frames with these shifts all show."""
    common = in_view(shifts, small.full_size)
    if min(side.stop - side.start for side in common) < SMALLEST_SIDE:
        common = in_view(np.zeros(2), small.full_size)
    sides = [min(side.stop - side.start, _TRIAL_SIDE) for side in common]
    window = most_detailed(detail, tuple(side // small.step for side in sides))
    corner = [side.start * small.step for side in window]
    top, left = (
        int(np.clip(at, within.start, within.stop - side))
        for at, within, side in zip(corner, common, sides)
    )
    return slice(top, top + sides[0]), slice(left, left + sides[1])


def _earned(estimate: Estimate, least: float, plain: float = np.inf) -> bool:
    """Whether it is above `least` and sure, or so plainly large that a few frames show it."""
    return estimate.value > max(least, min(_SURE * estimate.error, plain))


def _warp(trial: Trial, lively: bool) -> Warp:
    """In `lively` frames, with activity or stripes, a flow has more to be misled by."""
    stiff, supple = trial.stiff_gain, trial.supple_gain
    # A real warp is smooth. Bending a frame to fit its flashes or its grain helps nowhere else.
    elsewhere = trial.gain_elsewhere
    if not (_earned(elsewhere, 0, _PLAIN_GAIN) if lively else elsewhere.value > -elsewhere.error):
        return Warp.NONE
    # Under a strong warp the trial's reference is a blur, which holds the supple flow back.
    if trial.warp > _BEYOND_STIFF and not lively and _earned(stiff, _LEAST_SUPPLE_GAIN):
        return Warp.TURBULENT
    lead = _SUPPLE_LEAD if lively or stiff.value < _PLAIN_GAIN else _SUPPLE_LEAD_IF_STRONG
    if supple.value > lead * stiff.value and _earned(supple, _LEAST_SUPPLE_GAIN, _PLAIN_GAIN):
        return Warp.TURBULENT
    return Warp.GENTLE if _earned(stiff, _LEAST_GAIN, _PLAIN_GAIN) else Warp.NONE
