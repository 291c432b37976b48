"""The corrected movie keeps intensities, follows the rows of a scan, and bends no cell."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import napari_turbsub as ts
from benchmarks.hazards.calcium import trace_error, two_photon, under
from benchmarks.hazards.kit import jitter, moved, spots
from benchmarks.movie import corrected, places_shown, raster, wander
from benchmarks.scenes import bent, flows
from napari_turbsub.result import with_basis

INNER = np.s_[..., 12:-12, 12:-12]


def rng():
    return np.random.default_rng(0)


@cache
def tissue(size=96):
    return 0.3 + spots(rng(), size, size**2 // 40, 1.5)


def shaken(count=20, noise=0.01):
    random = rng()
    frames = [moved(tissue(), shift) for shift in jitter(random, count, 2)]
    return np.float32(frames + random.normal(0, noise, np.shape(frames)))


def firing(warp, dim, size=128, count=24):
    """Cells that flash to forty times their rest. One touches another, and one is a ring."""
    random, (y, x) = rng(), np.indices((size, size))
    places = (36, 36), (36, 90), (84, 40), (84, 50), (92, 92)
    bodies = np.array([np.exp(-((np.hypot(y - a, x - b) / 5) ** 4)) for a, b in places])
    bodies[-1] -= 0.7 * np.exp(-((np.hypot(y - 93, x - 91) / 2.5) ** 2))
    fires = random.random((count, len(bodies))) < 0.2
    scenes = dim * tissue(size) + np.tensordot(0.3 + 12 * fires, bodies, 1)
    moves = np.array(list(flows(random, scenes.shape, warp, 64)))
    moves += jitter(random, count, 1)[..., None, None]
    moves -= moves.mean(axis=0)
    frames = [bent(*pair) for pair in zip(scenes, moves)] + random.normal(0, 0.02, scenes.shape)
    return np.float32(frames), scenes, bodies, fires


UNFOLLOWED = pytest.mark.xfail(
    reason="Two touching cells flash 100 times as bright as the tissue, and the warp under them "
    "is followed only in part. The error is 0.05.",
)


@pytest.mark.parametrize(
    ("warp", "dim", "most"),
    [(0, 0.2, 0.01), pytest.param(0.6, 0.2, 0.04, marks=UNFOLLOWED), (0.8, 2, 0.04)],
)
def test_a_firing_cell_keeps_its_light(warp, dim, most):
    frames, scenes, bodies, fires = firing(warp, dim)
    movie = corrected(frames)
    errors = under(movie, bodies) / under(scenes, bodies) - 1
    assert np.sqrt(np.mean(errors[fires] ** 2)) < most


def test_traces_are_nearly_those_of_a_motionless_recording():
    made = two_photon(rng(), size=160, count=60)
    result = ts.restore(made.moving)
    stabilised, registered = (
        trace_error(np.asarray(ts.aligned_frames(made.moving, result, registered=on)), made)
        for on in (False, True)
    )
    assert registered < 1.15 * trace_error(made.motionless, made) < stabilised


def test_a_few_photons_gain_no_brightness():
    random = rng()
    scenes = [moved(tissue() ** 2, shift).clip(0) for shift in jitter(random, 60, 2)]
    frames = random.poisson(scenes).astype(np.uint8)
    movie = corrected(frames)
    assert np.any(movie != movie.round())
    assert movie.min() == 0
    assert movie[INNER].mean() == pytest.approx(np.mean(tissue()[INNER] ** 2), rel=0.01)


@pytest.mark.parametrize("level", [None, True])
def test_bleaching_stays_unless_levelling_is_asked_for(level):
    fading = np.linspace(1, 0.5, 20, dtype="f4")
    brightness = corrected(shaken() * fading[:, None, None], level=level)[INNER].mean(axis=(1, 2))
    assert brightness / brightness[0] == pytest.approx(np.ones(20) if level else fading, abs=0.004)


def test_only_the_guide_is_levelled():
    frames = shaken() * np.linspace(1, 0.5, 20, dtype="f4")[:, None, None]
    stack = np.stack([frames, frames], axis=1)
    movie = corrected(stack, level=True, channel_axis=1, guide_channel=0)[INNER].mean(axis=(2, 3))
    assert movie[-1] / movie[0] == pytest.approx([1, 0.5], abs=0.004)


def test_nothing_is_done_if_nothing_is_asked_for():
    frames = firing(1, 1, count=12)[0] * np.linspace(1, 0.5, 12, dtype="f4")[:, None, None]
    frames[:, 20, 30], frames[5] = 99, 0
    movie = corrected(frames, stabilize=False, register=False, hot_pixels=False, scan_offset=0)
    np.testing.assert_array_equal(movie, frames)


def test_a_still_recording_comes_back_as_it_was():
    frames = np.float32(tissue() + rng().normal(0, 0.05, (30, 96, 96)))
    np.testing.assert_array_equal(corrected(frames), frames)


def test_spoiled_frames_are_kept_and_put_in_their_places():
    frames = shaken()
    frames[3] = moved(tissue(), (5, -4))
    frames[4], frames[9] = frames[3], 0.5
    result = ts.restore(frames)
    assert result.spoiled == {4: "repeated", 9: "blank"}
    movie = np.asarray(ts.aligned_frames(frames, result))
    assert np.abs(movie[4] - result.image)[INNER].mean() < 0.01
    assert movie[9] == pytest.approx(0.5)


def test_a_frame_that_the_run_misplaced_is_found_again():
    frames = firing(0, 1)[0]
    result = ts.restore(frames)
    before = np.asarray(ts.aligned_frames(frames, result, registered=False)[7])
    result = with_basis(replace(result, motion=None), None)  # as earlier releases saved it
    result.scores["shift_x"][7] += 54  # from one cell to another
    after = np.asarray(ts.aligned_frames(frames, result, registered=False)[7])
    assert np.abs(after - before)[INNER].mean() < 0.02


def test_the_rows_of_a_scan_are_followed_onto_the_picture():
    frames, places = raster(rng(), size=128, count=24, jolt=8)
    stack = np.concatenate([frames[:, None], places], axis=1)
    result = ts.restore(stack, channel_axis=1, guide_channel=0)
    assert wander(np.asarray(ts.aligned_frames(stack, result, registered=False))[:, 1:]).max() > 2
    movie = ts.aligned_frames(stack, result)
    whole = np.asarray(movie)
    assert wander(whole[:, 1:]).max() < 0.5
    assert (movie.dtype, movie.chunksize) == (np.float32, (1, 3, 128, 128))
    np.testing.assert_array_equal(movie[7], whole[7])
    mean = whole[:, 0].mean(axis=0)
    misfits = [
        np.abs(ndimage.shift(mean, by) - result.image[0])[INNER].mean()
        for by in ((0, 0), (0.5, 0), (-0.5, 0), (0, 0.5), (0, -0.5))
    ]
    assert np.argmin(misfits) == 0


def test_one_jolt_in_a_calm_recording_is_followed():
    moves = np.zeros((30, 2, 128, 128))
    moves[11, 1] = 4.5 * (1 + np.tanh((np.arange(128)[:, None] - 70) / 8))
    frames = [bent(tissue(128), move) for move in moves] + rng().normal(0, 0.05, (30, 128, 128))
    assert wander(places_shown(frames, np.indices((128, 128)) + moves)).max() < 0.3
