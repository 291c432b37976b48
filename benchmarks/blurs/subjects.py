"""Sharp scenes of many kinds, so that the estimate learns blur and not scenes."""

from functools import cache

import cv2
import numpy as np
from skimage import data, img_as_float32

from ..common import grey
from ..scoreboard import corpus
from ..scoreboard.corpus import MARGIN, between, points, smooth

PHOTOS = (*corpus.PHOTOS, "page", "immunohistochemistry", "hubble_deep_field", "retina")
UNSEEN_PHOTOS = ("stereo_motorcycle", "text", "cell")  # never fitted on
KINDS = {
    "photo": 0.34,
    "leaves": 0.1,
    "print": 0.06,
    "sign": 0.09,
    "planet": 0.2,
    "craters": 0.06,
    "stars": 0.04,
    "cells": 0.04,
    "texture": 0.04,
    "tiles": 0.03,
}


def subject(rng, kind, shape, photos=PHOTOS):
    if kind == "photo":
        picture = _photo(rng, shape, str(rng.choice(photos)))
    elif kind in _PAINTERS:
        picture = _PAINTERS[kind](rng, shape)
    else:
        picture = corpus.scene(rng, kind, shape)
    return np.float32(picture)


@cache
def _loaded(name):
    photo = getattr(data, name)()
    return grey(img_as_float32(photo[0] if isinstance(photo, tuple) else photo))


def _photo(rng, shape, name):
    photo = np.rot90(_loaded(name), rng.integers(4))[:: rng.choice([1, -1])]
    zoom = between(rng, 0.45, 1.4) * (0.5 if name in ("retina", "cell") else 1)
    how = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    photo = cv2.resize(np.ascontiguousarray(photo), None, fx=zoom, fy=zoom, interpolation=how)
    photo = np.pad(photo, [(max(n - own, 0),) * 2 for n, own in zip(shape, photo.shape)], "reflect")
    top, left = (rng.integers(0, room + 1) for room in np.subtract(photo.shape, shape))
    return photo[top : top + shape[0], left : left + shape[1]].clip(0) ** between(rng, 0.7, 1.8)


def _texture(rng, shape):
    """With detail of every size, and no edge."""
    slope = rng.uniform(0, 0.9)
    widths = between(rng, 0.5, 3) * 2.0 ** np.arange(rng.integers(1, 5))
    layers = (smooth(rng.standard_normal(shape, "f4"), width) for width in widths)
    texture = sum(one / one.std() * width**slope for one, width in zip(layers, widths))
    return 0.5 + 0.12 * texture / texture.std()


