"""Deciding whether the exposure changed."""

import numpy as np

from napari_turbsub.frames import Array

from .brightness import Brightness
from .exposure import Exposure

# A change of exposure is one that a gain and an offset explain nearly whole. These are how many
# times they must shrink the mismatch.
_IN_THE_RECORDING = 3
_IN_ONE_FRAME = 10
_LEAST_GAIN = 0.02  # of the median frame's; a dimmer frame holds no scene to bring up
_SURE = 3  # standard errors


def levelling(exposure: Exposure, usable: Array, asked: bool | None) -> Brightness:
    """Each frame's gain and offset against the median frame, or 1 and 0 where it is left alone."""
    usual_gain = np.median(exposure.gain[usable])
    levelled = np.full(len(exposure.gain), bool(asked))
    if asked is None:
        mismatch, left = exposure.mismatch, exposure.left
        levelled = mismatch > _IN_ONE_FRAME * np.maximum(left, np.median(mismatch[usable]))
        levelled |= exposure.improvement > _IN_THE_RECORDING
    levelled &= (usual_gain > 0) & (exposure.gain > _LEAST_GAIN * usual_gain)
    if not levelled[usable].any():
        return Brightness.steady(len(levelled))
    gain = _with_brightness(exposure, usable, usual_gain)
    levelled &= gain > _LEAST_GAIN
    offset = exposure.brightness - gain * np.median(exposure.brightness[usable])
    return Brightness(np.where(levelled, gain, 1), np.where(levelled, offset, 0))


def _with_brightness(exposure: Exposure, usable: Array, usual_gain: float) -> Array:
    """The gains, with no more of their own than stands out from their error.

    Blur and warp change the contrast of a fine pattern, but never its mean. So the gain is told by
    the brightness, as far as the two go together.
    """
    gain, usual = exposure.gain / usual_gain, np.median(exposure.brightness[usable])
    brighter, error = exposure.brightness - usual, exposure.gain_error**2
    # The first guess is that black is zero, so that the two are in proportion.
    slope = 1 / usual if usual > 0 else 0
    light, own = (one[usable] - one[usable].mean() for one in (brighter, gain - slope * brighter))
    along = light @ own / (light @ light + 1e-60)
    scatter = np.var(own - along * light)
    by_chance = _SURE**2 * min(scatter, error) / (light @ light + 1e-60)
    foretold = 1 + (slope + along * max(1 - by_chance / (along**2 + 1e-60), 0)) * brighter
    left = gain - foretold
    real = np.maximum(scatter, (left / _SURE) ** 2)
    gain = foretold + left * np.maximum(1 - error / (real + 1e-60), 0)
    return np.asarray(gain / np.median(gain[usable]))
