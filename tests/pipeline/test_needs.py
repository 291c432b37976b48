"""A job that cannot fit in memory is refused before any frame is read."""

import numpy as np
import pytest

import napari_turbsub as ts
from napari_turbsub.frames import memory


class Unread:
    shape, dtype = (400, 6000, 8000, 3), np.dtype("u1")

    def __getitem__(self, key):
        raise AssertionError("A frame was read.")


@pytest.mark.parametrize("job", [ts.restore, ts.estimate_motion, ts.restore_video])
def test_large_frames_are_refused_with_a_remedy(monkeypatch, job):
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**9)
    with pytest.raises(ValueError, match=r"6000×8000×3 needs about .* 1\.0 GB are free.*region="):
        job(Unread())


def test_so_is_a_time_lapse_of_too_many_pictures(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 2 * 10**10)
    with pytest.raises(ValueError, match=r"Making 391 pictures.*raise step"):
        ts.restore(Unread(), window=10, step=1)


def test_a_containers_limit_counts(monkeypatch, tmp_path):
    (tmp_path / "job").mkdir()
    (tmp_path / "job" / "memory.max").write_text("max\n")
    (tmp_path / "memory.max").write_text("1000\n")
    (tmp_path / "own").write_text("0::/job\n")
    assert memory.free_bytes() > 1000
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    assert memory.free_bytes() == 0
