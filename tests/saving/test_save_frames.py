"""`save_frames` writes what other programs read, computes each frame once, and costs no file."""

import json
import sys
import threading
import tracemalloc
from dataclasses import replace
from fractions import Fraction
from functools import cache

import av
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from scipy import ndimage

import napari_turbsub as ts
from napari_turbsub.frames import Source
from napari_turbsub.saving import check_movie_fit, dask_blocks

ENDINGS = [".ome.tif", ".ome.zarr", ".ser", ".mp4"]
SIZES = {"T": 6, "Z": 2, "C": 3, "Y": 32, "X": 40, "S": 3}
STEPS = {"T": (40.0, "ms"), "Z": (2.0, "µm"), "Y": (0.25, "µm"), "X": (0.125, "µm")}


def scene(letters="TYX", top=255, dtype="u1"):
    """Smooth values from 0 to `top`."""
    noise = np.random.default_rng(0).random([SIZES[letter] for letter in letters])
    values = ndimage.gaussian_filter(noise, [6 * (letter in "YX") for letter in letters])
    return ((values - values.min()) / np.ptp(values) * top).astype(dtype)


class Recording:
    """An array that states its axes and steps, as an opened file does."""

    def __init__(self, axes="TYX", top=255, dtype="u1"):
        self.values, self.axes = scene(axes, top, dtype), axes
        self.shape, self.dtype = self.values.shape, self.values.dtype
        self.scale, self.units = zip(*(STEPS.get(letter, (1.0, None)) for letter in axes))

    def __getitem__(self, key):
        return self.values[key]


def lazy(values, computed, time_axis=0, length=1, failing=None):
    """As float32 in chunks along time, noting the number of each that is computed."""

    def compute(block, block_id):
        computed.append(block_id[time_axis])
        if block_id[time_axis] == failing:
            raise RuntimeError("stopped")
        return block.astype("f4")

    chunks = dict.fromkeys(range(values.ndim), -1) | {time_axis: length}
    return da.from_array(values, chunks).map_blocks(compute, dtype="f4", meta=np.empty(0, "f4"))


def arranged(values, letters, wanted):
    return values.transpose([letters.index(letter) for letter in wanted])


def decoded(path, is_grey=True):
    with av.open(str(path)) as file:
        frames = np.array([frame.to_ndarray(format="rgb24") for frame in file.decode(video=0)])
    return frames.mean(axis=-1) if is_grey else frames.astype(float)


def content(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("axes", ["TYX", "TYXS", "TZCYX", "YXT", "ZTYXC", "TYCX"])
@pytest.mark.parametrize("ending", ENDINGS[:2])
def test_axes_steps_and_type_come_back(tmp_path, ending, axes):
    like, computed = Recording(axes, 4000, "u2"), []
    frames = lazy(like.values, computed, axes.index("T")) + 0.3
    path = ts.save_frames(frames, tmp_path / f"a{ending}", like)
    assert sorted(computed) == list(range(SIZES["T"]))

    stack = ts.open_stack(path)
    assert stack.axes == "".join(letter for letter in "TZCYXS" if letter in axes)
    np.testing.assert_array_equal(stack[:], arranged(like.values, axes, stack.axes), strict=True)
    spelt = {"ms": "millisecond", "µm": "micrometer"} if "zarr" in ending else {}
    steps = [STEPS.get(letter, (1, None)) for letter in stack.axes]
    assert list(zip(stack.scale, stack.units)) == [(n, spelt.get(u, u)) for n, u in steps]
    if "zarr" in ending:
        (scale,) = json.loads((path / ".zattrs").read_text())["multiscales"]
        letters = "".join(axis["name"].replace("rgb", "s").upper() for axis in scale["axes"])
        assert letters == "".join(letter for letter in "TCSZYX" if letter in axes)
        values = zarr.open(path / scale["datasets"][0]["path"], mode="r")[:]
    else:
        with tifffile.TiffFile(path, is_shaped=False) as file:
            letters, values = file.series[0].axes, file.asarray()
    np.testing.assert_array_equal(values, arranged(like.values, axes, letters))


@pytest.mark.parametrize(
    "kind",
    [
        list,
        iter,
        lambda values: values.astype(">u2"),
        lambda values: zarr.array(values, chunks=(4, 16, 16)),
        lambda values: da.from_array(values, (4, 20, 16)),
        lambda values: list(da.from_array(values, 1000)),
    ],
)
def test_any_stack_keeps_its_values(tmp_path, kind):
    values = scene(top=4000, dtype="u2")
    path = ts.save_frames(kind(values), tmp_path / "a.tif")
    np.testing.assert_array_equal(tifffile.imread(path), values, strict=True)


def test_steps_come_from_the_frames_or_a_result_or_a_larger_recording(tmp_path):
    stack = ts.open_stack(ts.save_frames(Recording("TCYX"), tmp_path / "in.tif"))
    result = ts.restore(stack, stabilize=False, register=False)
    floats = stack[:].astype("f4")
    for frames, options, axes, dtype in [
        (stack, {}, "TCYX", "u1"),
        (floats, {"like": result}, "TCYX", "f4"),
        (floats, {"like": stack, "dtype": "f4"}, "TCYX", "f4"),
        (floats[1:4, 0, 2:20, 3:30], {"like": stack}, "TYX", "u1"),
    ]:
        saved = ts.open_stack(ts.save_frames(frames, tmp_path / "a.tif", overwrite=True, **options))
        assert (saved.axes, saved.dtype) == (axes, dtype)
        assert (saved.scale[0], *saved.scale[-2:]) == (40, 0.25, 0.125)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "i8", "u8"])