def _halved(picture):
    return cv2.resize(picture, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _leaves(rng, shape):
    """Things of all sizes that cover each other."""
    size = 2 * shape[0], 2 * shape[1]
    picture, least = np.full(size, 0.5, "f4"), between(rng, 3, 25)
    for _ in range(min(int(size[0] * size[1] / least**2 / 8), 2500)):
        at, radius = rng.integers(0, size[::-1]), min(least / np.sqrt(rng.random()), 250)
        box = at.tolist(), (radius * rng.uniform(0.2, 3, 2)).tolist(), rng.uniform(0, 180)
        if rng.random() < 0.5:
            cv2.ellipse(picture, box, rng.uniform(0.1, 0.9), -1)
        else:
            cv2.fillConvexPoly(picture, np.int32(cv2.boxPoints(box)), rng.uniform(0.1, 0.9))
    return _halved(picture) * (1 + rng.uniform(0, 1) * (_texture(rng, shape) - 0.5))


def _sign(rng, shape):
    """Lines of lettering, a little aslant."""
    size, scale = (2 * shape[0], 2 * shape[1]), between(rng, 0.8, 4.5)
    ink, font = np.zeros(size, "u1"), int(rng.choice([0, 2, 3]))
    for row in np.arange(0, size[0], 36 * scale * rng.uniform(1, 2)):
        line = "".join(rng.choice(list("abcdeghiklmnoprstuyAEHS37    "), rng.integers(5, 40)))
        at = int(rng.integers(0, size[1] // 2)), int(row)
        cv2.putText(ink, line, at, font, scale, 255, max(round(2 * scale), 1), cv2.LINE_AA)
    turn = cv2.getRotationMatrix2D(shape[::-1], rng.normal(0, 6), 1)
    ink = _halved(cv2.warpAffine(np.float32(ink / 255), turn, size[::-1]))
    paper, lettering = (0.8, rng.uniform(0.05, 0.5))[:: 1 if rng.random() < 0.8 else -1]
    return paper + (lettering - paper) * ink + rng.uniform(0, 0.2) * (_texture(rng, shape) - 0.5)


def _planet(rng, shape):
    """With belts, spots and a darkened limb, and at times a phase, rings or moons."""
    size = 2 * shape[0], 2 * shape[1]
    has_rings = rng.random() < 0.25
    radius = 2 * (min(shape) - 2 * MARGIN) * rng.uniform(0.08, 0.42) / (1 + has_rings)
    y, x = (np.indices(size, "f4") - np.float32(shape)[:, None, None]) / np.float32(radius)
    facing = np.sqrt((1 - y * y - x * x).clip(0))
    belts = smooth(rng.standard_normal((size[0], 1), "f4"), radius * between(rng, 0.015, 0.08))
    marks = cv2.resize(_texture(rng, shape), size[::-1], interpolation=cv2.INTER_CUBIC) - 0.5
    face = 0.7 + rng.uniform(0, 0.12) * belts / belts.std() + rng.uniform(0.05, 0.6) * marks
    for _ in range(rng.integers(0, 25)):
        at = np.int32(np.add(shape[::-1], rng.uniform(-radius, radius, 2))).tolist()
        cv2.circle(face, at, int(between(rng, 1, 2 + radius / 12)), rng.uniform(0.2, 0.9), -1)
    phase = rng.uniform(0, 1.6) * (rng.random() < 0.3)
    lit = (facing * np.cos(phase) + x * np.sin(phase)).clip(0) * (facing > 0)
    picture = np.float32(face.clip(0) * lit ** between(rng, 0.15, 1))
    if has_rings:
        away = np.hypot(x, y / rng.uniform(0.12, 0.5))
        ring = (away > 1.4) & (away < 2.25) & (abs(away - 1.98) > 0.04) & ((y > 0) | (facing == 0))
        picture[ring] = (0.7 - 0.6 * abs(away - 1.8))[ring]
    turn = cv2.getRotationMatrix2D(shape[::-1], rng.uniform(0, 360), 1)
    moons = 2 * points(rng, shape, rng.integers(0, 4), 0.8) * between(rng, 0.05, 0.5)
    return rng.uniform(0, 0.06) + _halved(cv2.warpAffine(picture, turn, size[::-1])) + moons


def _craters(rng, shape):
    """Bowls with rims on rough ground, lit from one side."""
    ground = rng.uniform(2, 12) * _texture(rng, shape)
    y, x = np.indices(shape, "f4")
    for _ in range(int(between(rng, 20, 200))):
        (down, across), radius = rng.uniform(0, shape), min(2 / np.sqrt(rng.random()), 50)
        away = np.hypot(y - down, x - across) / radius
        ground += 0.3 * radius * np.where(away < 1, away**2 - 0.75, 0.25 / away.clip(1) ** 3)
    slope = np.gradient(ground, axis=rng.integers(2))
    light = (1 + between(rng, 0.5, 4) * slope).clip(0) * _texture(rng, shape)
    return 0.9 * light / np.percentile(light, 99.9)


def _stars(rng, shape):
    count = int(between(rng, 8, 200))
    return rng.uniform(0, 0.06) + 2 * points(rng, shape, count, 0.6) * _texture(rng, shape)


_PAINTERS = {
    "texture": _texture,
    "leaves": _leaves,
    "sign": _sign,
    "planet": _planet,
    "craters": _craters,
    "stars": _stars,
}
