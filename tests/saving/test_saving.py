import csv
import json
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from helpers import Stop, picture, recording, stop_at

import napari_turbsub as ts
from napari_turbsub.result import to_record

STACK = (recording().frames[:20, :, :80, None] * [255, 200, 100]).astype("u1")
STACK[3] = 0


@cache
def result():
    return ts.restore(STACK)


@pytest.mark.parametrize(("bits", "error"), [(32, 0), (16, 0.003)])
def test_a_tiff_comes_back_whole(tmp_path, bits, error):
    loaded = ts.load(ts.save(result(), tmp_path / "é [月].tif", bits=bits))
    np.testing.assert_allclose(loaded.image, result().image, atol=error)
    assert to_record(loaded, "") == to_record(result(), "")
    np.testing.assert_array_equal(ts.steer(STACK, loaded).image, result().image)


def test_other_programs_read_the_images(tmp_path):
    image = result().image
    png = cv2.imread(str(ts.save(result(), tmp_path / "a.png")), cv2.IMREAD_UNCHANGED)
    np.testing.assert_allclose(png[..., ::-1], image * 257, atol=0.51)
    stored = fits.getdata(ts.save(result(), tmp_path / "a.fits"))
    np.testing.assert_array_equal(stored, image.transpose(2, 0, 1))


@pytest.mark.parametrize(("gain", "offset"), [(1, -0.5), (1e6, 0), (1e-6, 0)])
def test_sixteen_bits_neither_wrap_nor_clip(tmp_path, gain, offset):
    found = ts.iris(recording().frames * gain + offset)
    stored = tifffile.imread(ts.save(found, tmp_path / "a.tif", bits=16))
    assert np.corrcoef(stored.ravel(), found.image.ravel())[0, 1] > 0.999999


@pytest.mark.parametrize("ending", ["tif", "ser"])
def test_the_selected_frames_are_saved_as_recorded(tmp_path, ending):
    path = ts.save(result(), tmp_path / f"a.{ending}", stack=STACK, frames=True)
    np.testing.assert_array_equal(ts.open_stack(path), STACK[result().selected], strict=True)


def test_scores_and_record(tmp_path):
    with ts.save(result(), tmp_path / "a.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["frame"]) for row in rows if row["selected"] == "1"] == list(result().selected)
    assert (rows[3]["spoiled"], rows[3]["energy"]) == ("blank", "")
    assert float(rows[4]["sharpness"]) == result().scores["sharpness"][4]
    record = json.loads(ts.save(result(), tmp_path / "a.json").read_text())
    assert (record["format"], record["scores"]["energy"][3]) == (3, None)
    assert ts.restore(STACK, **record["parameters"]).selected.tolist() == record["selected"]


def test_format_1_still_opens():
    loaded = ts.load(Path(__file__).with_name("format-1.tif"))
    stack = ts.simulate(picture(24), "mild", n_frames=8).frames
    assert (loaded.image.shape, loaded.spoiled) == ((24, 24), {2: "blank"})
    assert loaded.evidence == {}
    steered = ts.steer(stack, loaded, keep=3)
    assert len(steered.selected) == 3
    assert set(steered.evidence) == {"noise", "resolution", "mean_noise", "mean_resolution"}


def test_format_2_still_opens():
    loaded = ts.load(Path(__file__).with_name("format-2.tif"))
    stack = ts.simulate(picture(24), "mild", n_frames=8).frames
    assert loaded.image.shape == (24, 24)
    assert set(loaded.evidence) == {"noise", "resolution", "mean_noise", "mean_resolution"}
    assert np.abs(ts.steer(stack, loaded).image - loaded.image).mean() < 0.01
    assert np.isfinite(ts.aligned_frames(stack, loaded)).all()


@pytest.mark.parametrize("ending", ["tif", "fits"])
def test_a_colour_picture_of_format_2_still_opens_the_right_way_up(ending):
    """It was made from frames whose value is 100·colour + 10·row + column."""
    loaded = ts.load(Path(__file__).with_name(f"format-2-colour.{ending}"))
    expected = np.tensordot([10, 1, 100], np.indices((5, 6, 3)), 1)
    np.testing.assert_allclose(loaded.image, expected, atol=1e-3)
    assert len(loaded.scores["energy"]) == 4


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "a.json").write_text('{"format": 99}')
    with pytest.raises(ValueError, match="Upgrade"):
        ts.load(tmp_path / "a.json")


def test_nothing_is_lost_or_left_half_written(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, STACK)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="exists already"):
        ts.save(result(), path)
    with pytest.raises(ValueError, match="is the input"):
        ts.save(result(), path, stack=ts.open_stack(path), overwrite=True)
    with pytest.raises(Stop):
        ts.save(
            result(), path, stack=STACK, frames=True, overwrite=True, progress=stop_at("Saving")
        )
    with pytest.raises(ValueError, match="SER holds"):
        ts.save(result(), tmp_path / "b.ser", stack=STACK.astype("f4"), frames=True)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before
    assert ts.load(ts.save(result(), path, overwrite=True)).model == "iris"


def test_two_channels_keep_their_picture_axes(tmp_path):
    stack = STACK[..., :2]
    found = ts.restore(stack, channel_axis=-1)
    with tifffile.TiffFile(ts.save(found, tmp_path / "a.tif")) as file:
        assert (file.pages.first.imagelength, file.pages.first.imagewidth) == (96, 80)
    assert fits.getdata(ts.save(found, tmp_path / "a.fits")).shape == (2, 96, 80)
    reopened = ts.open_stack(ts.save(found, tmp_path / "b.tif", stack=stack, frames=True))
    assert reopened.axes == "TCYX"
    np.testing.assert_array_equal(np.moveaxis(reopened[:], 1, -1), stack[found.selected])
    with pytest.raises(ValueError, match="holds no image"):
        ts.save(ts.load(ts.save(found, tmp_path / "a.json")), tmp_path / "c.tif")


def test_the_overshoot_of_sharpening_does_not_darken_a_jpeg(tmp_path):
    frames = np.random.default_rng(0).normal(0.5, 0.01, (6, 40, 40)).astype("f4")
    result = ts.restore(frames, sharpen=True)
    result.image[0, :2] = -0.1, 1.3
    ts.save(result, tmp_path / "a.jpg")
    assert np.median(cv2.imread(str(tmp_path / "a.jpg"))) == pytest.approx(127.5, abs=1)