def test_values_are_rounded_and_never_wrap(tmp_path, dtype):
    frames = np.zeros((2, 3, 7), "f4") + np.float32([0.4, 0.6, 126.7, np.nan, 1e30, np.inf, -1e30])
    with pytest.warns(UserWarning, match="clipped") as caught:
        path = ts.save_frames(frames, tmp_path / "a.tif", np.zeros(frames.shape, dtype))
    assert caught[0].filename == __file__
    row, limits = tifffile.imread(path)[0, 0].tolist(), np.iinfo(dtype)
    assert row[:4] == [0, 1, 127, 0]
    assert row[4:] == pytest.approx([limits.max, limits.max, limits.min], rel=1e-15)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("given", ["f4", "i2"])
def test_overshoot_is_clipped_without_a_word(tmp_path, given):
    frames = scene(top=290, dtype="i2").astype(given) - 15
    path = ts.save_frames(frames, tmp_path / "a.tif", dtype="u1")
    np.testing.assert_array_equal(tifffile.imread(path), frames.clip(0, 255))


@pytest.mark.parametrize("axes", ["TYX", "TYXS"])
def test_ser_carries_the_rate_in_its_times(tmp_path, axes):
    like = Recording(axes, 4000, "u2")
    path = ts.save_frames(like.values.astype("f4"), tmp_path / "a.ser", like)
    body = path.read_bytes()[178:]
    assert body[: like.values.nbytes] == like.values.astype("<u2").tobytes()
    assert set(np.diff(np.frombuffer(body[like.values.nbytes :], "<i8"))) == {400_000}
    stack = ts.open_stack(path)
    assert (stack.axes, stack.scale[0], stack.units[0]) == (axes, 0.04, "s")


@pytest.mark.parametrize(("top", "gain"), [(1, 65535), (200, 257), (4000, 1), (131070, 0.5)])
def test_floats_fill_a_ser_as_they_do_a_sixteen_bit_image(tmp_path, top, gain):
    values = scene(top=top, dtype="f4")
    stack = ts.open_stack(ts.save_frames(lazy(values, []), tmp_path / "a.ser"))
    np.testing.assert_allclose(stack[:], values * gain, atol=0.51)
    assert stack.units[0] is None


@pytest.mark.parametrize(("axes", "error"), [("TYX", 1.5), ("TYXS", 4)])
def test_an_mp4_gives_bytes_back(tmp_path, axes, error):
    values = scene(axes)[:, :31, :39]
    path = ts.save_frames(values, tmp_path / "a.mp4")
    with av.open(str(path)) as file:
        codec = file.streams.video[0].codec_context
        assert (codec.name, codec.pix_fmt, codec.height, codec.width) == ("h264", "yuv420p", 32, 40)
        assert (codec.colorspace, codec.color_range) == (1, 1)  # BT.709, in the broadcast range
    for found in (decoded(path, axes == "TYX"), ts.open_stack(path)[:].astype(float)):
        difference = found[:, :31, :39] - values
        assert np.abs(difference).mean() < error
        assert abs(difference.mean()) < error / 2


@pytest.mark.parametrize(
    ("options", "rate"),
    [
        ({}, 25),
        ({"frame_rate": 30000 / 1001}, Fraction(30000, 1001)),
        ({"frame_rate": 1 / 3600}, Fraction(1, 3600)),
        ({"frame_rate": 2000, "like": Recording()}, 2000),
    ],
)
def test_an_mp4_has_its_rate(tmp_path, options, rate):
    path = ts.save_frames(scene(), tmp_path / "a.mp4", **options)
    with av.open(str(path)) as file:
        assert (file.streams.video[0].average_rate, file.streams.video[0].frames) == (rate, 6)
    assert ts.open_stack(path).scale[0] == pytest.approx(1 / rate)


