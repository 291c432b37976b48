"""Turning views, and the options that say how much motion may be undone."""

from functools import cache

import numpy as np
import pytest
from helpers import psnr
from scipy import ndimage

import napari_turbsub as ts
from benchmarks.hazards.cameras import turning
from benchmarks.hazards.kit import decibels, jitter, photo
from benchmarks.scenes import bent, flows
from napari_turbsub.cli import main


@cache
def hand_held():
    rng = np.random.default_rng(0)
    angles, scales = rng.normal(0, 2, 15), rng.normal(0, 0.015, 15)
    angles, scales = angles - np.median(angles), 1 + scales - np.median(scales)
    made = turning(rng, photo("astronaut", 128), angles, scales, jitter(rng, 15, 2), 0.01)
    return made, angles, scales


@cache
def restored(transform):
    return ts.restore(hand_held()[0].frames, transform=transform)


def test_the_angle_and_scale_are_scored_and_the_picture_has_their_median():
    (made, angles, scales), result = hand_held(), restored(None)
    assert result.scores["angle"] == pytest.approx(angles, abs=0.06)
    assert result.scores["scale"] == pytest.approx(scales, abs=0.002)
    assert decibels(made.truth, result.image) > decibels(made.truth, made.ideal) - 3
    assert any(note.startswith("Undid turns of up to") for note in result.notes)


def test_each_transform_undoes_more_than_the_last():
    made, angles, _ = hand_held()
    shift, rigid, affine, warp = map(restored, ("shift", "rigid", "affine", "warp"))
    assert not shift.scores["angle"].any()
    assert (shift.scores["scale"] == 1).all()
    assert rigid.scores["angle"] == pytest.approx(angles, abs=0.4)
    assert rigid.scores["scale"] == pytest.approx(np.ones(15), abs=1e-4)
    movies = [ts.aligned_frames(made.frames, one) for one in (shift, rigid, affine, warp)]
    scatter = [np.asarray(movie)[:, 20:-20, 20:-20].std(axis=0).mean() for movie in movies]
    assert scatter[0] > 1.5 * scatter[1] > 2 * scatter[2]
    assert scatter[3] == pytest.approx(scatter[2], rel=0.1)


def test_a_stabilised_movie_is_turned_too():
    made, result = hand_held()[0], restored(None)
    movie = np.asarray(ts.aligned_frames(made.frames, result, registered=False))
    assert min(psnr(result.image, frame, 20) for frame in movie) > 33


@cache
def shimmering():
    rng, scene = np.random.default_rng(0), photo("gravel", 96)
    swings = flows(rng, (8, 96, 96), 1, 24)
    frames = [bent(scene, sign * flow) for flow in swings for sign in (1, -1)]
    return np.float32(frames + rng.normal(0, 0.01, (16, 96, 96)))


def test_a_warp_stays_in_under_a_smaller_transform_and_turns_nothing():
    free, held = (ts.restore(shimmering(), transform=one) for one in (None, "affine"))
    assert any("no warp undone" in note for note in held.notes)
    assert psnr(photo("gravel", 96), free.image) > psnr(photo("gravel", 96), held.image) + 4
    assert not free.scores["angle"].any()


@pytest.mark.parametrize("options", [{"transform": "warp"}, {"whole_recording": True}])
def test_a_warp_that_is_asked_for_is_tried(options):
    frames = photo("camera", 96) + np.random.default_rng(0).normal(0, 0.05, (12, 96, 96))
    assert any("no warp undone" in note for note in ts.restore(frames).notes)
    result = ts.restore(frames, **options)
    assert any(note.startswith("Registered and fused 12") for note in result.notes)
    assert 40 < psnr(frames.mean(axis=0), result.image) < 100


def test_a_switch_that_is_off_overrules_the_transform_and_says_so():
    result = ts.restore(shimmering(), transform="warp", register=False)
    assert 'transform="warp" was not tried, as register is off.' in result.notes
    np.testing.assert_array_equal(result.image, ts.restore(shimmering(), register=False).image)


def test_the_command_takes_a_transform_and_the_record_keeps_it(tmp_path):
    np.save(tmp_path / "a.npy", hand_held()[0].frames)
    arguments = ["restore", f"{tmp_path}/a.npy", "-o", f"{tmp_path}/a.tif", "--transform", "rigid"]
    assert main([*arguments, "-q"]) == 0
    loaded = ts.load(tmp_path / "a.tif")
    assert loaded.parameters["transform"] == "rigid"
    assert loaded.scores["angle"] == pytest.approx(restored("rigid").scores["angle"], abs=1e-4)


def test_an_unknown_transform_names_the_choices():
    with pytest.raises(ValueError, match="transform must be one of 'shift'"):
        ts.restore(shimmering(), transform="elastic")


@pytest.mark.parametrize("degrees", [4, 30])
def test_a_turning_sample_holds_still_in_the_movie_and_has_no_dust(degrees):
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.normal(size=(200, 200)), 1.2) * 150 + 200
    angles = np.linspace(-degrees / 2, degrees / 2, 21)
    frames = [ndimage.rotate(scene, one, reshape=False)[36:-36, 36:-36] for one in angles]
    stack = np.float32(frames + rng.normal(0, 4, np.shape(frames)))
    result = ts.restore(stack)
    ends = np.asarray(ts.aligned_frames(stack, result)[::20])[:, 24:-24, 24:-24]
    assert np.corrcoef(ends.reshape(2, -1))[0, 1] > 0.97
    assert not any("dust" in note or "hid the scene" in note for note in result.notes)
