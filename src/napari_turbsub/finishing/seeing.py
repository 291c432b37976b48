"""Measuring the blur in a fused picture, from how its frames differ.

A picture alone cannot tell a halo from a soft scene. Its frames can: the air blurs each by another
amount, so at every frequency their contrast scatters in proportion to what the air takes.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from napari_turbsub.frames import Array, Frames, in_parallel
from napari_turbsub.progress import Stage

from .blur import Blur

SMALLEST_FOR_SEEING = 24
_TILE, _MOST_TILES = 64, 32
_MARGIN = 8  # pixels at the picture's edge, which not all frames show
_FLOOR_FROM = 2.7  # radians a pixel; above it a frame holds little but noise
_DETAIL_UP_TO = 1.2

_CLEAR_SNR = 3  # where the picture's `finest` detail lies
_VISIBLE = 0.001  # of the picture's range; finer steps are rounding
_SNR_SLOPE = 4  # to continue the curve beyond the pixels' own limit

# The scatter is fitted up to where noise, or the pixels, take over.
_FITTED_AT_LEAST, _FITTED_AT_MOST, _FITTED_SNR = 0.5, 1.05, 10
_WIDTHS = np.geomspace(0.7, 8, 15)
_WIDTH_OF_SPECKLE = 4.2
_WIDTH_PRIOR = 0.02
_WIDER = 1.4  # the halo is wider than the part of it that changes
_PROBED = 0.5  # radians a pixel, at which the halo's strength is read off
_NOISE_MARGIN = 2  # neighbouring rings share their noise, which hides some of its variance
_SCENE_CHANGES = 2  # times the scatter that all frequencies share; less than this is no seeing

# Speckle is the power of what differs between registered frames, over that of their mean.
_SPECKLE_BAND, _STEADY_BAND = (0.65, 1.15), (0.05, 0.5)
_STEADY_MARGIN = 3
_SPECKLE_SLOPE = 4  # the power of the frequency by which it grows
_ABOVE_NOISE = 0.24  # of the noise's power; a smaller difference may be an error in measuring that
# The loss over its scatter, against the speckle. Nearly perfect frames are little worse than the
# best could be, and speckled ones are all far from it. From simulated Kolmogorov phase screens.
_SPECKLE, _LOSS_PER_SCATTER = (0.045, 0.115, 1.2, 3), (0.85, 3.9, 3.9, 6.7)
_LEAST_SPECKLE = (0.01, 0.025)  # with less, contrast may scatter for other reasons than the air
ENOUGH_FRAMES = 25  # fewer may scatter because good and bad ones were kept alike
_LEAD_SHARE = 0.6  # of the picture's lead over its average frame, which is no longer lost
_MOST_HALO, _MOST_LOSS = 0.5, 1.9
_CORE_PER_SPECKLE, _MOST_CORE_LOSS = 0.75, 0.4  # what registration leaves, at one radian a pixel
# With this much speckle the pixels are far finer than the image. Its core is then wide in all
# frames alike, and only the picture's finest detail shows how wide.
_OVERSAMPLED, _CORE_PER_PERIOD = (1.5, 6), 0.22
_PLAIN_LOSS = 0.5  # a weaker halo is no proof of seeing


@dataclass(frozen=True)
class Tiles:
    """The parts of a picture with most detail, and spectra over them by rings of frequency."""

    side: int
    corners: Array
    weights: Array

    @classmethod
    def of(cls, picture: Array) -> Self:
        side = min(_TILE, *picture.shape)
        margins = [min(_MARGIN, (size - side) // 2) for size in picture.shape]
        stride = side // 2 if picture.size < 2 * _MOST_TILES * side**2 else side
        starts = (
            range(at, size - at - side + 1, stride) for at, size in zip(margins, picture.shape)
        )
        corners = np.array(np.meshgrid(*starts)).reshape(2, -1).T

        def detail_at(some: Array) -> Array:
            tiles = cls(side, some, np.ones(len(some)))
            radii = tiles._radii
            return np.sum(
                tiles._powers(picture) * (radii**2 * (radii < _DETAIL_UP_TO)), axis=(1, 2)
            )

        batches = np.array_split(corners, -(-len(corners) // _MOST_TILES))
        detail = np.concatenate(in_parallel(detail_at, batches))
        most = np.argsort(-detail, kind="stable")[:_MOST_TILES]
        return cls(side, corners[most], detail[most] / (detail[most].sum() or 1))

    @property
    def frequencies(self) -> Array:
        """Of the rings, in radians a pixel."""
        return np.arange(1, self.side // 2 + 1) * 2 * np.pi / self.side

    @property
    def _radii(self) -> Array:
        return np.asarray(
            2 * np.pi * np.hypot(fft.fftfreq(self.side)[:, None], fft.rfftfreq(self.side))
        )

    def _powers(self, picture: Array, shift: Array | int = 0) -> Array:
        corners = np.clip(self.corners + shift, 0, np.subtract(picture.shape, self.side))
        windows = np.lib.stride_tricks.sliding_window_view(picture, (self.side, self.side))
        tiles = windows[*corners.T].astype(np.float32)
        window = np.float32(np.outer(*[np.hanning(self.side + 2)[1:-1]] * 2))
        tiles -= np.sum(tiles * window, axis=(1, 2), keepdims=True) / np.sum(window)
        return np.asarray(np.abs(fft.rfft2(tiles * window)) ** 2 / np.sum(window**2))

    def spectrum(self, picture: Array, shift: Array | None = None) -> Array:
        """White noise gives its variance. The scene lies at `shift` in the picture."""
        whole = 0 if shift is None else np.rint(shift).astype(int)
        power = np.tensordot(self.weights.astype(float), self._powers(picture, whole), 1).ravel()
        rings = np.rint(self._radii * self.side / (2 * np.pi)).astype(int).ravel()
        return np.asarray(np.bincount(rings, power) / np.bincount(rings))[1 : self.side // 2 + 1]


def finest_period(tiles: Tiles, picture: Array, noise: Array) -> float:
    """In pixels, of the finest detail that stands clear of the noise."""
    frequencies, noise_power = tiles.frequencies, tiles.spectrum(noise)
    scene = np.maximum(tiles.spectrum(picture) - noise_power, 0)
    snr = scene / (noise_power + (_VISIBLE * float(np.ptp(picture))) ** 2 + 1e-60)
    excess = np.log(np.maximum(snr, 0.05) / _CLEAR_SNR)
    excess[1:-1] = np.convolve(excess, [0.25, 0.5, 0.25], "valid")
    excess = np.maximum.accumulate(excess[::-1])[::-1]  # a repeating scene has gaps in its spectrum
    limit = np.interp(0, -excess, frequencies) * np.exp(max(excess[-1], 0) / _SNR_SLOPE)
    return float(2 * np.pi / limit)


def measure_seeing(
    guides: Frames, shifts: Array, tiles: Tiles, picture: Array, noise: Array, frame_count: Array
) -> Blur:
    """The core and the halo, from a sample of the fused frames.

    `noise` is a picture of the noise in `picture`, which rests on `frame_count` at each pixel.
    """
    frequencies, noise_power = tiles.frequencies, tiles.spectrum(noise)
    powers = np.array(guides.then(tiles.spectrum, shifts, effort=2).collect(Stage.BLUR))
    floor = powers[:, frequencies > _FLOOR_FROM].mean() + 1e-30
    power = tiles.spectrum(picture) + 1e-60
    scene = np.maximum(power - noise_power, power / 3)
    differences = tiles.spectrum(noise * np.sqrt(frame_count)) - floor
    speckle = _speckle(frequencies, differences / scene, differences / floor)

    clear = np.cumprod((power > _FITTED_SNR * noise_power) | (frequencies < _FITTED_AT_LEAST))
    fitted = (clear > 0) & (frequencies < _FITTED_AT_MOST)
    scatter = _contrast_scatter(frequencies, powers)
    width, changing = _halo_of(frequencies[fitted], scatter[fitted], speckle)
    leads = np.log(scene / np.maximum(powers.mean(axis=0) - floor, floor / 10)) / 2
    lead = max(float(leads[_within(frequencies, (_PROBED / 2, _PROBED))].mean()), 0)
    loss = float(
        np.clip(changing * _per_scatter(speckle, len(powers)) - _LEAD_SHARE * lead, 0, _MOST_LOSS)
    )

    if speckle > _SPECKLE[1]:  # a stronger halo is wider, and keeps a core
        width = max(width, float(np.sqrt(np.expm1(loss / _MOST_HALO))) / _PROBED)
    halo = Blur(halo=loss / float(np.log1p((width * _PROBED) ** 2)), halo_width=width)
    return replace(halo, core=_core(halo, speckle, finest_period(tiles, picture, noise)))


def _per_scatter(speckle: float, frame_count: int) -> float:
    least = _LOSS_PER_SCATTER[0]
    more = float(np.interp(np.log(speckle), np.log(_SPECKLE), _LOSS_PER_SCATTER)) - least
    is_seeing = float(np.interp(speckle, _LEAST_SPECKLE, (0, 1)))
    return is_seeing * (least + more * min(frame_count / ENOUGH_FRAMES, 1) ** 2)


def _core(halo: Blur, speckle: float, finest: float) -> float:
    at_probe, at_one_radian = halo.loss(np.array([_PROBED, 1]))
    misregistered = max(min(_CORE_PER_SPECKLE * speckle, _MOST_CORE_LOSS) - at_one_radian, 0)
    oversampled = np.interp(np.log(speckle), np.log(_OVERSAMPLED), (0, 1))
    steady = oversampled * min(at_probe / _PLAIN_LOSS, 1) * _CORE_PER_PERIOD * finest
    return float(np.hypot(np.sqrt(2 * misregistered), steady))


def _within(frequencies: Array, band: tuple[float, float]) -> Array:
    return np.asarray((frequencies > band[0]) & (frequencies < band[1]))


def _contrast_scatter(frequencies: Array, powers: Array) -> Array:
    """The rms change in the frames' amplitude, as a share of it, less what their noise causes."""
    is_floor = frequencies > _FLOOR_FROM
    floors = powers[:, is_floor].mean(axis=1, keepdims=True)
    scenes, floor = powers - floors, float(np.sqrt(np.mean(floors**2))) + 1e-60
    scene = np.maximum(scenes.mean(axis=0), floor / 10)
    # A ring averages over a number of terms that grows with its radius.
    per_term = np.mean(scenes[:, is_floor].var(axis=0) * frequencies[is_floor]) / frequencies
    by_noise = _NOISE_MARGIN * per_term * (1 + 2 * scene / floor)
    return np.asarray(np.sqrt(np.maximum(scenes.var(axis=0) - by_noise, 0)) / scene / 2)