@pytest.mark.parametrize(
    ("top", "dtype"), [(4095, "u2"), (1, "f4"), (255, "f4"), (4000, "f4"), (0.01, "f4")]
)
def test_an_mp4_has_one_range_for_all_its_frames(tmp_path, top, dtype):
    picture = scene("YX", 1, "f8")
    shares = np.linspace(0.2, 1, 6)[:, None, None] * picture  # the brightest frame is the last
    values, computed = (shares * top).astype(dtype), []
    frames = lazy(values, computed) if dtype == "f4" else values
    found = decoded(ts.save_frames(frames, tmp_path / "a.mp4"))
    assert np.abs(found - 255 * shares).mean(axis=(1, 2)).max() < 2
    assert len(computed) == len(set(computed))


def test_a_hot_pixel_does_not_blacken_an_mp4(tmp_path):
    values = scene(top=4095, dtype="u2")
    values[:, 5, 5] = 65535
    found = decoded(ts.save_frames(values, tmp_path / "a.mp4"))
    assert found.mean() == pytest.approx(scene().mean(), rel=0.1)


def test_what_frames_share_is_not_computed_for_each(tmp_path):
    values, computed = scene(), []
    path = ts.save_frames(lazy(values, computed, length=3).rechunk({0: 1}), tmp_path / "a.tif")
    np.testing.assert_array_equal(tifffile.imread(path), values)
    assert sorted(computed) == [0, 1]

    frames = lazy(values, computed := [])
    path = ts.save_frames(frames - frames.mean(axis=0), tmp_path / "b.tif")
    np.testing.assert_allclose(tifffile.imread(path), values - values.mean(axis=0), atol=1e-4)
    assert len(computed) == 2 * len(values)  # for the mean, and again rather than being held


def test_a_frame_of_a_long_movie_costs_no_more_and_few_run_ahead(tmp_path, monkeypatch):
    monkeypatch.setenv("TURBSUB_THREADS", "2")
    block, sizes, threads, computed = dask_blocks._block, set(), set(), []

    def watched(tasks, *rest):
        sizes.add(len(tasks))
        threads.add(threading.current_thread().name.partition("_")[0])
        return block(tasks, *rest)

    def progress(stage, done, total):
        assert len(computed) <= done + 4

    monkeypatch.setattr(dask_blocks, "_block", watched)
    for count in (10, 100):
        computed.clear()
        frames = lazy(np.zeros((count, 8, 8), "u1"), computed)
        ts.save_frames(frames, tmp_path / f"{count}.tif", progress=progress)
    assert (len(sizes), threads) == (1, {"turbsub"})


@pytest.mark.parametrize(
    ("name", "axes", "options", "cause"),
    [
        ("a.avi", "TYX", {}, "ending"),
        ("a.ser", "TZYX", {}, "no planes"),
        ("a.mp4", "TCYX", {}, "no planes or channels"),
        ("a.zarr", "TCYXS", {}, "one axis each"),
        ("a.mp4", "TYX", {"frame_rate": 0}, "frame_rate"),
        ("a.mp4", "TYX", {"frame_rate": 1e-9}, "apart"),
        ("a.tif", "TYX", {"dtype": "complex64"}, "dtype"),
        ("a.tif", "TYX", {"dtype": "bytes please"}, "dtype"),
    ],
)
def test_what_a_format_cannot_hold_is_refused_before_the_work(tmp_path, name, axes, options, cause):
    like, computed = Recording(axes), []
    with pytest.raises(ValueError, match=cause):
        ts.save_frames(lazy(like.values, computed), tmp_path / name, like, **options)
    with pytest.raises(ValueError, match=cause):
        check_movie_fit(tmp_path / name, Source.with_planes(like, 0, None), **options)
    assert (computed, content(tmp_path)) == ([], {})


def test_a_recording_that_does_not_fit_is_refused(tmp_path):
    for frames, like in [(scene(), scene()[:, :9]), (scene("TZYX"), Recording("TZCYX"))]:
        with pytest.raises(ValueError, match="like"):
            ts.save_frames(frames, tmp_path / "a.tif", like)


