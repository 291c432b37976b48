"""Deciding between the model's subset and the whole recording."""

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.stages.motion.warp_probe import measure_warp

_PROBE_FRAMES = 12
_LEAST_WARP = 1.5  # pixels; flow can fit noise too, but then it is short and explains little
_STRONG_WARP = 5  # pixels
_MOST_UNEXPLAINED = 0.68  # of the mismatch
_MOST_UNEXPLAINED_IF_STRONG = 0.8  # flow follows a strong warp less closely
_MOST_BLUR_CHANGE = 0.1  # about 0.02 under water, and 0.2 through hot air
_FEW_FRAMES = 5
_MOST_MISPLACED = 0.25  # of the warp's variance
_MOST_MISPLACED_IF_FEW = 0.1
_CALM_FIDELITY = 0.4  # of the median frame's
_CALM_SPREAD = 0.25  # of the warp's variance


def lacks_calm_subset(half_size: Frames, subset: Array, fidelity: Array) -> bool:
    """Whether the whole recording serves better than the subset, as it does through water."""
    calm = half_size.take(subset)
    calm = calm.take(calm.spread(_PROBE_FRAMES))
    picture = calm.mean("Measuring the warp").astype(np.float32)
    probed = half_size.take(half_size.spread(_PROBE_FRAMES))
    overall = measure_warp(probed, picture)
    warp_pixels = np.sqrt(overall.spread)
    strong = warp_pixels > _STRONG_WARP
    most_unexplained = _MOST_UNEXPLAINED_IF_STRONG if strong else _MOST_UNEXPLAINED
    if warp_pixels < _LEAST_WARP or overall.unexplained > most_unexplained:
        return False
    # Registering undoes warp but not blur, so where the blur changes, choosing pays.
    if overall.blur_change > _MOST_BLUR_CHANGE:
        return False
    # Frames from one spell, or one wave apart, can agree on a geometry that is wrong.
    misplaced = overall.mean - overall.spread / (len(probed) - 1)
    most_misplaced = _MOST_MISPLACED if len(subset) >= _FEW_FRAMES else _MOST_MISPLACED_IF_FEW
    if misplaced > most_misplaced * overall.spread:
        return True
    # The fidelity is misled by noise, and the flow by a repeating pattern; one of them will do.
    if fidelity[subset].mean() < _CALM_FIDELITY * np.nanmedian(fidelity):
        return False
    return measure_warp(calm, picture).spread > _CALM_SPREAD * overall.spread
