"""What finishes a picture: sharpening, a finer grid, colour alignment and calibration."""

from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import imageio.v3 as iio
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import img_as_float
from skimage.metrics import mean_squared_error
from skimage.registration import phase_cross_correlation

import napari_turbsub as ts

from . import scenes
from .common import grey, pictures, recording, score, table
from .hazards.common import COMMON
from .hazards.instruments import INSTRUMENTS
from .hazards.kit import decibels, photo

SEEING = {"camera": (4, 8), "brick": (4, 8), "astronaut": (6, 11), "moon": (3, 6)}
REAL = ("chimney", "water-middle", "water-tiny", "water-bluetiles", "water-eye", "water-math")


def gains(frames, truth, measure=lambda truth, image: score(truth, image)[0]):
    """The picture's dB, and what the measured blur and the picture's own estimate add to it."""
    result = ts.restore(frames)
    sharpened = ts.sharpen(result.image, blur=result.blur), ts.sharpen(result.image)
    plain = measure(truth, result.image)
    return np.array([plain, *(measure(truth, image) - plain for image in sharpened)])


def sharpening(options):
    def row(name, runs):
        plain, measured, alone = np.transpose(runs)
        means = f"{plain.mean():.2f}", f"{measured.mean():+.2f}"
        return [name, len(runs), *means, f"{measured.min():+.2f}", f"{alone.mean():+.2f}"]

    def under(scene, strength, seed):
        return gains(*scenes.seeing(np.random.default_rng(seed), photo(scene, 224), strength))

    rows = [
        row(f"{scene}, D/r0 {low}–{high}", [under(scene, (low, high), seed) for seed in range(3)])
        for scene, (low, high) in [*SEEING.items(), ("coins", (1, 3)), ("grass", (1, 9))]
    ]
    for name in REAL:
        if path := recording(options, name):
            truth = grey(img_as_float(iio.imread(path.parent / "gt.png")))
            rows.append(row(name, [gains(ts.open_stack(path), truth)]))
    for recipe in ("road", "car", "mild", "noisy", "planet", "fluorescence"):
        made = (ts.simulate(one, recipe, seed=2) for one in [None, *pictures().values()])
        rows.append(row(f"`{recipe}`", [gains(m.frames, m.truth / m.truth.max()) for m in made]))
    made = (make(np.random.default_rng(0)) for make in (*COMMON, *INSTRUMENTS))
    rows.append(row("Misleading recordings", [gains(m.frames, m.truth, decibels) for m in made]))
    header = [
        "Recording",
        "Runs",
        "`restore`",
        "`sharpen=True`",
        "Its worst",
        "From the picture alone",
    ]
    table("Sharpening, in dB", header, rows)

    rows = []
    for name, sharp in pictures().items():
        blurred = gaussian_filter(sharp, 1.5)
        before, after = (mean_squared_error(sharp, x) for x in (blurred, ts.sharpen(blurred)))
        change = mean_squared_error(sharp.astype("f4"), ts.sharpen(sharp))
        spared = f"{-10 * np.log10(change):.1f}" if change else "unchanged"
        rows.append([name, f"{10 * np.log10(before / after):+.2f}", spared])
    table(
        "A lone picture", ["Picture", "Gain on σ 1.5, dB", "Sharp photo against itself, dB"], rows
    )


def finer_grid(options):
    rows = []
    for scene in ("camera", "astronaut", "brick", "moon"):
        frames, truth = scenes.undersampled(np.random.default_rng(0), scene)
        enlarged = cv2.resize(
            ts.restore(frames).image, truth.shape, interpolation=cv2.INTER_LANCZOS4
        )
        plain = score(truth, enlarged)[0]
        finer = (ts.restore(frames, upscale=2, sharpen=on).image for on in (False, True))
        rows.append([scene, f"{plain:.2f}", *(f"{score(truth, x)[0] - plain:+.2f}" for x in finer)])
    table(
        "Coarse pixels, in dB", ["Scene", "Enlarged by Lanczos", "`upscale=2`", "Sharpened"], rows
    )

    captures = {
        "Sharp": {},
        "Sharp, 20 frames": {"count": 20},
        "Soft and noisy": {"blur": 2, "noise": 0.04},
        "No motion": {"shake": 0},
    }
    rows = []
    for name, how in captures.items():
        frames, truth = scenes.bayer(np.random.default_rng(0), **how)
        with TemporaryDirectory() as folder:
            np.save(Path(folder, "raw.npy"), frames)
            raw = ts.open_stack(Path(folder, "raw.npy"), bayer="RGGB")
            images = ts.restore(np.asarray(raw)).image, ts.restore(raw).image
        first, own = np.reshape(
            [decibels(truth[..., c], image[..., c]) for image, c in product(images, range(3))],
            (2, 3),
        )
        rows.append([name, f"{first.mean():.2f}", *(f"{gain:+.2f}" for gain in own - first)])
    table("Raw Bayer frames, in dB", ["Capture", "Demosaiced first", "Red", "Green", "Blue"], rows)


def colours_and_calibration(options):
    rows = []
    for seed in range(3):
        frames, truth = scenes.dispersed(np.random.default_rng(seed))
        image, inner = ts.restore(frames).image, np.s_[16:-16, 16:-16]
        window = np.outer(*[np.hanning(len(truth[inner]))] * 2)
        red, green, blue = (
            phase_cross_correlation(
                *((one[inner][..., c] - one[..., c].mean()) * window for one in (truth, image)),
                upsample_factor=200,
                normalization=None,
            )[0]
            for c in range(3)
        )
        apart = max(np.hypot(*(one - green)) for one in (red, blue))
        lights, darks, flats, truth = scenes.uncalibrated(np.random.default_rng(seed))
        dark = darks.mean(axis=0)
        flat = flats.mean(axis=0) - dark
        runs = (
            ts.restore((lights - dark) / (flat / flat.mean())),
            ts.restore(lights, dark=darks, flat=flats),
        )
        rows.append([seed, f"{apart:.2f}", *(f"{decibels(truth, run.image):.2f}" for run in runs)])
    header = ["Seed", "Colours apart, px", "Calibrated by hand, dB", "`dark` and `flat`, dB"]
    table("Colours and calibration", header, rows)
