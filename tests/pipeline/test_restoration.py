import dask.array as da
import numpy as np
import pytest
import zarr
from helpers import Stop, picture, psnr, recording, stop_at
from scipy import ndimage

import napari_turbsub as ts

FRAMES = recording().frames


@pytest.mark.parametrize("recipe", ["road", "car", "mild", "noisy", "planet", "fluorescence"])
def test_beats_iris_on_every_recipe(recipe):
    own_scene = recipe in ("planet", "fluorescence")
    simulation = ts.simulate(None, recipe, n_frames=40) if own_scene else recording(recipe)
    ours, plain = (
        psnr(simulation.truth, f(simulation.frames).image) for f in (ts.restore, ts.iris)
    )
    assert ours > plain + 0.3


@pytest.mark.parametrize("model", ["iris", "liris", "tviris"])
def test_with_the_stages_off_it_is_the_papers_model(model):
    stack = (FRAMES * 255).astype(np.uint8)
    result = ts.restore(stack, model, stabilize=False, register=False)
    expected = getattr(ts, model)(stack)
    np.testing.assert_array_equal(result.selected, expected.selected)
    np.testing.assert_allclose(result.image, expected.image, atol=0.02)
    np.testing.assert_allclose(result.energy, expected.energy, rtol=1e-6)


def test_the_models_image_step_applies_after_registering():
    noisy = recording("noisy")
    plain, smoothed = (ts.restore(noisy.frames, model).image for model in ("iris", "tviris"))
    assert np.abs(np.diff(smoothed)).mean() < 0.95 * np.abs(np.diff(plain)).mean()
    assert psnr(recording().truth, ts.restore(FRAMES, "liris").image) > psnr(
        recording().truth, ts.liris(FRAMES).image
    )


@pytest.mark.parametrize("lazy", [lambda a: da.from_array(a, (7, 50, 96)), zarr.array])
def test_parameters_repeat_the_run_on_lazy_arrays(lazy):
    first = ts.restore(FRAMES, keep=9, frame_range=(2, 38), region=(4, 8, 90, 96))
    again = ts.restore(lazy(FRAMES), **first.parameters)
    np.testing.assert_array_equal(again.selected, first.selected)
    np.testing.assert_allclose(again.image, first.image, atol=1e-5)
    assert again.parameters == first.parameters


def test_range_and_region_are_the_same_as_slicing():
    result = ts.restore(FRAMES, frame_range=(10, 35), region=(5, 20, 70, 90))
    sliced = ts.restore(FRAMES[10:35, 5:70, 20:90])
    np.testing.assert_array_equal(result.selected, sliced.selected + 10)
    np.testing.assert_array_equal(result.image, sliced.image)
    assert np.isnan(result.scores["energy"][:10]).all()
    np.testing.assert_array_equal(result.scores["energy"][10:35], sliced.scores["energy"])


@pytest.mark.parametrize("options", [{}, {"frame_range": (3, 39)}, {"window": 20, "step": 20}])
def test_steering_matches_a_fresh_run_without_scoring(options):
    first = ts.restore(FRAMES, **options)
    worst = int(np.nanargmax(first.scores["energy"]))
    steering = {"keep": 6, "include": [worst], "exclude": [int(first.selected[0])]}
    stages = set()
    steered = ts.steer(FRAMES, first, **steering, progress=lambda stage, *_: stages.add(stage))
    fresh = ts.restore(FRAMES, **options, **steering)
    assert not any(stage.startswith(("Scoring", "Choosing", "Stabilising")) for stage in stages)
    assert len(steered.selected) == 6 * max(len(first.parts), 1)
    assert worst in steered.selected
    assert first.selected[0] not in steered.selected
    np.testing.assert_array_equal(steered.image, fresh.image)
    assert (steered.parameters, steered.notes) == (fresh.parameters, fresh.notes)
    np.testing.assert_array_equal(ts.steer(FRAMES, steered).image, first.image)


def test_planes_are_restored_each_on_its_own_and_channels_together():
    planes = np.stack([FRAMES, FRAMES[::-1, ::-1]])
    noise = np.random.default_rng(0).random(planes.shape, "f4")
    stack = np.stack([noise, planes, 2 * planes], axis=2)  # Z, T, C, Y, X
    result = ts.restore(stack, time_axis=1, channel_axis=2, guide_channel=1)
    assert result.image.shape == (2, 3, 96, 96)
    for plane, image, part in zip(planes, result.image, result.parts):
        alone = ts.restore(plane)
        np.testing.assert_array_equal(part.selected, alone.selected)
        assert psnr(alone.image, image[1]) > 40  # alone, it is centred on its own frames
        assert psnr(2 * image[1], image[2]) > 50


def test_a_sliding_window_gives_a_steady_time_lapse():
    rng = np.random.default_rng(0)
    y, x = np.indices((96, 96))
    scene, spot = ndimage.gaussian_filter(picture(), 1), np.hypot(y - 70, x - 70) < 4
    stack = [ndimage.shift(scene + spot * t / 200, (t / 8, 0), mode="nearest") for t in range(62)]
    result = ts.restore(stack + rng.normal(0, 0.01, (62, 96, 96)), window=20, step=10)
    assert result.image.shape == (5, 96, 96)
    assert np.abs(np.diff(result.image[:, 10:55, 10:55], axis=0)).mean() < 0.005
    assert (np.diff(result.image[:, 72:76, 68:72].mean(axis=(1, 2))) > 0.02).all()
    assert any("last 2 frames" in note for note in result.notes)


def test_aligned_frames_lie_on_the_picture():
    stack = np.array([np.roll(frame, k % 5, axis=0) for k, frame in enumerate(FRAMES)])
    result = ts.restore(stack)
    stabilised, registered = (
        ts.aligned_frames(stack, result, registered=on) for on in (False, True)
    )
    assert registered.shape == stack.shape
    errors = [
        np.abs(np.asarray(f) - result.image)[:, 8:-8, 8:-8].mean()
        for f in (stack, stabilised, registered)
    ]
    assert errors[0] > 1.1 * errors[1] > 2 * errors[2]


@pytest.mark.parametrize("stage", ["Screening", "Stabilising", "Choosing", "Registering", "Fusing"])
def test_every_stage_can_be_cancelled(stage):
    with pytest.raises(Stop):
        ts.restore(FRAMES, progress=stop_at(stage))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "best"}, "model must be one of"),
        ({"tv_weight": 0.1}, "tviris"),
        ({"keep": 0}, "keep"),
        ({"include": [40]}, "include"),
        ({"include": [3], "exclude": [3]}, "Both include and exclude"),
        ({"exclude": range(40)}, "Every chosen frame is excluded"),
        ({"frame_range": (5, 6)}, "at least two"),
        ({"frame_range": (5, 99)}, "frame_range"),
        ({"region": (0, 0, 200, 50)}, "must lie within"),
        ({"window": 41}, "window"),
        ({"step": 3}, "give window too"),
        ({"guide_channel": 1}, "guide_channel"),
    ],
)
def test_bad_options_name_the_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        ts.restore(FRAMES, **options)


def test_steering_needs_the_same_stack_and_a_full_result():
    with pytest.raises(ValueError, match="another length or size"):
        ts.steer(FRAMES[:30], ts.restore(FRAMES), keep=3)
    with pytest.raises(ValueError, match="result of restore"):
        ts.steer(FRAMES, ts.iris(FRAMES), keep=3)
