"""How far to go beyond the model's subset, from none of the other frames to all.

The number of frames follows the evidence smoothly, and the evidence is about a sample of fixed
size. So neither a recording's length nor its sampling can flip the choice.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import enlarged, smooth
from napari_turbsub.models.iris import Fit
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.options import Options
from napari_turbsub.stages.motion.warp_probe import probe_warp

from .corrections import Corrections
from .differences import Warp

_SUBSET_SAMPLE, _SAMPLE = 10, 24
# Each pair runs from where the subset is plainly right to where the whole recording is.
_WARP = (1.5, 2.5)  # pixels rms
# A subset of most frames has their geometry already, and only a stronger warp blurs its mean.
_MOST_FRAMES, _WARP_ALLOWANCE = (0.8, 0.95), 1.5  # a share, and pixels
_SUBSET_WARP = (0.35, 0.55)  # as a share of all frames', in variance
_BLUR_CHANGE = (0.16, 0.09)  # rms of the detail's amplitude: 0.05 in water, 0.2 through hot air
_HINT = 0.2  # of those three together; less is no reason to give up the subset's geometry
_ACTIVITY = (0.3, 0.6)  # share of what the subset changes in the picture
# A frame is as good as the subset's if its warp is within this factor, and its detail this share.
_PEER_WARP, _PEER_DETAIL = 1.5, 0.97
_PEERS_BY_CHANCE = 2  # frames of the sample
_NOTABLY_MORE = 1.25  # times as many frames
_PEER_MARGIN = 0.75  # the model's order does not put exactly these frames first


@dataclass(frozen=True)
class Route:
    chosen: Array
    whole_recording: bool | None  # None if in between
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, half_size: Frames, fit: Fit, corrections: Corrections, options: Options) -> "Route":
        count, least = len(half_size), len(fit.subset)
        restless = float(bool(options.whole_recording and options.register))
        if options.register and corrections.differences.warp is Warp.TURBULENT and not restless:
            measured, peers = _restlessness(half_size, fit.subset)
            restless = measured if options.whole_recording is None else 0.0
            least = max(least, round(peers * count))
        lively = 0.0
        if least < count and corrections.changes.activity is not None:
            lively = _liveliness(half_size, fit.subset, corrections.changes.activity)

        share = max(restless, lively)
        wanted = min(round(least ** (1 - share) * count**share), fit.model.capacity(half_size))
        chosen = fit.subset if wanted <= len(fit.subset) else fit.best(wanted)
        notes = []
        if restless == 1:
            notes.append("No calm subset exists, so the whole recording was registered.")
        elif restless:
            notes.append("No frames are quite calm, so the geometry comes from all of them.")
        if (count / least) ** (lively - restless) > _NOTABLY_MORE:
            notes.append("The scene itself changes, so more frames count than the model chose.")
        whole = bool(restless) if restless in (0, 1) else None
        return cls(chosen, whole, tuple(Note(NoteKind.WHOLE_RECORDING, note) for note in notes))


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.clip((value - ends[0]) / (ends[1] - ends[0]), 0, 1))


def _restlessness(half_size: Frames, subset: Array) -> tuple[float, float]:
    """From 0 to 1, how much the scene is like one under water; and the share of frames that are
    as good as the subset's.

    Registering undoes warp but not blur. So choosing pays where the blur changes, or where some
    frames are so calm that they show the true geometry.
    """
    calm = subset[half_size.take(subset).sample(_SUBSET_SAMPLE)]
    probed = half_size.take(np.concatenate([calm, half_size.sample(_SAMPLE)]))
    probe = probed.combine("Measuring the warp", partial(probe_warp, calm_count=len(calm)))
    subset_warp, warps = probe.warp[: len(calm)].mean(), probe.warp[len(calm) :]
    subset_detail, details = probe.detail[: len(calm)].mean(), probe.detail[len(calm) :]
    warp = warps.mean() + 1e-30
    restless = (
        _ramp(
            np.sqrt(warp) - _WARP_ALLOWANCE * _ramp(len(subset) / len(half_size), _MOST_FRAMES),
            _WARP,
        )
        * _ramp(subset_warp / warp, _SUBSET_WARP)
        * _ramp(details.std() / (details.mean() + 1e-30), _BLUR_CHANGE)
    )
    # Frames from one spell agree with each other so well that the model can overlook the rest.
    as_calm = warps < _PEER_WARP * subset_warp + 2 * warp / len(warps)
    peers = np.sum(as_calm & (details > _PEER_DETAIL * subset_detail)) - _PEERS_BY_CHANCE
    return _ramp(restless, (_HINT, 1)), float(_PEER_MARGIN * peers / len(warps))


def _liveliness(half_size: Frames, subset: Array, activity: Array) -> float:
    """From 0 to 1, how much the subset differs from the rest by activity, not by sharpness."""
    chosen = np.isin(np.arange(len(half_size)), subset)
    totals = half_size.totals("Measuring the warp", chosen)
    (rest,), (kept,) = totals[False], totals[True]
    change = (kept / chosen.sum() - rest / (~chosen).sum()).astype(np.float32)
    # Sharpening moves light about, and so is gone when blurred. Activity adds light.
    active = np.sum(enlarged(activity, change.shape) * smooth(change, 1.5) ** 2)
    return _ramp(active / (np.sum(smooth(change, 0.7) ** 2) + 1e-30), _ACTIVITY)
