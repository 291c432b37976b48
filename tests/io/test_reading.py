"""Any part of a stack is right, costs only itself, and stays right as files change."""

import multiprocessing
import os
import pickle

import cv2
import h5py
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from hypothesis import given, settings
from hypothesis.extra.numpy import basic_indices, integer_array_indices

import napari_turbsub as ts
from napari_turbsub.io.formats.ser import write_ser
from napari_turbsub.io.reading import cache, reader

RNG = np.random.default_rng(0)
DATA = RNG.integers(0, 4000, (5, 3, 2, 40, 36), "u2")
FRAMES = DATA.reshape(-1, 40, 36)
STATED = {"metadata": {"axes": "TZCYX"}, "photometric": "minisblack"}


def write_hdf5(path, frames):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", data=frames, chunks=(8, 16, 16), compression="gzip")


def write_folder(path, frames):
    path.mkdir(exist_ok=True)
    for number, frame in enumerate(frames):
        cv2.imwrite(str(path / f"{number}.png"), frame)


def write_zarr(path, frames):
    if not path.exists():
        zarr.create_array(path, shape=frames.shape, dtype=frames.dtype, chunks=(8, 16, 16))
    zarr.open_array(path)[:] = frames


WRITERS = {
    "a.npy": np.save,
    "a.ser": lambda path, frames: write_ser(path, frames, frames.shape, frames.dtype),
    "raw.tif": lambda path, frames: tifffile.imwrite(path, frames, byteorder=">"),
    "strips.tif": lambda path, a: tifffile.imwrite(path, a, compression="zlib", rowsperstrip=7),
    "tiles.tif": lambda path, a: tifffile.imwrite(path, a, compression="lzw", tile=(16, 16)),
    "a.fits": lambda path, frames: fits.writeto(path, frames, overwrite=True),
    "a.fz": lambda path, a: fits.CompImageHDU(a, tile_shape=(4, 8, 9)).writeto(
        path, overwrite=True
    ),
    "a.h5": write_hdf5,
    "a.zarr": write_zarr,
    "folder": write_folder,
}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    WRITERS[request.param](tmp_path / request.param, FRAMES)
    return tmp_path / request.param


def test_any_index_gives_what_numpy_gives(path):
    stack = ts.open_stack(path, planes=3, channels=2)

    @settings(max_examples=40, deadline=None, derandomize=True, database=None)
    @given(basic_indices(DATA.shape, allow_newaxis=True) | integer_array_indices(DATA.shape))
    def check(key):
        np.testing.assert_array_equal(stack[key], DATA[key], strict=True)

    check()
    for key in (DATA[..., 0] > 2000, np.s_[[1, -1], :, [0, 1], 3], np.s_[:, [True, False, True]]):
        np.testing.assert_array_equal(stack[key], DATA[key], strict=True)
    for key in (5, (0, 0, 0, 0, -37), 1.5, (0,) * 6, [True]):
        with pytest.raises(IndexError):
            stack[key]


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_a_region_of_a_mosaic_is_that_region_of_the_colour_frame(tmp_path, dtype):
    np.save(tmp_path / "a.npy", FRAMES[:2, :39].astype(dtype))
    stack = ts.open_stack(tmp_path / "a.npy", bayer="GRBG")
    whole = np.asarray(stack)
    for _ in range(100):
        key = (1, *(slice(*np.sort(RNG.integers(0, 41, 2))) for _ in "yx"), RNG.integers(3))
        np.testing.assert_array_equal(stack[key], whole[key])


@pytest.mark.parametrize("planarconfig", ["contig", "separate"])
@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "jpeg", "tile": (16, 16)}, {"compression": "zlib", "predictor": 2}],
)
def test_a_region_of_a_colour_tiff_is_what_tifffile_reads(tmp_path, planarconfig, options):
    planes = DATA[:, :, 0].astype("u1")
    stored = planes if planarconfig == "separate" else np.moveaxis(planes, 1, -1)
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, stored, photometric="rgb", planarconfig=planarconfig, **options)
    expected = np.moveaxis(tifffile.imread(path), 1 if planarconfig == "separate" else -1, -1)
    stack = ts.open_stack(path, axes="TSYX" if planarconfig == "separate" else "TYXS")
    for key in (np.s_[2, 17:33, 20:, 1], np.s_[:]):
        np.testing.assert_array_equal(stack[key], expected[key])


