"""Each correction is made on evidence, can be overruled, and is reported."""

import json

import numpy as np
import pytest
from helpers import picture, psnr, recording
from scipy import ndimage
from skimage import data

import napari_turbsub as ts
from benchmarks.hazards import common
from benchmarks.hazards.kit import jitter, moved
from napari_turbsub.cli import main
from napari_turbsub.frames.filters import shifted
from napari_turbsub.notes import NoteKind, kind_of

SCENE = ndimage.gaussian_filter(picture(), 0.7)


def noisy(scene, sigma=0.02, count=24):
    return np.float32(scene + np.random.default_rng(0).normal(0, sigma, (count, *scene.shape[-2:])))


def notes(result, kind):
    return " ".join(note for note in result.notes if kind_of(note) is kind)


@pytest.mark.parametrize("seed", range(4))
def test_shifting_is_exact_for_a_smooth_scene(seed):
    shift = np.random.default_rng(seed).uniform(-5, 5, 2)
    y, x = np.indices((40, 50))

    def scene(y, x):
        return np.float32(np.sin(y / 3) * np.cos(x / 2))

    error = shifted(scene(y, x), shift) - scene(y + shift[0], x + shift[1])
    assert np.abs(error[9:-9, 9:-9]).max() < 2e-4


def test_frames_that_differ_by_noise_give_their_mean_and_say_so():
    stack = np.random.default_rng(0).poisson(SCENE, (60, 96, 96))
    result = ts.restore(stack)
    np.testing.assert_allclose(result.image, stack.mean(axis=0), atol=1e-6)
    assert "no better than the plain mean" in notes(result, NoteKind.NO_GAIN)


def test_given_weights_still_choose_among_frames_that_are_alike():
    assert len(ts.restore(noisy(SCENE), size_weight=1e-6).selected) < 24


def test_noise_alone_is_no_scene():
    result = ts.restore(noisy(np.zeros((96, 96)), 1, 40))
    assert "no scene" in notes(result, NoteKind.NO_SCENE)
    assert not result.scores["shift_x"].any()


def test_a_subject_in_a_few_frames_of_many_is_found():
    y, x = np.indices((96, 96))
    stack = noisy(np.zeros((96, 96)), 0.02, 300)
    for frame in range(140, 148):
        stack[frame] += np.hypot(y - 48, x - 30 - 5 * (frame - 140)) < 9
    result = ts.restore(stack)
    assert set(result.selected) <= set(range(140, 148))
    assert np.sum(result.image > 0.9) > 200


def test_a_lone_pixel_in_a_still_scene_is_left_unless_forced():
    scene = SCENE.copy()
    scene[70, 80] += 1
    left, forced = (ts.restore(noisy(scene, 0.005), hot_pixels=asked) for asked in (None, True))
    assert left.image[70, 80] == pytest.approx(scene[70, 80], abs=0.01)
    assert "hot_pixels=True" in notes(left, NoteKind.HOT_PIXELS)
    assert forced.image[70, 80] == pytest.approx(SCENE[70, 80], abs=0.05)


def test_a_stuck_pixel_is_repaired_unless_forbidden_and_a_clipped_star_is_not():
    stack = noisy(np.full((64, 64), 0.1), 0.005)
    stack[:, 39:42, 39:42] += 0.2
    stack[:, 20, 20] = stack[:, 40, 40] = 1
    image = ts.restore(stack).image
    assert (image[20, 20], image[40, 40]) == pytest.approx((0.1, 1), abs=0.01)
    assert ts.restore(stack, hot_pixels=False).image[20, 20] > 0.95


def test_levelling_can_be_forbidden_and_forced():
    gains = np.linspace(1.3, 0.7, 24)
    stack = noisy(SCENE * gains[:, None, None])
    np.testing.assert_allclose(ts.restore(stack).scores["gain"], gains, atol=0.01)
    unlevelled = ts.restore(stack, level=False)
    assert (unlevelled.scores["gain"] == 1).all()
    np.testing.assert_allclose(unlevelled.image, stack.mean(axis=0), atol=1e-5)
    assert not notes(ts.restore(noisy(SCENE)), NoteKind.LEVELLED)
    assert notes(ts.restore(noisy(SCENE), level=True), NoteKind.LEVELLED)


@pytest.mark.parametrize("make", [common.firing_cells, common.lorry])
def test_a_change_in_the_scene_neither_levels_nor_spoils_a_frame(make):
    result = ts.restore(make(np.random.default_rng(2)).frames)
    assert result.spoiled == {}
    assert (result.scores["gain"] == 1).all()
    assert bool(notes(result, NoteKind.PASSING)) == (make is common.lorry)


def test_a_sky_that_compression_has_flattened_is_not_torn():
    y, x = np.indices((96, 96))
    stack = noisy(0.05 + (np.hypot(y - 48, x - 48) < 9), 0.002, 10)
    stack[0, :32], stack[0, 64:] = 0.046, 0.054
    assert ts.restore(stack).spoiled == {}


