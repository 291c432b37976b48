"""A stack's files, axes and mosaic travel with it through every step."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import recording

import napari_turbsub as ts

FRAMES = np.uint16(recording().frames[:12, :48, :56] * 3000 + 200)


@pytest.mark.parametrize("target", ["raw.tif", "dark.tif", "flat.tif"])
@pytest.mark.parametrize("make", ["aligned", "video"])
def test_a_calibrated_movie_replaces_none_of_its_files(tmp_path, target, make):
    stack = ts.open_stack(ts.save_frames(FRAMES, tmp_path / "raw.tif"))
    masters = {
        name: ts.save_frames(np.full((3, 48, 56), level, "u2"), tmp_path / f"{name}.tif")
        for name, level in {"dark": 100, "flat": 2000}.items()
    }
    if make == "video":
        movie = ts.restore_video(stack, **masters)
    else:
        movie = ts.aligned_frames(stack, ts.restore(stack, register=False, **masters))[2:]
    before = (tmp_path / target).read_bytes()
    with pytest.raises(ValueError, match=target):
        ts.save_frames(movie, tmp_path / target, overwrite=True)
    assert (tmp_path / target).read_bytes() == before


@pytest.mark.parametrize("kind", ["channels", "mosaic"])
def test_a_file_in_dasks_wrapping_gives_the_same_picture(tmp_path, kind):
    if kind == "channels":
        channels = np.stack([FRAMES, FRAMES // 9], 1)
        tifffile.imwrite(tmp_path / "a.ome.tif", channels, metadata={"axes": "TCYX"})
        stack, options = ts.open_stack(tmp_path / "a.ome.tif"), {}
    else:
        stack = ts.open_stack(ts.save_frames(FRAMES, tmp_path / "a.ser"), bayer="RGGB")
        options = {"flat": np.tile(np.uint16([[1000, 2000], [2000, 600]]), (24, 28))}
    wrapped = da.from_array(stack, (5, *stack.shape[1:]), name=False)
    here, there = (ts.restore(one, **options) for one in (stack, wrapped))
    np.testing.assert_allclose(there.image, here.image, rtol=1e-4)


def test_darks_go_by_their_files_axes(tmp_path):
    darks = ts.save_frames(np.full((3, 48, 56), 100, "u2"), tmp_path / "darks.tif")
    result = ts.restore(np.stack([FRAMES] * 3, 1), channel_axis=1, dark=darks, register=False)
    assert "3 frames" in result.notes[0]


def test_a_copy_of_a_time_lapse_gets_its_steps(tmp_path):
    steps = {"axes": "TYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "TimeIncrement": 0.1}
    tifffile.imwrite(tmp_path / "a.ome.tif", FRAMES, metadata=steps)
    stack = ts.open_stack(tmp_path / "a.ome.tif")
    result = ts.restore(stack, window=6, step=3, upscale=2, register=False)
    path = ts.save_frames(result.image * 2, tmp_path / "b.tif", like=result)
    assert ts.open_stack(path).scale == pytest.approx((0.3, 0.25, 0.25))