@pytest.mark.parametrize("ending", ENDINGS)
def test_only_an_earlier_output_is_replaced_and_only_when_asked(tmp_path, ending):
    path = ts.save_frames(scene(), tmp_path / f"a{ending}")
    stack, before = ts.open_stack(path), content(tmp_path)
    with pytest.raises(ValueError, match="exists already"):
        ts.save_frames(scene(), path)
    for frames, like in [(stack, None), (scene(), stack), (da.from_array(stack, name=False), None)]:
        with pytest.raises(ValueError, match="the input"):
            ts.save_frames(frames, path, like, overwrite=True)
    assert content(tmp_path) == before
    assert len(ts.open_stack(ts.save_frames(scene()[:3], path, overwrite=True))) == 3
    assert list(tmp_path.iterdir()) == [path]


def test_a_store_replaces_no_other_folder_and_none_that_holds_the_input(tmp_path):
    (tmp_path / "papers.zarr").mkdir()
    (tmp_path / "papers.zarr" / "thesis.txt").write_text("precious")
    store = ts.save_frames(scene(), tmp_path / "a.zarr")
    np.save(store / "raw.npy", scene())
    before = content(tmp_path)
    for frames, path, cause in [
        (scene(), tmp_path / "papers.zarr", "not a zarr store"),
        (np.load(store / "raw.npy", mmap_mode="r"), store, "holds it"),
        (zarr.open(store / "0", mode="r"), store, "is the input"),
        (ts.open_stack(store), store / "b.zarr", "inside the input"),
    ]:
        with pytest.raises(ValueError, match=cause):
            ts.save_frames(frames, path, overwrite=True)
    assert content(tmp_path) == before


@pytest.mark.parametrize("ending", ENDINGS)
def test_cancelling_or_a_failing_frame_leaves_the_old_file(tmp_path, ending):
    def cancel(stage, done, total):
        if stage == "Saving frames" and done == total:
            raise RuntimeError("stopped")

    path = ts.save_frames(scene()[:2], tmp_path / f"a{ending}")
    before = content(tmp_path)
    for frames, progress in [(lazy(scene(), []), cancel), (lazy(scene(), [], failing=4), None)]:
        with pytest.raises(RuntimeError, match="stopped"):
            ts.save_frames(frames, path, overwrite=True, progress=progress)
        assert content(tmp_path) == before


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX limits")
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_full_disk_is_named_and_leaves_the_old_file(tmp_path, ending):
    import resource

    path = ts.save_frames(scene(), tmp_path / f"a{ending}")
    before, limits = content(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    largest = max(len(one) for one in before.values() if one)
    for room in (0, largest // 2, largest - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError, match=f"a{ending}: the disk is full"):
                ts.save_frames(scene(), path, overwrite=True)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert content(tmp_path) == before


@cache
def time_lapse(axes):
    options = {"stabilize": False, "register": False, "window": 2, "step": 2}
    return ts.restore(Recording(axes), time_axis=axes.index("T"), **options)


IMAGE_FORMATS = [("a.tif", 32), ("a.tif", 16), ("a.fits", 32), ("a.fits", 16)]


@pytest.mark.parametrize(("name", "bits"), IMAGE_FORMATS)
@pytest.mark.parametrize("axes", ["TYX", "ZTYX", "YXT"])
def test_a_lazy_time_lapse_is_saved_as_one_in_memory_is(tmp_path, axes, name, bits):
    result, read = time_lapse(axes), fits.getdata if "fits" in name else tifffile.imread
    expected = read(ts.save(result, tmp_path / f"whole{name}", bits=bits))
    streamed = replace(result, image=lazy(result.image, [], axes.index("T")))
    path = ts.save(streamed, tmp_path / name, bits=bits)
    np.testing.assert_array_equal(read(path), expected, strict=True)
    np.testing.assert_allclose(ts.load(path).image, result.image, atol=0.01)


@pytest.mark.parametrize(
    ("name", "bits"), [*IMAGE_FORMATS[1:3], *((f"a{ending}", None) for ending in ENDINGS)]
)
def test_nothing_lazy_is_held_whole(tmp_path, monkeypatch, name, bits):
    monkeypatch.setenv("TURBSUB_THREADS", "1")
    frames = da.arange(40, chunks=1, dtype="f4")[:, None, None] + np.zeros((256, 256), "f4")
    result = time_lapse("TYX")

    def save(count):
        if bits is None:
            return ts.save_frames(frames[:count], tmp_path / name, overwrite=True)
        part = replace(result, image=frames[:count])
        return ts.save(part, tmp_path / name, bits=bits, overwrite=True)

    save(2)  # what is imported on first use would count
    tracemalloc.start()
    try:
        save(len(frames))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < frames.nbytes / 2
