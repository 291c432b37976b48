"""The steady video: its gain on traffic, its cost in flows, and its memory."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import cv2
import numpy as np

import napari_turbsub as ts

from .common import median_seconds, table
from .scale import WATCH_MEMORY
from .scenes import traffic, video_decibels
from .speed import on_cores

SCENES = (
    *(("camera", "astronaut"), ("astronaut", "camera"), ("brick", "astronaut")),
    *(("moon", "text"), ("grass", "coins"), ("coffee", "brick"), ("rocket", "camera")),
)
COMMAND = """
from napari_turbsub.cli import main
main(sys.argv[1:])
print(peak / 1000)
"""


def video(options):
    _gains()
    _cost()
    _memory()


def _gains():
    rows = []
    for seed, (scene, load) in enumerate(SCENES):
        row = [scene, load]
        for pan in (0, 0.4):
            frames, *truth = traffic(np.random.default_rng(seed), scene, load, pan=pan)
            gain = video_decibels(ts.restore_video(frames), *truth) - video_decibels(frames, *truth)
            row.append("{:+.1f} / {:+.1f}".format(*gain))
        rows.append(row)
    table("Traffic: dB gained on the frame / the object", ["Scene", "Object", "Still", "Pan"], rows)


def _filmed(size):
    frames = traffic(np.random.default_rng(0))[0].clip(0, 1) * 240
    return np.array([cv2.resize(frame, size) for frame in frames], np.uint8)


def _cost():
    def flows(frames, cores):
        cv2.setNumThreads(cores)
        search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        for at in range(len(frames)):
            search.calc(frames[at - 1], frames[at], None)

    def whole(frames):
        return np.asarray(ts.restore_video(frames))

    rows = []
    for size, colour in (((192, 192), False), ((640, 480), False), ((640, 480), True)):
        grey = _filmed(size)
        frames = np.stack([grey, grey // 2, 240 - grey], axis=-1) if colour else grey
        row = ["{}×{}".format(*size) + " RGB" * colour]
        for cores in (1, 2):
            ours, theirs = median_seconds(
                partial(on_cores, cores, partial(whole, frames)),
                partial(flows, grey, cores),
                repeats=3,
            )
            row += [f"{1000 * ours / len(frames):.0f}", f"{ours / theirs:.1f}"]
        rows.append(row)
    header = ["Frames", "One core, ms", "In flows", "Two cores, ms", "In flows"]
    table("The cost of a video frame", header, rows)


def _memory():
    if sys.platform != "linux":
        return
    frames, rows = _filmed((320, 240)), []
    for count in (150, 1500):
        with tempfile.TemporaryDirectory() as scratch:
            there_and_back = (frames[abs((at + 59) % 118 - 59)] for at in range(count))
            path = ts.save_frames(there_and_back, Path(scratch, "in.mp4"))
            line = ["video", path, "-qo", Path(scratch, "out.mp4")]
            printed = subprocess.check_output([sys.executable, "-c", WATCH_MEMORY + COMMAND, *line])
        rows.append([count, f"{float(printed.split()[-1]):.0f}"])
    table("`turbsub video` from MP4 to MP4, 320×240", ["Frames", "Peak MB"], rows)
