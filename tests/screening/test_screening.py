"""What users bring: each fault must cost little, and be reported."""

from functools import cache

import numpy as np
import pytest
from helpers import picture, psnr, recording
from scipy import ndimage

import napari_turbsub as ts

TRUTH, CLEAN = recording().truth, recording().frames
MILD = np.flatnonzero(recording().strength < 1)


@cache
def clean_result():
    return ts.restore(CLEAN)


@cache
def in_levels():
    levels = (CLEAN.astype(float) * 255).round() - 128
    return levels, ts.restore(levels)


def loss(result, border=6):
    return psnr(TRUTH, clean_result().image, border) - psnr(TRUTH, result.image, border)


def said(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        ("u1", 1, 128),
        ("i1", 1, 0),
        ("u2", 16, 2048),
        ("u2", 1, 50_000),
        (">i2", 100, -300),
        ("i8", 10**9, 10**13),
        ("f2", 1, 0),
        ("f4", 2.0**-80, 0),
        (">f8", 1e25, -3e27),
        ("f8", 1, 1e9),
    ],
)
def test_any_dtype_and_range_selects_alike(dtype, gain, offset):
    levels, expected = in_levels()
    stack = np.asfortranarray((levels * gain + offset).astype(dtype))
    stack.flags.writeable = False
    result = ts.restore(stack)
    np.testing.assert_array_equal(result.selected, expected.selected)
    error = np.abs(result.image - (expected.image.astype(float) * gain + offset))
    assert np.median(error) <= 0.1 * gain + 1e-7 * abs(offset)
    # Rounding changes the warp by a trace, and at edges the lucky weights magnify that.
    assert np.percentile(error, 99) <= 1.3 * gain + 1e-7 * abs(offset)


def torn(frame, rng):
    frame[40:64] = np.roll(frame[40:64], 25, axis=1)


def dropped_rows(frame, rng):
    frame[70:] = 0


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda frame, rng: frame.fill(0), "blank"),
        (lambda frame, rng: frame.fill(1), "blank"),
        (lambda frame, rng: np.clip(frame * 6, 0, 1, out=frame), "saturated"),
        (lambda frame, rng: np.copyto(frame, rng.random(frame.shape)), "unlike the scene"),
        (lambda frame, rng: frame.fill(np.nan), "mostly missing"),
        (torn, "torn"),
        (dropped_rows, "torn"),
    ],
)
def test_spoiled_frames_are_left_out_and_named(spoil, reason):
    rng = np.random.default_rng(0)
    spoiled = CLEAN[[MILD[0], MILD[1], recording().strength.argmax()]].copy()
    for frame in spoiled:
        spoil(frame, rng)
    result = ts.restore(np.insert(CLEAN, [0, 9, 20], spoiled, axis=0))
    assert result.spoiled == dict.fromkeys([0, 10, 22], reason)
    assert not set(result.selected) & set(result.spoiled)
    assert said(result, f"{reason}: frames 0, 10, 22")
    assert loss(result) < 0.7
    others = np.delete(result.scores["quality"], [0, 10, 22])
    np.testing.assert_allclose(others, clean_result().scores["quality"], atol=0.1)


def test_nan_and_infinite_pixels_do_not_spread():
    rng = np.random.default_rng(0)
    stack = CLEAN.copy()
    stack[rng.random(stack.shape) < 0.002] = np.nan
    stack[::3, 50, 50] = np.inf
    stack[::2, :5] = stack[1::4, :, -7:] = np.nan
    stack[:, 20, 20] = np.nan
    result = ts.restore(stack)
    assert np.isfinite(result.image).all()
    assert said(result, "NaN")
    assert loss(result, border=0) < 0.7


@pytest.mark.parametrize("compression_noise", [0, 2e-4])
def test_a_stalled_camera_does_not_win(compression_noise):
    severe = recording().strength.argmax()
    stall = CLEAN[severe] + np.random.default_rng(0).normal(0, compression_noise, (50, 96, 96))
    result = ts.restore(np.insert(CLEAN, severe, stall, axis=0))
    assert list(result.spoiled.values()) == ["repeated"] * 50
    assert loss(result) < 0.3


