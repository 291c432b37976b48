"""Filling the pixels of a frame that do not show the scene."""

import cv2
import numpy as np

from napari_turbsub.frames import Array


def filled(frame: Array, known: Array) -> Array:
    """In float32, with each gap filled from ever coarser copies of what is known around it."""
    if frame.ndim == 3:
        known = np.broadcast_to(np.atleast_3d(known), frame.shape)
        return np.dstack([filled(frame[..., at], known[..., at]) for at in range(frame.shape[2])])
    frame = np.where(known, frame, 0).astype(np.float32, copy=False)
    if known.all() or not known.any():
        return frame
    total, weight = cv2.pyrDown(frame), cv2.pyrDown(known.astype(np.float32))
    coarse = filled(total / np.maximum(weight, np.float32(1e-6)), weight > 1e-6)
    return np.where(known, frame, cv2.pyrUp(coarse, dstsize=frame.shape[::-1]))
