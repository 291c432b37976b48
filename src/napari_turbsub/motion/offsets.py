"""How far one picture of a scene lies from another: another colour, or another capture."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import shifted, smooth

_BAND = (1.0, 4.0)  # σ in pixels; finer detail is mostly noise, and coarser is shading or colour
_BORDER = 6  # pixels that fade out, as a shift brings other content in there
_STEPS = 5


class Offset(NamedTuple):
    shift: Array  # (y, x), so that moving(x + shift) ≈ fixed(x)
    correlation: float  # the correlation of their detail, once lined up


def offset_between(fixed: Array, moving: Array, reach: float = np.inf) -> Offset:
    """For grey pictures of one size, at most `reach` pixels apart."""
    fixed, moving = _detail(fixed), _detail(moving)
    if not (fixed.any() and moving.any()):
        return Offset(np.zeros(2), 0.0)
    size = [fft.next_fast_len(side + int(min(reach, side))) for side in fixed.shape]
    fade = _fade(fixed.shape)
    spectra = [fft.rfft2(picture * fade, size) for picture in (fixed, moving)]
    correlation = fft.irfft2(spectra[0].conj() * spectra[1], size)
    down, across = (fft.fftfreq(side, 1 / side) for side in size)
    correlation[np.hypot(down[:, None], across) > reach] = -np.inf
    row, column = np.unravel_index(correlation.argmax(), correlation.shape)
    shift = np.array([down[row], across[column]])

    weight = fade * ndimage.shift(fade, -shift, order=0)
    slopes = np.array([*np.gradient(fixed), fixed]).reshape(3, -1)
    solver = np.linalg.pinv(np.asarray((slopes * weight.ravel()) @ slopes.T, float))
    for _ in range(_STEPS):  # moved ≈ gain·(fixed − slopes·step)
        moved = shifted(moving, shift) * weight
        *step, gain = solver @ (slopes @ moved.ravel())
        shift -= np.clip(np.divide(step, gain if gain > 0 else np.inf), -1, 1)
    moved = shifted(moving, shift)
    energy = np.sum(weight * fixed**2) * np.sum(weight * moved**2)
    return Offset(shift, float(np.sum(weight * fixed * moved) / (np.sqrt(energy) + 1e-30)))


def _detail(picture: Array) -> Array:
    unit = (picture - picture.mean()) / (np.ptp(picture) or 1)
    fine, coarse = (smooth(unit.astype(np.float32), sigma) for sigma in _BAND)
    return np.asarray(fine - coarse)


def _fade(size: tuple[int, ...]) -> Array:
    ramps = (np.minimum(np.arange(side), np.arange(side)[::-1]) / _BORDER for side in size)
    return np.outer(*(np.clip(ramp - 0.5, 0, 1) for ramp in ramps)).astype(np.float32)
