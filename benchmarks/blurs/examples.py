"""Draws, restored and reduced to what the fit needs: their cues, and what any filter would gain."""

import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import fft
from tqdm import tqdm

import napari_turbsub as ts
from napari_turbsub.finishing import measuring
from napari_turbsub.finishing.blur import Blur, cosine_frequencies
from napari_turbsub.finishing.estimate import Cues
from napari_turbsub.finishing.tiles import Tiles

from ..scoreboard import corpus
from . import draws
from .subjects import PHOTOS, UNSEEN_PHOTOS

INNER = np.s_[corpus.BORDER : -corpus.BORDER, corpus.BORDER : -corpus.BORDER]
FIRST_FITTED = 100_000  # seed; the benchmarks and the tests take lower ones
_RINGS = 48
_ROUNDING = 0.0015  # of the truth's range; a smaller error is no error


class Example(NamedTuple):
    """With a gain g in each ring, the squared error is Σ (g−1)²·power + 2(g−1)·cross + error."""

    cues: Cues
    frequency: np.ndarray
    power: np.ndarray
    cross: np.ndarray
    error: np.ndarray
    noise_power: np.ndarray  # of white noise as strong as the picture's standard deviation


def examples_of(name, cache):
    """A recording gives one of its picture alone, and two with its frames."""
    picture, seeing, truth = restored(name, cache)
    if not (np.ptp(picture) and np.ptp(truth)):
        return []
    versions = [(picture, None)]
    if seeing:
        versions += [(picture, seeing), _with_fixed_grain(name[1], picture, seeing)]
    return [Example(Cues.of(*one)[0], *ring_sums(one[0], truth)) for one in versions]


def _with_fixed_grain(seed, picture, seeing):
    """A sensor's pattern, or what an encoder keeps from a keyframe, is alike in all frames."""
    rng = np.random.default_rng([seed, 8])
    grain = corpus.smooth(rng.standard_normal(picture.shape, "f4"), rng.uniform(0, 0.8))
    grain *= np.ptp(picture) * corpus.between(rng, 0.0005, 0.005) / grain.std()
    if rng.random() < 0.5:  # an encoder's lies where the detail is
        slopes = corpus.smooth(np.hypot(*np.gradient(corpus.smooth(picture, 1))), 3)
        grain *= np.sqrt(slopes / slopes.mean())
    power = Tiles.of(picture).spectrum(grain)
    seeing = replace(seeing, picture=seeing.picture + power, frames=seeing.frames + power)
    return np.float32(picture + grain), seeing


def on_every_core(function, names, cache):
    """Each core has a process of its own, with one thread."""
    cache.mkdir(parents=True, exist_ok=True)
    with (
        patch.dict(os.environ, TURBSUB_THREADS="1", OPENBLAS_NUM_THREADS="1"),
        ProcessPoolExecutor(None, multiprocessing.get_context("spawn")) as pool,
    ):
        done = pool.map(partial(function, cache=cache), names, chunksize=4)
        return list(tqdm(done, "Draws", len(names), leave=False, disable=None))


def restored(name, cache):
    """For a (family, seed): what the estimate is given, and the truth that lies on that."""
    path = cache / "{}-{}.pickle".format(*name)
    if not path.exists():
        path.with_suffix(".part").write_bytes(pickle.dumps(_restored(*name)))
        path.with_suffix(".part").replace(path)
    return pickle.loads(path.read_bytes())


def _restored(family, seed):
    photos = [PHOTOS if seed >= FIRST_FITTED else UNSEEN_PHOTOS] * (family == "varied")
    made = getattr(draws, family)(seed, *photos)
    if family == "lone":
        return made.frames[0], None, made.truth[INNER]
    with patch.object(measuring, "estimated_blur", return_value=Blur()) as estimate:
        ts.restore(made.frames)
    picture, seeing = estimate.call_args.args if estimate.called else (made.truth * 0, None)
    return picture, seeing, np.float32(corpus.with_truth(made, picture)[1])


def ring_sums(picture, truth):
    """The rings are narrow at low frequencies, where a halo acts."""
    own, error = (fft.dctn(one, norm="ortho") for one in (picture[INNER], picture[INNER] - truth))
    frequency = cosine_frequencies(own.shape)
    ring = (np.sqrt(frequency / frequency.max()) * (_RINGS - 0.01)).astype(int).ravel()
    count, middle, *sums = (
        np.bincount(ring, one.ravel().astype(float), _RINGS)
        for one in (np.ones_like(own), frequency, own * own, own * error, error * error)
    )
    sums[-1] += count * (_ROUNDING * np.ptp(truth)) ** 2
    scaled = (one / sums[-1].sum() for one in (*sums, count * picture.var()))
    return np.maximum(middle / count.clip(1), 1e-3), *scaled
