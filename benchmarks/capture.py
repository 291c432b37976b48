"""A planetary capture of ten thousand noisy frames: time, detail and memory."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from scipy import ndimage

import napari_turbsub as ts
from napari_turbsub.io.formats.ser import write_ser

from . import peers
from .blurs.optics import spreads
from .common import table, timed
from .scale import WATCH_MEMORY
from .speed import on_cores

SHAPE, RADIUS, FRAMES = (288, 320), 100, 10_000
PEAK, ELECTRONS, SEEINGS = 150, 0.6, 600  # grey levels, electrons in each, and draws of the blur
PERIOD = 8  # pixels
COLOUR_ID_AT, RGGB = 18, 8  # in a SER file's header
PEAK_MEMORY = "ts.restore(ts.open_stack(sys.argv[1])); print(peak / 1000)"


def _smooth(picture, sigma):
    return cv2.GaussianBlur(picture, (0, 0), sigma)


def write(rng, path, count=FRAMES):
    """A banded planet with faint marks. Returns what the telescope shows through still air."""
    y, x = np.float32(np.indices(SHAPE) - np.reshape(SHAPE, (2, 1, 1)) / 2) / RADIUS
    layers = (_smooth(np.float32(rng.normal(size=SHAPE)), sigma) for sigma in (1.5, 3, 6))
    marks = sum(0.012 * one / one.std() for one in layers)
    disc = (1 - x * x - (y / 0.94) ** 2).clip(0) ** 0.3
    planet = PEAK * disc * (0.85 + 0.12 * np.sin(11 * y) + marks)
    strengths = 5 * np.exp(rng.normal(0, 0.3, SEEINGS))
    truth, *seen = (cv2.filter2D(planet, -1, one) for one in spreads(rng, [0, *strengths], 3.5))
    grid = np.float32(np.dstack(np.indices(SHAPE)[::-1]))

    def frame(number):
        coarse = np.float32(rng.normal(0, 0.55, (7, 8, 2)))
        flow = cv2.resize(coarse, SHAPE[::-1], interpolation=cv2.INTER_CUBIC)
        drift = np.array([4 * np.sin(9 * number / count), 6 * (number / count - 0.5)])
        places = grid + flow + np.float32(rng.normal(0, 1, 2) + drift)
        light = cv2.remap(seen[rng.integers(SEEINGS)], places, None, cv2.INTER_CUBIC).clip(0)
        light += 8 + np.sqrt(light / ELECTRONS + 2) * rng.standard_normal(SHAPE, "f4")
        return np.uint8(light.round().clip(0, 255))

    write_ser(path, map(frame, range(count)), (count, *SHAPE), np.dtype(np.uint8))
    return truth


def agreement(truth, picture):
    """Fourier ring correlation with the truth on the disc, which sharpening cannot raise."""
    picture = np.float32(picture if picture.ndim == 2 else picture.mean(axis=2))
    y, x = np.subtract(SHAPE, 128) // 2
    wanted, around = truth[y : y + 128, x : x + 128], truth[y - 30 : y + 158, x - 45 : x + 173]
    left, top = cv2.minMaxLoc(cv2.matchTemplate(picture, around, cv2.TM_CCOEFF_NORMED))[3]
    move = np.float32([[1, 0, left + 45], [0, 1, top + 30]])
    move = cv2.findTransformECC(wanted, picture, move, cv2.MOTION_TRANSLATION)[1]
    found = ndimage.affine_transform(picture, np.eye(2), move[::-1, 2], wanted.shape, order=5)
    window = np.outer(*[np.hanning(128)] * 2)
    ring = abs(np.hypot(*np.meshgrid(*[np.fft.fftfreq(128)] * 2)) * PERIOD - 1) < 0.12
    one, other = (np.fft.fft2((each - _smooth(each, 4)) * window)[ring] for each in (wanted, found))
    return float(np.vdot(one, other).real / np.linalg.norm(one) / np.linalg.norm(other))


def _restored(path):
    return ts.restore(ts.open_stack(path))


def _row(name, path, truth, options):
    ts.restore(ts.open_stack(path)[:100])
    result, seconds = timed(_restored, path)
    row = [name, len(result.selected), f"{seconds:.1f}", f"{agreement(truth, result.image):.2f}"]
    theirs = options.pss and peers.pss(options.pss, path, "-s", 25, "-m", "Planet")
    if not theirs:
        return [*row, "–", "–", "–"], seconds
    picture, their_seconds = theirs
    beside = their_seconds, agreement(truth, picture / 256), seconds / their_seconds
    return [*row, *(f"{one:.{digits}f}" for one, digits in zip(beside, (1, 2, 2)))], seconds


def capture(options):
    with tempfile.TemporaryDirectory() as scratch:
        truth = write(np.random.default_rng(0), path := Path(scratch, "planet.ser"))
        grey, seconds = _row("Grey", path, truth, options)
        _, alone = timed(on_cores, 1, partial(_restored, path))
        costs = [["One core's time over that of all", f"{alone / seconds:.2f}"]]
        if sys.platform == "linux":
            command = [sys.executable, "-c", WATCH_MEMORY + PEAK_MEMORY, path]
            costs.append(["Peak MB", f"{float(subprocess.check_output(command)):.0f}"])
        with path.open("r+b") as file:
            file.seek(COLOUR_ID_AT)
            file.write(bytes([RGGB]))
        raw, _ = _row("Raw Bayer", path, truth, options)
    header = ["Capture", "Kept", "Seconds", "Agreement", "PSS, seconds", "Agreement", "Time ratio"]
    table(f"{FRAMES:,} frames of {SHAPE[0]}×{SHAPE[1]}", header, [grey, raw])
    table("The grey capture", ["Measure", "Value"], costs)
