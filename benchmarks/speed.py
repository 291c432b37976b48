"""Times, as ratios within one run."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from skimage import data

import napari_turbsub as ts
from napari_turbsub.models.rpca import low_rank

from .common import median_seconds, recording, table, timed

HEADER = ["Ours", "Seconds", "Against", "Seconds", "Ratio"]
NAMES = ("jupiter", "moon", "water-middle", "water-bluetiles")


def ratio_row(ours, seconds, theirs, their_seconds):
    return [
        ours,
        f"{seconds:.3g}",
        theirs,
        f"{their_seconds:.3g}",
        f"{seconds / their_seconds:.3g}",
    ]


def from_file(path, **options):
    return ts.restore(ts.open_stack(path), **options)


def models(options):
    stack = (ts.simulate(data.camera()).frames * 255).astype(np.uint8)
    mean, explicit, default = median_seconds(
        partial(stack.mean, axis=0),
        partial(ts.iris, stack, 300, 300, presmooth=0),
        partial(ts.iris, stack),
        repeats=21,
    )
    rows = [
        ratio_row("`iris`, weights given, `presmooth=0`", explicit, "`stack.mean(axis=0)`", mean),
        ratio_row("`iris`, defaults", default, "`stack.mean(axis=0)`", mean),
    ]
    if (path := recording(options, "chimney")) and find_spec("pyrpca"):
        from pyrpca import rpca_pcp_ialm

        frames = np.asarray(ts.open_stack(path))
        (seconds,) = median_seconds(partial(ts.liris, frames))
        matrix = frames.reshape(len(frames), -1).T / 255
        (theirs, _), their_seconds = timed(
            rpca_pcp_ialm, matrix, len(matrix) ** -0.5, verbose=False
        )
        error = np.linalg.norm(low_rank(matrix.T.astype("f4")) - theirs.T) / np.linalg.norm(theirs)
        peer = f"one pyrpca decomposition; the low-rank parts differ by {error:.1e}"
        rows.append(ratio_row("`liris` on chimney", seconds, peer, their_seconds))
    table("The models' speed", HEADER, rows)


def on_cores(count, function):
    """The caller's own thread works beside the pool, so the process is held to these cores too."""
    with _held_to(count):
        os.environ["TURBSUB_THREADS"] = str(count)
        function()
        del os.environ["TURBSUB_THREADS"]


@contextmanager
def _held_to(count):
    def hold(cores):
        for thread in Path("/proc/self/task").iterdir():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), cores)

    if sys.platform != "linux":
        yield
        return
    allowed = sorted(os.sched_getaffinity(0))
    hold(allowed[:count])
    yield
    hold(allowed)


def stage_seconds(path):
    marks = [("Opening", time.perf_counter())]
    from_file(path, progress=lambda stage, *_: marks.append((stage, time.perf_counter())))
    spent = Counter()
    for (stage, start), (_, end) in zip(marks, [*marks[1:], ("", time.perf_counter())]):
        spent[stage] += end - start
    return spent


def by_stage(options):
    paths = {name: path for name in NAMES if (path := recording(options, name))}
    runs = {name: [stage_seconds(path) for _ in range(4)][1:] for name, path in paths.items()}
    stages = dict.fromkeys(stage for spent in runs.values() for stage in spent[0])
    rows = [
        [stage, *(f"{np.median([run[stage] for run in spent]):.2f}" for spent in runs.values())]
        for stage in stages
    ]
    table("Seconds by stage", ["Stage", *paths], rows)


FIRST_USE = """
import time, numpy as np, napari_turbsub as ts
method, stack = ts.{}, (ts.simulate(n_frames=6).frames * 255).astype('u1')
start = time.perf_counter(); method(stack); print(time.perf_counter() - start)
"""


def starting(options):
    def python(*arguments, **environment):
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, env=os.environ | environment, text=True)

    bare, imported, helped = median_seconds(
        partial(python, "-c", ""),
        partial(python, "-c", "import napari_turbsub"),
        partial(python, "-m", "napari_turbsub", "--help"),
    )
    rows = [
        ["Python alone", f"{bare:.2f}"],
        ["`import napari_turbsub`", f"{imported:.2f}"],
        ["`turbsub --help`", f"{helped:.2f}"],
    ]
    for method in ("iris", "restore"):
        with tempfile.TemporaryDirectory() as cache:
            for when in ("compiling", "from the cache"):
                seconds = float(python("-c", FIRST_USE.format(method), NUMBA_CACHE_DIR=cache))
                rows.append([f"The first `{method}`, {when}", f"{seconds:.2f}"])
    table("Starting", ["What", "Seconds"], rows)