@pytest.mark.parametrize("model", ["iris", "liris", "tviris"])
@pytest.mark.parametrize(
    "stack",
    [
        np.stack([TRUTH] * 6),
        np.full((5, 40, 40), 7.0),
        np.zeros((3, 20, 30), "u1"),
        CLEAN[MILD[:2]],
    ],
    ids=["identical", "constant", "black", "two frames"],
)
def test_degenerate_stacks_give_a_sensible_picture(stack, model):
    result = ts.restore(stack, model)
    assert np.abs(result.image - stack.mean(axis=0)).mean() < 0.02
    assert np.isfinite(result.energy).all()


def test_one_sound_frame_is_the_picture():
    stack = np.zeros((4, 96, 96), "f4")
    stack[2] = TRUTH
    result = ts.restore(stack)
    assert result.selected.tolist() == [2]
    np.testing.assert_allclose(result.image, TRUTH, atol=0.01)


@pytest.mark.parametrize("shape", [(3, 5), (15, 200), (17, 17), (48, 700), (700, 50)])
def test_any_frame_shape_works(shape):
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.random(shape), 1.5)
    result = ts.restore(scene + rng.normal(0, 0.002, (6, *shape)))
    assert np.abs(result.image - scene).mean() < 0.01


@pytest.mark.parametrize(
    "gain",
    [
        np.linspace(1.4, 0.6, 40),
        np.random.default_rng(0).uniform(0.7, 1.3, 40),
        1 + 0.5 * (np.arange(40) == 3),
    ],
    ids=["bleaching", "flicker", "one flash"],
)
def test_brightness_passes_for_neither_sharpness_nor_warp(gain):
    gain = gain[:, None, None] / np.median(gain)
    result = ts.restore(CLEAN * gain + 0.1 * (gain - 1))
    assert said(result, "brightness")
    assert set(result.selected) <= set(MILD)
    assert loss(result) < 0.7


@pytest.mark.parametrize("recipe", ["road", "car", "mild", "noisy"])
def test_clean_stacks_raise_no_alarm(recipe):
    result = ts.restore(recording(recipe).frames, stabilize=False, register=False)
    assert [note for note in result.notes if "no better than" not in note] == []


def test_hot_pixels_leave_no_trails_and_do_not_pin_the_shift():
    rng = np.random.default_rng(0)
    shifts = rng.uniform(-6, 6, (30, 2))
    shifts -= np.median(shifts, axis=0)
    scene = 0.1 * ndimage.gaussian_filter(picture(), 1.5)
    stack = np.array([ndimage.shift(scene, shift, mode="nearest") for shift in shifts])
    stack += rng.normal(0, 0.002, stack.shape)
    stack[:, rng.random((96, 96)) < 0.004] += 0.9
    result = ts.restore(stack)
    assert said(result, "hot")
    np.testing.assert_allclose(result.scores["shift_x"], shifts[:, 1], atol=0.3)
    assert np.abs(result.image - scene)[8:-8, 8:-8].max() < 0.01


def test_a_demosaiced_hot_pixel_goes_whole():
    rng = np.random.default_rng(0)
    stack = rng.normal(0.2, 0.01, (12, 64, 64, 3))
    stack[:, 29:32, 29:32, 0] += 0.7 * np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])
    stack[:, 30, 30, 0] = 0.9
    assert ts.restore(stack).image.max() < 0.23


def test_stars_are_not_hot_pixels():
    sky = np.zeros((96, 96))
    sky[tuple(np.random.default_rng(0).integers(5, 90, (2, 25)))] = 1
    assert not said(ts.restore(ts.simulate(sky, "mild", n_frames=20).frames), "hot")


def test_dim_data_stays_non_negative_and_keeps_its_flux():
    rng = np.random.default_rng(0)
    light = 8 * (picture() > 0.5)
    stack = np.array([rng.poisson(np.roll(light, k % 3, axis=1)) for k in range(20)], "u2")
    image = ts.restore(stack).image
    assert image.min() >= 0
    assert image.mean() == pytest.approx(stack.mean(), rel=0.03)


def test_hot_pixels_are_found_though_the_planet_drifts_over_them():
    simulation = ts.simulate(recipe="planet", n_frames=60)
    sky = ndimage.maximum_filter(simulation.truth, 21) < 101
    assert ts.restore(simulation.frames).image[sky].max() < 130
