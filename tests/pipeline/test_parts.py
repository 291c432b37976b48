"""Planes and windows lie in one geometry, and a time-lapse's length costs the command no memory."""

import json
from functools import cache

import numpy as np
import pytest
from helpers import psnr
from scipy import ndimage, optimize
from skimage import data

import napari_turbsub as ts
from napari_turbsub.cli import main
from napari_turbsub.options import Options
from napari_turbsub.pipeline.api import restore_with
from napari_turbsub.result import from_record, to_record

SIDE, MARGIN = 64, 20
VIEW = np.s_[..., MARGIN:-MARGIN, MARGIN:-MARGIN]


def spots(rng):
    points = rng.random((SIDE + 2 * MARGIN,) * 2) < 0.008
    return 20 * ndimage.gaussian_filter(points.astype(float), 1.8)


def filmed(rng, scenes, shifts, noise=0.03):
    frames = np.array([ndimage.shift(*pair, mode="nearest") for pair in zip(scenes, shifts)])[VIEW]
    return np.float32(frames + rng.normal(0, noise, frames.shape))


def drift(rng, count, reach):
    return np.linspace(-0.5, 0.5, count)[:, None] * reach + rng.normal(0, 0.5, (count, 2))


def spread(truths, pictures):
    """How many pixels apart the pictures lie, each measured against its own truth."""

    def place(truth, picture):
        truth, picture = (ndimage.gaussian_filter(np.float64(one), 1) for one in (truth, picture))
        inner = np.s_[12:-12, 12:-12]

        def unlikeness(shift):
            moved = ndimage.shift(picture, shift, order=1)
            return -np.corrcoef(moved[inner].ravel(), truth[inner].ravel())[0, 1]

        options = {"initial_simplex": [[0, 0], [2, 0], [0, 2]], "xatol": 0.02}
        return optimize.minimize(unlikeness, [0, 0], method="Nelder-Mead", options=options).x

    return np.ptp([place(*pair) for pair in zip(truths, pictures)], axis=0).max()


@cache
def volume():
    """A slanted sample drifts. Two planes each lose other frames, one is dim and one is empty."""
    rng = np.random.default_rng(0)
    scene, shifts = spots(rng), drift(rng, 24, (5, -9))
    planes = [gain * np.roll(scene, 2 * z, axis=1) for z, gain in enumerate([1, 1, 0.03, 0])]
    stack = np.stack([filmed(rng, [plane] * 24, shifts) for plane in planes], axis=1)
    stack[:10, 0], stack[15:, 1] = 0, np.nan
    return stack, np.array(planes)[:3][VIEW], shifts, ts.restore(stack)


def test_planes_stay_in_register_and_a_slant_stays():
    _, truths, shifts, result = volume()
    assert spread(truths, result.image) < 0.4
    for part in result.parts[2:]:
        found = np.column_stack([part.scores["shift_y"], part.scores["shift_x"]])
        assert np.std(found - shifts, axis=0).max() < 0.3


def test_steering_and_aligned_frames_keep_the_volume_in_place():
    stack, _, _, result = volume()
    recalled = from_record(json.loads(json.dumps(to_record(result, ""))), result.image)
    steered = ts.steer(stack, recalled, exclude=range(4, 20))
    aligned = np.asarray(ts.aligned_frames(stack, recalled)[12, :2])
    for pictures in (steered.image[:2], aligned):
        assert spread([*result.image[:2]] * 2, [*result.image[:2], *pictures]) < 0.15


def test_planes_keep_their_own_motion():
    rng = np.random.default_rng(1)
    planes, shifts = [spots(rng), spots(rng)], drift(rng, 16, (4, 4))
    own = shifts + rng.normal(0, 0.7, (2, 16, 2))
    stack = np.stack([filmed(rng, [plane] * 16, by) for plane, by in zip(planes, own)], axis=1)
    for part, true in zip(ts.restore(stack).parts, own):
        assert np.std(part.scores["shift_x"] - true[:, 1]) < 0.1


