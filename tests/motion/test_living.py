"""The stage is followed while the sample changes, and the sample's own motion stays."""

import numpy as np
import pytest
from scipy import ndimage

import napari_turbsub as ts
from benchmarks.drift import worst_miss
from benchmarks.hazards.kit import jitter, moved, photo, spots
from benchmarks.scenes import bent
from benchmarks.scoreboard import living
from napari_turbsub.motion.tracking.chain import Links, fitted
from napari_turbsub.motion.tracking.pairs import Prepared, step_between
from napari_turbsub.motion.tracking.trajectory import Trajectory
from napari_turbsub.notes import NoteKind, kind_of


def kinds(made):
    return set(map(kind_of, made.notes))


def texture(rng, shape, sigma=2):
    noise = ndimage.gaussian_filter(rng.normal(size=shape), sigma)
    return np.float32(noise / noise.std())


@pytest.mark.parametrize("shift", [(0.3, -0.6), (41.5, -7.25), (1.4, -2.3, 3.6)])
def test_a_known_step_is_found_whatever_the_contrast_and_shading(shift):
    scene = texture(np.random.default_rng(0), (20, 180, 180)[-len(shift) :])
    view = np.s_[..., 50:-50, 50:-50]
    later = 0.7 * ndimage.shift(scene, shift, mode="mirror")[view] + np.linspace(0, 2, 80)
    step = step_between(Prepared.of(scene[view]), Prepared.of(np.float32(later)))
    assert step.shift == pytest.approx(shift, abs=0.06)


def test_anchors_stop_the_creep_of_links_and_a_wrong_one_does_no_harm():
    true, frames = jitter(np.random.default_rng(0), 50, 2), np.arange(50)
    steps = np.diff(true, axis=0) + 0.1
    links = Links(frames[:-1], frames[1:], steps, np.full((49, 2), 0.01), np.ones(49))
    linked = fitted(links, np.zeros((50, 2)))
    np.testing.assert_allclose(np.diff(linked, axis=0), steps, atol=1e-4)
    anchors = Trajectory(true + 20 * (frames == 7)[:, None], np.full((50, 2), 0.02))
    assert np.abs(fitted(links, linked, anchors) - true).max() < 0.15


def test_jitter_is_found_under_crawling_cells_which_keep_their_shapes():
    rng = np.random.default_rng(0)
    stage = jitter(rng, 30, 2, (8, -5))
    frames = living.wanderers(rng, stage, 128, 3, 0.7)
    result = ts.restore(frames)
    assert {NoteKind.CHANGING, NoteKind.CREEPS} <= kinds(result)
    assert NoteKind.TURNED not in kinds(result)
    assert not result.spoiled
    steps = np.diff(result.motion.shifts - stage, axis=0)
    assert np.sqrt(np.mean(steps**2)) < 0.25
    movie = np.asarray(ts.aligned_frames(frames, result))
    expected = moved(np.float32(frames[0]), -result.motion.shifts[0])
    assert np.abs(movie[0] - expected)[16:-16, 16:-16].mean() < 1
    steered = ts.steer(frames, result, keep=5)
    assert {NoteKind.CHANGING, NoteKind.CREEPS} <= kinds(steered)


def test_a_dish_that_turns_under_crawling_cells_is_turned_back():
    rng, angles = np.random.default_rng(0), np.linspace(-4, 4, 20)
    frames = living.wanderers(rng, np.zeros((20, 2)), 160, 3, 0.5, dish=0.03)
    turning = [
        ndimage.rotate(np.float32(one), by, reshape=False) for one, by in zip(frames, angles)
    ]
    matrices = ts.estimate_motion(np.array(turning)[:, 10:-10, 10:-10]).matrices
    found = np.degrees(np.arcsin(matrices[:, 1, 0]))
    assert np.abs(found - angles).max() < 1


@pytest.mark.parametrize("seed", [0, 1])
def test_a_growing_colony_does_not_drag_the_stage_along(seed):
    rng = np.random.default_rng(seed)
    stage = jitter(rng, 40, 1.5, (14, -9))
    motion = ts.estimate_motion(living.colony(rng, stage))
    assert worst_miss(motion.shifts, stage).max() < 0.7
    assert NoteKind.CREEPS not in kinds(motion)
    assert (motion.matrices[:, :2, :2] == np.eye(2)).all()


def test_a_flow_of_the_sample_stays_in_the_movie_unless_a_warp_is_asked_for():
    rng = np.random.default_rng(0)
    scene, flow = texture(rng, (96, 96)), texture(rng, (2, 96, 96), (0, 14, 14))
    frames = np.float32([bent(scene, t * flow) for t in np.linspace(-1, 1, 16)])
    frames += rng.normal(0, 0.02, frames.shape)
    left = {}
    for transform in (None, "warp"):
        motion = ts.estimate_motion(frames, transform=transform)
        assert (NoteKind.FLOWING in kinds(motion)) == (transform is None)
        left[transform] = (
            np.asarray(ts.apply_motion(frames, motion))[:, 8:-8, 8:-8].std(axis=0).mean()
        )
    assert left["warp"] < 0.5 * left[None]


