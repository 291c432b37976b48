import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import picture

import napari_turbsub as ts
from benchmarks.scenes import colour_photo, rggb
from napari_turbsub.cli import main

RNG = np.random.default_rng(0)
SIZE = (32, 40)
SCENE = 1000 * picture(40)[:32]
DARK = 100 + 20 * RNG.random(SIZE) + 900 * (RNG.random(SIZE) < 0.01)
RESPONSE = 1 - 0.3 * RNG.random(SIZE)
RESPONSE /= RESPONSE.mean()


def recorded(light, count=6):
    return (light * RESPONSE + DARK + RNG.normal(0, 1, (count, *light.shape))).round().astype("u2")


LIGHTS, DARKS, FLATS = recorded(SCENE), recorded(0 * SCENE, 20), recorded(0 * SCENE + 3000, 20)


def assert_calibrated(image, scene=SCENE):
    assert np.abs(image - scene).max() < 4


@pytest.mark.parametrize(
    ("dark", "flat"),
    [(DARKS, FLATS), (DARK, FLATS.mean(0)), (DARK, RESPONSE), (list(DARKS), 3000 * RESPONSE)],
    ids=["stacks", "means", "normalised", "less its dark"],
)
def test_darks_and_flats_in_any_form(dark, flat):
    result = ts.restore(LIGHTS, dark=dark, flat=flat)
    assert_calibrated(result.image)
    np.testing.assert_array_equal(ts.restore(LIGHTS, **result.parameters).image, result.image)


def test_cosmic_rays_and_stars_are_left_out_of_them():
    darks, flats = DARKS.copy(), FLATS.copy()
    darks[3, 5:9, 7], flats[8, 20, 20:23] = 60000, 9000
    assert_calibrated(ts.restore(LIGHTS, dark=darks, flat=flats).image)


def test_a_region_of_planes_in_a_lazy_stack():
    stack = da.from_array(np.stack([LIGHTS, LIGHTS], axis=1), chunks=(2, 1, *SIZE))
    result = ts.restore(stack, dark=DARKS, flat=FLATS, region=(3, 5, 30, 33))
    assert_calibrated(result.image, SCENE[3:30, 5:33])
    assert_calibrated(np.asarray(ts.aligned_frames(stack, result)).mean(axis=0), SCENE[3:30, 5:33])


def test_a_mosaic_is_calibrated_before_it_is_demosaiced(tmp_path):
    scene, tint = (
        rggb(1000 * colour_photo("astronaut", 40, 1)[:32]),
        rggb(np.ones((*SIZE, 3)) * [1, 2, 3]),
    )
    for name, frames in {
        "a": recorded(scene),
        "flat": recorded(1500 * tint, 20),
        "ideal": [scene] * 2,
    }.items():
        np.save(tmp_path / f"{name}.npy", frames)
    raw, flat, ideal = (
        ts.open_stack(tmp_path / f"{n}.npy", bayer="RGGB") for n in ("a", "flat", "ideal")
    )
    image = ts.restore(raw, dark=DARKS, flat=flat, region=(3, 5, 29, 37), align_colors=False).image
    np.testing.assert_allclose(image, ideal[0, 3:29, 5:37], rtol=0.02, atol=3)


def test_files_are_recorded_steered_by_and_never_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", LIGHTS)
    tifffile.imwrite("dark.tif", DARK.astype("f4"))
    tifffile.imwrite("flats.tif", FLATS)
    command = ["restore", "a.npy", "--dark", "dark.tif", "--flat", "flats.tif", "--overwrite", "-o"]
    assert main([*command, "dark.tif"]) == 1
    assert main([*command, "out.tif"]) == 0
    loaded = ts.load("out.tif")
    assert_calibrated(ts.steer(LIGHTS, loaded, keep=5).image)
    with pytest.raises(ValueError, match="is the input"):
        ts.save(loaded, "flats.tif", overwrite=True)


def test_a_record_does_not_pass_for_the_arrays_that_it_lacks(tmp_path):
    loaded = ts.load(ts.save(ts.restore(LIGHTS, dark=DARK), tmp_path / "a.tif"))
    with pytest.raises(ValueError, match="dark was an array"):
        ts.steer(LIGHTS, loaded)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"dark": DARK[1:]}, "dark has the size 31×40, but the frames as stored are 32×40"),
        ({"flat": RESPONSE * (DARK < 500)}, r"flat has \d+ pixels at zero"),
        ({"flat": FLATS * (DARK < 500), "dark": DARK}, "at zero or below"),
        ({"dark": DARK * np.nan}, "dark has NaN"),
        ({"flat": "nowhere.tif"}, "nowhere.tif does not exist"),
    ],
)
def test_what_does_not_fit_is_named(wrong, cause):
    with pytest.raises(ValueError, match=cause):
        ts.restore(LIGHTS, **wrong)