def test_a_window_does_not_follow_a_passing_thing():
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(data.moon()[200:336, 200:336] / 255, 0.6)
    pan = np.linspace(-4, 4, 30)
    frames = filmed(rng, [scene] * 30, [(0, by) for by in pan], noise=0.01)
    for at, frame in enumerate(frames):
        frame[60:88, 4 + at : 32 + at] = data.camera()[100:212:4, 200:312:4] / 255
    result = ts.restore(frames, window=6, step=8)
    assert spread([scene[VIEW][:56]] * 4, result.image[:, :56]) < 0.3


def test_a_sample_that_changes_wholly_is_held_still():
    rng = np.random.default_rng(0)
    keys, times = [spots(rng) for _ in range(3)], np.linspace(0, 2, 36)
    scenes = np.tensordot(np.maximum(1 - np.abs(times[:, None] - np.arange(3)), 0), keys, 1)
    result = ts.restore(filmed(rng, scenes, drift(rng, 36, (6, -12))), window=6, step=15)
    truths = [scenes[start : start + 6].mean(axis=0)[VIEW] for start in range(0, 36, 15)]
    assert spread(truths, result.image) < 0.8


@pytest.mark.parametrize("upscale", [1, 1.5])
def test_windows_are_steered_in_place_even_from_an_old_record(upscale):
    rng = np.random.default_rng(0)
    frames = filmed(rng, [spots(rng)] * 16, drift(rng, 16, (6, -10)), noise=0.01)
    result = ts.restore(frames, window=8, step=8, upscale=upscale)
    assert spread([result.image[0]] * 2, result.image) < 0.1
    record = to_record(result, "")
    np.testing.assert_array_equal(ts.steer(frames, from_record(record, None)).image, result.image)
    for part in record["parts"]:  # format 1 counts each window's shifts from its own middle
        del part["place"]
        for name in ("shift_y", "shift_x"):
            part["scores"][name] -= np.median(part["scores"][name])
    steered = ts.steer(frames, from_record(record, None))
    assert min(psnr(*pair) for pair in zip(result.image, steered.image)) > 45


@pytest.mark.parametrize(
    ("shape", "axes"), [((8, 24, 24, 3), "TYXS"), ((2, 8, 2, 24, 24), "ZTCYX")]
)
def test_the_command_writes_the_time_lapse_that_python_makes(tmp_path, shape, axes):
    np.save(tmp_path / "in.npy", np.random.default_rng(0).random(shape, "f4"))
    flags = f"--axes {axes} --window 4 --step 4 --sharpen --no-stabilize -q".split()
    assert main(["restore", str(tmp_path / "in.npy"), "-o", str(tmp_path / "a.tif"), *flags]) == 0
    stack = ts.open_stack(tmp_path / "in.npy", axes=axes)
    result = ts.restore(stack, window=4, step=4, sharpen=True, stabilize=False)
    assert isinstance(result.image, np.ndarray)
    ts.save(result, tmp_path / "b.tif")
    np.testing.assert_array_equal(ts.load(tmp_path / "a.tif").image, result.image)
    assert to_record(ts.load(tmp_path / "a.tif"), "") == to_record(ts.load(tmp_path / "b.tif"), "")
    assert {path.name for path in tmp_path.iterdir()} == {"in.npy", "a.tif", "b.tif"}


def test_a_spooled_time_lapse_holds_no_pictures(tmp_path):
    frames = np.random.default_rng(0).random((8, 24, 24), "f4")
    options = Options(window=4, step=4, stabilize=False, sharpen=True)
    with (tmp_path / "scratch").open("w+b") as scratch:
        result = restore_with(frames, options, None, scratch)
        assert result.image.chunks == ((1, 1), (24,), (24,))
        assert [part.image for part in result.parts] == [None, None]
