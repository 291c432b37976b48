"""A planet is registered within a box, and the sky round it is only averaged."""

from functools import cache

import cv2
import numpy as np
import pytest
from skimage import data

import napari_turbsub as ts
from benchmarks.common import score
from benchmarks.scenes import bent, flows
from napari_turbsub.frames import Frames
from napari_turbsub.frames.filters import halve
from napari_turbsub.fusion.cutout import Cutout
from napari_turbsub.fusion.extent import _extent_in as extent_of_detail

SIZE, MOON = (225, 271), (92, 150)


@cache
def recording(centre=(100, 90), count=20):
    """Colour frames of a small planet with a moon, under a warp and a jitter, and the truth."""
    rng, (y, x) = np.random.default_rng(0), np.indices(SIZE, np.float32)
    disc = np.clip(38 - np.hypot(y - centre[0], x - centre[1]), 0, 1)
    scene = disc * (60 + 0.7 * data.camera()[::2, ::2][y.astype(int), x.astype(int) % 256])
    scene += 90 * np.exp(-((y - MOON[0]) ** 2 + (x - MOON[1]) ** 2) / 4)
    truth = cv2.GaussianBlur(np.float32(scene), (0, 0), 0.8) + 20
    frames = []
    for flow in flows(rng, (count, *SIZE), 1, 24):
        down, across = np.float32(flow + rng.normal(0, 3, (2, 1, 1)))
        seen = cv2.remap(truth, x + across, y + down, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
        frames.append(seen[..., None] * [1, 0.9, 0.8] + rng.normal(0, 2, (*SIZE, 3)))
    return np.uint8(np.round(frames).clip(0, 255)), truth / 255


def with_and_without_box(monkeypatch, frames, **options):
    views, set_into = [], Cutout.set_into
    monkeypatch.setattr(
        Cutout, "set_into", lambda own, *means: views.append(own.view) or set_into(own, *means)
    )
    boxed = ts.restore(frames, keep=1.0, **options)
    monkeypatch.setattr(Cutout, "of", lambda *_: None)
    return boxed, ts.steer(frames, boxed, keep=1.0), views[0]


@pytest.mark.parametrize(("centre", "upscale"), [((100, 90), 1), ((48, 110), 1), ((100, 90), 1.5)])
def test_the_box_costs_no_quality_and_leaves_no_seam(monkeypatch, centre, upscale):
    frames, truth = recording(centre)
    boxed, whole, (rows, columns) = with_and_without_box(monkeypatch, frames, upscale=upscale)
    assert rows.start < MOON[0] < rows.stop
    assert columns.start < MOON[1] < columns.stop
    assert boxed.image.shape == whole.image.shape
    ours, theirs = (cv2.resize(one.image, SIZE[::-1], interpolation=3) for one in (boxed, whole))
    assert score(truth, ours)[0] > score(truth, theirs)[0] - 0.1
    # Single frames have noise of 2, so a mean of 20 has 0.45.
    sky = cv2.erode(np.uint8(truth < 20.01 / 255), np.ones((15, 15)))[10:-10, 10:-10] > 0
    errors = (ours[10:-10, 10:-10] - [20, 18, 16])[sky]
    assert errors.std() < 0.5
    assert np.abs(errors).max() < 3
    assert boxed.evidence["noise"] == pytest.approx(whole.evidence["noise"], rel=0.3)


def test_steering_finds_the_same_box():
    frames, _ = recording()
    first = ts.restore(frames)
    np.testing.assert_allclose(ts.steer(frames, first).image, first.image, atol=1e-3)


def extent_of(frames):
    halves = Frames.of(np.array([halve(frame) for frame in np.float32(frames)]))
    return extent_of_detail(halves, np.zeros((len(frames), 2)), 2, frames.shape[1:])


def disc_beside(other, warp, noise):
    """Frames of a still, bright disc, and of something else that is bent by `warp` pixels."""
    rng, (y, x) = np.random.default_rng(0), np.indices(SIZE)
    disc = np.clip(20 - np.hypot(y - 50, x - 60), 0, 1)
    others = [bent(other, flow) for flow in flows(rng, (16, *SIZE), warp, 60)]
    return np.maximum(others, disc) + rng.normal(0, noise, (16, *SIZE))


@pytest.mark.parametrize(("first_row", "contrast"), [(0, 1), (170, 0.25)])
def test_a_texture_that_the_warp_blurs_away_is_not_taken_for_sky(first_row, contrast):
    texture = np.zeros(SIZE)
    assert extent_of(disc_beside(texture, 5, 0.03)) is not None
    texture[first_row:] = data.grass()[first_row : SIZE[0], : SIZE[1]] / 255 - 0.46
    assert extent_of(disc_beside(0.3 + contrast * texture, 5, 0.03)) is None


def test_a_faint_star_is_not_taken_for_sky_beside_a_bright_planet():
    star = np.zeros(SIZE)
    star[100:102, 130:132] = 0.004
    rows, columns = extent_of(disc_beside(star, 0, 1e-4))
    assert rows.stop > 102
    assert columns.stop > 132
