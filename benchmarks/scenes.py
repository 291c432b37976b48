"""Recordings with a known truth, for what finishes a picture and for video."""

import cv2
import numpy as np
from scipy import ndimage, signal
from skimage import data

from .hazards.kit import jitter, moved, photo, spots


def flows(rng, shape, pixels, width):
    """Smooth random flows, each (yx, H, W), of this many pixels rms."""
    count, height, breadth = shape
    coarse = rng.normal(size=(count, 2, height // width + 3, breadth // width + 3)).astype("f4")
    for planes in coarse * np.float32(1.15 * pixels):
        yield np.array(
            [cv2.resize(p, (breadth, height), interpolation=cv2.INTER_CUBIC) for p in planes]
        )


def bent(picture, flow):
    return ndimage.map_coordinates(
        picture, np.indices(picture.shape) + flow, order=3, mode="mirror"
    )


def seeing(rng, picture, strength=(4, 8), count=100, noise=0.01):
    """Speckle from Kolmogorov phase screens with D/r0 in `strength`, and a warp.

    Returns the frames, and what the same aperture shows through still air.
    """
    frequency = np.fft.fftfreq(256)
    pupil = np.hypot(*(np.indices((64, 64)) - 31.5)) < 16
    spectrum = np.sqrt(0.023) * (frequency[:, None] ** 2 + frequency**2 + 1e-5) ** (-11 / 12) / 256

    def seen(phase):
        spread = np.fft.fftshift(abs(np.fft.fft2(pupil * np.exp(1j * phase))) ** 2)[1:, 1:]
        return signal.fftconvolve(np.pad(picture, 31, "reflect"), spread / spread.sum(), "valid")

    frames = []
    for flow in flows(rng, (count, *picture.shape), 1.0, 32):
        white = rng.normal(size=(256, 256)) + 1j * rng.normal(size=(256, 256))
        screen = np.fft.fft2(white * spectrum).real[:64, :64]
        frames.append(bent(seen(screen * (rng.uniform(*strength) / 32) ** (5 / 6)), flow))
    return np.float32(frames + rng.normal(0, noise, np.shape(frames))), seen(0)


def undersampled(rng, scene="camera", size=384, count=100):
    """A sharp image on pixels twice too large. The truth has twice the frames' size."""
    truth, frames = photo(scene, size), []
    for flow, shift in zip(flows(rng, (count, size, size), 0.8, 64), jitter(rng, count, 3)):
        seen = ndimage.gaussian_filter(bent(truth, flow + shift[:, None, None]), rng.uniform(0, 1))
        frames.append(seen.reshape(size // 2, 2, -1, 2).mean((1, 3)))
    return np.float32(frames + rng.normal(0, 0.01, np.shape(frames))), truth


def write_large(path, count, size):
    """A .npy file of colour frames with fine detail all over, under a warp, a jitter and noise."""
    rng, (height, width) = np.random.default_rng(0), size
    tile = cv2.resize(data.astronaut(), None, fx=1.5, fy=1.5, interpolation=cv2.INTER_CUBIC)
    scene = np.pad(tile, ((0, height - len(tile)), (0, width - len(tile)), (0, 0)), "wrap")
    across, down = np.meshgrid(np.arange(width, dtype="f4"), np.arange(height, dtype="f4"))
    frames = np.lib.format.open_memmap(path, "w+", np.uint8, (count, *scene.shape))
    for frame, flow, shift in zip(
        frames, flows(rng, (count, *size), 1.3, 60), jitter(rng, count, 2)
    ):
        y, x = np.float32(flow + shift[:, None, None])
        moved = cv2.remap(scene, across + x, down + y, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)
        frame[:] = (moved + 3 * rng.standard_normal(scene.shape, "f4")).clip(0, 255)
    return path


def colour_photo(scene, size, blur):
    return ndimage.gaussian_filter(
        getattr(data, scene)()[30:, 120:][:size, :size] / 255, (blur, blur, 0)
    )


def dispersed(rng, spread=(1.6, -0.9), size=192, count=40):
    """Air, as a prism, moves red by `spread` from green, and blue the other way."""
    truth = colour_photo("astronaut", size, 0.8)
    frames = [
        np.dstack([moved(truth[..., c], shift + np.multiply(spread, 1 - c)) for c in range(3)])
        for shift in jitter(rng, count, 2)
    ]
    return np.float32(frames + rng.normal(0, 0.01, np.shape(frames))), truth


def rggb(colour):
    """What a Bayer sensor records of pictures (..., H, W, 3)."""
    mosaic = colour[..., 1].copy()
    mosaic[..., ::2, ::2], mosaic[..., 1::2, 1::2] = (
        colour[..., ::2, ::2, 0],
        colour[..., 1::2, 1::2, 2],
    )
    return mosaic


def bayer(rng, scene="astronaut", size=192, count=80, blur=0.6, noise=0.01, shake=2):
    """Raw RGGB frames of a jittering and shimmering scene, and the truth in colour."""
    truth = colour_photo(scene, size, blur)
    frames = [
        rggb(np.dstack([bent(truth[..., c], flow + shift[:, None, None]) for c in range(3)]))
        for shift, flow in zip(
            jitter(rng, count, shake), flows(rng, (count, size, size), shake / 4, 48)
        )
    ]
    return np.float32(frames + rng.normal(0, noise, np.shape(frames))), truth


def uncalibrated(rng, size=192, count=60):
    """Lights, darks and flats from a sensor with glow, hot pixels, vignetting and dust."""
    truth, (y, x) = 2000 * photo("moon", size), np.indices((size, size))
    dark = 200 + 300 * np.exp(-np.hypot(y, x) / 50) + 1500 * (rng.random(y.shape) < 0.003)
    gain = (1 - 0.3 * (np.hypot(y - 90, x - 100) / 130) ** 2) * (1 - 0.3 * spots(rng, size, 8, 4))
    lights = [moved(truth, shift) * gain + dark for shift in jitter(rng, count, 2)]
    stacks = lights, [dark] * 30, [2500 * gain + dark] * 30
    return *(rng.poisson(stack).astype(np.uint16) for stack in stacks), truth * gain.mean()


def traffic(rng, scene="camera", load="astronaut", speed=2.5, pan=0.4, count=60):
    """An object crosses a panning scene under shimmer. Frames, true frames and its masks."""
    wide, thing, size = photo(scene, 320), photo(load, 56), 192
    layer, mask = np.zeros((2, size, size))
    layer[70:126, 8:64], mask[70:126, 8:64] = thing, 1
    truths, masks = np.empty((2, count, size, size))
    for k in range(count):
        at = (0.1 * k, speed * k * 48 / count)
        masks[k] = ndimage.shift(mask, at, order=1)
        behind = moved(wide, (0, -pan * k))[64 : 64 + size, 40 : 40 + size]
        truths[k] = behind * (1 - masks[k]) + ndimage.shift(layer, at, order=1)
    warps = ndimage.gaussian_filter1d(np.array(list(flows(rng, truths.shape, 2, 24))), 0.7, axis=0)
    frames = [
        ndimage.gaussian_filter(bent(truth, flow), rng.uniform(0.3, 1.2))
        for truth, flow in zip(truths, warps)
    ]
    return np.float32(frames + rng.normal(0, 0.02, truths.shape)), truths, masks > 0.5


def video_decibels(video, truths, masks, border=16):
    """PSNR with nothing fitted, over the frame and on the moving object."""
    error = (np.asarray(video, float) - truths) ** 2
    parts = error[:, border:-border, border:-border], error[masks]
    return np.array([-10 * np.log10(part.mean()) for part in parts])
