"""Random moving scenes for the steady video, with the true frames and where the object is."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage

from ..blurs.optics import spreads, through
from . import corpus
from .corpus import between, smooth

_BORDER = 12
FACTORS = {
    "scene": 4 * ["photo"] + ["print", "tiles"],
    "camera": ["still", "still", "pan", "fast pan", "hand-held", "zoom"],
    "object": ["none", "creeping", "steady", "steady", "fast", "swerving"],
    "medium": ["calm", "air", "air", "strong seeing", "water"],
}
_SPEEDS = {"creeping": (0.1, 0.6), "steady": (1, 4), "fast": (6, 16), "swerving": (1, 4)}


class Scene(NamedTuple):
    frames: np.ndarray
    truths: np.ndarray
    masks: np.ndarray
    kinds: dict[str, str]

    @property
    def options(self):
        """A hand's shake has no one true path, so it stays in."""
        return {"stabilize": self.kinds["camera"] != "hand-held"}


def draw(seed):
    rng = np.random.default_rng([seed, 6])
    kinds = {factor: str(rng.choice(among)) for factor, among in FACTORS.items()}
    count, shape = int(rng.choice([24, 45, 70])), (144, int(rng.choice([160, 208])))
    scene = smooth(np.float32(corpus.scene(rng, kinds["scene"], (420, 420))), 0.6)
    centre = (np.array(shape[::-1]) - 1) / 2
    grid = np.float32(np.dstack(np.indices(shape)[::-1]))
    sprite, outline = _thing(rng)
    truths, masks = [], []
    places = _course(rng, kinds["object"], count) + centre - np.array(outline.shape[::-1]) / 2
    poses, sway = _camera(rng, kinds["camera"], count)
    for (*shift, angle, growth), place in zip(poses, places - sway):
        cos, sin = np.exp(growth) * np.array([np.cos(angle), np.sin(angle)])
        behind = _at(scene, (grid - centre) @ [[cos, sin], [-sin, cos]] + shift + 210)
        cover = _at(outline, grid - place, cv2.BORDER_CONSTANT).clip(0, 1)
        cover *= kinds["object"] != "none"
        truths.append(behind + cover * (_at(sprite, grid - place) - behind))
        masks.append(cover > 0.5)
    truths, views, flows = _through(rng, kinds["medium"], truths)
    frames = [_at(one, grid + cv2.resize(flow, shape[::-1])) for one, flow in zip(views, flows)]
    noise = between(rng, 0.003, 0.05)
    frames = np.float32(frames + rng.normal(0, noise, np.shape(frames)))
    kinds |= {"size": "{}x{}x{}".format(*frames.shape), "noise": f"{noise:.3f}"}
    return Scene(frames, np.array(truths), np.array(masks), kinds)


def decibels(made, video):
    """PSNR with nothing fitted, on the whole frame and on the object, which may be missing."""
    inner = np.s_[:, _BORDER:-_BORDER, _BORDER:-_BORDER]
    error, masks = (np.asarray(video, float) - made.truths)[inner] ** 2, made.masks[inner]
    return -10 * np.log10([error.mean(), error[masks].mean() if masks.any() else np.nan])


def _at(picture, places, border=cv2.BORDER_REFLECT):
    return cv2.remap(picture, np.float32(places), None, cv2.INTER_LANCZOS4, borderMode=border)


def _thing(rng):
    height, width = rng.integers(14, 56), rng.integers(14, 72)
    sprite = smooth(np.float32(corpus.scene(rng, "photo", (200, 200))), 0.6)[:height, :width]
    outline = np.zeros((height, width), "f4")
    if rng.random() < 0.5:
        outline[3:-3, 3:-3] = 1
    else:
        cv2.ellipse(outline, ((width / 2, height / 2), (width - 6.0, height - 6.0), 0), 1, -1)
    return sprite, smooth(outline, 0.6)


def _course(rng, kind, count):
    """(x, y) of the object from the middle of the frame."""
    lags, heading = np.arange(count)[:, None] - count / 2, rng.uniform(0, 7)
    speed = between(rng, *_SPEEDS.get(kind, (1, 2)))
    places = lags * speed * np.array([np.cos(heading), 0.5 * np.sin(heading)])
    swing = rng.uniform(4, 20, 2) * np.sin(lags / rng.uniform(2, 8, 2) + rng.uniform(0, 7, 2))
    return places + rng.uniform(-25, 25, 2) + swing * (kind == "swerving")


def _camera(rng, kind, count):
    """Each frame's shift (x, y), angle and growth, and the hand's part of that shift."""
    lags, poses, sway = np.arange(count) - count / 2, np.zeros((count, 4)), np.zeros((count, 3))
    speeds = {"pan": (0.2, 2.5), "fast pan": (4, 16), "hand-held": (0.1, 5)}
    if kind in speeds:
        way = rng.choice([-1, 1]) * np.array([1, rng.uniform(-0.3, 0.3)])
        poses[:, :2] = np.outer(lags, way) * between(rng, *speeds[kind])
    if kind == "hand-held":
        sway = ndimage.gaussian_filter1d(rng.normal(size=(count, 3)), rng.uniform(1, 4), axis=0)
        sway *= between(rng, 1, 6) * np.array([1, 1, 0.002]) / sway.std(axis=0)
        poses[:, :3] += sway
    if kind == "zoom":
        poses[:, 3] = lags * rng.uniform(-0.005, 0.005)
    return poses, sway[:, :2]


def _through(rng, medium, sharp):
    """The truths, the blurred views and their warps."""
    count, shape = len(sharp), sharp[0].shape
    kind = {"calm": "none", "water": "water"}.get(medium, "air")
    flows = corpus.warps(rng, kind, count, shape)
    if medium == "strong seeing":
        strengths = between(rng, 4, 8) * np.exp(rng.normal(0, 0.15, count))
        still, *kernels = spreads(rng, [0, *strengths], rng.uniform(2, 3))
        return [through(one, still) for one in sharp], list(map(through, sharp, kernels)), flows
    sigmas = (medium == "air") * between(rng, 0.4, 1.2) * np.exp(rng.normal(0, 0.4, count))
    return sharp, list(map(smooth, sharp, sigmas)), flows
