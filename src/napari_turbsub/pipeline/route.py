"""How far to go beyond the model's subset, from none of the other frames to all.

The number of frames follows the evidence smoothly, and the evidence is about a sample of fixed
size. So neither a recording's length nor its sampling can flip the choice.
"""

from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View, enlarged, reduced_view, smooth
from napari_turbsub.models.iris import Fit
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.options import Options
from napari_turbsub.stages.motion.reference import Search
from napari_turbsub.stages.motion.warp_probe import WarpProbe, probe_warp

from .corrections import Corrections
from .differences import Warp

_SUBSET_SAMPLE, _SAMPLE = 10, 24
# Each pair runs from where the subset is plainly right to where the whole recording is.
_WARP = (1.5, 2.5)  # pixels rms
# A subset of most frames has their geometry already, and only a stronger warp blurs its mean.
_MOST_FRAMES, _WARP_ALLOWANCE = (0.8, 0.95), 1.5  # a share, and pixels
_SUBSET_WARP = (0.35, 0.55)  # as a share of all frames', in variance
_BLUR_CHANGE = (0.16, 0.09)  # rms of the detail's amplitude: 0.05 in water, 0.2 through hot air
_COARSE_SHORTFALL = 1.4  # the most by which a fine search was seen to find more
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
            measured, peers = _restlessness(half_size, fit.subset, corrections.extent)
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


def _restlessness(half_size: Frames, subset: Array, extent: View | None) -> tuple[float, float]:
    """From 0 to 1, how much the scene is like one under water; and the share of frames that are
    as good as the subset's.

    Registering undoes warp but not blur. So choosing pays where the blur changes, or where some
    frames are so calm that they show the true geometry.
    """
    calm = subset[half_size.take(subset).sample(_SUBSET_SAMPLE)]
    probed = half_size.take(np.concatenate([calm, half_size.sample(_SAMPLE)]))
    if extent is not None:
        probed = probed.then(itemgetter(reduced_view(extent, 2)))

    def probe_by(search: Search) -> WarpProbe:
        measure = partial(probe_warp, calm_count=len(calm), search=search)
        return probed.combine("Measuring the warp", measure)

    probe, share = probe_by(Search.COARSE), len(subset) / len(half_size)
    # A coarse search finds less of the warp. The fine one is needed only where that could matter.
    if _water_likeness(probe, share, _COARSE_SHORTFALL) > 0 and _water_likeness(probe, share) < 1:
        probe = probe_by(Search.FINE)
    # Frames from one spell agree with each other so well that the model can overlook the rest.
    warps = probe.warp.typical
    as_calm = warps < _PEER_WARP * probe.warp.calm + 2 * warps.mean() / len(warps)
    as_sharp = probe.detail.typical > _PEER_DETAIL * probe.detail.calm
    peers = np.sum(as_calm & as_sharp) - _PEERS_BY_CHANCE
    return _water_likeness(probe, share), float(_PEER_MARGIN * peers / len(warps))


def _water_likeness(probe: WarpProbe, subset_share: float, margin: float = 1) -> float:
    """From 0 to 1. With a `margin`, as if the warps were that many times stronger."""
    warp, details = probe.warp.typical.mean() + 1e-30, probe.detail.typical
    allowance = _WARP_ALLOWANCE * _ramp(subset_share, _MOST_FRAMES)
    likeness = (
        _ramp(margin * np.sqrt(warp) - allowance, _WARP)
        * _ramp(probe.warp.calm / warp, _SUBSET_WARP)
        * _ramp(details.std() / (details.mean() + 1e-30), _BLUR_CHANGE)
    )
    return _ramp(likeness, (_HINT, 1))


def _liveliness(half_size: Frames, subset: Array, activity: Array) -> float:
    """From 0 to 1, how much the subset differs from the rest by activity, not by sharpness."""
    chosen = np.isin(np.arange(len(half_size)), subset)
    totals = half_size.totals("Measuring the warp", chosen)
    (rest,), (kept,) = totals[False], totals[True]
    change = (kept / chosen.sum() - rest / (~chosen).sum()).astype(np.float32)
    # Sharpening moves light about, and so is gone when blurred. Activity adds light.
    active = np.sum(enlarged(activity, change.shape) * smooth(change, 1.5) ** 2)
    return _ramp(active / (np.sum(smooth(change, 0.7) ** 2) + 1e-30), _ACTIVITY)
