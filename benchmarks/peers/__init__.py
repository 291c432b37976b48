"""Running other tools, each in the environment that it is installed in."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import tifffile

HERE = Path(__file__).resolve().parent


def _run(python, script, *arguments, folder, **environment):
    command = [python, HERE / script, *map(str, arguments)]
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    return float(done.stdout.split()[-1]) if done.returncode == 0 else None


def pss(python, recording, *options):
    """PlanetarySystemStacker's (image, seconds) for a path or an array; None where it fails."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if isinstance(recording, np.ndarray):
            (folder / "frames").mkdir()
            spread = 16 if recording.dtype == np.uint16 else 1  # it takes 16 bits to be filled
            for number, frame in enumerate(recording):
                tifffile.imwrite(folder / "frames" / f"{number:05}.tif", frame * spread)
            recording = folder / "frames"
        seconds = _run(python, "run_pss.py", recording, "out.tif", *options, folder=folder)
        return seconds and (tifffile.imread(folder / "out.tif"), seconds)


def pyflowreg(python, stack, *options):
    """pyflowreg's (mean after one pass, seconds); None where it fails."""
    return _on_array(python, "run_pyflowreg.py", stack, *options)


def suite2p(python, stack):
    """suite2p's (registered int16 movie, seconds); None where it fails."""
    return _on_array(python, "run_suite2p.py", stack)


def checked_out(commit, folder):
    """The folder with our own source as it was at this commit; None without the history."""
    done = subprocess.run(
        ["git", "archive", commit, "src"], cwd=HERE.parents[1], capture_output=True
    )
    if done.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return Path(folder, "src")


def release(source, *recordings):
    """The seconds that the source from `checked_out` takes."""
    command = sys.executable, "run_release.py", *recordings
    return _run(*command, folder=source, PYTHONPATH=str(source))


def _on_array(python, script, stack, *options):
    with tempfile.TemporaryDirectory() as scratch:
        np.save(Path(scratch, "in.npy"), stack)
        seconds = _run(python, script, "in.npy", "out.npy", *options, folder=scratch)
        return seconds and (np.load(Path(scratch, "out.npy")), seconds)
