"""Large frames, and the plot of a long recording."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from skimage import data

import napari_turbsub as ts
from napari_turbsub.viewer.display import has_display

from .common import median_seconds, table
from .scenes import write_large

LARGE_FRAMES = 6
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
RESTORE_ALL = """
ts.restore(ts.open_stack(sys.argv[1])[:, :256, :256])
start = time.perf_counter()
ts.restore(ts.open_stack(sys.argv[1]), keep=1.0)
print(time.perf_counter() - start, peak / 1000)
"""


def large_frames(options):
    if sys.platform != "linux":
        return
    rows = []
    for name, size in (("4K", (2160, 3840)), ("24 megapixels", (4000, 6000))):
        with tempfile.TemporaryDirectory() as scratch:
            path = write_large(Path(scratch, "rgb.npy"), LARGE_FRAMES, size)
            command = [sys.executable, "-c", WATCH_MEMORY + RESTORE_ALL, path]
            seconds, megabytes = map(float, subprocess.check_output(command).split())
        rows.append([name, f"{seconds:.1f}", f"{megabytes / 1000:.2f}"])
    table(f"{LARGE_FRAMES} colour frames, all fused", ["Size", "Seconds", "Peak GB"], rows)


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