def _speckle(frequencies: Array, over_scene: Array, over_noise: Array) -> float:
    """At one radian a pixel. What differs at all frequencies alike is a change in the scene."""
    slow, fine = (_within(frequencies, band) for band in (_STEADY_BAND, _SPECKLE_BAND))
    rising = over_scene[fine] - _STEADY_MARGIN * max(over_scene[slow].min(), 0)
    sure = np.clip(np.median(over_noise[fine]) / _ABOVE_NOISE, 0, 1) ** 3
    return max(float(sure * np.median(rising / frequencies[fine] ** _SPECKLE_SLOPE)), 1e-3)


def _halo_of(frequencies: Array, scatter: Array, speckle: float) -> tuple[float, float]:
    """The halo's width, and the scatter that it gives at `_PROBED`.

    Fits scatter² = shared² + (changing · the halo's shape)², in logarithms.
    """
    # Past its peak, the scatter is diluted by speckle and compression.
    count = max(int(np.argmax(scatter / np.sqrt(frequencies))) + 2, 5)
    frequencies, measured = frequencies[:count], np.log(scatter[:count] + 1e-4)
    widths, ratios = np.meshgrid(_WIDTHS, np.geomspace(0.02, 20, 40))  # shared over changing
    shapes = np.log1p((widths[..., None] * frequencies / _WIDER) ** 2)
    shapes /= np.log1p((widths[..., None] * _PROBED / _WIDER) ** 2)
    misfits = measured - np.log(np.hypot(ratios[..., None], shapes))
    speckled = np.interp(np.log(speckle), np.log(_SPECKLE[:2]), (0.1, 1))
    costs = misfits.var(axis=-1) + _WIDTH_PRIOR * speckled * np.log(widths / _WIDTH_OF_SPECKLE) ** 2
    best = np.unravel_index(costs.argmin(), costs.shape)
    certain = np.sqrt(max(1 - (_SCENE_CHANGES * float(ratios[best])) ** 2, 0))
    return float(widths[best]), float(np.exp(misfits[best].mean()) * certain)
