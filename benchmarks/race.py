"""The time from file to picture: beside other tools, beside our first release, and on one core."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import napari_turbsub as ts

from . import peers
from .common import median_seconds, recording, table, timed
from .scenes import write_large
from .speed import HEADER, from_file, on_cores, ratio_row

PSS_SETTINGS = {"jupiter": (50, "Planet"), "jupiter-small": (50, "Planet"), "moon": (10, "Surface")}
FIRST_RELEASE = "e91660e"
FRAMES_OF_4K = 16


def in_turns(ours, theirs, repeats):
    """Median seconds. `theirs` gives its own time, or None if it fails."""
    ours()
    rounds = [(timed(ours)[1], theirs() or np.nan) for _ in range(repeats)]
    return np.median(rounds, axis=0)


def beside_peers(options):
    warnings.filterwarnings("ignore", ".* holds 3 datasets")  # jupiter-small has odd names
    rows = []
    for name, (percent, mode) in PSS_SETTINGS.items():
        if options.pss and (path := recording(options, name)):
            pss = partial(peers.pss, options.pss, path, "-s", percent, "-m", mode)
            ours, theirs = in_turns(partial(from_file, path), lambda pss=pss: _seconds(pss()), 5)
            rows.append(ratio_row(name, ours, f"PSS at {percent}%, {mode}", theirs))
    if options.pyflowreg and (path := recording(options, "water-middle")):
        stack = np.asarray(ts.open_stack(path))
        flow = partial(peers.pyflowreg, options.pyflowreg, stack, "parallel")
        ours, theirs = in_turns(partial(from_file, path), lambda: _seconds(flow()), 1)
        rows.append(ratio_row("water-middle", ours, "pyflowreg, parallel", theirs))
    table("Beside other tools", HEADER, rows)

    with tempfile.TemporaryDirectory() as scratch:
        large = write_large(Path(scratch, "4k.npy"), FRAMES_OF_4K, (2160, 3840))
        cases = {f"{FRAMES_OF_4K} colour frames of 4K, all fused": (large, {"keep": FRAMES_OF_4K})}
        if path := recording(options, "water-bluetiles"):
            cases["water-bluetiles"] = path, {}
        if release := peers.checked_out(FIRST_RELEASE, scratch):
            rows = []
            for name, (path, given) in cases.items():
                then = partial(peers.release, release, path, *given.values())
                ours, theirs = in_turns(partial(from_file, path, **given), then, 3)
                rows.append(ratio_row(name, ours, f"commit {FIRST_RELEASE}", theirs))
            table("Beside the first release", HEADER, rows)
        for name in (*PSS_SETTINGS, "water-middle"):
            if path := recording(options, name):
                cases[name] = path, {}
        _cores(cases)


def _seconds(outcome):
    return outcome and outcome[1]


def _cores(cases):
    rows = []
    for name, (path, given) in cases.items():
        ours = partial(from_file, path, **given)
        one, two = median_seconds(*(partial(on_cores, count, ours) for count in (1, 2)), repeats=3)
        rows.append([name, f"{one:.3g}", f"{two:.3g}", f"{one / two:.2f}"])
    table("Seconds on one core and on two", ["Recording", "One", "Two", "Speed-up"], rows)