@pytest.mark.parametrize("layout", [{"tile": (16, 16)}, {"rowsperstrip": 8}])
def test_a_region_of_a_tiff_decodes_only_its_own_segments(tmp_path, layout):
    """Every other segment is ruined, so decoding one would blank the frame."""
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, DATA, compression="zlib", **STATED, **layout)
    content = bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as file:
        offsets = [offset for page in file.pages for offset in page.dataoffsets]
        wanted = file.pages[15].dataoffsets[0]
    for offset in set(offsets) - {wanted}:
        content[offset : offset + 4] = bytes(4)
    path.write_bytes(content)
    np.testing.assert_array_equal(ts.open_stack(path)[2, 1, 1, :8, :16], DATA[2, 1, 1, :8, :16])


@pytest.mark.parametrize(("slab_frames", "decodings"), [(30, 1), (10, 3)])
def test_a_chunk_of_many_frames_is_not_decoded_for_each(
    tmp_path, monkeypatch, slab_frames, decodings
):
    zarr.create_array(tmp_path / "a.zarr", data=FRAMES, chunks=(30, 20, 36))
    stack = ts.open_stack(tmp_path / "a.zarr", axes="TYX", bayer="none")
    monkeypatch.setattr(reader, "_SLAB_BYTES", FRAMES[:slab_frames, :20].nbytes)
    monkeypatch.setattr(cache, "CACHE_BYTES", FRAMES[:slab_frames, :20].nbytes)
    asked, real = [], zarr.storage.LocalStore.get
    monkeypatch.setattr(
        zarr.storage.LocalStore, "get", lambda *a, **k: asked.append(a[1]) or real(*a, **k)
    )
    np.testing.assert_array_equal(stack[:, :20], FRAMES[:, :20])
    assert asked == ["c/0/0/0"] * decodings


def test_a_file_that_is_rewritten_in_place_is_read_anew(path):
    stack = ts.open_stack(path)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(stack)), FRAMES)
    first, times = stack[0], path.stat()
    WRITERS[path.name](path, FRAMES[::-1].copy())
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    for one in (stack, pickle.loads(pickle.dumps(stack)), ts.open_stack(path)):
        np.testing.assert_array_equal(one, FRAMES[::-1])
    np.testing.assert_array_equal(first, FRAMES[0])


@pytest.mark.parametrize("name", ["a.npy", "a.ser", "raw.tif", "a.fits", "a.h5", "folder"])
def test_a_file_that_has_shrunk_stops_the_run(tmp_path, name):
    WRITERS[name](tmp_path / name, FRAMES)
    stack = ts.open_stack(tmp_path / name)
    WRITERS[name](tmp_path / name, FRAMES[:, :20])
    with pytest.raises(ValueError, match="has changed"):
        stack[-1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_children_read_the_right_frames(path, monkeypatch):
    monkeypatch.setattr(cache, "CACHE_BYTES", 0)
    stack = ts.open_stack(path)

    def read(order):
        os._exit(any(not np.array_equal(stack[time], FRAMES[time]) for time in order))

    orders = [RNG.permutation(30).tolist() * 2 for _ in range(2)]
    children = [multiprocessing.get_context("fork").Process(target=read, args=[o]) for o in orders]
    for child in children:
        child.start()
    np.testing.assert_array_equal(stack, FRAMES)
    for child in children:
        child.join(30)
        child.kill()
    assert [child.exitcode for child in children] == [0, 0]


def test_passes_find_part_of_a_recording_that_outgrows_the_cache(monkeypatch):
    monkeypatch.setattr(cache, "CACHE_BYTES", 200)
    kept, decoded = cache.Cache(), []
    for index in [*range(260)] * 4:
        frame = kept.get(index, lambda at=index: decoded.append(at) or np.uint8([at % 256]))
        assert frame[0] == index % 256
    assert sum(index in kept for index in range(260)) == 200
    assert len(decoded) < 260 + 3 * 260 * 0.6