def test_a_shaken_planet_comes_out_round_and_bright():
    rng, (y, x) = np.random.default_rng(0), np.indices((200, 200))

    def frame(start):
        times = start + np.linspace(0, 0.6, 10)
        path = 100 + 35 * np.sin(1.1 * times), 100 + 55 * np.sin(0.9 * times + 1)
        return np.mean([np.clip(6 - np.hypot(y - a, x - b), 0, 1) for a, b in zip(*path)], axis=0)

    frames = ndimage.gaussian_filter(np.array([frame(t) for t in range(60)]), (0, 1.2, 1.2))
    result = ts.restore(np.float32(frames + rng.normal(0, 0.01, frames.shape)))
    assert NoteKind.STREAKED in kinds(result)
    assert result.image.max() > 0.7 > 2 * frames.mean(axis=0).max()


def test_the_moon_is_followed_behind_a_moving_rim():
    rng, (y, x) = np.random.default_rng(0), np.indices((170, 170)) - 85
    moon = 130 + 12 * texture(rng, (240, 240), 1.2) + 18 * texture(rng, (240, 240), 5)
    walks = ndimage.gaussian_filter1d(rng.normal(size=(2, 50, 2)), 2.5, axis=1)
    path, rim = np.round(walks / walks.std() * [[[6]], [[2]]]).astype(int)
    frames = [
        moon[35 - a :, 35 - b :][:170, :170] * np.clip((72 - np.hypot(y - c, x - d)) / 3, 0, 1)
        for (a, b), (c, d) in zip(path, rim)
    ]
    motion = ts.estimate_motion(np.float32(frames + rng.normal(0, 2, np.shape(frames))))
    assert NoteKind.LAYERED in kinds(motion)
    assert worst_miss(motion.shifts, path).max() < 2


def test_a_row_of_like_chambers_does_not_slip_by_one():
    rng, (y, x) = np.random.default_rng(0), np.indices((200, 320))
    chambers, mark = (x % 20 < 7) & (y > 60) & (y < 140), (abs(x - 110) < 5) & (abs(y - 45) < 5)
    chip = ndimage.gaussian_filter(0.5 - 0.25 * chambers + 0.3 * (y >= 140) - 0.3 * mark, 0.8)
    shifts = jitter(rng, 50, 1.5, (6, 36))
    frames = np.array([moved(chip, by)[30:170, 50:270] for by in shifts])
    motion = ts.estimate_motion(np.float32(frames + rng.normal(0, 0.02, frames.shape)))
    assert worst_miss(motion.shifts, shifts).max() < 0.5


def test_frames_after_a_meridian_flip_are_turned_back():
    rng, truth = np.random.default_rng(0), photo("camera", 96)
    frames = np.array([moved(truth, by) for by in jitter(rng, 16, 1.5)])
    frames[8:] = frames[8:, ::-1, ::-1].copy()
    frames = np.float32(frames + rng.normal(0, 0.01, frames.shape))
    result = ts.restore(frames)
    assert np.abs(result.scores["angle"]) == pytest.approx(np.repeat([0, 180], 8), abs=0.2)
    movie = np.asarray(ts.aligned_frames(frames, result))
    assert np.abs(movie - result.image)[:, 8:-8, 8:-8].mean() < 0.015


def test_a_volume_is_followed_in_depth_and_its_planes_are_restored_there():
    rng = np.random.default_rng(0)
    stack, stage = living.volume(rng, 10, (8, 48, 48), drift=(3, 4, -3))
    result = ts.restore(stack)
    assert NoteKind.DEPTH in kinds(result)
    assert worst_miss(result.motion.shifts, stage).max() < 0.15
    np.testing.assert_array_equal(result.scores["shift_z"], result.motion.shifts[:, 0])
    inner = np.s_[2:6, 8:-8, 8:-8]
    clean = living.volume(np.random.default_rng(0), 10, (8, 48, 48), (3, 4, -3), photons=20000)[0]
    expected = ndimage.shift(np.float32(clean[0]), -result.motion.shifts[0], mode="nearest")[inner]
    movie = np.asarray(ts.aligned_frames(stack, result))
    for picture in (result.image, movie[0], movie[-1]):
        assert np.corrcoef(picture[inner].ravel(), expected.ravel())[0, 1] > 0.96
    assert np.corrcoef(stack.mean(axis=0)[inner].ravel(), expected.ravel())[0, 1] < 0.93


def test_planes_that_do_not_drift_in_depth_are_not_mixed():
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter1d([spots(rng, 48, 60, 1.5) for _ in range(5)], 0.8, axis=0)
    stack = np.float32(scene + rng.normal(0, 0.05, (8, *scene.shape)))
    np.testing.assert_array_equal(ts.apply_motion(stack, ts.estimate_motion(stack)), stack)
