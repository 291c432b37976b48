"""What sharpening gains on random recordings whose seeds it was not fitted on."""

import tempfile
from pathlib import Path

import numpy as np

import napari_turbsub as ts
from napari_turbsub.finishing.estimate import estimated_blur

from ..common import table
from .examples import INNER, on_every_core, restored, ring_sums

_SEEDS = {"ordinary": range(80), "varied": range(120), "harsh": range(40), "distant": range(40)}
_HARM = -0.3  # dB


def gains(name, cache):
    """In dB: of the ceiling, of `sharpen=True` and of the picture alone. And if it is unsure."""
    picture, seeing, truth = restored(name, cache)
    blur, (_, power, cross, error, _) = estimated_blur(picture, seeing), ring_sums(picture, truth)
    sharp = picture, ts.sharpen(picture, blur=blur.as_mapping()), ts.sharpen(picture)
    before, *after = (np.mean((one[INNER] - truth) ** 2) for one in sharp)
    ceiling = error.sum() / np.sum(error - cross**2 / (power + 1e-30))
    return (*(10 * np.log10([ceiling, *(before / np.array(after))])), blur.is_unsure)


def blurs(options):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for family, seeds in _SEEDS.items():
            names = [(family, seed) for seed in seeds]
            outcomes = on_every_core(gains, names, options.cache or Path(folder))
            ceiling, ours, alone, unsure = np.transpose(outcomes)
            shares = ours.sum() / ceiling.sum(), np.mean(ours > _HARM), unsure.mean()
            signed = (f"{one:+.1f}" for one in (ours.mean(), ours.min(), alone.mean(), alone.min()))
            rows.append([family, len(names), *(f"{one:.0%}" for one in shares), *signed])
    header = ["Family", "Draws", "Of the ceiling", "Unharmed", "Unsure"]
    table("Random blurs", [*header, "Gain", "Worst", "Picture alone", "Its worst"], rows)
