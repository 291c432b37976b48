"""A motion is estimated once, and moves other stacks, labels and points alike."""

import json
import pickle
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import napari_turbsub as ts
from benchmarks.hazards.kit import jitter, moved, spots
from benchmarks.scenes import bent, flows
from benchmarks.scoreboard import living
from napari_turbsub.motion import planes, storage
from napari_turbsub.result import from_record, to_record

INNER = np.s_[..., 12:-12, 12:-12]


@cache
def scene(size=96):
    return np.float32(0.3 + spots(np.random.default_rng(0), size, size**2 // 40, 1.5))


@cache
def shaken():
    rng = np.random.default_rng(0)
    shifts = jitter(rng, 12, 1.5, (6, -4))
    frames = np.float32([moved(scene(), by) for by in shifts] + rng.normal(0, 0.005, (12, 96, 96)))
    return frames, shifts, ts.estimate_motion(frames)


@cache
def warped():
    rng = np.random.default_rng(0)
    moves = np.array(list(flows(rng, (16, 96, 96), 1, 48))) + jitter(rng, 16, 2)[..., None, None]
    frames = np.float32([bent(scene(), one) for one in moves] + rng.normal(0, 0.01, (16, 96, 96)))
    return frames, ts.restore(frames)


def as_saved(result, **changes):
    return from_record(json.loads(json.dumps(to_record(result, ""))) | changes, result.image)


def test_the_shifts_the_matrices_and_the_movie_agree_with_scipy():
    frames, shifts, motion = shaken()
    assert motion.shifts - motion.shifts[0] == pytest.approx(shifts - shifts[0], abs=0.03)
    np.testing.assert_allclose(motion.matrices[:, :2, 2], motion.shifts)
    expected = ndimage.affine_transform(frames[3], motion.matrices[3], order=5)
    assert np.abs(ts.apply_motion(frames, motion)[3] - expected)[INNER].max().compute() < 0.015


def test_a_result_s_motion_is_what_its_scores_and_its_movie_say():
    frames, result = warped()
    np.testing.assert_array_equal(result.scores["shift_x"], result.motion.shifts[:, 1])
    movie = np.asarray(ts.apply_motion(frames, result.motion))
    np.testing.assert_array_equal(movie, ts.aligned_frames(frames, result))
    assert np.abs(movie - result.image)[INNER].mean() < 0.02


@pytest.mark.parametrize("is_mapped", [False, True])
def test_a_saved_motion_moves_another_channel_exactly_as_the_first(
    tmp_path, monkeypatch, is_mapped
):
    monkeypatch.setattr(storage, "_MOST_READ", 0 if is_mapped else 2**30)
    frames, result = warped()
    loaded = ts.load_motion(result.motion.save(tmp_path / "m.npz"))
    other = np.stack([np.zeros_like(frames), frames], axis=1)
    expected = np.asarray(ts.apply_motion(frames, result.motion))
    for motion in (loaded, pickle.loads(pickle.dumps(loaded))):
        np.testing.assert_array_equal(ts.apply_motion(other, motion)[:, 1], expected)
    assert loaded.notes == result.motion.notes != ()
    with np.load(tmp_path / "m.npz", allow_pickle=False) as archive:
        np.testing.assert_array_equal(archive["shifts"], result.motion.shifts)
    with pytest.raises(ValueError, match="exists"):
        loaded.save(tmp_path / "m.npz")


def test_frames_that_are_matched_on_demand_are_moved_alike(monkeypatch):
    frames = np.tile(warped()[0], (3, 1, 1)) + np.random.default_rng(0).normal(
        0, 0.01, (48, 96, 96)
    )
    monkeypatch.setattr("napari_turbsub.motion.registration._MOST_HELD", 1)
    later = ts.estimate_motion(frames)
    assert isinstance(later._movement.planes[0].warp.amplitudes, planes._OnDemand)
    monkeypatch.setattr(planes, "_FEW", 100)
    at_once = ts.estimate_motion(frames)
    np.testing.assert_array_equal(*(ts.apply_motion(frames, one) for one in (later, at_once)))


@pytest.mark.parametrize("edges", ["zero", "crop", "expand"])
def test_points_land_on_their_labels(edges):
    frames, result = warped()
    rng, labels = np.random.default_rng(0), np.zeros(frames.shape, np.uint64)
    rows = np.column_stack([np.arange(16), rng.integers(25, 70, (16, 2))])
    for t, y, x in rows:
        labels[t, y - 2 : y + 3, x - 2 : x + 3] = 2**60 + 1
    corrected = np.asarray(ts.apply_motion(labels, result.motion, edges=edges, labels=True))
    assert (corrected.dtype, set(np.unique(corrected))) == (np.uint64, {0, 2**60 + 1})
    centres = [np.argwhere(one).mean(axis=0) for one in corrected]
    assert result.motion.points(rows, edges=edges)[:, 1:] == pytest.approx(
        np.array(centres), abs=0.6
    )


def test_points_undo_the_warp_exactly():
    result = warped()[1]
    places = np.broadcast_to(np.indices((96, 96), "f4"), (16, 2, 96, 96))
    shown = np.asarray(ts.apply_motion(places, result.motion)[5, :, 40, 50])
    assert result.motion.points([[5, *shown]])[0] == pytest.approx([5, 40, 50], abs=0.01)


def test_the_edges():
    frames, _, motion = shaken()
    ones, span = np.ones_like(frames), np.ptp(motion.shifts, axis=0)
    made = {
        name: np.asarray(ts.apply_motion(ones, motion, edges=name))
        for name in ("repeat", "zero", "nan", "crop", "expand")
    }
    assert made["repeat"] == pytest.approx(1, abs=1e-5)
    np.testing.assert_array_equal(np.isnan(made["nan"]), made["zero"] == 0)
    assert made["crop"].shape[1:] == pytest.approx(96 - span, abs=2)
    assert made["expand"].shape[1:] == pytest.approx(96 + span, abs=1)
    assert made["expand"].sum(axis=(1, 2)) == pytest.approx(96 * 96, rel=1e-4)
    assert (made["zero"] > 0).all(axis=0).sum() == pytest.approx(made["crop"][0].size, rel=0.05)


def test_a_missing_pixel_does_not_spread():
    frames, _, motion = shaken()
    frames = frames.copy()
    frames[:, 40, 40] = np.nan
    assert np.isnan(np.asarray(ts.apply_motion(frames, motion))).sum() == len(frames)


def test_a_region_is_measured_and_the_whole_frame_moved():
    frames, shifts, _ = shaken()
    frames = frames.copy()
    frames[:, :, 40:] = 3 * scene()[:, 40:]  # which holds still, and would win
    motion = ts.estimate_motion(frames, region=(4, 2, 96, 38))
    assert np.std(motion.shifts - shifts, axis=0).max() < 0.05
    assert ts.apply_motion(frames, motion).shape == frames.shape


def test_a_chosen_frame_stays_as_it_is():
    frames = shaken()[0]
    movie = np.asarray(ts.apply_motion(frames, ts.estimate_motion(frames, reference=2)))
    np.testing.assert_array_equal(movie[2], frames[2])
    assert np.abs(movie - frames[2])[INNER].mean() < 0.01


@pytest.mark.parametrize("angle", [0, 1.5, -130])
def test_the_movie_lies_on_another_day_s_picture(angle):
    frames = shaken()[0]
    day = moved(ndimage.rotate(scene(), angle, reshape=False, mode="mirror"), (7.3, -4.6))[:90]
    movie = np.asarray(ts.apply_motion(frames, ts.estimate_motion(frames, reference=2 * day)))
    assert movie.shape == (12, 90, 96)
    assert np.abs(movie - day)[:, 28:-24, 24:-28].mean() < 0.012


def test_a_volume_is_laid_on_another_and_cropped_in_depth():
    stack, _ = living.volume(np.random.default_rng(0), 6, (10, 48, 48), drift=(3, 4, -3))
    motion = ts.estimate_motion(stack, reference=stack[0])
    assert motion.matrices.shape == (6, 4, 4)
    assert motion.shifts[0] == pytest.approx([0, 0, 0], abs=0.15)
    assert motion.points([[5, *(motion.shifts[5] + 4)]])[0] == pytest.approx([5, 4, 4, 4], abs=0.1)
    cropped = ts.apply_motion(stack, motion, edges="crop")
    assert cropped.shape[1] == pytest.approx(10 - np.ptp(motion.shifts[:, 0]), abs=2)
    assert np.isnan(ts.apply_motion(stack, motion, edges="nan")[5, -1]).all()


def test_a_lined_up_result_s_movie_lies_on_the_first_picture():
    frames = shaken()[0]
    later = np.roll(frames, (9, -5), axis=(1, 2))[:, :90]
    first, second = ts.line_up([ts.restore(frames), ts.restore(later)])
    for result in (second, as_saved(second)):
        movie = np.asarray(ts.aligned_frames(later, result))
        assert np.abs(movie - first.image)[:, 20:-24, 20:-20].mean() < 0.01
    assert np.median(second.scores["shift_y"] - first.scores["shift_y"]) == pytest.approx(
        9, abs=0.1
    )


def test_a_saved_result_gives_the_same_movie_and_warns_of_another_stack():
    frames, result = warped()
    expected = np.asarray(ts.aligned_frames(frames, result))
    np.testing.assert_allclose(ts.aligned_frames(frames, as_saved(result)), expected, atol=1e-4)
    with pytest.warns(UserWarning, match="a warp of its own"):
        ts.aligned_frames(frames + 1, as_saved(result))
    with pytest.raises(ValueError, match="does not hold the frames' warp"):
        ts.apply_motion(frames, as_saved(result).motion)


def test_a_result_of_format_2_still_gives_its_movie():
    frames, result = warped()
    old = as_saved(result, format=2, motion=None, basis=None)
    assert old.motion is None
    assert np.abs(np.asarray(ts.aligned_frames(frames, old)) - result.image)[INNER].mean() < 0.025


def test_part_of_a_recording_has_the_motion_of_that_part():
    frames = shaken()[0]
    result = ts.restore(frames, region=(10, 20, 80, 90), frame_range=(2, 10))
    movie = np.asarray(ts.apply_motion(frames, result.motion))
    assert movie.shape == (8, 70, 70)
    np.testing.assert_allclose(movie[INNER], ts.aligned_frames(frames, result)[INNER], atol=1e-4)
    np.testing.assert_array_equal(result.motion.shifts[:, 0], result.scores["shift_y"][2:10])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, m: ts.apply_motion(f[1:], m), "12 frames of 96×96, and does not fit"),
        (lambda f, m: ts.apply_motion(f[:, 1:], m), "does not fit"),
        (lambda f, m: ts.apply_motion(f, None), "Expected a Motion"),
        (lambda f, m: ts.apply_motion(f, m, edges="wrap"), "edges"),
        (lambda f, m: ts.apply_motion(f, m, edges="nan", labels=True), "cannot be NaN"),
        (lambda f, m: m.points([[12, 0, 0]]), "frames 0 to 11"),
        (lambda f, m: m.points([[0, 0]]), r"\(t, y, x\)"),
        (lambda f, m: m.save("m.txt"), "npz"),
        (lambda f, m: ts.estimate_motion(f, reference=12), "reference"),
        (lambda f, m: ts.estimate_motion(f, reference=f), "no picture like a frame"),
        (
            lambda f, m: ts.estimate_motion(f, reference=np.random.default_rng(0).random((96, 96))),
            "same scene",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    frames, _, motion = shaken()
    with pytest.raises(ValueError, match=message):
        call(frames, motion)


def test_a_damaged_or_foreign_or_newer_file_is_refused(tmp_path, monkeypatch):
    whole = warped()[1].motion.save(tmp_path / "m.npz").read_bytes()
    middle = len(whole) // 2
    for content in (whole[:middle], whole[:middle] + b"damage" + whole[middle + 6 :], b""):
        (tmp_path / "bad.npz").write_bytes(content)
        with pytest.raises(ValueError, match=r"bad\.npz cannot be opened"):
            ts.load_motion(tmp_path / "bad.npz")
    np.savez(tmp_path / "other.npz", shifts=np.zeros(3))
    with pytest.raises(ValueError, match="not saved by napari-turbsub"):
        ts.load_motion(tmp_path / "other.npz")
    monkeypatch.setattr(storage, "FORMAT", 0)
    with pytest.raises(ValueError, match="Upgrade"):
        ts.load_motion(tmp_path / "m.npz")


def test_an_expanded_movie_is_saved_like_its_recording(tmp_path):
    frames, _, motion = shaken()
    movie = ts.apply_motion(frames, motion, edges="expand")
    saved = ts.open_stack(ts.save_frames(movie, tmp_path / "wide.tif", like=frames))
    np.testing.assert_array_equal(saved, movie)
