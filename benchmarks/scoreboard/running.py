"""Choosing the cases, and running them on every core with today's code or an earlier release's."""

import multiprocessing
import os
import secrets
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest.mock import patch

from tqdm import tqdm

from .. import peers
from ..hazards.catalogue import HAZARDS
from . import figures as stored
from .cases import Case, real_names, run
from .report import report

# How many seeds of each family. Every form starts from the same ones.
FORMS = {
    "quick": {"random": 50, "varied": 15, "living": 8, "moving": 15, "hazard": 1},
    "full": {"random": 200, "varied": 80, "living": 40, "moving": 100, "hazard": 5},
}
_FIRST_VARIED = 1000  # so that they share no draw with the random ones
_FIRST_UNSEEN = 10**6


def cases_of(form, options, first=0):
    """The slowest come first, so that no core is left alone with one at the end."""
    counts = FORMS[form]
    return [
        *(Case("real", name) for name in real_names(options) if not first),
        *(Case("hazard", name, first + at) for name in HAZARDS for at in range(counts["hazard"])),
        *(Case("living", seed=first + at) for at in range(counts["living"])),
        *(Case("moving", seed=first + at) for at in range(counts["moving"])),
        *(Case("random", seed=first + at) for at in range(counts["random"])),
        *(Case("varied", seed=first + _FIRST_VARIED + at) for at in range(counts["varied"])),
    ]


def unseen_cases(form, options):
    """From seeds that nobody has looked at."""
    return cases_of(form, options, _FIRST_UNSEEN + secrets.randbelow(10**9))


def outcomes_of(cases, options, commit=None):
    """Each core has a process of its own, with one thread."""
    with tempfile.TemporaryDirectory() as folder:
        source = commit and peers.checked_out(commit, folder)
        if commit and not source:
            raise SystemExit(f"This clone has no commit {commit}.")
        path = [str(source), *sys.path] if source else sys.path
        # A spawned process starts with its parent's path and environment.
        with (
            patch.object(sys, "path", path),
            patch.dict(os.environ, TURBSUB_THREADS="1", OPENBLAS_NUM_THREADS="1"),
            ProcessPoolExecutor(None, multiprocessing.get_context("spawn"), _warm_up) as pool,
        ):
            done = pool.map(partial(run, options=options, judges_claims=not commit), cases)
            return list(tqdm(done, commit or "restore", len(cases), leave=False, disable=None))


def _warm_up():
    """So that compiling does not count in a case's time."""
    import napari_turbsub as ts

    ts.restore(ts.simulate(n_frames=12).frames[:, :200, :200])


def scoreboard(options):
    """As a section of the benchmarks."""
    report(outcomes_of(cases_of("full", options), options), stored.read())
