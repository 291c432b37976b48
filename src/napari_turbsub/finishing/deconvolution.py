"""Undoing a known blur, as far as the noise allows."""

from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from scipy import fft

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import laplacian_eigenvalues, smooth

from .blur import Blur, cosine_frequencies, loss_of
from .denoising import denoised
from .tiles import RINGS, Tiles

_SNR_AT_FINEST = 1.3
_SNR_SLOPE = 4  # the power of the frequency by which the sharp scene falls against the noise
_MOST_LOSS_AT_FINEST = 3  # so that no detail is raised more than about twenty times
_MOST_DAMPING = 10  # of that which takes noise away; more would take the scene too
_COLOURED = 3  # interpolation and compression leave this much more noise in coarser detail
_ROUNDS = 4
_COUPLING = 1.5  # of the splitting; it sets only how fast the rounds converge
_USUAL_EDGE = 1.5  # times the picture's typical slope
_RESTRAINT_LIMITS = (0.2, 5)  # on the strongest edges, and where the picture is flat
_COLOUR_COARSER = 2  # differences between colours sink into the noise so much sooner
# Orthonormal: brightness, red against blue, and green against both.
_OPPONENTS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def deconvolved(picture: Array, blur: Blur, damping: float) -> Array:
    """A grey or RGB picture of unit range, less its noise, plus what the blur took from it."""
    if not (blur.sigma or blur.noise):
        return picture
    if picture.ndim == 2:
        return picture + _change(picture, blur, _noise_in(picture, blur), damping)
    brightness, *colours = np.moveaxis(picture @ np.float32(_OPPONENTS.T), -1, 0)
    coarser, noise = (
        replace(blur, finest=_COLOUR_COARSER * blur.finest),
        _noise_in(brightness, blur),
    )
    lost = _change(brightness, blur, noise, damping)
    lost_colours = []
    for colour in colours:
        # The part of a colour that follows the brightness is sharpened with it, or edges get rims.
        share = _share_in_step(colour, brightness)
        lost_colours.append(
            share * lost + _change(colour - share * brightness, coarser, noise, damping)
        )
    return np.asarray(picture + np.dstack([lost, *lost_colours]) @ np.float32(_OPPONENTS))


def quickly_deconvolved(picture: Array, blur: Blur, damping: float) -> Array:
    """By Wiener's filter alone, which treats a thing alike wherever in a picture it lies."""
    if not blur.sigma:
        return picture
    size = [fft.next_fast_len(side, real=True) for side in picture.shape[:2]]
    frequency = np.maximum(cosine_frequencies(tuple(size)), np.float32(1e-3))
    passed, snr = _passed_and_snr(np, frequency, blur.core, blur.halo, blur.halo_width, blur.finest)
    gain = np.float32(1 + (1 - passed) * passed / (passed**2 + damping / snr))
    height, width = picture.shape[:2]
    padded = cv2.copyMakeBorder(
        picture, 0, size[0] - height, 0, size[1] - width, cv2.BORDER_REFLECT
    )
    return np.asarray(cv2.merge([_back(_forward(one) * gain) for one in cv2.split(padded)]))[
        :height, :width
    ]


def _noise_in(picture: Array, blur: Blur) -> float:
    """The blur may be another channel's, so its noise must fit into what this picture holds."""
    if not blur.noise or min(picture.shape) < 2:
        return 0.0
    finer = min(2 * np.pi / blur.finest, RINGS[-1]) <= RINGS
    held = float(np.sqrt(np.median(Tiles.of(picture).spectrum(picture)[finer])))
    return min(blur.noise * float(picture.std()), _COLOURED * held)


def _change(picture: Array, blur: Blur, noise: float, damping: float) -> Array:
    clean = denoised(picture, noise * min(damping, _MOST_DAMPING) ** 0.5)
    return np.asarray(clean - picture + (_lost_detail(clean, blur, damping) if blur.sigma else 0))


