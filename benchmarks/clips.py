"""Measures for videos in 0..255. Most need no truth."""

from functools import partial

import cv2
import numpy as np

_INNER = np.s_[..., 12:-12, 12:-12]
_GAP = 4  # frames


def psnr(truth, frames):
    return 10 * np.log10(255**2 / np.mean((_grey(truth) - _grey(frames))[_INNER] ** 2))


def blind_measures(recorded):
    """They look at the places with most detail in the plain mean, which leaves out what passes."""
    detail = cv2.GaussianBlur(_band(_grey(recorded).mean(axis=0), 1.5, 4) ** 2, (0, 0), 4)
    places = np.zeros(detail.shape, bool)
    places[_INNER] = detail[_INNER] > np.quantile(detail[_INNER], 0.7)
    return {"Jitter": partial(_jitter, places), "Sharpness": partial(_sharpness, places)}


def _jitter(places, frames):
    """The median pixels by which a point leaves the midpoint of its earlier and later places."""
    soft = [
        cv2.GaussianBlur(one, (0, 0), 1.5).clip(0, 255).round().astype("u1")
        for one in _grey(frames)
    ]
    search, sizes = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM), []
    for at in np.linspace(_GAP + 2, len(soft) - _GAP - 3, 5).astype(int):
        off = sum(search.calc(soft[at], soft[at + by], None)[places] for by in (-_GAP, _GAP)) / 2
        sizes.append(np.median(np.hypot(*(off - np.median(off, axis=0)).T)))
    return np.mean(sizes)


def _sharpness(places, frames):
    """Fine detail over coarse detail. Noise and ringing raise it too."""
    some = _grey(frames[:: max(len(frames) // 6, 1)])
    return np.mean(
        [_band(one, 1, 2)[places].std() / _band(one, 4, 8)[places].std() for one in some]
    )


def _grey(frames):
    frames = np.asarray(frames, np.float32)
    return frames.mean(axis=-1) if frames.ndim == 4 else frames


def _band(picture, fine, coarse):
    return cv2.GaussianBlur(picture, (0, 0), fine) - cv2.GaussianBlur(picture, (0, 0), coarse)
