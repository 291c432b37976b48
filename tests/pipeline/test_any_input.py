"""No finite input, under any options, crashes or gives NaN. What cannot be done is refused."""

import numpy as np
import pytest
from helpers import picture
from scipy import ndimage

import napari_turbsub as ts

CHOICES = {
    "model": ["liris", "tviris"],
    "stabilize": [False],
    "register": [False],
    "transform": ["shift", "rigid", "affine", "warp"],
    "whole_recording": [True, False],
    "hot_pixels": [True, False],
    "level": [True, False],
    "scan_offset": [0.0, 1.5],
    "upscale": [1.5, 2, 2.7],
    "align_colors": [True, False],
    "sharpen": [True],
    "presmooth": [0, 3],
    "keep": [1, 2, 3, 0.5],
    "include": [[1]],
    "window": [2, 4],
}


def random_stack(rng):
    count, (height, width) = rng.choice([4, 5, 9, 14]), rng.choice([5, 7, 15, 17, 33, 64], 2)
    scene = rng.choice([picture()[:64, :64], np.zeros((64, 64)), rng.random((64, 64)) < 0.02])
    shifts = rng.normal(0, rng.choice([0, 1, 8]), (count, 2))
    frames = np.array([ndimage.shift(scene * 1.0, by, order=1) for by in shifts])
    frames = frames[:, :height, :width] * np.exp(rng.normal(0, rng.choice([0, 1]), (count, 1, 1)))
    frames += rng.normal(0, rng.choice([0, 0.02, 1]), frames.shape)
    if rng.random() < 0.3:
        frames = frames[..., None] * rng.random(3)
    dtype = rng.choice(["u1", "i2", "f4", "f8"])
    if dtype in ("u1", "i2"):
        return (255 * frames).clip(0, 255).astype(dtype)
    frames = frames * rng.choice([1, 1e-20, 1e20]) + rng.choice([0, 0, -1e4])
    for _ in range(rng.choice([0, 1, 5])):
        frames.flat[rng.integers(frames.size)] = rng.choice([9.97e36, -3.4e38, 1e4])
    return frames.astype(dtype)


@pytest.mark.parametrize("seed", range(60))
def test_random_stacks_under_random_options_give_finite_results(seed):
    rng = np.random.default_rng(seed)
    stack = random_stack(rng)
    options = {
        name: among[rng.integers(len(among))]
        for name, among in CHOICES.items()
        if rng.random() < 0.25
    }
    result = ts.restore(stack, **options)
    assert np.isfinite(result.image).all(), options
    assert np.isfinite([*result.evidence.values(), *result.blur.values()]).all(), options


def shaken(count=12, size=64):
    rng = np.random.default_rng(0)
    frames = [ndimage.shift(picture(), by, mode="mirror") for by in rng.normal(0, 1, (count, 2))]
    return np.float32(frames + rng.normal(0, 0.02, np.shape(frames)))[:, :size, :size]


@pytest.mark.parametrize("fill", [9.97e36, -3.4e38, 1e20])
@pytest.mark.parametrize("where", [np.s_[3, 25, 25], np.s_[:, 25:28, 25:28]])
def test_a_fill_value_counts_as_missing(fill, where):
    filled, missing = shaken(), shaken()
    filled[where], missing[where] = fill, np.nan
    np.testing.assert_array_equal(ts.restore(filled).image, ts.restore(missing).image)


def test_an_empty_window_does_not_stop_the_others():
    stack = shaken()
    stack[4:8] = np.nan
    result = ts.restore(stack, window=4, step=4)
    assert np.abs(result.image[[0, 2]] - picture()[:64, :64]).mean() < 0.03
    assert any("NaN or infinite in frames 4, 5, 6, 7" in note for note in result.notes)


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((3, 16, 40_000), {}, "16×40000 is beyond"),
        ((3, 16, 20_000), {"upscale": 2}, "32×40000 is beyond"),
        ((3, 16, 16, 600), {"channel_axis": 3}, "600 channels"),
    ],
)
def test_what_is_beyond_the_limits_is_refused_before_any_work(shape, options, cause):
    stages = []
    with pytest.raises(ValueError, match=cause):
        ts.restore(np.zeros(shape, "u1"), progress=lambda *report: stages.append(report), **options)
    assert stages == []


@pytest.mark.parametrize(("shape", "channels"), [((8, 30_000), None), ((32, 32, 128), 3)])
def test_the_limits_themselves_work(shape, channels):
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.random(shape), 1, axes=(0, 1))
    stack = np.float32([np.roll(scene, at, axis=1) for at in range(4)])
    assert np.isfinite(ts.restore(stack, channel_axis=channels).image).all()


@pytest.mark.parametrize("value", [1, 37, 255])
@pytest.mark.parametrize("size", [(40, 40), (33, 70)])
def test_frames_of_one_value_give_that_value(value, size):
    result = ts.restore(np.full((6, *size), value, np.uint8))
    assert result.image == pytest.approx(value)
    assert not result.motion.shifts.any()
