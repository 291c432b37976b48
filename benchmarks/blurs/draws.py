"""A seed draws a blurred recording, with the picture that sharpening should give."""

import io

import av
import cv2
import numpy as np

from ..scoreboard import corpus
from ..scoreboard.corpus import MARGIN, Draw, between, smooth
from . import subjects
from .optics import patchy, spreads, steady_spread, through

_INNER = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
_BLURS = {"seeing": 0.55, "steady": 0.16, "none": 0.11, "water": 0.11, "focus": 0.07}
_NUISANCES = (*4 * ["none"], "bytes", "clock", "jpeg", "h264", "h264")
_SOFTEST_TRUTH = 3.5  # pixels to λ/D; an aperture's softness beyond this is to be undone too


def ordinary(seed):
    """A photograph, print or a planet. Under seeing, the truth is the view through still air."""
    rng, side = np.random.default_rng(seed), 192
    kinds = {
        "scene": str(rng.choice(["photo", "photo", "print", "planet"])),
        "blur": str(rng.choice(4 * ["seeing"] + ["steady", "none"])),
        "nuisance": str(rng.choice(["none", "none", "none", "clock", "jpeg"])),
    }
    count, noise = int(rng.choice([12, 40, 120])), between(rng, 0.004, 0.1)
    sharp = smooth(np.float32(corpus.scene(rng, kinds["scene"], (side + 2 * MARGIN,) * 2)), 0.5)
    if kinds["blur"] == "seeing":
        sampling = rng.uniform(2, 3.5)
        strengths = between(rng, 2.5, 7) * np.exp(rng.normal(0, 0.2, count))
        truth, *views = (through(sharp, one) for one in spreads(rng, [0, *strengths], sampling))
    else:
        sigma = (kinds["blur"] == "steady") * rng.uniform(1, 3)
        truth, views = sharp, count * [smooth(sharp, sigma)]
    flows = corpus.warps(rng, "air" if kinds["blur"] == "seeing" else "none", count, (side, side))
    frames = _warped(rng, views, flows, side)
    frames += np.float32(rng.normal(0, noise, frames.shape))
    return _made(corpus.spoiled(rng, kinds["nuisance"], frames), truth, kinds, noise)


