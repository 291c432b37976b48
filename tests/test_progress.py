"""One bar that only moves forward, with the time left."""

import io
import re
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

import napari_turbsub as ts
from napari_turbsub.cli import main
from napari_turbsub.progress import JobProgress, Piece, Stage, counting

FRAMES = ts.simulate(data.camera()[::8, ::8], n_frames=24).frames


def shares_of(work):
    shares = []
    job_progress = JobProgress(lambda: shares.append(job_progress.share))
    work(job_progress.progress())
    return shares


@pytest.mark.parametrize("options", [{}, {"model": "liris"}, {"window": 12, "step": 12}])
def test_a_run_fills_the_bar_in_small_steps(options, monkeypatch):
    monkeypatch.setenv("TURBSUB_THREADS", "2")  # one thread takes so few pixels in a single block
    shares = shares_of(lambda progress: ts.restore(FRAMES, progress=progress, **options))
    steps = np.diff([0, *shares])
    assert steps.min() >= 0
    assert steps.max() < 0.35
    assert 0.8 < shares[-1] <= 1


def label_of(stage, *pieces):
    labels = []
    progress = lambda label, *_: labels.append(label)  # noqa: E731
    for piece in pieces:
        progress = counting(progress, piece, 1, 3)
    progress(stage, 0, 1)
    return labels[0]


STAGES = [Stage.SCREENING, Stage.FUSING, "Saving frames", label_of(Stage.FUSING, Piece.PART)]
STAGES.append(label_of(Stage.AVERAGING, Piece.METHOD, Piece.PART))
REPORTS = st.tuples(st.sampled_from(STAGES), st.integers(0, 500), st.integers(0, 500))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(REPORTS, max_size=20), st.lists(REPORTS, max_size=20))
def test_no_reports_can_move_it_back_or_out_of_their_leg(first, second):
    job_progress, shares = JobProgress(), [0]
    for progress, reports, most in zip(job_progress.legs([1, 3]), (first, second), (0.25, 1)):
        for report in reports:
            progress(*report)
            shares.append(job_progress.share)
            assert job_progress.share <= most + 1e-9
    assert all(later >= earlier - 1e-9 for earlier, later in pairwise(shares))


def test_the_time_left_of_a_steady_pass_is_exact_however_slow_the_start_was():
    now = [0.0]
    job_progress = JobProgress(clock=lambda: now[0])
    progress = job_progress.progress()
    progress("Screening", 0, 100)
    assert (job_progress.seconds_left, job_progress.time_left) == (None, "")
    now[0] = 500
    progress("Screening", 100, 100)
    for done in range(41):
        now[0] = 500 + 3 * done
        progress("Saving frames", done, 100)
    assert job_progress.seconds_left == pytest.approx(180)
    assert job_progress.time_left == "about 3 min left"
    now[0] += 170
    assert job_progress.time_left == "about 10 s left"


def test_a_batch_has_one_bar_in_the_terminal(tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr("napari_turbsub.progress._SETTLING_SECONDS", 0)
    inputs = [str(tmp_path / f"{name}.npy") for name in "ab"]
    for path in inputs:
        np.save(path, FRAMES)
    assert main(["restore", *inputs, "-o", f"{tmp_path}/out/", "--save-stabilized", "tif"]) == 0
    percents = [int(found) for found in re.findall(r"(\d+)%\|", terminal.getvalue())]
    assert percents == sorted(percents)
    assert percents[-1] == 100
    assert 0.3 < np.mean(np.less(percents, 50)) < 0.7
    assert re.search(r"Fusing +\d+%\|.*\| about \d+ s left", terminal.getvalue())
