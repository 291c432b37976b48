"""Random recordings with a known truth.

A seed draws a scene, a pose, a warp, a blur, noise and a nuisance. A *varied* draw adds colour,
photon noise, activity or a pattern on the sensor. The stored figures were made with OpenCV 5, whose
lettering differs from that of OpenCV 4.
"""

from contextlib import suppress
from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage
from skimage import color, data, img_as_float32

from ..common import grey

BORDER, MARGIN = 24, 64
PHOTOS = [
    *("camera", "astronaut", "coins", "brick", "gravel"),
    *("grass", "moon", "chelsea", "coffee", "rocket"),
]
NUISANCES = ["flicker", "hot pixels", "cosmic rays", "clock", "jpeg", "bird", "noisy spell"]
FACTORS = {
    "scene": 4 * ["photo"] + 2 * ["print"] + ["stars", "cells", "planet", "tiles"],
    "pose": ["still", "jitter", "jitter", "drift", "turning"],
    "warp": ["none", "none", "air", "air", "air", "water", "water", "rows"],
    "blur": ["none", "none", "varying", "varying"],
    "nuisance": 6 * ["none"] + NUISANCES,
}
VARIED_FACTORS = {
    "colour": ["grey", "grey", "RGB"],
    "light": ["even noise", "photons"],
    "activity": ["none", "none", "firing"],
    "sensor": ["clean", "clean", "clean", "dust", "fringes", "columns"],
}


class Draw(NamedTuple):
    frames: np.ndarray
    truth: np.ndarray
    ideal: np.ndarray  # the best mean of the sharpest frames, with their true motion undone
    kinds: dict[str, str]


def smooth(picture, sigma):
    return cv2.GaussianBlur(picture, (0, 0), sigma) if sigma > 0.2 else picture


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def points(rng, shape, count, sigma):
    picture, heights = np.zeros(shape, "f4"), rng.uniform(0.2, 1, count)
    picture[rng.integers(0, shape[0], count), rng.integers(0, shape[1], count)] = heights
    return smooth(picture, sigma) * 2 * np.pi * sigma**2


