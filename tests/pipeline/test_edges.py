"""The picture of a drifting scene: cropped, or one mosaic."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import napari_turbsub as ts
from napari_turbsub.motion.offsets import offset_between


@cache
def strip(count=60, step=3):
    """Two fields and more, in light that fades."""
    rng = np.random.default_rng(0)
    layers = (ndimage.gaussian_filter(rng.normal(size=(120, 300)), sigma) for sigma in (1.5, 8))
    scene = np.float32(100 + sum(10 * one / one.std() for one in layers))
    frames = [scene[t // 3 :, step * t :][:80, :80] for t in range(count)]
    return np.float32(frames + rng.normal(0, 2, (count, 80, 80))), scene


def test_a_drift_over_several_fields_is_followed_and_its_middle_restored():
    frames, _ = strip()
    result = ts.restore(frames)
    assert np.diff(result.scores["shift_x"]) == pytest.approx(-3, abs=0.1)
    assert set(result.spoiled.values()) == {"drifted away"}
    assert 'edges="expand"' in result.notes[0]
    with pytest.raises(ValueError, match="leaves nothing"):
        ts.apply_motion(frames, result.motion, edges="crop")


def test_expand_makes_one_mosaic_with_no_seams(tmp_path):
    frames, scene = strip()
    result = ts.restore(frames, edges="expand")
    assert result.image.shape == pytest.approx((99, 257), abs=1)
    shown = ndimage.binary_erosion(result.image > 0, iterations=2)
    truth = scene[: len(shown), : shown.shape[1]]
    shift = offset_between(truth[20:80], result.image[20:80]).shift
    error = (ndimage.shift(truth, shift, mode="nearest") - result.image) * shown
    assert np.sqrt(np.sum(error**2) / shown.sum()) < 0.8
    assert np.abs(ndimage.uniform_filter(error, (15, 3))).max() < 1.5
    assert result.image[-1, 0] == 0
    assert not result.spoiled
    loaded = ts.load(ts.save(result, tmp_path / "mosaic.tif"))
    movie = np.asarray(ts.aligned_frames(frames, loaded, edges="nan"))
    assert np.nanmean(np.abs(movie - result.image)) < 2
    assert 30 not in ts.steer(frames, result, exclude=[30]).selected


@pytest.mark.parametrize("edges", ["crop", "expand"])
@pytest.mark.parametrize("upscale", [1, 1.5])
def test_planes_and_colours_get_one_size_and_a_movie_to_match(edges, upscale):
    grey = strip(8, 2)[0]
    stack = np.stack([grey, 200 - grey], axis=1)[..., None] * np.float32([1, 0.8, 0.5])
    result = ts.restore(stack, edges=edges, upscale=upscale, sharpen=True)
    width = 80 + (14 if edges == "expand" else -14)
    assert result.image.shape[::3] == (2, 3)
    assert result.image.shape[2] == pytest.approx(width * upscale, abs=3)
    assert result.parts[1].image.shape == result.image.shape[1:]
    movie = np.asarray(ts.aligned_frames(stack, result))[4, 0, ..., 0]
    picture = ndimage.zoom(result.image[0, ..., 0], 1 / upscale, grid_mode=True, mode="nearest")
    inner = np.s_[12:55, 16:55]
    assert np.abs(picture[inner] - movie[inner]).mean() < 2.2


def test_a_time_lapse_is_cropped_but_makes_no_mosaic():
    frames = strip(8, 2)[0]
    assert ts.restore(frames, window=4, edges="crop").image.shape == pytest.approx(
        (3, 78, 66), abs=2
    )
    with pytest.raises(ValueError, match="no window"):
        ts.restore(frames, window=4, edges="expand")
