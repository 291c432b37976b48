"""How much registered frames differ in sharpness, from place to place and from frame to frame."""

import numpy as np

from napari_turbsub.frames import Array, in_parallel
from napari_turbsub.frames.filters import halve, smooth
from napari_turbsub.motion.levels import Patch

_FINE, _COARSE = (0.5, 1), (2, 4)  # bands between two σ, in pixels at half size
_OVER_COARSE = 1.1  # brightness changes both bands alike, and blur the fine one far more
_SQUARE = 5  # pixels at half size, which is wider than noise
_GAP = 0.2  # of the height of a wave that marks the squares
_SHARED_NOISE = 0.1  # of its variance, which reaches across those gaps
_WINDOW = 1.1  # σ at an eighth of the frame's size, which takes in squares of both colours
_SURE = 3  # standard errors
# The rms change of fine detail's contrast: what interpolation gives, and where luck counts half.
_LEAST, _NOTABLE = 0.01, 0.035
_DROWNED = 0.1  # the variance that noise gives to a place's contrast, at which it counts a quarter
_UNSTEADY_WEIGHT = 0.01  # a scene that changes everywhere must still be judged somewhere


def luck_of(patches: list[Patch], steady: Array) -> float:
    """From 0 for frames that differ only by noise and by brightness, to 1 where seeing rules.

    Blur changes a frame's contrast alike on the white and the black squares of a chessboard, and
    noise does not. `steady` is 0 where the scene itself changes.
    """
    pictures, seen = (np.array(each) for each in zip(*patches))
    mean = np.sum(pictures * seen, axis=0) / (seen.sum(axis=0) + np.float32(1e-6))
    departures = (pictures - mean) * seen
    steady = _local(steady * (seen.mean(axis=0) > 0.5))
    (fine, energy), (coarse, _) = (_contrasts(departures, mean, band) for band in (_FINE, _COARSE))
    # Every place whose detail stands clear of the noise counts alike, however bright.
    doubt = np.mean((fine[:, 0] - fine[:, 1]) ** 2, axis=0)
    detailed = energy / (energy + 1e-3 * energy.mean() + 1e-30)
    shares = (steady + _UNSTEADY_WEIGHT) * detailed / (1 + doubt / _DROWNED) ** 2
    shares /= shares.sum() + 1e-30

    beyond = fine - _OVER_COARSE * coarse
    shown = np.sum(fine * beyond[:, ::-1] * shares, axis=(1, 2, 3)) / 2
    noise = (fine[:, 0] - fine[:, 1]) / np.sqrt(2)
    shown -= _SHARED_NOISE * np.sum(noise**2 * shares, axis=(1, 2))
    by_chance = np.sum(noise * np.roll(noise, 1, axis=0) * shares, axis=(1, 2))
    # Frames that really differ scatter widely, and yet leave no doubt that they differ.
    error = min(shown.std(), 2 * by_chance.std()) / np.sqrt(len(shown) - 1)
    error *= 1 + 4 / (len(shown) - 1)  # a few frames also tell their scatter poorly
    return _luck(shown.mean(), error)


def luck_of_whole_frames(patches: list[Patch]) -> float:
    """The same an octave lower, where the seeing still shows if noise drowns the fine detail.

    Faint firing cells show there too. So only what both sides of the view have in common counts.
    """
    pictures, seen = (np.array([halve(one) for one in each]) for each in zip(*patches))
    mean = np.sum(pictures * seen, axis=0) / (seen.sum(axis=0) + np.float32(1e-6))
    departures, contrasts = (pictures - mean) * seen, []
    for band in (_FINE, _COARSE):
        scene = _in_band(mean, band)
        energy = np.cumsum(np.sum(scene**2, axis=0))
        left = energy <= energy[-1] / 2
        # The filter is its own adjoint, so it need not be applied to each frame.
        sides = np.array([_in_band(scene * side, band) for side in (left, ~left)])
        contrasts.append(
            np.tensordot(departures, sides, ((1, 2), (1, 2))) / (energy[-1] / 2 + 1e-30)
        )
    fine, coarse = (one - one.mean(axis=0) for one in contrasts)
    beyond = fine - _OVER_COARSE * coarse
    error = np.sqrt(np.mean(fine**2) * np.mean(beyond**2) / (len(fine) - 1))
    return _luck(np.mean(fine * beyond[:, ::-1]), error)


def _in_band(picture: Array, band: tuple[float, float]) -> Array:
    return np.asarray(smooth(picture, band[0]) - smooth(picture, band[1]))


def _luck(variance: float, error: float) -> float:
    variance = max(variance, 1e-30)
    variance *= 1 - min(_SURE * error / variance, 1) ** 2
    return float(max(1 - _LEAST**2 / (variance + 1e-30), 0) * variance / (variance + _NOTABLE**2))


def _contrasts(departures: Array, mean: Array, band: tuple[float, float]) -> tuple[Array, Array]:
    """(frames, colours, H, W): how much more of the mean's detail a frame has near each place."""
    scene = _in_band(mean, band)
    rows, columns = (np.sin(np.pi * (np.arange(side) + 0.5) / _SQUARE) for side in scene.shape)
    waves = np.outer(rows, columns)
    weights = scene * (waves > _GAP), scene * (waves < -_GAP)
    energies = np.array([_local(scene * weight) for weight in weights]) + np.float32(1e-30)

    def of_frame(departure: Array) -> Array:
        detail = _in_band(departure, band)
        return np.array([_local(detail * weight) for weight in weights]) / energies

    contrasts = np.clip(in_parallel(of_frame, departures), -1, 1)
    return contrasts - contrasts.mean(axis=0), energies.sum(axis=0)


def _local(half: Array) -> Array:
    return smooth(halve(halve(half)), _WINDOW)
