"""More such recordings, as other instruments and other mishaps make them."""

import numpy as np
from scipy import ndimage

from .kit import case, jitter, moved, photo, spots


def thermal(rng):
    """A thermal camera: fixed columns and grain over a faint scene, and jumps in level."""
    truth, shifts = 8000 + 120 * photo("astronaut", 160), jitter(rng, 60, 2, (6, 10))
    fixed = rng.normal(0, 8, 160) + rng.normal(0, 4, (160, 160))
    levels = np.repeat([-15, 0, 15], 20)
    frames = [moved(truth, s) + fixed + level for s, level in zip(shifts, levels)]
    return case(rng, frames, truth, shifts, 6)


def ultrasound(rng):
    """Speckle that is new in every frame, over an organ that moves with the breath."""
    truth = 0.1 + ndimage.gaussian_filter(photo("coins", 160), 1.5)
    shifts = jitter(rng, 80, 0.3) + np.sin(np.arange(80) / 6)[:, None] * (4, 1)
    speckle = np.hypot(
        *ndimage.gaussian_filter(rng.normal(size=(2, 80, 160, 160)), (0, 0, 0.7, 1.5))
    )
    return case(
        rng, [moved(truth, s) for s in shifts] * speckle / speckle.mean(), truth, shifts, 0.01
    )


def electron_movie(rng):
    """Cryo-electron microscopy: two electrons a pixel, faint particles, and a drift that slows."""
    truth = 2 * (1 - 0.2 * spots(rng, 256, 150, 3))
    shifts = (1 - np.exp(-np.arange(40) / 12))[:, None] * (9, -6)
    shifts -= np.median(shifts, axis=0)
    return case(rng, [rng.poisson(moved(truth, s)) for s in shifts], truth, shifts, 0)


def blinking(rng):
    """Single molecules along filaments, each alight for one frame."""
    y, x = np.indices((128, 128))
    density = sum(np.abs(y - 64 - slope * (x - 64)) < 1 for slope in (-0.6, 0.1, 0.9)) / 60
    frames = ndimage.gaussian_filter(rng.poisson(density, (150, 128, 128)) * 1.0, (0, 1.3, 1.3))
    return case(rng, 0.01 + frames, 0.01 + frames.mean(0), np.zeros((150, 2)), 0.004)


def scattered_blinking(rng, count=150, share=0.04):
    """Molecules all over the view, a few of them alight in each frame, and nothing else."""
    frames = np.zeros((100, 128, 128))
    rows, columns = rng.integers(5, 123, (2, count))
    frames[:, rows, columns] = 4000 * (rng.random((100, count)) < share)
    frames = 30 + ndimage.gaussian_filter(frames, (0, 1.3, 1.3))
    return case(rng, rng.poisson(frames), frames.mean(0), np.zeros((100, 2)), 2)


def snowfall(rng):
    """Bright flakes, in other places in every frame, before a street filmed by hand."""
    truth, shifts = 0.6 * photo("camera", 160), jitter(rng, 60, 2.5)
    flakes = ndimage.gaussian_filter((rng.random((60, 160, 160)) < 0.001) * 12.0, (0, 2.5, 1))
    return case(rng, [moved(truth, s) for s in shifts] + flakes, truth, shifts, 0.01)


def deep_sky(rng):
    """A drifting star field with hot pixels and one satellite. The ideal keeps its cosmic rays."""
    truth, shifts = 200 + 1500 * spots(rng, 160, 40, 1.1), jitter(rng, 30, 0.4, (8, 12))
    rays = 2000 * (rng.random((30, 160, 160)) < 5e-5)
    clean = case(rng, [moved(truth, s) for s in shifts] + rays, truth, shifts, 15)
    frames = clean.frames + 3000 * (rng.random((160, 160)) < 0.002)
    frames[11] += 600 * np.exp(-((np.subtract(*np.indices((160, 160))) - 9) ** 2) / 3)
    return clean._replace(frames=np.float32(frames))


