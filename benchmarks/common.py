"""What the benchmarks share: pictures, the score, timing and tables."""

import time

import numpy as np
from scipy import ndimage, optimize, signal
from skimage import data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

BORDER = 16


def grey(image):
    return image.mean(axis=-1) if image.ndim == 3 else image


def pictures():
    """scikit-image's bundled pictures, at several sizes, in 0..1."""
    return {
        "camera": data.camera()[::2, ::2] / 255,
        "astronaut": grey(data.astronaut())[:200, 100:400] / 255,
        "coins": data.coins() / 255,
        "text": data.text() / 255,
        "brick": data.brick()[:128, :128] / 255,
        "chelsea": grey(data.chelsea()) / 255,
    }


def score(truth, image):
    """(PSNR in dB, SSIM) of an image against a grey truth in 0..1.

    Real ground truth is a separate exposure, and some stackers crop and shift their output, so one
    translation, one gain and one offset are fitted first. A border is left out.
    """
    image = grey(np.asarray(image, float))
    inner = np.asarray(truth, float)[BORDER:-BORDER, BORDER:-BORDER]
    grid = np.indices(inner.shape, dtype=float)
    spline = ndimage.spline_filter(image, 5, mode="mirror")

    def fitted(origin):
        at = grid + origin[:, None, None]
        moved = ndimage.map_coordinates(spline, at, order=5, mode="mirror", prefilter=False)
        moved -= moved.mean()
        return inner.mean() + moved * (moved * inner).sum() / max((moved**2).sum(), 1e-30)

    def detail(picture):
        return ndimage.gaussian_filter(picture, 1) - ndimage.gaussian_filter(picture, 12)

    padded = np.pad(detail(image), BORDER)
    match = signal.correlate(padded, detail(inner), mode="valid", method="fft")
    start = np.array(np.unravel_index(match.argmax(), match.shape), float) - BORDER
    simplex = start + np.array([[0, 0], [0.5, 0], [0, 0.5]])
    origin = optimize.minimize(
        lambda at: np.mean((fitted(at) - inner) ** 2),
        start,
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 0.02},
    ).x
    best = fitted(origin).clip(0, 1)
    return (
        float(peak_signal_noise_ratio(inner, best, data_range=1)),
        float(structural_similarity(inner, best, data_range=1)),
    )


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    value = function(*args, **kwargs)
    return value, time.perf_counter() - start


def median_seconds(*functions, repeats=5):
    """Each function's warm time. They take turns, so that a busy spell slows them alike."""
    rounds = [[timed(function)[1] for function in functions] for _ in range(repeats + 1)]
    return np.median(rounds[1:], axis=0)


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def recording(options, name):
    """The path of a real recording in the data folder, or None."""
    folder = options.data and options.data / name
    found = [*folder.glob("frames*"), *folder.glob("*.avi")] if folder else []
    return found[0] if found else None


def cell(scores):
    return "{:.2f} / {:.3f}".format(*scores) if scores is not None else "–"