@pytest.mark.parametrize(("offset", "top"), [(2.4, 0), (-1, 0), (2.4, 7)])
def test_the_scan_offset_is_measured_and_undone(offset, top):
    stack = noisy(SCENE)
    stack[:, 1::2] = ndimage.shift(stack, (0, 0, offset), mode="mirror")[:, 1::2]
    result = ts.restore(stack, region=(top, 0, 96, 96))
    assert result.parameters["scan_offset"] == pytest.approx(offset, abs=0.08)
    assert psnr(SCENE[top:], result.image) > 44
    assert psnr(SCENE, ts.restore(stack, scan_offset=0).image) < 36
    assert psnr(SCENE[top:], np.mean(ts.aligned_frames(stack, result), axis=0)) > 44


def test_slanted_lines_are_no_scan_offset():
    y, x = np.indices((96, 96))
    assert ts.restore(noisy(np.sin((x + 2 * y) / 3))).parameters["scan_offset"] == 0


def test_the_share_of_frames_does_not_flip_with_the_length():
    simulation, scores = recording("road", 20, 64), []
    for count in (40, 400):
        result = ts.restore(noisy(simulation.frames[np.arange(count) % 20], 0.01, count))
        assert result.parameters["whole_recording"] is False
        assert 0.08 < len(result.selected) / count < 0.35
        scores.append(psnr(simulation.truth, result.image))
    assert scores[1] > scores[0] - 1


@pytest.mark.parametrize("model", ["iris", "liris"])
def test_the_stated_noise_is_the_true_noise(model):
    shifts = jitter(np.random.default_rng(0), 24, 1.5)
    result = ts.restore(1000 * noisy(np.array([moved(SCENE, s) for s in shifts]), 0.05), model)
    true_noise = np.std((result.image - 1000 * SCENE)[8:-8, 8:-8])
    assert result.evidence["noise"] == pytest.approx(true_noise, rel=0.25)
    assert result.evidence["resolution"] < 0.9 * result.evidence["mean_resolution"]
    assert not notes(result, NoteKind.NO_GAIN)


def test_the_stated_resolution_worsens_with_blur_and_with_noise():
    def resolution(blur, sigma):
        stack = noisy(ndimage.gaussian_filter(SCENE, blur), sigma, 12)
        return ts.restore(stack).evidence["resolution"]

    sharpest = resolution(0, 0.01)
    assert 1.1 * sharpest < resolution(1, 0.01) < resolution(2.5, 0.01) / 1.1
    assert 1.1 * sharpest < resolution(0, 0.1) < resolution(0, 0.4) / 1.1


def test_the_command_and_the_record_give_the_evidence(tmp_path, capsys):
    np.save(tmp_path / "a.npy", noisy(SCENE))
    arguments = [
        tmp_path / "a.npy",
        "-o",
        tmp_path / "a.tif",
        "--save-record",
        "--scan-offset",
        "-0",
    ]
    assert main(["restore", *map(str, arguments), "--no-level", "--hot-pixels", "-q"]) == 0
    evidence = json.loads((tmp_path / "a.json").read_text())["evidence"]
    assert evidence == ts.load(tmp_path / "a.tif").evidence
    assert evidence["mean_noise"] == pytest.approx(0.02 / 24**0.5, rel=0.1)
    line = capsys.readouterr().out
    assert f"resolution {evidence['resolution']:.1f} px, noise {evidence['noise']:.3g}" in line
    assert "no better than the plain mean" in line


def test_fine_slanted_stripes_are_no_scan_offset():
    y, x = np.indices((96, 96))
    assert ts.restore(noisy(np.sin(x / 1.5 + 2.4 * y))).parameters["scan_offset"] == 0


@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_few_noisy_frames_count_alike_and_their_noise_is_known(count):
    stack = noisy(SCENE, 0.1, count)
    result = ts.restore(stack)
    assert psnr(SCENE, result.image) > psnr(SCENE, stack.mean(axis=0)) - 0.1
    assert result.evidence["noise"] == pytest.approx(0.1 / count**0.5, rel=0.25)


def test_the_noise_is_known_where_one_frame_takes_nearly_all_the_weight():
    stack = noisy(np.array([SCENE, *[ndimage.gaussian_filter(SCENE, 1)] * 3]), 0.02, 4)
    result = ts.restore(stack, keep=4)
    assert 0.01 < result.evidence["noise"] < 0.025


def test_weights_that_measure_worse_than_the_mean_are_taken_back(monkeypatch):
    monkeypatch.setattr("napari_turbsub.fusion.weighing.luck_of", lambda *_, **__: 1)
    patches = ndimage.gaussian_filter(noisy(np.zeros((96, 96)), 1), (0, 4.3, 4.3))
    stack = SCENE * (1 + 2 * patches)
    result = ts.restore(stack, stabilize=False, level=False, keep=24)
    np.testing.assert_allclose(result.image, stack.mean(axis=0), atol=1e-5)


@pytest.mark.parametrize("count", [6, 10])
@pytest.mark.parametrize("seed", range(3))
def test_a_few_clean_frames_of_a_still_scene_are_no_sensor_pattern(count, seed):
    frames = data.coins()[50:98, 40:88] / 255 + np.random.default_rng(seed).normal(
        0, 0.001, (count, 48, 48)
    )
    np.testing.assert_allclose(ts.restore(frames).image, frames.mean(axis=0), atol=1e-5)
