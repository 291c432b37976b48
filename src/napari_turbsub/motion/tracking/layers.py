"""Explaining some small grey frames by two layers: a scene that moves, and a fixed pattern.

    frame(x + shift) ≈ gain·scene(x) + pattern(x + shift)

What the layers leave unexplained gives the template its weights, and tells rival sets of shifts
apart.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.batches import (
    each_in_batches,
    from_cosines,
    medians,
    per_frame,
    to_cosines,
)
from napari_turbsub.frames.filters import local_mean, smooth
from napari_turbsub.frames.separable import (
    gaussian_mean,
    shifted_exactly,
    shifted_roughly,
    tent_mean,
)

from .correlation import TINY, WINDOW, inside
from .newton import fitted_gains
from .template import Template, filtered

_BACKGROUND_WIDTH = 15  # pixels; broader shading than this says little about a shift
_FINEST_DETAIL = 0.8  # σ in pixels; finer detail is spoiled by aliasing
_SPECTRUM_SMOOTHING = 1.0  # σ in frequency bins
_MODEL_ERROR = 1e-4  # of the scene's power; interpolation leaves about this much without noise
_SPILL = 0.1  # of that error, which spreads over all frequencies
_STEADIEST = 1e-3  # of the mean variance; no place is trusted more
_UNCOVERED, _WHOLLY = 1e-3, 0.99  # shares of a frame that cover a pixel
_BROAD_BAND = (1.2, 2.4)  # σ in pixels
_TRUSTED_GAIN = 0.4  # of the passband
_NOISE_PERCENTILE = 20  # of the frequencies; the quietest hold noise alone
_OVER_NOISE, _LOCALLY_OVER_NOISE = 1.5, 8  # times the energy that noise leaves in the scene
_FAINT_PLACE = 0.01  # of the energy at the most detailed places
_FAINT_FREQUENCY = 0.1  # of the mean power
_RELAXATION = np.float32(1.5)  # longer steps than each fit asks for, as the layers overlap much
_ROUNDS = 4  # of fitting the scene and the pattern in turn


def without_background(frames: Array) -> Array:
    return np.asarray(frames - tent_mean(frames, _BACKGROUND_WIDTH))


@cache
def passband(size: tuple[int, ...]) -> Array:
    """The frequencies that can be trusted to move with the scene, as a gain for `filtered`."""
    down, across = (np.pi * np.arange(side) / side for side in size)
    return np.exp(-0.5 * _FINEST_DETAIL**2 * (down[:, None] ** 2 + across**2)).astype(np.float32)


@dataclass(frozen=True)
class Layers:
    shifts: Array
    members: Array  # which frames show the scene, and so went into it
    scene: Array
    template: Template
    surprise: Array  # (frames, H, W): twice the negative log-likelihood; NaN off the scene

    @classmethod
    def fitted(
        cls, frames: Array, shifts: Array, members: Array, pattern: Array | None = None
    ) -> "Layers":
        """`frames` are without background. Give a first guess at the pattern to have it fitted."""
        scene, count, residuals = _scene_and_residuals(frames, shifts, members, pattern)
        for _ in range(0 if pattern is None else _ROUNDS - 1):
            pattern = pattern + _RELAXATION * np.mean(residuals, axis=0)
            scene, count, residuals = _scene_and_residuals(frames, shifts, members, pattern)
        # A frame's own share in the layers flatters them. This is what they would leave of another.
        others = [members.sum() - 1, np.inf if pattern is None else len(frames) - 1]
        flattery = np.prod([1 + 1 / max(number, 1) for number in others])
        spectra = each_in_batches(to_cosines, residuals * np.float32(flattery))
        # Both layers are modelled with an error, or clean frames would seem best explained by
        # calling their scene a pattern.
        modelled = scene if pattern is None else scene + pattern
        power = _residual_power(spectra, modelled)
        band = passband(scene.shape)
        whitening = band / np.sqrt(power)
        white_scene = filtered(scene, whitening)
        variance = _residual_variance(
            spectra * whitening,
            shifts,
            white_scene if pattern is None else filtered(modelled, whitening),
        )

        log_variance = np.log(variance) + np.average(np.log(power), weights=band**2)
        is_seen, on_frames = inside(scene.shape, -shifts), shifted_roughly(log_variance, -shifts)
        surprise = np.where(is_seen[:, ::4, ::4] > _WHOLLY, on_frames[:, ::4, ::4], np.nan)
        template = Template(white_scene, count, variance, whitening, pattern)
        return cls(shifts, members, scene, template, surprise)

    def gain_over(self, other: "Layers") -> float:
        """How much better these layers explain the frames, as a log ratio of residual variances."""
        difference = (other.surprise - self.surprise).ravel()
        known = difference[np.isfinite(difference)]
        return float(known.mean()) if known.size else 0.0

    def share_explained(self, other: "Layers") -> float:
        """How much these layers explain of what the other's leave, other than noise."""
        within = passband(self.scene.shape) > _TRUSTED_GAIN
        ours, theirs = (
            -np.log(one.template.whitening[within] / passband(self.scene.shape)[within])
            for one in (self, other)
        )
        noise = np.percentile(ours, _NOISE_PERCENTILE)
        return float(np.mean(theirs - ours) / (np.mean(theirs) - noise + TINY))

    @property
    def has_scene(self) -> bool:
        """Whether the scene has more detail than its noise would give, overall or anywhere."""
        template = self.template
        energy = local_mean(template.scene**2, WINDOW) * template.count / template.variance
        return bool(energy.mean() > _OVER_NOISE or energy.max() > _LOCALLY_OVER_NOISE)


