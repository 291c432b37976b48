"""Measuring the blur of a run's picture, with the frames that made it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import grey
from napari_turbsub.fusion.grid import Grid
from napari_turbsub.fusion.mean import Mean
from napari_turbsub.progress import Stage

from .blur import Blur
from .estimate import SMALLEST_MEASURED, estimated_blur
from .seeing import Seeing
from .tiles import Tiles, finest_period

ENOUGH_FRAMES = 25  # fewer may scatter because good and bad ones were kept alike
_SAMPLE, _FEWEST = 32, 3
_PIXEL_BLUR = 0.39  # σ in the sensor's pixels, of their own area and of interpolating between them


class Witnesses(NamedTuple):
    """The best frames of a run, and what it measured of them."""

    guides: Frames
    shifts: Array
    warp: float
    luck: float
    kept: int
    clear: Array | None = None  # 0 on the picture where something passes


def blur_of(witnesses: Witnesses | None, mean: Mean, guide: int | None, grid: Grid) -> Blur:
    """In the picture's own pixels. It is measured in those of the frames."""
    if min(grid.frame_size) < SMALLEST_MEASURED or not np.ptp(mean.image):
        return Blur()
    picture = grey(mean.image, guide)
    as_recorded, seeing = grid.reduced(picture), None
    if witnesses is not None and len(witnesses.guides) >= _FEWEST:
        seeing = _seeing(witnesses, as_recorded, mean, guide, grid)
    blur = estimated_blur(as_recorded, seeing)
    if grid.upscale == 1:
        return blur
    return _on_finer_grid(blur, picture, _noise(mean, guide), grid.upscale)


def _noise(mean: Mean, guide: int | None) -> Array:
    return grey(mean.noise_or_guess(guide), guide)


def _seeing(
    witnesses: Witnesses, picture: Array, mean: Mean, guide: int | None, grid: Grid
) -> Seeing:
    """The noise is made after the pass over the frames, as large ones leave no room for both."""
    guides, shifts, *measured, clear = witnesses
    tiles, sample = Tiles.of(picture, clear), guides.sample(_SAMPLE)
    frames = guides.take(sample).then(tiles.spectrum, shifts[sample], effort=2).collect(Stage.BLUR)
    noise = _noise(mean, guide)
    kept_noise = noise if mean.kept_noise is None else grey(mean.kept_noise, guide)
    differences = grid.reduced(kept_noise) * np.sqrt(grid.reduced(mean.frame_count))
    spectra = map(tiles.spectrum, (picture, grid.reduced(noise), differences))
    return Seeing(np.array(frames), *spectra, *measured)  # type: ignore[arg-type]


def _on_finer_grid(blur: Blur, picture: Array, noise: Array, upscale: float) -> Blur:
    """It may show detail that the frames' pixels could not, behind their own blur."""
    tiles = Tiles.of(picture)
    finest = finest_period(tiles.spectrum(picture), tiles.spectrum(noise), float(np.ptp(picture)))
    return replace(
        blur,
        core=float(np.hypot(blur.core * upscale, _PIXEL_BLUR * np.sqrt(upscale**2 - 1))),
        halo_width=blur.halo_width * upscale,
        finest=finest,
        noise=blur.noise * upscale,  # the same noise in fewer of its frequencies
        doubt=blur.doubt * upscale,
    )
