"""What the air and a lens make of a point of light."""

import cv2
import numpy as np

from ..scoreboard.corpus import between, smooth


def spreads(rng, strengths, sampling, side=64):
    """Through Kolmogorov screens of these D/r0, with `sampling` pixels to λ/D."""
    across, frequency = side / sampling, np.fft.fftfreq(2 * side)
    pupil = np.hypot(*(np.indices((side, side)) - (side - 1) / 2)) < across / 2
    squares = frequency[:, None] ** 2 + frequency**2 + 4e-5 * (64 / side) ** 2
    amplitude = np.sqrt(0.023) * squares ** (-11 / 12) / (2 * side)
    for strength in strengths:
        white = rng.normal(size=(2 * side, 2 * side, 2)) @ [1, 1j]
        phase = np.fft.fft2(amplitude * white).real[:side, :side] * (strength / across) ** (5 / 6)
        light = abs(np.fft.fft2(pupil * np.exp(1j * phase))) ** 2
        yield np.float32(np.fft.fftshift(light)[1:, 1:] / light.sum())


def steady_spread(rng, sigma):
    """A Gaussian, a defocused disc, or a core with wide wings as in Moffat's profile."""
    reach, kind = int(6 * sigma) + 2, rng.choice(["Gaussian", "Gaussian", "disc", "wings"])
    radius = np.hypot(*(np.indices((2 * reach + 1,) * 2, "f4") - reach)) / sigma
    if kind == "disc":
        light = smooth(np.float32(((1.8 - radius) * sigma + 0.5).clip(0, 1)), 0.45 * sigma)
    elif kind == "wings":
        power = between(rng, 1.8, 5)
        light = (1 + radius**2 / (2 * power - 2.4)) ** -power
    else:
        light = np.exp(-(radius**2) / 2)
    return np.float32(light / light.sum())


def through(picture, spread):
    return cv2.filter2D(picture, -1, spread)


def patchy(rng, views, width):
    """Across a wide view, each patch is seen through other air."""
    height, breadth = views[0].shape
    coarse = np.float32(rng.normal(size=(len(views), height // width + 2, breadth // width + 2)))
    shares = [cv2.resize(one, (breadth, height), interpolation=cv2.INTER_CUBIC) for one in coarse]
    shares = np.exp(3 * np.array(shares))
    return np.sum(shares * views, axis=0) / shares.sum(axis=0)