def _residual_power(spectra: Array, scene: Array) -> Array:
    """At each frequency."""
    power = smooth(_robust_mean(spectra**2), _SPECTRUM_SMOOTHING)
    scene_power = smooth(to_cosines(scene) ** 2, _SPECTRUM_SMOOTHING)
    power += _MODEL_ERROR * (scene_power + power.mean() + _SPILL * scene_power.mean()) + TINY
    return power


def _residual_variance(white_spectra: Array, shifts: Array, white_scene: Array) -> Array:
    """At each place of the scene."""

    def on_scene(spectra: Array, own_shifts: Array, cover: Array) -> Array:
        energies = tent_mean(from_cosines(spectra) ** 2, WINDOW)
        return np.asarray(shifted_roughly(energies, own_shifts) * cover)

    covers = inside(white_scene.shape, shifts)
    variance = _robust_mean(each_in_batches(on_scene, white_spectra, shifts, covers))
    variance /= np.mean(covers, axis=0) + _UNCOVERED
    variance = np.abs(variance) + _STEADIEST * variance.mean() + TINY
    return np.asarray(variance + _MODEL_ERROR * np.abs(local_mean(white_scene**2, WINDOW)))


def broad_detail(layer: Array) -> Array:
    """The band in which scenes stand out most from a sensor's own grain."""
    return np.asarray(gaussian_mean(layer, _BROAD_BAND[0]) - gaussian_mean(layer, _BROAD_BAND[1]))


def extent(detail: Array, noise: float) -> float:
    """The share of the view where `broad_detail` stands out, from noise of this variance too.

    Stripes fill the view and yet say little, so the share of the band's frequencies caps it.
    """
    energy = local_mean(detail**2, WINDOW // 2)
    by_place = energy > noise + _FAINT_PLACE * np.percentile(energy, 99)
    power = smooth(to_cosines(detail) ** 2, _SPECTRUM_SMOOTHING)
    power = power[: len(power) // 3 + 1, : power.shape[1] // 3 + 1]
    return float(min(by_place.mean(), np.mean(power > _FAINT_FREQUENCY * power.mean())))


def residual_coherence(frames: Array, shifts: Array) -> float:
    """The share of what a moving scene leaves unexplained that is the same in every frame."""
    residuals = _scene_and_residuals(frames, shifts, np.ones(len(frames), bool), None)[2]
    details = gaussian_mean(residuals, _FINEST_DETAIL)
    share = np.mean(details.mean(axis=0) ** 2) / (np.mean(details**2) + TINY)
    return float(share) - 1 / len(frames)


def _scene_and_residuals(
    frames: Array, shifts: Array, members: Array, pattern: Array | None
) -> tuple[Array, Array, Array]:
    """The scene, how many frames show each of its pixels, and what it leaves of each frame."""
    pictures = frames if pattern is None else frames - pattern
    covers = inside(frames.shape, shifts[members])
    aligned = each_in_batches(shifted_exactly, pictures[members], shifts[members])
    count = covers.sum(axis=0)
    scene = np.einsum("kyx,kyx->yx", covers, aligned) / (count + np.float32(_UNCOVERED))
    return scene, count, each_in_batches(partial(_residuals, scene), pictures, shifts)


def _residuals(scene: Array, frames: Array, shifts: Array) -> Array:
    covers = np.minimum(inside(scene.shape, -shifts), inside(scene.shape, np.zeros(2)))
    expected = shifted_exactly(scene, -shifts)
    expected *= per_frame(fitted_gains(frames, expected, covers).clip(0))
    return np.asarray(covers * (frames - expected))


def _robust_mean(energies: Array) -> Array:
    """Their mean, with any that is raised all over, as a spoiled frame's is, scaled down."""
    levels = medians(energies[:, ::4, ::4]) + TINY
    scales = np.minimum(2 * np.median(levels) / levels, 1).astype(np.float32)
    return np.asarray(np.tensordot(scales, energies, 1) / len(energies))
