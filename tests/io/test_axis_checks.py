"""What the frames show and the file does not say is put to the user, with its remedy."""

import numpy as np
import pytest
from helpers import picture, recording
from scipy import ndimage
from skimage import data

import napari_turbsub as ts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def notes(tmp_path):
    def notes(frames, **stated):
        np.save(tmp_path / "a.npy", frames)
        return " ".join(ts.open_stack(tmp_path / "a.npy", **stated).notes)

    return notes


def cells(rng, count=40):
    spots = np.zeros((96, 96))
    spots[tuple(rng.integers(0, 96, (2, count)))] = 40
    return ndimage.gaussian_filter(spots, 2.5)


@pytest.mark.parametrize("turn", [2, 3, 4, 7])
@pytest.mark.parametrize("photons", [1, 100])
def test_frames_that_alternate(notes, turn, photons):
    rng = np.random.default_rng(turn)
    shared = cells(rng)
    planes = [shared + cells(rng, 25) + 0.2 for _ in range(turn)]
    moved = [np.roll(planes[n % turn], rng.integers(-1, 2, 2), (0, 1)) for n in range(84)]
    frames = rng.poisson(photons * np.array(moved))
    assert f"planes={turn} or channels={turn}" in notes(frames)
    assert notes(frames, planes=turn) == notes(frames, axes="TYX") == ""


@pytest.mark.parametrize("seed", range(3))
def test_ordinary_recordings_raise_no_doubt(notes, seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, 0.02, (40, 96, 96))
    times = np.arange(40)[:, None, None]
    recordings = {
        "turbulence": recording().frames,
        "flicker": picture() * (1 + 0.3 * (times % 2)) + noise,
        "keyframes": picture() + noise * np.where(times % 6, 3, 0),
        "drift": [np.roll(picture(), 2 * time, 1) for time in range(40)] + noise,
        "scan lines": picture() + 0.1 * (np.arange(96) % 2)[:, None] + noise,
        "a grating": np.sin(np.arange(96)) + noise,
        "noise": noise,
        "constant": np.ones((40, 96, 96)),
        "missing": np.full((40, 96, 96), np.nan),
    }
    assert {name: said for name, one in recordings.items() if (said := notes(one))} == {}


@pytest.mark.parametrize(("axis", "axes"), [(2, "YXT"), (1, "YTX")])
def test_time_that_is_not_first(notes, axis, axes):
    rng = np.random.default_rng(0)
    frames = np.moveaxis(rng.poisson(3 * cells(rng) + 0.5, (20, 96, 96)), 0, axis)
    assert f"axes='{axes}'" in notes(frames)


@pytest.mark.parametrize("pattern", ["RGGB", "GRBG", "GBRG", "BGGR"])
@pytest.mark.parametrize("scene", ["astronaut", "chelsea", "coffee"])
def test_a_grey_recording_that_is_a_mosaic(notes, pattern, scene):
    colour = getattr(data, scene)()[100:300:2, 100:300:2]
    mosaic = np.empty(colour.shape[:2])
    for place, letter in enumerate(pattern):
        cell = np.s_[place // 2 :: 2, place % 2 :: 2]
        mosaic[cell] = colour[..., "RGB".index(letter)][cell]
    noise = np.random.default_rng(0).normal(0, 5, (3, 100, 100))
    assert f"bayer='{pattern}'" in notes(mosaic + noise)
    assert notes(mosaic + noise, bayer="none") == notes(colour.mean(axis=-1) + noise) == ""
