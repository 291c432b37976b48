"""Cosmic rays, padding and burnt-in labels are found, and what only resembles them is left."""

import cv2
import numpy as np
import pytest
from scipy import ndimage

import napari_turbsub as ts
from benchmarks.hazards.kit import jitter, moved, photo, spots
from napari_turbsub.notes import NoteKind, kind_of
from napari_turbsub.sensor.overlays import find_overlay
from napari_turbsub.sensor.padding import is_padded, padding_of

SCENE = 0.2 + 0.5 * ndimage.gaussian_filter(photo("camera", 128), 1.5)


def shaken(scene=SCENE, count=24, shake=1.5, noise=0.01):
    rng = np.random.default_rng(0)
    frames = [moved(scene, by) for by in jitter(rng, count, shake)]
    return np.float32(frames + rng.normal(0, noise, np.shape(frames)))


def kinds(result):
    return set(map(kind_of, result.notes))


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("ray", [np.s_[40, 50], np.s_[40:42, 50:52], np.s_[40, 40:50]])
@pytest.mark.parametrize("height", [0.5, -0.2])
def test_one_ray_in_one_frame_leaves_no_trace(ray, height, colour):
    stack = shaken(SCENE[32:96, 32:96], 12)
    stack = np.stack([stack] * 3, axis=-1) if colour else stack
    hit = stack.copy()
    hit[(5, *ray, *[1] * colour)] += height
    assert np.abs(ts.restore(hit).image - ts.restore(stack).image).max() < abs(height) / 12 / 3


def test_with_hot_pixels_off_no_pixel_is_replaced():
    stack = shaken(shake=0)
    stack[:, 40, 10:106:4][np.diag_indices(24)] += 1
    assert NoteKind.OUTLIERS in kinds(ts.restore(stack))
    kept = ts.restore(stack, hot_pixels=False).image - SCENE
    assert np.median(kept[40, 10:106:4]) == pytest.approx(1 / 24, rel=0.1)


def test_stars_of_one_pixel_are_no_outliers_when_the_view_shakes():
    stars = 0.1 + spots(np.random.default_rng(1), 128, 40, 0.45)
    shifts = np.random.default_rng(0).integers(-3, 4, (20, 2))
    stack = np.array([np.roll(stars, by, (0, 1)) for by in shifts])
    result = ts.restore(stack + np.random.default_rng(0).normal(0, 0.01, stack.shape))
    assert NoteKind.OUTLIERS not in kinds(result)
    assert result.image[8:-8, 8:-8].mean() == pytest.approx(stars[8:-8, 8:-8].mean(), rel=0.005)


def test_padding_is_found_whether_the_frame_was_shifted_or_turned():
    for matrix in (np.float32([[1, 0, 5], [0, 1, -9]]), cv2.getRotationMatrix2D((64, 64), 7, 1)):
        frame, inside = (cv2.warpAffine(one, matrix, (128, 128)) for one in (SCENE, 1 + 0 * SCENE))
        found = padding_of(frame)
        assert found[inside < 0.5].mean() > 0.95  # but for the thin tips of the wedges
        assert found.mean() < np.mean(inside < 0.999) + 0.1


def test_a_black_sky_dim_light_and_a_letterbox_are_no_padding():
    disc = np.maximum(60 - np.hypot(*(np.indices((128, 128)) - 64)), 0) ** 0.3
    dim = np.random.default_rng(0).poisson(1.5, (128, 128)).astype("u1")
    dim[0, 0] = 0
    letterbox = np.pad(SCENE, ((10, 10), (0, 0)))
    assert [padding_of(disc), padding_of(dim)] == [None] * 2
    assert padding_of(letterbox).any()
    assert not is_padded([letterbox] * 3)


def with_clock(stack, compressed=False):
    stack = np.uint8(255 * stack.clip(0, 1))
    for at, frame in enumerate(stack):
        ink = cv2.putText(np.zeros_like(frame), f"14:07:{at:02}", (30, 110), 0, 0.45, 1)
        frame[ink > 0] = 255
        if compressed:
            frame[:] = cv2.imdecode(
                cv2.imencode(".jpg", frame, [cv2.IMWRITE_JPEG_QUALITY, 85])[1], 0
            )
    return stack


@pytest.mark.parametrize(("shake", "compressed"), [(0, False), (1.5, False), (1.5, True)])
def test_a_clock_changes_neither_the_shifts_nor_the_evidence(shake, compressed):
    stack = shaken(shake=shake)
    marked = with_clock(stack, compressed)
    plain, result = ts.restore(np.uint8(255 * stack)), ts.restore(marked)
    assert NoteKind.OVERLAY in kinds(result) - kinds(plain)
    np.testing.assert_allclose(result.scores["shift_x"], plain.scores["shift_x"], atol=0.15)
    assert result.evidence["resolution"] == pytest.approx(plain.evidence["resolution"], rel=0.1)
    middle = marked[result.selected[len(result.selected) // 2]]
    np.testing.assert_allclose(result.image[middle > 245], middle[middle > 245], atol=1)


@pytest.mark.parametrize("shake", [0, 1.5])
def test_print_in_the_scene_is_no_label(shake):
    scene = with_clock(SCENE[None])[0] / 255
    assert find_overlay(list(shaken(scene, 9, shake))) is None
