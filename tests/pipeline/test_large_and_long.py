"""The shortcuts for large frames and long recordings, forced onto small ones."""

import numpy as np
import pytest
from helpers import picture, psnr, recording
from scipy import ndimage
from skimage import data

import napari_turbsub as ts
from napari_turbsub.frames import Frames, sequence, small
from napari_turbsub.fusion import cutout, scoring


@pytest.mark.parametrize("options", [{}, {"upscale": 2}, {"register": False}])
def test_bands_give_the_whole_picture(monkeypatch, options):
    frames = ts.simulate(data.astronaut()[:420, 200:264] / 255, n_frames=12).frames
    frames[3, 200, 30] = 5  # a cosmic ray
    whole = ts.restore(frames, **options)
    monkeypatch.setattr(cutout, "_MOST_WHOLE", 0)
    monkeypatch.setattr(cutout, "_BAND_VALUES", 1)
    stages = set()
    banded = ts.restore(frames, **options, progress=lambda stage, *_: stages.add(stage))
    assert "Fusing (band 2)" in stages
    assert psnr(whole.image, banded.image, border=0) > 48
    assert np.sqrt(np.mean((whole.image - banded.image) ** 2, axis=(1, 2))).max() < 0.01
    assert banded.evidence == pytest.approx(whole.evidence, rel=0.1)


@pytest.mark.parametrize(("sigma", "step"), [(0.7, 1), (4, 2)])
def test_a_long_recording_is_tracked_smaller_only_if_its_detail_is_coarse(monkeypatch, sigma, step):
    monkeypatch.setattr(small, "AFFORDABLE_PIXELS", 0)
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.normal(size=(128, 128)), sigma)
    frames = Frames.of(np.float32(scene / scene.std() + rng.normal(0, 0.1, (8, 128, 128))))
    assert small.SmallFrames.of(frames, "Reading").step == step


def test_smaller_copies_of_a_long_recording_still_rank_its_frames(monkeypatch):
    rng, scene = np.random.default_rng(0), data.camera()[100:292, 150:342] / 255
    blurs = rng.uniform(0.5, 2.5, 40)
    frames = np.float32([ndimage.gaussian_filter(scene, sigma) for sigma in blurs])
    frames += rng.normal(0, 0.005, frames.shape)
    monkeypatch.setattr(scoring, "_MOST_STEADIED", 0)
    monkeypatch.setattr(scoring, "_SCORED_PIXELS", (frames[0].size // 2, frames[0].size))
    monkeypatch.setattr(scoring, "_MOST_SCORED", frames.size // 4)
    scored = []
    real = scoring.reduced
    monkeypatch.setattr(scoring, "reduced", lambda *a, **k: scored.append(k) or real(*a, **k))
    kept = ts.restore(frames).selected
    assert {call["halvings"] for call in scored} == {1}
    assert blurs[kept].max() < np.median(blurs)


def test_soft_frames_are_not_added_once_the_picture_is_clean(monkeypatch):
    rng, scene = np.random.default_rng(0), picture()
    frames = [ndimage.gaussian_filter(scene, sigma) for sigma in rng.uniform(0.5, 1.5, 100)]
    frames = np.float32(frames + rng.normal(0, 0.002, np.shape(frames)))
    fused = []

    def count(stage, done, total):
        fused.extend([total] * (stage == "Fusing"))

    every = ts.restore(frames, progress=count)
    most = max(fused)
    fused.clear()
    monkeypatch.setattr(sequence, "AFFORDABLE_PIXELS", 0)
    fewer = ts.restore(frames, progress=count)
    assert max(fused) < most / 2
    assert psnr(scene, fewer.image) > psnr(scene, every.image) - 0.3


def test_like_frames_are_all_kept_however_long_it_takes(monkeypatch):
    monkeypatch.setattr(sequence, "AFFORDABLE_PIXELS", 0)
    frames = recording().truth + np.random.default_rng(0).normal(0, 0.01, (60, 96, 96))
    assert len(ts.restore(frames).selected) == 60
