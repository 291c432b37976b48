"""Sharpening by the frames, colours, the finer grid, shares and lining up."""

from functools import cache

import cv2
import numpy as np
import pytest
import tifffile
from helpers import picture, psnr, recording
from scipy import ndimage

import napari_turbsub as ts
from benchmarks import scenes
from benchmarks.hazards.kit import decibels, photo
from napari_turbsub.cli import main


def rng():
    return np.random.default_rng(1)


@cache
def through_air():
    frames, truth = scenes.seeing(rng(), photo("camera", 160), count=80)
    return frames, truth, ts.restore(frames, sharpen=True)


def test_the_seeing_is_measured_and_undone(tmp_path):
    frames, truth, sharp = through_air()
    plain = ts.restore(frames)
    assert decibels(truth, sharp.image) > decibels(truth, plain.image) + 3
    loaded = ts.load(ts.save(plain, tmp_path / "a.tif"))
    np.testing.assert_array_equal(ts.sharpen(loaded.image, blur=loaded.blur), sharp.image)


def test_steering_sharpens_again():
    frames, _, sharp = through_air()
    np.testing.assert_allclose(ts.steer(frames, sharp).image, sharp.image, atol=1e-5)


def test_a_lenss_blur_in_still_air_is_undone():
    frames = ndimage.gaussian_filter(picture(64), 2) + rng().normal(0, 0.02, (12, 64, 64))
    sharp = ts.restore(frames, sharpen=True)
    assert psnr(picture(64), sharp.image) > psnr(picture(64), frames.mean(axis=0)) + 1.5
    assert "Sharpened a blur" in sharp.notes[-1]


def test_channels_and_windows_share_one_blur():
    frames = through_air()[0][:36, :64, :64]
    stack, options = (
        np.stack([frames, frames / 2], axis=1),
        {"channel_axis": 1, "window": 18, "step": 18},
    )
    plain, sharp = ts.restore(stack, **options), ts.restore(stack, sharpen=True, **options)
    assert not np.allclose(plain.image, sharp.image)
    np.testing.assert_array_equal(sharp.image, ts.sharpen(plain.image, blur=plain.blur))


@pytest.mark.parametrize("upscale", [1, 1.5])
def test_dispersed_colours_come_together(upscale):
    frames, truth = scenes.dispersed(rng(), size=96, count=10)
    result = ts.restore(frames, upscale=upscale)
    image = cv2.resize(result.image, (96, 96), interpolation=cv2.INTER_AREA)

    def place(channel):
        pair = (np.float32(one[12:-12, 12:-12, channel]) for one in (truth, image))
        return cv2.findTransformECC(*pair, np.eye(2, 3, dtype="f4"), cv2.MOTION_TRANSLATION)[1][
            :, 2
        ]

    assert max(np.hypot(*(place(channel) - place(1))) for channel in (0, 2)) < 0.15
    aligned = np.asarray(ts.aligned_frames(frames, result)[3])
    assert min(decibels(image[..., c], aligned[..., c]) for c in range(3)) > 33


def test_a_microscopes_channels_stay_where_they_are():
    frames = scenes.dispersed(rng(), size=64, count=4)[0]
    stains = np.stack([frames[..., 0], frames[..., 1], frames[..., 2].transpose(0, 2, 1)], axis=-1)

    def moved(stack, **options):
        return any("onto green" in note for note in ts.restore(stack, **options).notes)

    channels = np.moveaxis(frames, -1, 1)
    assert not moved(channels, channel_axis=1)
    assert moved(channels, channel_axis=1, align_colors=True)
    assert not moved(stains)
    assert not moved(frames, align_colors=False)


def test_a_finer_grid_beats_enlarging():
    frames, truth = scenes.undersampled(rng(), size=192, count=80)
    enlarged = cv2.resize(ts.restore(frames).image, (192, 192), interpolation=cv2.INTER_LANCZOS4)
    finer = ts.restore(frames, upscale=2)
    assert decibels(truth, finer.image) > decibels(truth, enlarged) + 1
    assert (
        decibels(truth, ts.sharpen(finer.image, blur=finer.blur)) > decibels(truth, enlarged) + 2.5
    )


