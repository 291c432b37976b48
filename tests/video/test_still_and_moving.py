"""What holds still gets the picture's quality, and what moves is not harmed."""

import cv2
import numpy as np
import pytest
from scipy import ndimage

import napari_turbsub as ts
from benchmarks import scenes
from benchmarks.blurs.optics import spreads, through
from benchmarks.common import score
from benchmarks.hazards.kit import photo
from benchmarks.scoreboard import corpus, moving
from napari_turbsub.video import camera, scenery

SCENE = np.float32(photo("camera", 112))


def decibels(pictures, truth):
    return -10 * np.log10(np.mean((pictures - truth)[..., 12:-12, 12:-12] ** 2, axis=(-2, -1)))


def under_waves(count, scenes_in_turn=None):
    rng = np.random.default_rng(3)
    flows = corpus.warps(rng, "water", count, SCENE.shape)
    flows *= 3 / flows.std()
    frames = [
        scenes.bent(own, np.moveaxis(cv2.resize(flow, SCENE.shape), -1, 0))
        for own, flow in zip(scenes_in_turn or [SCENE] * count, flows)
    ]
    return np.float32(frames + rng.normal(0, 0.005, np.shape(frames)))


def through_air(views, strength):
    rng = np.random.default_rng(0)
    still, *kernels = spreads(rng, [0] + [strength] * len(views), 2.5)
    frames = np.array(list(map(through, views, kernels)))
    return np.float32(frames + rng.normal(0, 0.004, frames.shape)), through(views[0], still)


def test_a_still_scene_under_waves_is_as_good_as_the_picture():
    frames = under_waves(50)
    pictures = frames.mean(axis=0), ts.restore(frames).image, ts.restore_video(frames)[25]
    mean, picture, video = (score(SCENE, one)[0] for one in pictures)
    assert picture > mean + 8
    assert video > picture - 2


def test_one_stretch_fades_into_the_next(monkeypatch):
    for module in (camera, scenery):
        monkeypatch.setattr(module, "LONGEST", 30)
    frames = under_waves(60)
    video = np.asarray(ts.restore_video(frames))
    assert decibels(video[20:40], SCENE).min() > decibels(frames.mean(axis=0), SCENE) + 6
    steps = np.abs(np.diff(video[10:50], axis=0)).mean(axis=(1, 2))
    assert steps[19] < 2 * np.mean(steps[10:30])


def test_a_fish_stays_while_the_waves_go():
    places, views = range(20, 92, 2), []
    for at in places:
        views.append(cv2.ellipse(SCENE.copy(), (at, 70), (10, 6), 0, 0, 360, 1, -1))
    frames, truths = under_waves(len(views), views), np.array(views)
    video = np.asarray(ts.restore_video(frames))
    areas = [np.sum(one[55:85, at - 18 : at + 18] > 0.9) for one, at in zip(video, places[:24])]
    assert min(areas) > 0.6 * np.pi * 10 * 6
    assert decibels(video, truths).mean() > decibels(frames, truths).mean() + 5


def test_strong_seeing_leaves_no_frame_untouched_and_its_sharpening_does_not_flicker():
    frames, truth = through_air([SCENE] * 30, 6)
    plain = ts.restore_video(frames)
    sharp = np.asarray(ts.sharpen(plain, blur=plain.blur))
    np.testing.assert_array_equal(sharp[7], ts.restore_video(frames, sharpen=True)[7])
    assert decibels(plain[:], truth).min() > decibels(frames.mean(axis=0), truth)
    assert decibels(sharp, truth).mean() > decibels(plain[:], truth).mean() + 1.5
    detail = np.std(sharp - ndimage.gaussian_filter(sharp, (0, 2, 2)), axis=(1, 2))
    assert detail.std() < 0.03 * detail.mean()


def test_a_fast_car_gets_no_crumbs():
    road = ndimage.gaussian_filter(np.float32(photo("gravel", 240)[:90]), 2) * 0.3 + 0.3
    views = []
    for left in (round(-90 + 13 * t + 0.15 * t * t) for t in range(-4, 22)):
        view = cv2.rectangle(road.copy(), (left, 35), (left + 90, 60), 0.95, -1)
        for wheel in (20, 70):
            cv2.circle(view, (left + wheel, 60), 9, 0.1, 4)
        views.append(view)
    frames, _ = through_air(views, 3)

    def crumbs(video):
        return sum(np.sum(np.abs(one - cv2.medianBlur(one, 3)) > 0.03) for one in video)

    assert crumbs(np.asarray(ts.restore_video(frames))) < 1.5 * crumbs(frames) + 20


# Swerving and fast objects, under a hand's shake, fast pans, a zoom and water.
@pytest.mark.parametrize("seed", [5, 17, 27, 23, 7, 21])
def test_a_random_moving_scene_gains_on_the_frame_and_loses_nothing_on_the_object(seed):
    made = moving.draw(seed)
    video = ts.restore_video(made.frames, **made.options)
    frame, thing = moving.decibels(made, video) - moving.decibels(made, made.frames)
    assert frame > 2.5
    assert thing > -0.1


@pytest.mark.xfail(reason="over a nearly blank scene, the errors of tracking pass for shake")
def test_an_object_under_a_fast_pan_over_little_detail_loses_nothing():
    made = moving.draw(35)
    video = ts.restore_video(made.frames)
    assert moving.decibels(made, video)[1] > moving.decibels(made, made.frames)[1]


def test_a_note_says_where_nothing_holds_still():
    rng = np.random.default_rng(0)
    boiling = ndimage.gaussian_filter(rng.normal(size=(16, 64, 64)), (1.5, 2, 2)).astype("f4")
    video = ts.restore_video(boiling, frame_range=(2, 16))
    assert "Little holds still in 14 frames, from 2 to 15" in " ".join(video.notes)
    assert np.std(video[:] - boiling[2:]) < 0.3 * boiling.std()
    assert not ts.restore_video(under_waves(16)).notes


def test_the_sliders_of_sharpen_act_on_a_video():
    video = ts.restore_video(through_air([SCENE] * 10, 3)[0])
    np.testing.assert_allclose(ts.sharpen(video, amount=0)[4], video[4], atol=1e-6)
    for settings in ({"sigma": 1.2}, {"blur": video.blur, "sigma": 0.5, "medium": 1}):
        ours, theirs = ts.sharpen(video, **settings)[4], ts.sharpen(video[4], **settings)
        assert np.std((ours - theirs)[8:-8, 8:-8]) < 0.2 * np.std(ours - video[4])


def test_a_video_can_be_restored_in_turn():
    """The pool's own threads then ask for its frames."""
    video = ts.restore_video(under_waves(12))
    assert decibels(ts.restore(video).image, video[6]) > 25
