"""`restore_video`, against scenes whose true frames are known."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage.registration import phase_cross_correlation

import napari_turbsub as ts
from benchmarks import scenes
from benchmarks.hazards.kit import photo
from napari_turbsub.video.camera import LONGEST

SIZE, COUNT = 80, 25
WIDE = photo("camera", 280)
ROWS, COLUMNS = np.indices((SIZE, SIZE))


def seen_from(down=0, right=0):
    return ndimage.shift(WIDE, (-down, -right), order=1)[50 : 50 + SIZE, 80 : 80 + SIZE]


STILL = np.array([seen_from()] * COUNT)


def filmed(truths, shimmer=0.8, noise=0.02):
    rng = np.random.default_rng(0)
    bent = map(scenes.bent, truths, scenes.flows(rng, truths.shape, shimmer, 24))
    return np.float32(list(bent) + rng.normal(0, noise, truths.shape))


def gains(video, frames, truths, where=np.s_[:, 8:-8, 8:-8]):
    """In dB, for each frame."""
    before, after = (np.mean((x - truths)[where] ** 2, axis=(1, 2)) for x in (frames, video))
    return 10 * np.log10(before / after)


@cache
def steady_still():
    frames = filmed(STILL)
    return frames, np.asarray(ts.restore_video(frames))


@pytest.mark.parametrize(("scene", "pan"), [("camera", 0.4), ("astronaut", 0)])
def test_traffic_gains_over_the_frame_and_on_the_object(scene, pan):
    frames, truths, masks = scenes.traffic(np.random.default_rng(7), scene, pan=pan)
    before, after = (
        scenes.video_decibels(one, truths, masks) for one in (frames, ts.restore_video(frames))
    )
    assert after[0] > before[0] + 5
    assert after[1] > before[1] + 4


@pytest.mark.parametrize("threads", ["1", "3"])
def test_a_frame_is_the_same_however_it_is_reached(threads, monkeypatch):
    monkeypatch.setenv("TURBSUB_THREADS", threads)
    frames, in_order = steady_still()
    video, jumps = ts.restore_video(frames), [24, 3, 13, 0, 12]
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(list(pool.map(video.__getitem__, jumps)), in_order[jumps])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(video))[9], in_order[9])


def test_it_reads_only_the_frames_nearby():
    frames, read = filmed(STILL)[:, :24, :24], set()

    class Long:
        shape, dtype = (100_000, 24, 24), frames.dtype

        def __getitem__(self, key):
            times = range(100_000)[key[0]]
            read.update(times)
            return frames[[time % COUNT for time in times]]

    video = ts.restore_video(Long())
    assert (video.shape, video.dtype, len(read)) == (Long.shape, np.float32, 10)
    read.clear()
    assert video[50_000].shape == (24, 24)
    assert 40 < len(read) <= 2 * LONGEST + 1
    assert max(abs(time - 50_000) for time in read) <= LONGEST + 50


def test_it_indexes_as_an_array_does():
    frames, whole = steady_still()
    video = ts.restore_video(da.from_array(frames, (4, -1, -1)))
    for key in (np.s_[-1, 3], np.s_[2:9:3, ::-2, 5:7], np.s_[[4, 1], ..., None], np.s_[3:3]):
        np.testing.assert_array_equal(video[key], whole[key])
    with pytest.raises(IndexError):
        video[COUNT]


@pytest.mark.parametrize("at", [10, 12, 13])
def test_a_cut_is_not_blended(at):
    truths = np.array([photo("grass", SIZE)] * at + [photo("gravel", SIZE)] * (COUNT - at))
    video = np.asarray(ts.restore_video(filmed(truths)))
    other = truths[-1] - truths[0]
    shares = np.tensordot(video - truths, other, 2) / np.sum(other**2)
    assert np.abs(shares).max() < 0.06


def test_shake_goes_and_a_pan_stays():
    shakes = np.random.default_rng(1).normal(0, 2, (COUNT, 2))
    pan = np.outer(np.arange(COUNT), (0, 1.5))
    frames = filmed(np.array([seen_from(*by) for by in pan + shakes]))

    def strays(video):
        pairs = zip((seen_from(*by) for by in pan), video)
        found = [
            phase_cross_correlation(a[10:-10, 10:-10], b[10:-10, 10:-10], upsample_factor=10)[0]
            for a, b in pairs
        ]
        return np.array(found)

    steady, shaky = (strays(ts.restore_video(frames, stabilize=on)) for on in (True, False))
    assert np.abs(steady).max() < 1.3
    assert np.diff(steady, axis=0).std() < 0.25
    assert np.median(np.abs(shaky - shakes)) < 0.4


def test_a_knock_stays_a_jump():
    truths = np.array([seen_from()] * 13 + [seen_from(9, 12)] * 14)
    frames = filmed(truths)
    assert gains(np.asarray(ts.restore_video(frames)), frames, truths).min() > 3


@pytest.mark.parametrize("speed", [3, 11])
def test_a_small_thing_keeps_its_place_and_contrast_and_leaves_no_ghost(speed):
    places = 10 + speed * np.arange(COUNT) % 60
    distances = np.array([np.hypot(ROWS - 55, COLUMNS - at) for at in places])
    truths = np.where(distances < 4, 1, STILL)
    video = np.asarray(ts.restore_video(filmed(truths, shimmer=0.3)))
    assert min(frame[55, at] for frame, at in zip(video, places)) > 0.9
    ghosts = ndimage.uniform_filter(video - truths, (1, 5, 5))[distances > 9]
    assert np.abs(ghosts).max() < 0.06


def test_still_parts_draw_on_more_frames_than_moving_ones():
    places = 10 + 2.5 * np.arange(COUNT)
    distances = np.array([np.hypot(ROWS - 40, COLUMNS - at) for at in places])
    truths = np.clip(9 - distances, 0, 1) * 0.7 + STILL * 0.2
    errors = np.asarray(ts.restore_video(filmed(truths, shimmer=0))) - truths
    assert errors[:, 60:].std() < 0.02 / 3.5
    assert errors[:, 60:].std() < errors[distances < 5].std() < 0.02 * 0.75


def test_each_frame_keeps_its_brightness_and_a_blank_one_spoils_no_other():
    truths = STILL * np.random.default_rng(2).uniform(0.6, 1.4, (COUNT, 1, 1))
    frames = filmed(truths)
    frames[[7, 11]] = 0
    video = np.asarray(ts.restore_video(frames))
    true_means = truths.mean(axis=(1, 2)) * frames.any(axis=(1, 2))
    np.testing.assert_allclose(video.mean(axis=(1, 2)), true_means, rtol=0.01)
    assert np.delete(gains(video, frames, truths), [7, 11]).min() > 3


def test_what_shows_only_in_another_channel_is_kept():
    frames = np.stack([filmed(STILL), filmed(STILL * 0 + 0.2)], axis=1)[:15]
    frames[6, 1, 30:40, 30:40] += 0.5
    video = ts.restore_video(frames, channel_axis=1, guide_channel=0)
    np.testing.assert_allclose(video[5:8, 1, 33:37, 33:37].mean((1, 2)), [0.2, 0.7, 0.2], atol=0.02)


def test_planes_axes_range_and_region_are_those_of_the_plain_stack():
    frames = steady_still()[0][:, :48, :48]
    volume = np.stack([frames[::-1], frames], axis=0)
    video = ts.restore_video(volume, time_axis=1, frame_range=(3, 11), region=(4, 2, 44, 40))
    assert video.shape == (2, 8, 40, 38)
    np.testing.assert_array_equal(video[1], ts.restore_video(frames[3:11, 4:44, 2:40]))


@pytest.mark.parametrize(("gain", "offset"), [(1e-12, 0), (3e4, -2e4), (1e-2, 1e3)])
def test_units_do_not_matter(gain, offset):
    frames, plain = steady_still()
    scaled = ts.restore_video(frames.astype(float) * gain + offset)[12]
    assert np.std((scaled - offset) / gain - plain[12]) < 0.006


@pytest.mark.parametrize("shape", [(2, 5, 5), (3, 9, 200), (7, 33, 31, 3), (8, 3, 40)])
@pytest.mark.parametrize("kind", ["noise", "constant", "missing"])
def test_awkward_stacks_give_finite_frames_within_their_range(shape, kind):
    frames = np.random.default_rng(0).random(shape) * (kind != "constant") + 3
    if kind == "missing":
        frames[0], frames[1, :2] = np.nan, np.inf
    video = np.asarray(ts.restore_video(frames))
    assert video.shape == shape
    assert np.isfinite(video).all()
    assert 2.5 < video[1:].min() <= video.max() < 4.5


def test_sharpening_undoes_a_blur():
    frames = filmed(ndimage.gaussian_filter(STILL, (0, 1.4, 1.4)))
    plain, sharp = (ts.restore_video(frames, sharpen=on) for on in (False, True))
    assert gains(sharp[10:12], plain[10:12], STILL[:2]).min() > 1.5
    assert "Sharpened" in sharp.notes[-1]


def test_a_saved_video_keeps_the_steps_and_cannot_replace_its_recording(tmp_path):
    path = ts.save_frames(steady_still()[0][:6], tmp_path / "in.tif", frame_rate=8)
    video = ts.restore_video(ts.open_stack(path))
    assert ts.open_stack(ts.save_frames(video, tmp_path / "out.tif")).scale[0] == 1 / 8
    with pytest.raises(ValueError, match="is the input"):
        ts.save_frames(video, path, overwrite=True)


def test_bad_input_is_refused_at_once():
    with pytest.raises(ValueError, match="single 2D image"):
        ts.restore_video(STILL[0])
    with pytest.raises(ValueError, match="frame_range"):
        ts.restore_video(STILL, frame_range=(4, 99))