def _share_in_step(colour: Array, brightness: Array) -> np.float32:
    own, followed = (_slopes(smooth(image, 1)) for image in (colour, brightness))
    return np.float32(np.vdot(own, followed) / (np.vdot(followed, followed) + 1e-30))


def _passed_and_snr(
    xp: Any, frequency: Any, core: Any, halo: Any, width: Any, finest: Any
) -> tuple[Any, Any]:
    """What the blur passes, and the sharp scene's power over the noise's."""
    limit = 2 * np.pi / finest
    at_limit = xp.clip(loss_of(xp, limit, core, halo, width), None, _MOST_LOSS_AT_FINEST)
    snr = _SNR_AT_FINEST * xp.exp(2 * at_limit) * (limit / frequency) ** _SNR_SLOPE
    return xp.exp(-loss_of(xp, frequency, core, halo, width)), snr


def linear_gain(xp: Any, frequency: Any, core: Any, halo: Any, width: Any, finest: Any) -> Any:
    """What `_lost_detail` would do with an even restraint. The estimate is fitted for this."""
    passed, snr = _passed_and_snr(xp, frequency, core, halo, width, finest)
    return 1 + (1 - passed) * passed * snr / (passed**2 * snr + 1)


def _lost_detail(picture: Array, blur: Blur, damping: float) -> Array:
    """(1 − H)·x, for the scene x that minimises ‖H·x − picture‖²/noise + Σ restraint·|∇x|².

    With an even restraint that is Wiener's filter. Here it is low on edges, which so do not ring,
    and high where the picture is flat, which so gains no grain. ADMM solves it. The cosine
    transform mirrors the picture, so its borders do not ring either.
    """
    frequency = np.maximum(cosine_frequencies(picture.shape), np.float32(1e-3))
    passed, snr = _passed_and_snr(np, frequency, blur.core, blur.halo, blur.halo_width, blur.finest)
    snr /= damping
    laplacian = laplacian_eigenvalues(picture.shape)
    trust = snr * laplacian
    trust[0, 0] = 1
    seen = np.asarray(_forward(picture) * passed * trust, np.float32)
    scene: Array = np.asarray(seen / (passed**2 * trust + laplacian + 1e-30), np.float32)
    divisor = np.asarray(passed**2 * trust + _COUPLING * laplacian + 1e-30, np.float32)

    carried: Array = np.zeros((2, *picture.shape), np.float32)
    usual = 0.0
    for _ in range(_ROUNDS):
        slopes = _slopes(_back(scene))
        squares = smooth(np.square(slopes).sum(axis=0), round(max(blur.finest / 4, 0.7), 1))
        edges = np.sqrt(squares) + np.float32(1e-12)
        # Weighted by the slope itself, so that empty sky has no weight.
        usual = usual or _USUAL_EDGE * float(squares.sum() / edges.sum())
        restraint = np.clip(usual / edges, *_RESTRAINT_LIMITS)
        slopes += carried
        carried = slopes * (restraint / (restraint + _COUPLING))
        scene = (seen - _COUPLING * _forward(_divergence(slopes - 2 * carried))) / divisor
    return _back(scene * (1 - passed))


def _forward(picture: Array) -> Array:
    return np.asarray(fft.dctn(picture, norm="ortho"))


def _back(spectrum: Array) -> Array:
    return np.asarray(fft.idctn(spectrum, norm="ortho"))


def _slopes(picture: Array) -> Array:
    slopes = np.zeros((2, *picture.shape), np.float32)
    slopes[0, :-1], slopes[1, :, :-1] = np.diff(picture, axis=0), np.diff(picture, axis=1)
    return slopes


def _divergence(slopes: Array) -> Array:
    divergence: Array = slopes.sum(axis=0)
    divergence[1:] -= slopes[0, :-1]
    divergence[:, 1:] -= slopes[1, :, :-1]
    return divergence
