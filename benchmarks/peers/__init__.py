"""Running other tools, each in the environment that it is installed in."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import tifffile

HERE = Path(__file__).resolve().parent


def _run(python, script, *arguments, folder):
    command = [python, HERE / script, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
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


def _on_array(python, script, stack, *options):
    with tempfile.TemporaryDirectory() as scratch:
        np.save(Path(scratch, "in.npy"), stack)
        seconds = _run(python, script, "in.npy", "out.npy", *options, folder=scratch)
        return seconds and (np.load(Path(scratch, "out.npy")), seconds)
