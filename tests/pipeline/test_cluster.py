"""Two worker processes on loopback."""

import os
import signal
import time
from functools import cache, partial

import dask.array as da
import numpy as np
import pytest
from distributed import Client, Future, LocalCluster
from distributed.sizeof import safe_sizeof
from helpers import recording

import napari_turbsub as ts
from napari_turbsub.cli import main

FRAMES = recording("road", 100).frames


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


@pytest.fixture
def remote(tmp_path):
    """A dask stack that leaves the process id of whoever reads it."""
    np.save(tmp_path / "a.npy", FRAMES)

    def read(block_id, folder):
        (folder / f"{os.getpid()}.reader").touch()
        return np.load(folder / "a.npy")[25 * block_id[0] :][:25]

    chunks = ((25,) * 4, (96,), (96,))
    return da.map_blocks(partial(read, folder=tmp_path), chunks=chunks, meta=FRAMES[:0])


@cache
def locally():
    return ts.restore(FRAMES)


def assert_same_as_locally(result):
    local = locally()
    np.testing.assert_array_equal(result.selected, local.selected)
    np.testing.assert_allclose(result.image, local.image, atol=1e-5)


def test_the_workers_do_the_work_and_little_comes_back(client, remote, tmp_path, monkeypatch):
    received, real = [], Future.result

    def result(self, *args, **kwargs):
        value = real(self, *args, **kwargs)
        received.append(safe_sizeof(value))
        return value

    monkeypatch.setattr(Future, "result", result)
    assert_same_as_locally(ts.restore(remote))
    readers = {int(path.stem) for path in tmp_path.glob("*.reader")}
    assert readers == set(client.run(os.getpid).values())
    assert 0 < sum(received) < FRAMES.nbytes / 2


def test_a_killed_worker_changes_nothing(client, remote):
    victims = list(client.run(os.getpid).values())[:1]

    def progress(stage, done, total):
        if stage == "Scoring frames" and done and victims:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    assert_same_as_locally(ts.restore(remote, progress=progress))
    assert not victims


def test_the_workers_keep_nothing_of_a_finished_run(client, tmp_path):
    stack = ts.open_stack(ts.save_frames(FRAMES, tmp_path / "a.tif"))
    assert_same_as_locally(ts.restore(da.from_array(stack, (25, 96, 96), name=False)))
    deadline = time.monotonic() + 20
    while any(client.has_what().values()) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(client.has_what().values())


def test_the_command_spreads_a_batch(cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        np.save(f"{name}.npy", FRAMES)
    inputs = ["a.npy", "gone.ser", "b.npy"]
    np.save("dark.npy", np.zeros_like(FRAMES[:2]))  # the workers are in another folder
    flags = ["-o", "out", "--dark", "dark.npy", "--scheduler", cluster.scheduler_address]
    assert main(["restore", *inputs, *flags]) == 1
    assert "gone.ser does not exist" in capsys.readouterr().err
    assert_same_as_locally(ts.load("out/b_restored.tif"))
