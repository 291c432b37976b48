"""Saving never costs a recording, and says by name what it cannot write or read."""

import errno
import os
import random
import shutil
import stat
import sys
from functools import cache

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from helpers import recording

import napari_turbsub as ts
from napari_turbsub.cli import main

FRAMES = (recording().frames[:6, :12, :14] * 4095).astype("u2")
posix = pytest.mark.skipif(sys.platform == "win32", reason="POSIX links, modes and limits")


@cache
def result():
    return ts.restore(FRAMES)


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", FRAMES)
    return tmp_path / "in.tif"


@pytest.fixture
def no_restoring(monkeypatch):
    monkeypatch.setattr("napari_turbsub.cli.job.restore", lambda *_, **__: pytest.fail("ran"))


def assert_refused(found, path, **options):
    before = path.read_bytes()
    with pytest.raises(ValueError, match="the input"):
        ts.save(found, path, overwrite=True, **options)
    assert path.read_bytes() == before


OPENERS = {
    "stack": ts.open_stack,
    "memmap": tifffile.memmap,
    "view": lambda path: np.asarray(tifffile.memmap(path))[1:, ::-1],
    "list of views": lambda path: list(tifffile.memmap(path)),
    "dask": lambda path: da.from_array(ts.open_stack(path), chunks=(1, -1, -1))[1:] + 1,
    "delayed": lambda path: da.from_delayed(
        dask.delayed(tifffile.imread)(str(path)), FRAMES.shape, FRAMES.dtype
    ),
}


@pytest.mark.parametrize("opener", OPENERS)
def test_the_input_is_never_replaced(source, opener):
    stack = OPENERS[opener](source)
    assert_refused(ts.restore(stack), source)
    assert_refused(ts.iris(stack), source)
    assert_refused(result(), source, stack=stack)


def test_an_hdf5_file_is_never_replaced(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "in.fits", "w") as file:
        file["frames"] = FRAMES
    with h5py.File(tmp_path / "in.fits") as file:
        assert_refused(ts.restore(file["frames"]), tmp_path / "in.fits")


@posix
@pytest.mark.parametrize("name", ["", "saved.tif", "saved.fits", "saved.json"])
def test_no_other_name_for_the_input_gets_past(source, tmp_path, name):
    found = ts.restore(ts.open_stack(source))
    if name:
        assert str(tmp_path).encode() not in ts.save(found, tmp_path / name).read_bytes()
        found = ts.load(tmp_path / name)
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    for path in (source, tmp_path / "soft.csv", tmp_path / "hard.csv"):
        assert_refused(found, path)
    assert_refused(found, source.rename(tmp_path / "moved.csv"))


def test_a_copy_of_the_input_is_another_file(source, tmp_path):
    (tmp_path / "copies").mkdir()
    copy = shutil.copy(source, tmp_path / "copies")
    ts.save(ts.restore(ts.open_stack(source)), copy, overwrite=True)
    assert tifffile.imread(copy).ndim == 2


def test_a_frame_of_a_folder_is_never_replaced(tmp_path):
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(tmp_path / f"{number}.tif", frame)
    found = ts.restore(ts.open_stack(tmp_path), window=3)
    for one in (found, found.parts[0], ts.steer(FRAMES, found, keep=2)):
        assert_refused(one, tmp_path / "4.tif")


def test_nothing_is_saved_inside_the_store(tmp_path):
    store = tmp_path / "in.zarr"
    array = zarr.open_group(store).create_array("frames", data=FRAMES)
    for stack in (array, da.from_zarr(array), ts.open_stack(store / "frames")):
        found = ts.restore(stack)
        for one in (found, ts.load(ts.save(found, tmp_path / "a.tif", overwrite=True))):
            assert_refused(one, store / "zarr.json")
            with pytest.raises(ValueError, match="inside the input"):
                ts.save(one, store / "frames" / "new.tif")


@posix
def test_a_batch_spares_the_files_of_every_input(source, tmp_path, capsys):
    (tmp_path / "frames").mkdir()
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(tmp_path / "frames" / f"{number}.tif", frame)
    (tmp_path / "in_restored.tif").symlink_to(tmp_path / "frames" / "2.tif")
    inputs = [str(source), str(tmp_path / "frames")]
    assert main(["restore", *inputs, "-o", str(tmp_path), "--overwrite"]) == 1
    assert "in_restored.tif is the input" in capsys.readouterr().err
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "frames" / "2.tif"), FRAMES[2])


def test_a_file_that_changes_during_the_run_is_noted(source):
    stack = ts.open_stack(source)
    assert not any("changed" in note for note in ts.restore(stack).notes)
    notes = ts.restore(stack, progress=lambda *_: os.utime(source, (1, 1))).notes
    assert notes[-1].startswith("in.tif changed on disk")


