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
    gain = exposure.gain / usual_gain
    offset = exposure.brightness - gain * np.median(exposure.brightness[usable])
    return Brightness(np.where(levelled, gain, 1), np.where(levelled, offset, 0))