def security_camera(rng):
    """A swaying camera with automatic gain, and a clock burnt into the corner."""
    truth, shifts = photo("astronaut", 176), jitter(rng, 60, 1.5)
    gains = 1 + 0.15 * np.sin(np.arange(60) / 4)
    clean = case(rng, [moved(truth, s) for s in shifts], truth, shifts, 0.02)
    frames = clean.frames * np.float32(gains / np.median(gains))[:, None, None]
    frames[:, 3:14, 4:90] = rng.random((11, 86)) < 0.4
    frames[:, 3:14, 90:110] = np.repeat(rng.random((6, 11, 20)) < 0.4, 10, axis=0)
    return clean._replace(frames=frames)


def swimmers(rng):
    """Dark protists swim about a bright field."""
    truth, shifts = 0.7 + 0.2 * photo("gravel", 160), jitter(rng, 80, 0.8)
    y, x = np.indices(truth.shape)
    starts, speeds = rng.uniform(0, 160, (6, 2)), rng.normal(0, 1.5, (6, 2))
    frames = []
    for time, shift in enumerate(shifts):
        places = (starts + time * speeds) % 160
        shade = sum(np.exp(-((y - a) ** 2 + (x - b) ** 2) / 30) for a, b in places)
        frames.append(moved(truth * (1 - 0.6 * shade.clip(0, 1)), shift))
    return case(rng, frames, truth, shifts, 0.01)


def dimming_cells(rng):
    """A voltage dye: cells go darker when they fire."""
    y, x = np.indices((128, 128))
    bodies = np.array(
        [np.exp(-((y - a) ** 2 + (x - b) ** 2) / 40) for a, b in rng.integers(20, 108, (10, 2))]
    )
    activity = ndimage.gaussian_filter1d((rng.random((100, 10)) < 0.05) * 2.0, 1.5, axis=0).clip(
        0, 0.7
    )
    scenes = 0.2 + 0.1 * spots(rng, 128, 60, 2) + np.tensordot(1 - activity, bodies, 1)
    shifts = jitter(rng, 100, 1.5)
    return case(rng, [moved(*pair) for pair in zip(scenes, shifts)], scenes.mean(0), shifts, 0.02)


def cut(rng):
    """The last third of the video shows another scene."""
    truth, shifts = photo("camera", 160), jitter(rng, 60, 1.5)
    made = case(rng, [moved(truth, s) for s in shifts], truth, shifts, 0.02)
    ideal = case(rng, made.frames[:40], truth, shifts[:40], 0).ideal
    made.frames[40:] = photo("astronaut", 160) + rng.normal(0, 0.02, (20, 160, 160))
    return made._replace(ideal=ideal)


def vignetted_pan(rng):
    """A slow pan behind strong vignetting."""
    wide, shifts = photo("gravel", 280), jitter(rng, 50, 0.7, (10, 36))
    shading = 1 - 0.4 * (np.hypot(*(np.indices((160, 160)) - 79.5)) / 113) ** 2
    frames = [moved(wide, s)[60:220, 60:220] * shading for s in shifts]
    return case(rng, frames, wide[60:220, 60:220] * shading, shifts, 0.02)


def mosaic(rng):
    """A colour sensor's raw frames, opened as grey, on a tripod."""
    truth = photo("astronaut", 160) * np.tile([[0.5, 1], [1, 0.3]], (80, 80))
    return case(rng, np.repeat(truth[None], 40, 0), truth, np.zeros((40, 2)), 0.02)


def double_star(rng):
    """Two small stars dance and blur in an empty, noisy sky."""
    sky = np.zeros((160, 160))
    sky[80, 76], sky[83, 85] = 900, 400
    truth, shifts = 10 + ndimage.gaussian_filter(sky, 1.3), jitter(rng, 100, 4)
    frames = [ndimage.gaussian_filter(moved(truth, s), rng.uniform(0, 1.5)) for s in shifts]
    return case(rng, frames, truth, shifts, 2)


