"""Long recordings, and large frames."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from skimage import data

import napari_turbsub as ts
from napari_turbsub.io.formats.ser import write_ser
from napari_turbsub.viewer.display import has_display

from .common import median_seconds, table
from .scenes import write_large

# RssAnon leaves out the pages of mapped files. Linux only.
WATCH_MEMORY = """
import re, sys, threading, time, napari_turbsub as ts
peak = 0
def watch():
    global peak
    while True:
        peak = max(peak, int(re.search(r'RssAnon:\\s+(\\d+)', open('/proc/self/status').read())[1]))
        time.sleep(0.005)
threading.Thread(target=watch, daemon=True).start()
"""
RESTORE = """
ts.restore(ts.open_stack(sys.argv[1])[:8])
start = time.perf_counter()
result = ts.restore(ts.open_stack(sys.argv[1]))
print(time.perf_counter() - start, peak / 1000, len(result.selected))
"""
RESTORE_ALL = """
ts.restore(ts.open_stack(sys.argv[1])[:, :256, :256])
start = time.perf_counter()
ts.restore(ts.open_stack(sys.argv[1]), keep=1.0)
print(time.perf_counter() - start, peak / 1000)
"""


def long_recording(options):
    if sys.platform != "linux":
        return
    rng, rows, first = np.random.default_rng(0), [], None
    warped = ts.simulate(data.camera(), n_frames=400).frames * 240

    def frames(count):
        for index in range(count):
            moved = np.roll(warped[index % len(warped)], rng.integers(-3, 4, 2), (0, 1))
            yield (moved + 12 * rng.random(moved.shape, np.float32)).astype(np.uint8)

    for count in (400, 4000):
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "long.ser")
            write_ser(path, frames(count), (count, 512, 512), np.dtype(np.uint8))
            printed = subprocess.check_output([sys.executable, "-c", WATCH_MEMORY + RESTORE, path])
        seconds, megabytes, kept = map(float, printed.split())
        first = first or seconds
        rows.append(
            [count, int(kept), f"{seconds:.1f}", f"{seconds / first:.1f}", f"{megabytes:.0f}"]
        )
    table("A SER of 512×512 frames", ["Frames", "Kept", "Seconds", "Ratio", "Peak MB"], rows)


def large_frames(options):
    if sys.platform != "linux":
        return
    rows = []
    for name, size, count in (
        ("4K", (2160, 3840), 4),
        ("4K", (2160, 3840), 40),
        ("8K", (4320, 7680), 4),
    ):
        with tempfile.TemporaryDirectory() as scratch:
            colour, grey = (
                write_large(Path(scratch, "rgb.npy"), count, size),
                Path(scratch, "grey.npy"),
            )
            np.save(grey, np.load(colour, mmap_mode="r")[..., 1])
            rows.append([name, count])
            for path in (grey, colour):
                command = [sys.executable, "-c", WATCH_MEMORY + RESTORE_ALL, path]
                seconds, megabytes = map(float, subprocess.check_output(command).split())
                rows[-1] += [f"{seconds:.1f}", f"{megabytes / 1000:.1f}"]
    header = ["Size", "Frames", "Grey, seconds", "Peak GB", "Colour, seconds", "Peak GB"]
    table("Large frames, all fused", header, rows)


def long_plot(options):
    if not has_display():
        print("\nThe plot benchmark needs a display; try xvfb-run.")
        return
    import napari
    from qtpy.QtWidgets import QApplication

    from napari_turbsub.viewer.layers.runs import Run

    frames = ts.simulate(data.camera()[::8, ::8]).frames
    short, rows = ts.restore(frames), []
    viewer = napari.Viewer()
    inspector = viewer.window.add_plugin_dock_widget("napari-turbsub", "Restore stack")[1].inspector

    def step():
        viewer.dims.set_current_step(0, (viewer.dims.current_step[0] + 7) % 100)
        QApplication.processEvents()

    def switch():
        inspector.score.setCurrentIndex((inspector.score.currentIndex() + 1) % 3)
        QApplication.processEvents()

    for copies in (1, 200):
        viewer.layers.clear()
        scores = {name: np.tile(values, copies) for name, values in short.scores.items()}
        selected = np.flatnonzero(scores["chosen"])
        source = viewer.add_image(np.broadcast_to(frames[0], (100 * copies, 64, 64)))
        Run.added(viewer, [source], replace(short, scores=scores, selected=selected))
        rows.append(
            [100 * copies, *(f"{1000 * s:.0f}" for s in median_seconds(step, switch, repeats=9))]
        )
    viewer.close()
    table(
        "The score plot, in milliseconds", ["Frames", "Moving the slider", "Switching score"], rows
    )