def varied(seed, photos):
    """Any scene, through any optics, by any camera."""
    rng = np.random.default_rng([seed, 3])
    kinds, side, sharp = _subject(rng, photos)
    count = int(between(rng, 6, 90))
    flows = np.zeros((count, side // 4, side // 4, 2), "f4")
    if kinds["blur"] == "seeing":
        truth, views = _through_air(rng, sharp, count, kinds["scene"] == "planet")
        flows = corpus.warps(rng, "air", count, (side, side)) * np.float32(rng.uniform(0.1, 1.2))
    elif kinds["blur"] == "water":
        truth = smooth(sharp, rng.uniform(0, 0.8))
        flows = corpus.warps(rng, "water", count, (side, side))
        views = _smeared(truth, flows, rng.uniform(0, 1))
    else:
        truth, views = sharp, _through_lens(rng, sharp, count, kinds["blur"])
        if rng.random() < 0.3:
            flows = corpus.warps(rng, "air", count, (side, side)) / 2
    noise = between(rng, 0.001, 0.1)
    frames, truth = _recorded(rng, _warped(rng, views, flows, side), truth, noise, kinds)
    return _made(frames, truth, kinds, noise)


def harsh(seed):
    """Rippled water, or a planet by a camera that clips and compresses."""
    rng, side = np.random.default_rng([seed, 5]), 144
    is_water, count = rng.random() < 0.5, int(between(rng, 10, 70))
    scene = str(rng.choice(["sign", "sign", "print", "tiles", "photo"])) if is_water else "planet"
    kinds = {"scene": scene, "blur": "ripples" if is_water else "seeing"}
    zoom = between(rng, 0.7, 3.5) if scene in ("sign", "print") else 1
    sharp = subjects.subject(rng, scene, (int((side + 2 * MARGIN) * zoom),) * 2)
    sharp = cv2.resize(sharp, (side + 2 * MARGIN,) * 2, interpolation=cv2.INTER_AREA)
    if is_water:
        truth = smooth(sharp, 1.6 * rng.random() ** 2)
        truth += rng.uniform(0, 0.2) * (smooth(truth, between(rng, 2, 8)) - truth)  # a lens's glare
        views, flows = _under_ripples(rng, truth, count, side)
    else:
        truth, views = _through_air(rng, sharp, count, is_planet=True, finest=6)
        flows = corpus.warps(rng, "air", count, (side, side)) * np.float32(rng.uniform(0, 0.4))
    frames, noise = _warped(rng, views, flows, side), between(rng, 0.001, 0.03)
    if not is_water:  # the black level swallows the sky, and the faint wings with it
        sky, top = np.percentile(frames.mean(axis=0), [10, 100])
        black = sky + (top - sky) * between(rng, 0.01, 0.2)
        frames, truth = (
            np.float32((one - black) / (top - black)).clip(0) for one in (frames, truth)
        )
    frames, truth = _recorded(rng, frames, truth, noise, kinds, ["bytes", "jpeg", "h264", "h264"])
    return _made(frames, truth, kinds, noise)


def distant(seed):
    """A wide scene through strong seeing near the ground, on fine pixels and often compressed."""
    rng, side = np.random.default_rng([seed, 7]), 160
    kinds = {
        "scene": str(rng.choice(["sign", "print", "photo", "photo", "leaves"])),
        "blur": "seeing",
    }
    sharp = smooth(subjects.subject(rng, kinds["scene"], (side + 2 * MARGIN,) * 2), 0.4)
    count, sampling = int(between(rng, 12, 60)), between(rng, 1.6, 6.5)
    strengths = between(rng, 1.2, min(12, 40 / sampling)) * np.exp(
        rng.normal(0, rng.uniform(0, 0.2), count + 3)
    )
    # The exposure outlasts the speckles, and each point looks through many layers of air.
    kernels = [_centred(one) for one in spreads(rng, strengths, sampling, 96)]
    blended = int(rng.integers(1, 4))
    lens = steady_spread(rng, between(rng, 0.7, 2.5)) if rng.random() < 0.6 else np.ones((1, 1))
    seen = through(sharp, lens)
    views = [through(seen, np.mean(kernels[at : at + blended], 0)) for at in range(count + 1)]
    width = int(between(rng, 15, 60))
    views = [patchy(rng, [views[at] for at in rng.choice(count, 3)], width) for _ in range(count)]
    flows = corpus.warps(rng, "air", count, (side, side)) * np.float32(rng.uniform(0.2, 1.5))
    truth, noise = (
        through(sharp, next(spreads(rng, [0], min(sampling, 2.5)))),
        between(rng, 0.001, 0.02),
    )
    frames = _warped(rng, views, flows, side)
    frames, truth = _recorded(rng, frames, truth, noise, kinds, ["bytes", "jpeg", "h264", "h264"])
    return _made(frames, truth, kinds, noise)


def _under_ripples(rng, sharp, count, side):
    """They are too fine to be undone, and each is a lens."""
    flows = corpus.warps(rng, "water", count, (side, side))
    white = rng.standard_normal((*flows.shape[1:3], 2 * count), "f4")
    ripples = np.dstack([smooth(one, 1) for one in np.moveaxis(white, -1, 0)])
    ripples = np.moveaxis(ripples.reshape(*flows.shape[1:], count), -1, 0) / ripples.std()
    levels = [smooth(sharp, one) for one in np.array([0.3, 0.6, 1, 1.5]) * between(rng, 0.5, 1.5)]
    views = [patchy(rng, levels, 40) for _ in range(count)]
    swell, fine = np.float32([rng.uniform(1, 2), between(rng, 0.15, 1.8)])
    return views, swell * flows + fine * ripples


def lone(seed):
    """A single picture, such as another program's stack. It is far cheaper than a recording."""
    rng = np.random.default_rng([seed, 4])
    kinds, _, sharp = _subject(rng, subjects.PHOTOS)
    if kinds["blur"] == "seeing" and rng.random() < 0.6:
        truth, (view,) = _through_air(rng, sharp, 6, kinds["scene"] == "planet", is_mean=True)
    else:
        kinds["blur"] = str(rng.choice(["steady", "none"]))
        truth, (view,) = sharp, _through_lens(rng, sharp, 1, kinds["blur"])
    noise = between(rng, 0.0001, 0.03)
    frames, truth = _recorded(rng, view[_INNER][None], truth, noise, kinds)
    return _made(frames, truth, kinds, noise)


def _made(frames, truth, kinds, noise):
    kinds = kinds | {"pose": "jitter", "frames": str(len(frames)), "noise": f"{noise:.3f}"}
    return Draw(frames, truth[_INNER], truth[_INNER], kinds)


def _subject(rng, photos):
    kinds = {
        name: str(rng.choice(list(shares), p=list(shares.values())))
        for name, shares in (("scene", subjects.KINDS), ("blur", _BLURS))
    }
    side = int(rng.choice([192, 256, 320] if kinds["scene"] == "planet" else [128, 160, 192, 256]))
    sharp = subjects.subject(rng, kinds["scene"], (side + 2 * MARGIN,) * 2, photos)
    return kinds, side, smooth(sharp, rng.uniform(0, 0.65))


def _through_air(rng, sharp, count, is_planet, is_mean=False, finest=10):
    """A planet is often filmed on pixels far finer than its telescope resolves."""
    sampling = between(rng, 2, finest if is_planet else 5.5)
    side, typical = 128 if sampling > 4 else 64, between(rng, 1.1, min(11, 30 / sampling))
    lens = steady_spread(rng, between(rng, 0.3, 0.8) * sampling) if rng.random() < 0.25 else None
    truth = through(sharp, next(spreads(rng, [0], min(sampling, _SOFTEST_TRUTH))))
    seen = sharp if lens is None else through(sharp, lens)
    strengths = typical * np.exp(rng.normal(0, rng.uniform(0, 0.4), count))
    kernels = list(spreads(rng, strengths, sampling, side))
    if is_mean:
        return truth, [through(seen, np.mean([_centred(one) for one in kernels], axis=0))]
    views = [through(seen, one) for one in kernels]
    if rng.random() < 0.5:
        width, ranked = int(between(rng, 25, 120)), np.argsort(strengths)
        alike = ranked[(np.argsort(ranked)[:, None] + np.arange(-1, 3)).clip(0, count - 1)]
        views = [patchy(rng, [views[at] for at in some], width) for some in alike]
    elif rng.random() < 0.4:  # an exposure that outlasts the speckles
        views = [np.mean([views[at - back] for back in range(3)], axis=0) for at in range(count)]
    return truth, views


def _centred(spread):
    peak = np.unravel_index(smooth(spread, 2).argmax(), spread.shape)
    return np.roll(spread, len(spread) // 2 - np.array(peak), axis=(0, 1))


def _through_lens(rng, sharp, count, kind):
    if kind == "focus":
        least, scatter = rng.uniform(0, 0.8), between(rng, 0.4, 2.5)
        return [smooth(sharp, least + abs(rng.normal(0, scatter))) for _ in range(count)]
    if kind == "steady":
        sharp = through(sharp, steady_spread(rng, between(rng, 0.9, 5.5)))
    return count * [sharp]


def _smeared(sharp, flows, exposure):
    """Waves move during the exposure."""
    grid, views = np.float32(np.dstack(np.indices(sharp.shape)[::-1])), []
    for speed in np.gradient(flows, axis=0):
        speed = np.pad(speed, ((MARGIN // 4,) * 2,) * 2 + ((0, 0),), "edge")
        speed = cv2.resize(speed, sharp.shape[::-1]) * np.float32(exposure)
        places = (grid + np.float32(part) * speed for part in (-0.375, -0.125, 0.125, 0.375))
        views.append(np.mean([cv2.remap(sharp, at, None, cv2.INTER_CUBIC) for at in places], 0))
    return views


def _warped(rng, views, flows, side):
    grid = np.float32(np.dstack(np.indices((side, side))[::-1])) + MARGIN
    places = (grid + cv2.resize(flow, (side, side)) + rng.normal(0, 1, 2) for flow in flows)
    return np.array(
        [cv2.remap(one, np.float32(at), None, cv2.INTER_LANCZOS4) for one, at in zip(views, places)]
    )


def _recorded(rng, frames, truth, noise, kinds, nuisances=_NUISANCES):
    """With a camera's noise, response and compression, and at times a burnt-in clock."""
    grain = rng.standard_normal(frames.shape, "f4")
    if rng.random() < 0.3:  # as after demosaicing
        width = rng.uniform(0.4, 0.9)
        grain = np.array([smooth(one, width) for one in grain])
    if rng.random() < 0.4:  # photons
        grain *= np.sqrt(2 * frames.clip(0) + 0.02)
    if rng.random() < 0.2:
        gamma = 1 / rng.uniform(1.3, 2.2)
        frames, truth = ((one.clip(0) + 0.01) ** gamma for one in (frames, truth))
    frames = frames + np.float32(noise * min(2 * np.ptp(frames.mean(axis=0)), 1)) * grain
    kinds["nuisance"] = str(rng.choice(nuisances))
    if kinds["nuisance"] in ("bytes", "jpeg", "h264"):
        exposure = np.float32(between(rng, 0.3, 1) / max(frames.mean(axis=0).max(), 1))
        frames, truth = (frames * exposure * 255).round().clip(0, 255) / 255, truth * exposure
    if kinds["nuisance"] == "h264":
        frames = _compressed(np.uint8(frames * 255 + 0.5), int(rng.integers(14, 30)))
    return corpus.spoiled(rng, kinds["nuisance"], np.float32(frames)), np.float32(truth)


def _compressed(frames, rate_factor):
    file = io.BytesIO()
    with av.open(file, "w", "h264") as video:
        options = {"crf": str(rate_factor), "preset": "veryfast", "threads": "1"}
        stream = video.add_stream("libx264", 30, options, pix_fmt="gray")
        stream.height, stream.width = frames.shape[1:]
        for frame in (*(av.VideoFrame.from_ndarray(one, "gray") for one in frames), None):
            video.mux(stream.encode(frame))
    file.seek(0)
    with av.open(file, "r", "h264") as video:
        luma = (np.frombuffer(frame.planes[0], "u1") for frame in video.decode(video=0))
        return (
            np.array([one.reshape(frames.shape[1], -1)[:, : frames.shape[2]] for one in luma]) / 255
        )
