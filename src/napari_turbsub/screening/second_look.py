"""A second look at the changes in the scene, once the frames are registered.

On frames that are only shifted, a strong warp or blur can look like one.
"""

from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import View, reduced_view, smooth
from napari_turbsub.motion.matching import Leads, Matching
from napari_turbsub.motion.registration import Registration
from napari_turbsub.progress import Stage

from .changes import Changes, widened
from .events import Mask

_STRONG_WARP = 1.5  # pixels rms; with less, the events have allowed for it
_SCALES = (1.5, 4)  # σ in pixels at half size: for small things, and for thin cloud
_BY_BLUR = 0.3  # of the scene's range within two σ
_OVER_NOISE = 4.5  # times the median of the fine noise, over σ; that is some 5 standard deviations
_FAINT = 0.01  # of the scene's whole range


def borne_out(guides: Frames, known: Registration, activity: Array | None) -> Changes:
    """Without those that the registered frames do not show."""
    leads, matching, hidden = known.leads, known.matching, known.leads.hidden.copy()
    masked = np.flatnonzero([mask is not None for mask in hidden])
    doubts_activity = activity is not None and known.shimmer > _STRONG_WARP
    if matching.estimator is None or not (len(masked) or doubts_activity):
        return Changes(hidden, activity)
    scene = np.mean([one.picture for one in matching.estimator.finest.references], axis=0)
    limits = [_by_blur(smooth(scene, sigma), sigma) for sigma in _SCALES]
    step = partial(_departures, matching=matching, scene=scene, limits=limits)
    departures = guides.then(step, leads, effort=60)
    if len(masked):
        each = departures.then(
            partial(_is_hidden, view=matching.view, size=known.poses.size), hidden
        )
        hidden[masked[~np.array(each.take(masked).collect(Stage.CHANGES))]] = None
    if activity is not None and doubts_activity:
        seen = np.zeros([-(-side // 2) for side in known.poses.size], np.float32)
        (seen[reduced_view(matching.view, 2)],) = departures.take(known.sample).total(Stage.CHANGES)
        seen = cv2.resize(seen, activity.shape[::-1], interpolation=cv2.INTER_AREA) > 0
        activity = np.minimum(activity, smooth(widened(seen), 1)) if seen.any() else None
    return Changes(hidden, activity)


def _by_blur(scene: Array, sigma: float) -> Array:
    reach = np.ones((2 * round(2 * sigma) + 1,) * 2, np.uint8)
    nearby = cv2.morphologyEx(scene, cv2.MORPH_GRADIENT, reach)
    return np.asarray(_BY_BLUR * nearby + _FAINT * np.ptp(scene))


def _departures(
    guide: Array, leads: Leads, matching: Matching, scene: Array, limits: list[Array]
) -> Array:
    """1 where the registered frame is brighter or darker than blur and noise could make it."""
    picture, seen = matching.undone(guide, replace(leads, hidden=None))
    departs, change = np.zeros(scene.shape, np.uint8), (picture - scene) * seen
    noise = np.median(np.abs(change - smooth(change, _SCALES[0]))[::2, ::2])
    for sigma, limit in zip(_SCALES, limits):
        departs |= np.abs(smooth(change, sigma)) > limit + _OVER_NOISE * noise / sigma
    return departs


def _is_hidden(departs: Array, mask: Mask, view: View, size: tuple[int, ...]) -> bool:
    """A mask that reaches the empty sky cannot be checked, as that is not registered."""
    whole = mask.clear_share(tuple(-(-side // 2) for side in size)) == 0
    inside = whole[reduced_view(view, 2)]
    return bool(inside.sum() < whole.sum() or departs[inside].any())