@pytest.mark.parametrize(("upscale", "model"), [(1.5, "iris"), (2, "liris"), (3, "tviris")])
def test_a_finer_picture_covers_the_same_area(tmp_path, upscale, model):
    ramps = np.add.outer(2 * np.arange(21.0), np.arange(30.0)) + rng().normal(0, 1e-3, (4, 21, 30))
    steps = {"axes": "TYX", "PhysicalSizeX": 0.6, "PhysicalSizeY": 0.6}
    tifffile.imwrite(
        tmp_path / "a.ome.tif", ramps.astype("f4"), metadata=steps, photometric="minisblack"
    )
    result = ts.restore(ts.open_stack(tmp_path / "a.ome.tif"), model, False, upscale=upscale)
    down, across = (
        (np.arange(int(side * upscale + 0.5)) + 0.5) / upscale - 0.5 for side in (21, 30)
    )
    np.testing.assert_allclose(
        result.image[9:-9, 9:-9], np.add.outer(2 * down, across)[9:-9, 9:-9], atol=0.1
    )
    with tifffile.TiffFile(ts.save(result, tmp_path / "b.tif")) as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert pixels["PhysicalSizeX"] == pytest.approx(0.6 / upscale)


@pytest.mark.parametrize("region", [None, (1, 0, 80, 80)])
def test_raw_bayer_frames_are_fused_from_their_own_samples(tmp_path, region):
    frames, truth = scenes.bayer(rng(), size=80, count=40)
    np.save(tmp_path / "a.npy", frames)
    raw = ts.open_stack(tmp_path / "a.npy", bayer="RGGB")
    own, first = (ts.restore(one, region=region).image[..., 0] for one in (raw, np.asarray(raw)))
    assert decibels(truth[-len(own) :, :, 0], own) > decibels(truth[-len(own) :, :, 0], first) + 2


@pytest.mark.parametrize(("keep", "count"), [(0.25, 10), ("10%", 4), (0.001, 1), (1.0, 40), (1, 1)])
def test_keep_takes_a_share(keep, count):
    frames = recording().frames[:, :24, :24]
    assert len(ts.restore(frames, keep=keep, register=False).selected) == count


@pytest.mark.parametrize("wrong", [{"keep": 0.0}, {"keep": 2.5}, {"keep": "0%"}, {"upscale": 0.5}])
def test_a_wrong_share_or_factor_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        ts.restore(recording().frames, **wrong)


def planet(centre, size):
    distance = np.hypot(*(np.indices(size) - np.reshape(centre, (2, 1, 1))))
    belts = 1 + 0.2 * np.cos((np.indices(size)[0] - centre[0]) / 2)
    return belts / (1 + np.exp(distance - 14))


def test_a_batch_is_lined_up_and_sharpened_as_python_does_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    captures = [planet((30, 32), (64, 64)), planet((45.4, 20.7), (72, 60)), rng().random((64, 64))]
    for name, scene in zip("abc", captures):
        np.save(f"{name}.npy", scene + rng().normal(0, 0.003, (6, *scene.shape)))
    flags = "--line-up --keep 50% --sharpen-fine 0.5 --sharpen-blur 0.6 --save-frames tif"
    assert main(f"restore a.npy b.npy c.npy -o out {flags}".split()) == 0
    first, second = (ts.load(f"out/{name}_restored.tif") for name in "ab")
    assert psnr(first.image, second.image) > 45
    assert "another scene" in capsys.readouterr().err
    plain = ts.restore(np.load("a.npy"), keep=3)
    np.testing.assert_array_equal(
        first.image, ts.sharpen(plain.image, 0.6, blur=plain.blur, fine=0.5)
    )
    with pytest.raises(ValueError, match="one grey or colour picture"):
        ts.line_up([ts.restore(np.load("a.npy"), window=3)])
