"""The steady video: its quality, its cost in flows, and its memory."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import cv2
import imageio.v3 as iio
import numpy as np
from skimage import img_as_float

import napari_turbsub as ts

from . import clips
from .common import grey, median_seconds, recording, score, table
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
    _still_scenes(options)
    _real_clips(options)
    _gains()
    _cost()
    _memory()


def _still_scenes(options):
    rows = []
    for name in ("chimney", "water-middle", "water-tiny"):
        if path := recording(options, name):
            stack, truth = (
                ts.open_stack(path),
                grey(img_as_float(iio.imread(path.parent / "gt.png"))),
            )
            middle = ts.restore_video(stack, sharpen=True)[len(stack) // 2]
            pictures = stack[len(stack) // 2], middle, ts.restore(stack, sharpen=True).image
            rows.append([name, *(f"{score(truth, one)[0]:.2f}" for one in pictures)])
    table("Still scenes, in dB", ["Recording", "Middle frame", "Its video", "`restore`"], rows)


def _real_clips(options):
    rows = []
    for folder in sorted(options.data.glob("video-*")) if options.data else ():
        raw, published, *truth = (
            np.asarray(ts.open_stack(path))
            for name in ("input", "published", "truth")
            if (path := folder / f"{name}.mp4").exists()
        )
        videos = (
            raw,
            np.asarray(ts.restore_video(raw, sharpen=True, stabilize=not truth)),
            published,
        )
        measures = {"PSNR": partial(clips.psnr, *truth)} if truth else clips.blind_measures(raw)
        for name, measure in measures.items():
            rows.append([folder.name, name, *(f"{measure(one):.2f}" for one in videos)])
    table("Moving scenes", ["Recording", "Measure", "Recorded", "Ours", "Published"], rows)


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
        return np.asarray(ts.restore_video(frames, sharpen=True))

    rows = []
    for size, colour in (((192, 192), False), ((640, 480), False), ((640, 480), True)):
        plain = _filmed(size)
        frames = np.stack([plain, plain // 2, 240 - plain], axis=-1) if colour else plain
        row = ["{}×{}".format(*size) + " RGB" * colour]
        for cores in (1, 2):
            ours, theirs = median_seconds(
                partial(on_cores, cores, partial(whole, frames)),
                partial(flows, plain, cores),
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
    for count in (150, 600, 1500):
        with tempfile.TemporaryDirectory() as scratch:
            there_and_back = (frames[abs((at + 59) % 118 - 59)] for at in range(count))
            path = ts.save_frames(there_and_back, Path(scratch, "in.mp4"))
            line = ["video", path, "-qo", Path(scratch, "out.mp4")]
            printed = subprocess.check_output([sys.executable, "-c", WATCH_MEMORY + COMMAND, *line])
        rows.append([count, f"{float(printed.split()[-1]):.0f}"])
    table("`turbsub video` from MP4 to MP4, 320×240", ["Frames", "Peak MB"], rows)
