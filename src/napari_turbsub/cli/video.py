"""`turbsub video`."""

import logging
import time
import warnings
from argparse import Namespace
from dataclasses import replace

from napari_turbsub.frames.provenance import input_files
from napari_turbsub.io.opening import Statement, open_quietly
from napari_turbsub.options import VIDEO_OPTIONS, Options
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.pipeline.steady_video import restore_video
from napari_turbsub.saving import check_movie_fit, check_movie_target, save_frames
from napari_turbsub.video.array import measure_blur

from .finishing import sharpening_asked
from .inputs import check_not_among_frames
from .terminal import print_result, progress_bar, say

_FIRST_LOOK_FRAMES = 5  # that could be made in the time that it takes


def write_video(asked: Namespace) -> int:
    start, path = time.perf_counter(), asked.output
    logging.getLogger("tifffile").disabled = True  # our own warnings say the same
    stack = open_quietly(asked.input, Statement.among(vars(asked)))
    options = {name: value for name, value in vars(asked).items() if name in VIDEO_OPTIONS}
    if settings := sharpening_asked(asked):
        options["sharpen"] = False
    partition = Partition.of(stack, Options(**options))
    source, dtype = partition.source, "float32" if asked.float else None
    check_movie_fit(path, source, dtype, asked.frame_rate)
    path.parent.mkdir(parents=True, exist_ok=True)
    check_not_among_frames(path, [asked.input])
    check_movie_target(path, asked.overwrite, input_files(stack.files))
    for note in stack.notes:
        say(f"{asked.input}: warning: {note}")
    with warnings.catch_warnings(), progress_bar(asked.quiet) as job_progress:
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        first_look, writing = job_progress.legs([_FIRST_LOOK_FRAMES, len(partition.span)])
        video = restore_video(stack, **options, progress=first_look)
        if settings:
            measure_blur(video, first_look)
            measured = None if asked.sharpen_sigma is not None else video.blur
            video = video.sharpened(replace(settings, blur=measured))
        save_frames(
            video, path, source, asked.overwrite, writing, dtype=dtype, frame_rate=asked.frame_rate
        )
    seconds = time.perf_counter() - start
    print_result(f"{asked.input}: {len(partition.span)} frames in {seconds:.1f} s -> {path}")
    for note in () if asked.quiet else video.notes:
        say(f"  {note}")
    return 0
