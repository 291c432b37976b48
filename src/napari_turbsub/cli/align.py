"""`turbsub align`: each input's motion and corrected movie, with no failure stopping the rest."""

import logging
import time
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.io.destination import check_destination
from napari_turbsub.io.opening import Statement, open_pictures
from napari_turbsub.io.stack import Stack
from napari_turbsub.motion.record import MOTION_ENDING, Motion, load_motion, movement_of
from napari_turbsub.options import MOTION_OPTIONS, Options
from napari_turbsub.origin import InputFile
from napari_turbsub.pipeline.applying import apply_motion, check_edges, fitting_source
from napari_turbsub.pipeline.estimating import estimated
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.progress import Progress
from napari_turbsub.saving import MOVIE_ENDINGS, check_movie_fit, check_movie_target, save_frames

from .inputs import Input, check_not_among_frames, files_of_all, inputs_of, outputs_for
from .terminal import Legs, each_of, print_result, say

_EFFORTS = (1, 0.2, 1)  # of estimating, of saving the motion, and of saving the movie


def align_all(asked: Namespace) -> int:
    logging.getLogger("tifffile").disabled = True  # our own warnings say the same
    check_edges(asked.edges, asked.labels)
    options = {name: value for name, value in vars(asked).items() if name in MOTION_OPTIONS}
    if asked.motion and (options or asked.reference is not None):
        raise ValueError("--motion applies a saved motion, so it takes no option of measuring one.")
    saved, reference = asked.motion and load_motion(asked.motion), _reference(asked.reference)
    inputs, endings = inputs_of(asked), (*MOVIE_ENDINGS, MOTION_ENDING)
    name_end = f"_motion{MOTION_ENDING}" if asked.format == "npz" else f"_aligned.{asked.format}"
    outputs = outputs_for(
        inputs, asked.output, endings, name_end, ".tif, .zarr, .ser, .mp4 or .npz"
    )
    targets = [_targets(output, bool(saved)) for output in outputs]
    others = [Path(one) for one in (asked.motion, asked.reference) if one]
    replaced = [path for own in targets for path in own if path and asked.overwrite]
    protected = files_of_all(inputs, others, replaced)

    def align(number: int, legs_of: Legs) -> None:
        given, (motion_path, movie_path) = inputs[number], targets[number]
        start, legs = time.perf_counter(), legs_of(_EFFORTS)
        stack = _opened(given, motion_path, movie_path, protected, asked)
        if movie_path and not saved:
            check_movie_fit(movie_path, Partition.of(stack, Options(**options)).source)
        motion = saved or estimated(stack, Options(**options), reference, legs[0])
        _write(stack, motion, motion_path, movie_path, asked, legs[1:])
        written = " and ".join(str(path) for path in (movie_path, motion_path) if path)
        seconds = time.perf_counter() - start
        print_result(f"{given}: {len(motion.shifts)} frames in {seconds:.1f} s -> {written}")
        for note in () if asked.quiet else motion.notes:
            say(f"  {note}")

    return each_of(zip(inputs, range(len(inputs))), len(inputs), align, asked.quiet)


def _reference(given: str | None) -> int | Array | None:
    if given is None or (given.isdecimal() and not Path(given).exists()):
        return None if given is None else int(given)
    pictures = open_pictures(given, Statement())
    # A volume with no axis of time opens with its planes as frames.
    return np.squeeze(np.asarray(pictures if pictures.axes[0] != "T" else pictures[0]))


def _targets(output: Path, has_motion: bool) -> tuple[Path | None, Path | None]:
    """Where the motion and the movie go."""
    if output.suffix.lower() != MOTION_ENDING:
        stem = output.stem.removesuffix("_aligned")
        return None if has_motion else output.with_name(f"{stem}_motion{MOTION_ENDING}"), output
    if has_motion:
        raise ValueError("With --motion, the output must be a movie.")
    return output, None


def _opened(
    given: Input,
    motion_path: Path | None,
    movie_path: Path | None,
    protected: Sequence[InputFile],
    asked: Namespace,
) -> Stack:
    """Once it is known that its files can be written."""
    if motion_path:
        check_destination(motion_path, asked.overwrite, protected)
    if movie_path:
        check_not_among_frames(movie_path, asked.inputs)
        check_movie_target(movie_path, asked.overwrite, protected)
    stack = given.open()
    for note in stack.notes:
        say(f"{given}: warning: {note}")
    return stack


def _write(
    stack: Stack,
    motion: Motion,
    motion_path: Path | None,
    movie_path: Path | None,
    asked: Namespace,
    legs: Sequence[Progress],
) -> None:
    is_new = bool(motion_path and not motion_path.exists())
    if motion_path:
        motion.save(motion_path, overwrite=asked.overwrite, progress=legs[0])
    try:
        if movie_path:
            # From the file, so that no frame of a long recording is matched twice.
            motion = load_motion(motion_path) if motion_path else motion
            movie = apply_motion(stack, motion, edges=asked.edges, labels=asked.labels)
            like = fitting_source(stack, movement_of(motion).recorded)
            dtype = "float32" if asked.float or asked.edges == "nan" else None
            save_frames(movie, movie_path, like, asked.overwrite, legs[1], dtype=dtype)
    except BaseException:
        if motion_path and is_new:  # half a set would block the next try
            motion_path.resolve().unlink()
        raise