@posix
def test_overwriting_keeps_permissions_and_follows_links(tmp_path):
    path, link = tmp_path / "a.tif", tmp_path / "link.tif"
    path.write_text("old")
    path.chmod(0o640)
    os.utime(path, (1, 1))
    link.symlink_to(path)
    ts.save(result(), link, overwrite=True)
    assert (link.is_symlink(), stat.S_IMODE(path.stat().st_mode)) == (True, 0o640)
    assert path.stat().st_mtime > 1
    np.testing.assert_array_equal(tifffile.imread(path), result().image)


@posix
def test_what_cannot_be_written_is_refused_by_name_before_the_work(
    source, tmp_path, capsys, no_restoring
):
    (tmp_path / "protected.tif").touch(0o444)
    (tmp_path / "loop.tif").symlink_to("loop.tif")
    (tmp_path / "astray.tif").symlink_to("gone/a.tif")
    os.mkfifo(tmp_path / "pipe.tif")
    names = ["protected.tif", "loop.tif", "astray.tif", "pipe.tif"]
    (tmp_path / "closed").mkdir(0o555)
    if not os.access(tmp_path / "closed", os.W_OK):  # root may
        names.append("closed/a.tif")
    for name in names:
        assert main(["restore", str(source), "-o", str(tmp_path / name), "--overwrite"]) == 1
        assert name in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.part"))


@pytest.mark.parametrize(
    ("stack", "flags"),
    [
        (np.stack([FRAMES, FRAMES], axis=1), "-o a.png"),
        (FRAMES, "-o a.png --window 3"),
        (FRAMES / 2, "-o a.tif --save-frames ser"),
        (np.stack([FRAMES, FRAMES], axis=1), "-o a.tif --save-frames ser"),
    ],
)
def test_a_format_that_cannot_hold_it_is_refused_before_the_work(
    tmp_path, monkeypatch, capsys, no_restoring, stack, flags
):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", stack)
    assert main(["restore", "in.npy", *flags.split()]) == 1
    assert " holds " in capsys.readouterr().err


@posix
@pytest.mark.parametrize("name", ["a.tif", "a.fits", "a.png", "a.json", "a.csv", "a.ser"])
def test_a_full_disk_is_named_wherever_the_room_ends(tmp_path, name):
    import resource

    options = {"stack": FRAMES, "frames": name == "a.ser", "overwrite": True}
    whole = ts.save(result(), tmp_path / name, **options).read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (0, len(whole) // 2, len(whole) - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError, match=f"{name}: the disk is full"):
                ts.save(result(), tmp_path / name, **options)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [whole]


@pytest.mark.parametrize(
    "error",
    [OSError(errno.ENOSPC, ""), OSError(errno.EDQUOT, ""), OSError("9 requested and 2 written")],
)
def test_each_way_to_run_out_of_room_is_named(tmp_path, monkeypatch, error):
    def fail(_):
        raise error

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"a\.tif: .*disk is full"):
        ts.save(result(), tmp_path / "a.tif")


@pytest.mark.parametrize("name", ["a.tif", "a.fits", "a.json"])
def test_any_damage_gives_a_result_or_a_value_error_with_the_name(tmp_path, name):
    path, rng = ts.save(result(), tmp_path / name), random.Random(0)
    whole, messages = path.read_bytes(), []
    for trial in range(200):
        content = bytearray(whole[: rng.randrange(len(whole))] if trial < 20 else whole)
        if trial >= 20:
            content[rng.randrange(300 if trial % 2 else len(whole))] = rng.choice(b"\0\xff19ex")
        path.write_bytes(content)
        try:
            ts.load(path)
        except ValueError as error:
            messages.append(str(error))
    assert len(messages) >= 20
    assert [message for message in messages if name not in message] == []


def test_a_saved_header_is_checked_before_anything_is_allocated(tmp_path):
    with tifffile.TiffFile(ts.save(result(), tmp_path / "a.tif"), mode="r+b") as file:
        file.pages.first.tags["ImageWidth"].overwrite(2**30)
    content = ts.save(result(), tmp_path / "a.fits").read_bytes()
    card, huge = (fits.Card("NAXIS1", size).image[:30].encode() for size in (14, 2**30))
    (tmp_path / "a.fits").write_bytes(content.replace(card, huge, 1))
    for name in ("a.tif", "a.fits"):
        with pytest.raises(ValueError, match=f"{name} claims .* beyond the limits"):
            ts.load(tmp_path / name)


@pytest.mark.parametrize("shape", [(3, 16, 30_001), (2, 25_000, 25_000), (10_000_001, 16, 16)])
@pytest.mark.parametrize("function", [ts.restore, ts.iris, ts.solve, ts.baselines.centroid])
def test_limits_hold_for_stacks(function, shape):
    with pytest.raises(ValueError, match="beyond the limit"):
        function(np.broadcast_to(np.uint8(0), shape))


@pytest.mark.parametrize("function", [ts.sharpen, ts.simulate])
def test_limits_hold_for_pictures(function):
    with pytest.raises(ValueError, match="beyond the limit"):
        function(np.zeros((16, 30_001)))
