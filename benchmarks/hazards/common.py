"""Ordinary recordings that mislead a stacker, one for each common way."""

import numpy as np
from scipy import ndimage

from .kit import BORDER, Case, case, jitter, moved, photo, spots


def still(rng, scene="camera", noise=0.03):
    """Nothing is wrong but noise, so nothing can beat the mean."""
    truth = photo(scene, 160)
    return case(rng, np.repeat(truth[None], 60, 0), truth, np.zeros((60, 2)), noise)


def firing_cells(rng, size=128, count=8, background=0.1, motion=0.5):
    """Calcium imaging: bright cells fire in turn over dim, steady ones."""
    y, x = np.indices((size, size))
    places = rng.integers(BORDER, size - BORDER, (count, 2))
    bodies = np.array([np.exp(-((y - a) ** 2 + (x - b) ** 2) / 32) for a, b in places])
    activity = (3 * ndimage.gaussian_filter1d(rng.normal(size=(80, count)), 2, axis=0)).clip(0)
    scenes = 0.1 + background * spots(rng, size, size**2 // 400, 2.5)
    scenes, shifts = scenes + np.tensordot(activity, bodies, 1), jitter(rng, 80, motion)
    return case(rng, [moved(*pair) for pair in zip(scenes, shifts)], scenes.mean(0), shifts, 0.02)


def few_photons(rng, peak=0.5, motion=0.0, size=192):
    """Photon counting, with `peak` photons a frame in the brightest pixels."""
    truth, shifts = peak * (spots(rng, size, size**2 // 260, 2.5) + 0.1), jitter(rng, 150, motion)
    frames = np.array([rng.poisson(moved(truth, s).clip(0)) for s in shifts], np.uint16)
    return case(rng, frames, truth, shifts, 0)._replace(frames=frames)


def few_photons_moving(rng):
    return few_photons(rng, peak=2, motion=3)


def banding(rng, depth=0.06, period=12, axis=0):
    """Electrical or flicker bands, with another phase in every frame."""
    truth, shifts = 100 + 25 * spots(rng, 160, 85, 3), jitter(rng, 60, 3)
    place = np.indices(truth.shape)[axis] * 2 * np.pi / period
    bands = [np.sin(place * rng.uniform(0.8, 1.2) + rng.uniform(0, 7)) for _ in shifts]
    frames = [moved(truth, s) * (1 + depth * b) for s, b in zip(shifts, bands)]
    return case(rng, frames, truth, shifts, 2)


def scan_offset(rng, offset=3.0):
    """A two-way raster scan whose odd rows lie `offset` pixels to one side of the even ones."""
    truth, shifts = 100 + 400 * spots(rng, 160, 120, 1.8), jitter(rng, 60, 1.5)
    in_step = case(rng, [moved(truth, s) for s in shifts], truth, shifts, 20)
    frames = in_step.frames.copy()
    frames[:, 1::2] = [moved(frame, (0, offset))[1::2] for frame in frames]
    return in_step._replace(frames=frames)


def behind(rng, pattern, drift=(14, 24)):
    """Solar granulation of 3% drifts behind a pattern that is fixed to the sensor."""
    grain = ndimage.gaussian_filter(rng.normal(size=pattern.shape), 2)
    truth, shifts = 1 + 0.03 * grain / grain.std(), jitter(rng, 80, 1.5, drift)
    frames = [ndimage.gaussian_filter(moved(truth, s), rng.uniform(0, 1.6)) for s in shifts]
    return case(rng, frames * pattern, truth, shifts, 0.007)


def dust(rng, depth=0.3, radius=5):
    y, x = np.indices((160, 160))
    motes = sum(np.hypot(y - a, x - b) < radius for a, b in rng.integers(25, 135, (5, 2)))
    return behind(rng, 1 - depth * ndimage.gaussian_filter(motes.clip(0, 1) * 1.0, 1.2))


def fringes(rng, depth=0.05, slope=(0.125, 0.25)):
    y, x = np.indices((160, 160))
    return behind(rng, 1 + depth * np.sin(slope[0] * y + slope[1] * x))


def lens_rim(rng, scene=None):
    """The sharp, still edge of a miniscope's lens around a faint, moving sample."""
    scene = 0.5 + 0.08 * spots(rng, 176, 140, 2.5) if scene is None else scene
    inside = np.hypot(*(np.indices(scene.shape) - 87.5)) < 100
    shifts = jitter(rng, 60, 2.5)
    return case(rng, [moved(scene, s) * inside for s in shifts], scene * inside, shifts, 0.01)


def small_stars(rng, sigma=0.42):
    """Steady points of about one pixel: stars, beads or single molecules, and no hot pixel."""
    truth = 100 + 2000 * spots(rng, 128, 60, sigma)
    return case(rng, np.repeat(truth[None], 40, 0), truth, np.zeros((40, 2)), 8)


def fine_print(rng, scene="text"):
    """Crisp marks one pixel wide, as in a burnt-in clock, a reticle or a wire."""
    truth = 0.4 * photo(scene, 160)
    for top, left in rng.integers(25, 125, (14, 2)):
        truth[top, left : left + rng.integers(1, 7)] = truth[top : top + 5, left] = 1
        truth[top + 7, left] = 1
    return case(rng, np.repeat(truth[None], 40, 0), truth, np.zeros((40, 2)), 0.01)


def planet_leaves(rng, end=380, radius=20):
    """An untracked planet crosses the view in the first third; the rest is empty sky."""
    y, x = np.indices((128, 160))

    def planet(column):
        disc = (radius - np.hypot(y - 64, x - column)).clip(0, 1) * (180 + 30 * np.sin(y / 2))
        return 8 + ndimage.gaussian_filter(disc, 0.6)

    columns = np.linspace(40, end, 60)
    frames = [ndimage.gaussian_filter(planet(c), rng.uniform(0, 1.6)) for c in columns]
    frames = np.float32(frames + rng.normal(0, 2.5, (60, 128, 160)))
    whole = [moved(f, (0, 80 - c)) for f, c in zip(frames, columns) if 55 < c < 105]
    return Case(frames, planet(80), np.mean(whole, axis=0), columns[:, None] * (0, 1))


def tiles(rng, period=22, wobble=3.0):
    """A repeating pattern under a strong warp. The camera does not move."""
    y, x = np.indices((176, 176))
    grid = ((y % period > 2) & (x % period > 2)) * (0.7 + 0.05 * spots(rng, 176, 300, 3))
    truth, frames = ndimage.gaussian_filter(grid, 0.8), []
    for _ in range(60):
        field = ndimage.gaussian_filter(rng.normal(size=(2, 176, 176)), (0, 14, 14), mode="wrap")
        at = np.array([y, x]) + wobble * field / field.std()
        frames.append(ndimage.map_coordinates(truth, at, order=3, mode="mirror"))
    return case(rng, frames, truth, np.zeros((60, 2)), 0.01)


def lorry(rng, scene="moon", side=70):
    """A large, busy object crosses a hazy scene during the first half. The truth is without it."""
    truth, load = 0.6 + 0.25 * photo(scene, 176), photo("brick", side) > 0.45
    shifts = jitter(rng, 80, 0.7)
    frames = np.array([moved(truth, s) for s in shifts])
    for frame, left in zip(frames, np.linspace(0, 176 - side, 40).astype(int)):
        frame[60 : 60 + side, left : left + side] = load
    made = case(rng, frames, truth, shifts, 0.01)
    return made._replace(ideal=case(rng, made.frames[40:], truth, shifts[40:], 0).ideal)


def cloud(rng, scene="gravel", depth=0.5):
    """Thin cloud dims a changing part of the view in two frames out of three."""
    truth, shifts = photo(scene, 160), jitter(rng, 60, 2)
    veil = ndimage.gaussian_filter(rng.normal(size=(60, 160, 160)), (1, 25, 25), mode="wrap")
    veil = 1 - depth * (veil / veil.std()).clip(0, 1)
    veil[:20] = 1
    made = case(rng, [moved(truth, s) for s in shifts] * veil, truth, shifts, 0.03)
    return made._replace(ideal=case(rng, made.frames[:20], truth, shifts[:20], 0).ideal)


COMMON = [
    still, firing_cells, few_photons, few_photons_moving, banding, scan_offset, dust, fringes,
    lens_rim, small_stars, fine_print, planet_leaves, tiles, lorry, cloud,
]  # fmt: skip
