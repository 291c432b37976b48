"""Deciding what blur a picture has, and undoing it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.filters import grey
from napari_turbsub.fusion.grid import Grid
from napari_turbsub.fusion.mean import Mean
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.progress import Progress, report
from napari_turbsub.result import Result, input_of

from .blur import LEAST_VISIBLE, Blur
from .seeing import SMALLEST_FOR_SEEING, Tiles, finest_period, measure_seeing
from .sharpening import Settings, Sharpener

_SAMPLE, _FEWEST = 32, 3
_PIXEL_BLUR = 0.39  # σ in the sensor's pixels, of their own area and of interpolating between them


def blur_of(
    guides: Frames | None, shifts: Array, mean: Mean, guide: int | None, grid: Grid
) -> Blur:
    """In the picture's own pixels. Give no `guides` of frames that are alike, as they show none."""
    if min(grid.frame_size) < SMALLEST_FOR_SEEING or not np.ptp(mean.image):
        return Blur()
    picture, seeing = grey(mean.image, guide), Blur()
    noise, tiles = grey(mean.noise_or_guess(guide), guide), Tiles.of(picture)
    if guides is not None and len(guides) >= _FEWEST:
        sample = guides.sample(_SAMPLE)
        kept_noise = noise if mean.kept_noise is None else grey(mean.kept_noise, guide)
        as_recorded = [grid.reduced(one) for one in (picture, kept_noise, mean.frame_count)]
        own_tiles = tiles if grid.upscale == 1 else Tiles.of(as_recorded[0])
        seeing = measure_seeing(guides.take(sample), shifts[sample], own_tiles, *as_recorded)
    by_pixels = _PIXEL_BLUR * np.sqrt(grid.upscale**2 - 1)
    return replace(
        seeing,
        core=float(np.hypot(seeing.core * grid.upscale, by_pixels)),
        halo_width=seeing.halo_width * grid.upscale,
        finest=finest_period(tiles, picture, noise),
    )


def shared_blur(blurs: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """The middle one serves all planes and windows, so that a time-lapse does not flicker."""
    ranked = sorted(blurs, key=lambda blur: Blur.from_mapping(blur).sigma)
    return dict(ranked[(len(ranked) - 1) // 2])


def sharpened(result: Result, settings: Settings, progress: Progress | None = None) -> Result:
    """With each of its pictures sharpened, and a note. Channels other than RGB are done apart.

    A lazy image, whose chunks must hold whole pictures, stays lazy.
    """
    letters = [axis.letter for axis in input_of(result).axes]
    if len(letters) > result.image.ndim:
        del letters[result.parameters["time_axis"]]
    own = [letters.index(letter) for letter in "YXS" if letter in letters]
    image: Any = result.image
    if isinstance(image, np.ndarray):
        image = _each_sharpened(image, own, settings, progress)
    else:
        step = partial(_each_sharpened, own=own, settings=settings, progress=None)
        image = image.map_blocks(step, meta=np.empty((0,) * image.ndim, np.float32))
    note = Note(NoteKind.SHARPENED, sharpening_in_words(settings))
    return replace(result, image=image, notes=(*result.notes, note))


def _each_sharpened(
    image: Array, own: list[int], settings: Settings, progress: Progress | None
) -> Array:
    """`own` are the axes of one picture."""
    places = range(-len(own), 0)
    pictures = np.moveaxis(image, own, places).copy()
    leading = list(np.ndindex(pictures.shape[: -len(own)]))
    for done, place in enumerate(leading):
        report(progress, "Sharpening", done, len(leading))
        pictures[place] = Sharpener(pictures[place])(settings)
    return np.ascontiguousarray(np.moveaxis(pictures, places, own))


def undone_blur_in_words(sigma: float) -> str:
    return f"Sharpened a blur as strong as a Gaussian of σ {sigma:g} pixels."


def sharpening_in_words(settings: Settings) -> str:
    if settings != Settings(blur=settings.blur):
        defaults = asdict(Settings(blur=settings.blur))
        given = (
            f"{name} {one:g}" for name, one in asdict(settings).items() if one != defaults[name]
        )
        kind = "a Gaussian" if settings.blur is None else "the measured"
        return f"Sharpened {kind} blur, with {', '.join(given)}."
    sigma = Blur.from_mapping(settings.blur).sigma
    if sigma >= LEAST_VISIBLE:
        return undone_blur_in_words(sigma)
    return (
        "The frames show next to no blur that comes and goes, so sharpening changed little. For a "
        "lens's own blur, use sharpen(), --sharpen-sigma or the Sharpen widget."
    )