def scene(rng, kind, shape):
    (y, x), area = np.indices(shape, "f4"), shape[0] * shape[1]
    if kind == "photo":
        photo = img_as_float32(getattr(data, rng.choice(PHOTOS))())
        photo = color.rgb2gray(photo) if photo.ndim == 3 else photo
        zoom = max(1, *np.divide(shape, photo.shape)) * rng.uniform(1.01, 1.5)
        photo = cv2.resize(photo, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
        top, left = (rng.integers(0, room + 1) for room in np.subtract(photo.shape, shape))
        return photo[top : top + shape[0], left : left + shape[1]]
    if kind == "print":
        page = np.full(shape, 230, "u1")
        for _ in range(round(area / between(rng, 2500, 12000))):
            word = "".join(rng.choice(list("AEFHKLOPTZ237ars"), rng.integers(1, 6)))
            size = between(rng, 0.4, 2.5)
            at = int(rng.integers(0, shape[1])), int(rng.integers(0, shape[0]))
            font, thickness = cv2.FONT_HERSHEY_SIMPLEX, max(1, round(2 * size))
            cv2.putText(page, word, at, font, size, 50, thickness, cv2.LINE_AA)
        return np.float32(page / 255)
    if kind == "stars":
        return 0.05 + 0.8 * points(rng, shape, area // 700, rng.uniform(1, 1.8))
    if kind == "cells":
        bodies = 1 - np.exp(-3 * points(rng, shape, area // 900, rng.uniform(3, 6)) ** 2)
        return 0.08 + bodies * (0.4 + 0.25 * points(rng, shape, area // 30, 1.2))
    if kind == "planet":
        radius = (min(shape) - 2 * MARGIN) * rng.uniform(0.12, 0.3)
        from_centre = ((y - shape[0] / 2) ** 2 + (x - shape[1] / 2) ** 2) / radius**2
        spots = smooth(np.float32(rng.normal(size=shape)), 1.5)
        face = 0.65 + 0.1 * np.sin(y / radius * 14) + 0.04 * spots / spots.std()
        return 0.03 + np.sqrt(np.sqrt((1 - from_centre).clip(0))) * face
    period = rng.uniform(14, 40)
    tiles = (y % period > 3) & (x % period > 3)
    return 0.2 + tiles * (0.5 + 0.1 * points(rng, shape, area // 200, 3))


def poses(rng, kind, count):
    """Each frame's shift (x, y), angle and scale."""
    ramp, pose = np.linspace(-1, 1, count)[:, None], np.zeros((count, 4))
    if kind != "still":
        pose[:, :2] = rng.normal(0, between(rng, 0.5, 4), (count, 2))
    if kind == "drift":
        pose[:, :2] += ramp * rng.uniform(-14, 14, 2)
    if kind == "turning":
        course = ramp if rng.random() < 0.5 else rng.normal(0, 0.5, (count, 2))
        pose[:, 2:] = course * (np.radians(rng.uniform(0.5, 5)), rng.choice([0, 0.015]))
    return pose - np.median(pose, axis=0)


def warps(rng, kind, count, shape):
    """(frames, H/4, W/4, xy) in pixels.

    They average exactly zero over time, both plainly and under a sine window, so either gives the
    true geometry. In a real recording neither is exact.
    """
    y, x = 4 * np.indices((shape[0] // 4, shape[1] // 4))
    flows, time = np.zeros((count, *y.shape, 2), "f4"), np.arange(count)[:, None, None]
    if kind == "air":
        width = between(rng, 2, 7)
        white = rng.normal(size=flows.shape)
        flows = ndimage.gaussian_filter(white, (0.5, width, width, 0), mode="wrap")
        strengths = np.exp(rng.normal(0, rng.uniform(0, 0.5), (count, 1, 1, 1)))
        flows *= min(between(rng, 0.4, 2.5), 0.5 * width) * strengths / flows.std()
    if kind == "water":
        longest = between(rng, 100, 600)
        for length in longest * rng.uniform(0.4, 1, rng.integers(3, 9)):
            way = np.array([np.cos(angle := rng.uniform(0, 7)), np.sin(angle)])
            turns = (way[0] * x + way[1] * y) / length - time / rng.uniform(7, 30) + rng.random()
            flows += np.float32(length * np.sin(2 * np.pi * turns)[..., None] * way)
        flows *= min(between(rng, 2, 7), 0.012 * longest) / flows.std()
    if kind == "rows":
        white = rng.normal(size=(count, len(y), 1, 2))
        rows = ndimage.gaussian_filter1d(white, between(rng, 2.5, 8), axis=1)
        flows += np.float32(rows / rows.std() * between(rng, 0.5, 2) * (1, 0.4))
    sine = np.sin(np.pi * np.arange(1, count + 1) / (count + 1))
    windows = np.linalg.qr(np.c_[np.ones(count), sine])[0]
    return np.float32(flows - np.tensordot(windows @ windows.T, flows, 1))


def spoiled(rng, kind, frames):
    """Grey frames with a nuisance."""
    count, shape = len(frames), frames.shape[1:]
    if kind == "flicker":
        gains = np.exp(rng.normal(0, 0.15, (count, 1, 1)))
        return frames * np.float32(gains / np.median(gains))
    if kind == "hot pixels":
        return np.where(rng.random(shape) < 0.001, np.float32(1.5), frames)
    if kind == "cosmic rays":
        return frames + np.float32(2) * (rng.random(frames.shape, "f4") < 0.0005)
    for k, frame in enumerate(frames):
        if kind == "clock":
            time = f"CAM 2 14:07:{k // 8:02}"
            frame[cv2.putText(np.zeros(shape, "u1"), time, (3, 11), 0, 0.4, 1) > 0] = 1
        if kind == "jpeg":
            as_bytes = np.uint8((255 * frame + 0.5).clip(0, 255))
            packed = cv2.imencode(".jpg", as_bytes, [cv2.IMWRITE_JPEG_QUALITY, 60])
            frame[:] = cv2.imdecode(packed[1], 0) / 255
        if kind == "bird" and k < count / 2:
            cv2.circle(frame, (2 * k * shape[1] // count, shape[0] // 2), shape[0] // 12, 0.0, -1)
        if kind == "noisy spell" and k > 0.7 * count:
            frame += rng.normal(0, 0.2, shape)
    return frames


def tinted(rng, picture):
    """In colours that change from place to place, and whose mean is the picture."""
    tints = np.float32(rng.normal(size=(*np.add(picture.shape, 40) // 40, 3)))
    tints = cv2.resize(tints, picture.shape[::-1], interpolation=cv2.INTER_CUBIC)
    return picture[..., None] * (1 + 0.2 * (tints - tints.mean(axis=2, keepdims=True)))


def firing(rng, shape, count):
    """The light that cells add to each frame."""
    cells = shape[0] * shape[1] // 4000
    places = rng.integers(0, shape[0], cells), rng.integers(0, shape[1], cells)
    spikes = (rng.random((cells, count)) < 0.06) * rng.uniform(0.3, 1, (cells, count))
    traces = np.array([np.convolve(one, np.exp(-np.arange(12) / 3))[:count] for one in spikes])
    lights, sigma = np.zeros((count, *shape), "f4"), rng.uniform(2.5, 5)
    lights[:, *places] = traces.T * 2 * np.pi * sigma**2
    return np.array([smooth(light, sigma) for light in lights])


def sensor_gain(rng, kind, shape):
    y, x = np.indices(shape, "f4")
    if kind == "dust":
        return 1 - 0.25 * points(rng, shape, 8, 4).clip(0, 1)
    if kind == "fringes":
        return 1 + 0.04 * np.sin(rng.uniform(0.05, 0.3) * y + rng.uniform(0.05, 0.3) * x)
    return np.float32(1 + (kind == "columns") * rng.normal(0, 0.02, (1, shape[1])))


def _at(picture, places):
    places = np.float32(places)
    return cv2.remap(picture, places, None, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)


def draw(seed, varied=False):
    rng, more = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    kinds = {factor: str(rng.choice(among)) for factor, among in FACTORS.items()}
    extra = {name: str(more.choice(among)) for name, among in VARIED_FACTORS.items() if varied}
    height = int(rng.choice([144, 192, 256, 448]))
    shape = height, 4 * round(height * rng.uniform(1, 1.6) / 4)
    count, wide_shape = int(rng.choice([16, 40, 80])), tuple(np.add(shape, 2 * MARGIN).tolist())
    wide = smooth(np.float32(scene(rng, kinds["scene"], wide_shape)), 0.7)
    noise = between(rng, 0.003, 0.1)
    sigmas = (kinds["blur"] == "varying") * between(rng, 0.5, 1.6)
    sigmas *= np.exp(rng.normal(0, 0.5, count))

    scenes = np.broadcast_to(wide, (count, *wide_shape))
    if extra.get("activity") == "firing":
        scenes = scenes + firing(more, wide_shape, count)
        wide = scenes.mean(axis=0)
    tint = tinted(more, np.ones_like(wide)) if extra.get("colour") == "RGB" else None
    grid = np.float32(np.dstack(np.indices(shape)[::-1]))
    centre, frames, undone = grid.mean((0, 1)), [], []
    motion = poses(rng, kinds["pose"], count), warps(rng, kinds["warp"], count, shape)
    for own, pose, flow, sigma in zip(scenes, *motion, sigmas):
        cos, sin, shift = np.cos(pose[2]), np.sin(pose[2]), np.float32(pose[:2])
        turn = np.float32((1 + pose[3]) * np.array([[cos, sin], [-sin, cos]]))
        flow = cv2.resize(flow, shape[::-1], interpolation=cv2.INTER_CUBIC)
        own = smooth(own if tint is None else own[..., None] * tint, sigma)
        seen = _at(own, (grid + flow - centre) @ turn + centre + shift + MARGIN)
        if extra.get("light") == "photons":
            photons = 1 / (4 * noise) ** 2  # in a white pixel
            frames.append(np.float32(more.poisson(photons * seen.clip(0)) / photons))
        else:
            frames.append(seen + np.float32(noise) * rng.standard_normal(seen.shape, "f4"))
        back = unbent = (grid - centre - shift) @ np.linalg.inv(turn) + centre
        for _ in range(6 * (kinds["warp"] != "none")):
            bend = cv2.remap(flow, back, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
            back = unbent - bend
        undone.append(_at(grey(frames[-1]), back))

    truth, frames = wide[MARGIN:-MARGIN, MARGIN:-MARGIN], np.array(frames)
    means = np.cumsum(np.array(undone)[np.argsort(sigmas)], 0)
    means /= np.arange(1, count + 1, dtype="f4")[:, None, None]
    errors = ((means - truth)[:, BORDER:-BORDER, BORDER:-BORDER] ** 2).mean((1, 2))
    if varied:
        gain = np.float32(sensor_gain(more, extra["sensor"], shape))
        frames *= gain if tint is None else gain[..., None]
    if tint is None:
        frames = spoiled(rng, kinds["nuisance"], frames)
    else:  # the same nuisance in each colour
        channels = np.ascontiguousarray(np.moveaxis(frames, -1, 0))
        spoilt = [spoiled(np.random.default_rng(seed), kinds["nuisance"], one) for one in channels]
        frames = np.stack(spoilt, axis=-1)
    kinds |= extra | {"size": f"{count}x{shape[0]}x{shape[1]}", "noise": f"{noise:.3f}"}
    return Draw(frames, truth, means[errors.argmin()], kinds)


def decibels(made, picture):
    """PSNR with a peak of 1."""
    return float(-10 * np.log10(np.mean(np.subtract(*with_truth(made, picture)) ** 2)))


def with_truth(made, picture):
    """The grey picture without its border, and the truth shifted onto it.

    If the frames turn, so may the truth.
    """
    picture = np.float32(grey(picture))[BORDER:-BORDER, BORDER:-BORDER]
    motion = cv2.MOTION_AFFINE if made.kinds["pose"] == "turning" else cv2.MOTION_TRANSLATION
    scores, truths = cv2.matchTemplate(made.truth, picture, cv2.TM_CCOEFF_NORMED), []
    for start in {(BORDER, BORDER), cv2.minMaxLoc(scores)[3]}:
        move = np.float32([[1, 0, start[0]], [0, 1, start[1]]])
        with suppress(cv2.error):  # it did not converge, so the start serves
            stop = 3, 40, 1e-7
            move = cv2.findTransformECC(picture, made.truth, move, motion, stop, None, 1)[1]
        truth = ndimage.affine_transform(
            made.truth, move[::-1, 1::-1], move[::-1, 2], picture.shape, order=5, mode="mirror"
        )
        truths.append(truth)
    return picture, min(truths, key=lambda truth: np.mean((picture - truth) ** 2))