def airliner(rng):
    """An aircraft's lights cross the sky beside a planet that is held still."""
    y, x = np.indices((160, 160))
    truth = 8 + ndimage.gaussian_filter(
        (np.hypot(y - 80, x - 80) < 14) * (180 + 30 * np.sin(y / 2)), 1
    )
    made = case(rng, np.repeat(truth[None], 60, 0), truth, np.zeros((60, 2)), 2.5)
    for time in range(25):
        made.frames[20 + time] += 150 * np.exp(-((y - 40 - time) ** 2 + (x - 6 * time) ** 2) / 18)
    return made


def grating(rng):
    """Lines that run all the way across, so that motion along them cannot be seen."""
    truth = np.tile(ndimage.gaussian_filter1d(rng.random(160), 1.5), (160, 1))
    shifts = jitter(rng, 50, 2) * (0, 1)
    return case(rng, [moved(truth, s) for s in shifts], truth, shifts, 0.02)


def cloud_bank(rng):
    """The edge of a cloud drifts over the Moon and off again, while the seeing changes."""
    truth, shifts = photo("moon", 176), jitter(rng, 80, 2)
    frames = [ndimage.gaussian_filter(moved(truth, s), rng.uniform(0, 1.5)) for s in shifts]
    clear = case(rng, frames, truth, shifts, 0.01)
    middles = np.linspace(-60, 236, 80)[:, None, None]
    veil = 1 - 0.5 * np.exp(-(((np.arange(176) - middles) / 30) ** 2))
    return clear._replace(frames=np.float32(clear.frames * veil))


def fine_tissue(rng):
    """A large, noisy frame whose only detail is a few pixels wide."""
    truth, shifts = 1 + spots(rng, 640, 30_000, 1.0), jitter(rng, 24, 3)
    return case(rng, [moved(truth, s) for s in shifts], truth, shifts, 0.3)


def burst(rng):
    """Four photographs taken by hand."""
    truth, shifts = photo("astronaut", 192), jitter(rng, 4, 6)
    return case(rng, [moved(truth, s) for s in shifts], truth, shifts, 0.04)


def night_lamps(rng):
    """Lamps blink and clip in a dark town, and the tripod shakes."""
    lamps = np.array([spots(rng, 160, 2, 1.5) for _ in range(6)])
    lit = (np.arange(60)[:, None] // rng.integers(2, 9, 6)) % 2
    scenes = (0.08 * photo("camera", 160) + np.tensordot(lit, lamps, 1)).clip(0, 1)
    shifts = jitter(rng, 60, 2)
    return case(rng, [moved(*pair) for pair in zip(scenes, shifts)], scenes.mean(0), shifts, 0.02)


def line_noise(rng):
    """Every row of every frame has an offset of its own, as in a cheap CMOS sensor."""
    truth, shifts = 0.3 * photo("coins", 160), jitter(rng, 60, 2)
    frames = [moved(truth, s) + rng.normal(0, 0.06, (160, 1)) for s in shifts]
    return case(rng, frames, truth, shifts, 0.02)


def knocked(rng):
    """A steady microscope is knocked three times, and springs back."""
    truth, shifts = spots(rng, 160, 100, 2), np.zeros((120, 2))
    shifts[[17, 63, 64, 101]] = rng.normal(0, 8, (4, 2))
    return case(rng, [moved(truth, s) for s in shifts], truth, shifts, 0.02)


INSTRUMENTS = [
    thermal, ultrasound, electron_movie, blinking, scattered_blinking, snowfall, deep_sky,
    security_camera, swimmers, dimming_cells, cut, vignetted_pan, mosaic, double_star, airliner,
    grating, cloud_bank, fine_tissue, burst, night_lamps, line_noise, knocked,
]  # fmt: skip
