"""The corrected movie: the cells' traces, motion within a frame, and the time beside suite2p."""

from functools import partial

import numpy as np
from scipy import ndimage

import napari_turbsub as ts

from . import peers
from .common import median_seconds, table
from .hazards.calcium import COUNTS, trace_error, two_photon
from .hazards.kit import spots
from .scenes import bent
from .speed import HEADER, ratio_row

MARGIN = 24  # pixels, which may leave the view


def corrected(stack, registered=True, **options):
    result = ts.restore(stack, **options)
    return np.asarray(ts.aligned_frames(stack, result, registered=registered))


def raster(rng, size=256, count=60, photons=20.0, tremor=1.0, jolt=10.0, jolted=0.3):
    """A scan of tissue that trembles as each frame is taken, and jolts in a share of them.

    Returns the frames, and the (y, x) in the scene that each of their pixels shows.
    """
    scene = photons * (0.3 + spots(rng, size, size**2 // 40, 1.5))
    time = np.arange(count * size) / size  # in frames
    path = np.zeros((2, len(time)))
    for rows, share in ((size, 2), (24, 1), (5, 0.25)):
        wave = ndimage.gaussian_filter1d(rng.normal(size=path.shape), rows)
        path += tremor * share * wave / wave.std()
    for start in np.flatnonzero(rng.random(count) < jolted):
        since = (time - start - rng.random()) * size  # in rows
        # It takes some 30 rows to get there, and a frame to come back.
        there = (1 + np.tanh(since / 12)) / 2 * np.exp(-since.clip(0) / size)
        turn = rng.uniform(0, 2 * np.pi)
        path += jolt * np.outer([np.sin(turn), np.cos(turn)], there)
    moves = path.reshape(2, count, size, 1).swapaxes(0, 1)
    frames = [COUNTS * rng.poisson(bent(scene, move).clip(0)) for move in moves]
    return np.int16(frames), np.float32(np.indices((size, size)) + moves)


def places_shown(frames, places, registered=True):
    """The place in the scene that each pixel of our movie shows.

    The true places ride along as two more channels, which the guide's motion moves.
    """
    stack = np.concatenate([frames[:, None], places], axis=1, dtype="f4")
    options = {"channel_axis": 1, "guide_channel": 0, "hot_pixels": False}
    return corrected(stack, registered, **options)[:, 1:]


def wander(places):
    """For each frame, the pixels rms by which its pixels are off the places they usually show."""
    inner = places[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
    return np.sqrt(np.sum((inner - np.median(inner, axis=0)) ** 2, axis=1).mean(axis=(1, 2)))


def movie(options):
    _traces(options)
    _rows()
    _time(options)


def _traces(options):
    rows = []
    for photons in (3, 0.5):
        made = two_photon(np.random.default_rng(0), photons=photons)
        theirs = options.suite2p and peers.suite2p(options.suite2p, made.moving)
        movies = made.moving, corrected(made.moving), theirs and theirs[0], made.motionless
        errors = ("–" if one is None else f"{trace_error(one, made):.4f}" for one in movies)
        rows.append([photons, *errors])
    header = ["Photons", "As recorded", "Ours", "suite2p", "Motionless"]
    table("The error of the cells' traces", header, rows)


def _rows():
    cases = {
        "Tremor": {"jolted": 0},
        "Tremor and jolts": {},
        "The same at 3 photons": {"photons": 3},
        "Rare jolts alone": {"tremor": 0, "jolted": 0.05},
    }
    rows = []
    for name, settings in cases.items():
        frames, places = raster(np.random.default_rng(0), **settings)
        shown = places, places_shown(frames, places, False), places_shown(frames, places)
        rows.append([name, *(f"{np.sqrt(np.mean(wander(one) ** 2)):.2f}" for one in shown)])
    header = ["Scan", "As recorded", "Stabilised", "Registered"]
    table("Motion left in a raster scan, in pixels rms", header, rows)


def _time(options):
    frames = two_photon(np.random.default_rng(0), size=384).moving
    (ours,) = median_seconds(partial(corrected, frames), repeats=3)
    name = "`restore` and the whole movie, 384×384×400"
    row = [name, f"{ours:.3g}", "suite2p", "–", "–"]
    if theirs := options.suite2p and peers.suite2p(options.suite2p, frames):
        row = ratio_row(name, ours, "suite2p", theirs[1])
    table("From array to corrected movie", HEADER, [row])
