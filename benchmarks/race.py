"""The time from file to picture: beside other tools, and beside our last release."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import napari_turbsub as ts

from . import peers
from .common import recording, table, timed
from .scoreboard.cases import Case, prepared, real_names
from .speed import HEADER, from_file, ratio_row

PSS_SETTINGS = {"jupiter": (50, "Planet"), "moon": (10, "Surface")}
LAST_RELEASE = "0e12c00"
DRAWS, EVERY = 200, 8


def in_turns(ours, theirs, repeats):
    """Median seconds. `theirs` gives its own time, or None if it fails."""
    rounds = [(timed(ours)[1], theirs() or np.nan) for _ in range(repeats)]
    return np.median(rounds, axis=0)


def beside_peers(options):
    warnings.filterwarnings("ignore", ".* does not name its axes")
    rows = []
    for name, (percent, mode) in PSS_SETTINGS.items():
        if options.pss and (path := recording(options, name)):
            pss = partial(peers.pss, options.pss, path, "-s", percent, "-m", mode)
            from_file(path)
            ours, theirs = in_turns(partial(from_file, path), lambda pss=pss: _seconds(pss()), 3)
            rows.append(ratio_row(name, ours, f"PSS at {percent}%, {mode}", theirs))
    table("Beside other tools", HEADER, rows)

    with tempfile.TemporaryDirectory() as scratch:
        if not (release := peers.checked_out(LAST_RELEASE, scratch)):
            return
        draws = [Path(scratch, f"{seed}.npy") for seed in range(0, DRAWS, EVERY)]
        for path in draws:
            np.save(path, prepared(Case("random", seed=int(path.stem)), options)[0].frames)
        names = [name for name in real_names(options) if name.startswith("water")]
        groups = {
            f"Every {EVERY}th of the {DRAWS} random recordings": draws,
            f"The {len(names)} water recordings": [recording(options, name) for name in names],
        }
        rows = []
        for title, paths in groups.items():
            if paths:
                for path in paths:
                    ts.restore(ts.open_stack(path)[:8, :96, :96])
                then = partial(peers.release, release, *paths)
                ours, theirs = in_turns(lambda paths=paths: [*map(from_file, paths)], then, 1)
                rows.append(ratio_row(title, ours, f"commit {LAST_RELEASE}", theirs))
        table("Beside the last release", HEADER, rows)


def _seconds(outcome):
    return outcome and outcome[1]
