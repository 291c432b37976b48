"""`restore`, and what can be done with its result."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import IO

import numpy as np

from napari_turbsub.finishing.blur import shared_blur
from napari_turbsub.finishing.results import sharpened
from napari_turbsub.finishing.sharpening import Settings
from napari_turbsub.frames import Source, StackLike, own_threads
from napari_turbsub.frames.provenance import (
    holds_rgb,
    input_files,
    origin_of,
    with_axes_of,
    with_time_of,
)
from napari_turbsub.fusion.mosaic import on_one_canvas
from napari_turbsub.fusion.steering import check_steering
from napari_turbsub.io.opening import PathLike
from napari_turbsub.motion.levels import SMALLEST_REGISTERED
from napari_turbsub.motion.planes import PlaneMotion
from napari_turbsub.motion.tracking.trajectory import Trajectory
from napari_turbsub.notes import Note, NoteKind, counted
from napari_turbsub.options import Options, not_at_default
from napari_turbsub.origin import Origin
from napari_turbsub.progress import Progress
from napari_turbsub.result import Result, given_options, input_of, place_of, with_given, with_origin
from napari_turbsub.screening.survey import placed_on
from napari_turbsub.sensor.gaps import filled

from .edges import cropped
from .mosaic import restored_as_mosaic
from .needs import check_picture_fits
from .parts import Partition
from .picture import make_picture
from .recording_motion import movement_from, movement_of_windows, with_movement
from .scratch import ScratchPictures
from .selection import Selection
from .signature import implemented_by


def restore_with(
    stack: StackLike, options: Options, progress: Progress | None, scratch: IO[bytes] | None = None
) -> Result:
    """`restore`. Given an empty `scratch` file, a time-lapse's pictures go there as they are made.

    The image is then a lazy array that lasts while the file is open, and the parts have none.
    """
    partition = Partition.of(stack, options)
    check_steering(options, partition.span)
    check_picture_fits(partition, keeps_pictures=not (scratch and options.window))
    source = partition.source
    origin = with_axes_of(source, origin_of(stack, Origin()))
    origin = with_time_of(source, partition.span, origin)
    too_small = options.register and min(source.size) < SMALLEST_REGISTERED
    calibration = partition.calibration
    origin = origin.with_files(input_files(calibration.files))
    asked = options.parameters() | {"frame_range": partition.options.frame_range}
    if not (holds_rgb(source, origin) or options.align_colors):
        del asked["align_colors"]  # there are no colours to leave
    options = replace(
        partition.options,
        dark=calibration.dark,
        flat=calibration.flat,
        align_colors=options.align_colors
        if holds_rgb(source, origin)
        else _by_request(source, options),
        data_range=options.data_range or source.full_scale,
        register=options.register and not too_small,
    )
    with own_threads():
        partition, trajectories = partition.tracked(options, progress)
        if options.edges == "expand":
            result = _mosaic(partition, trajectories, options, origin, progress)
        else:
            on_disk = ScratchPictures(scratch, partition) if scratch and options.window else None
            parts, planes = [], []
            for frames, trajectory in zip(partition.runs(progress), trajectories):
                selection = Selection.of(frames, options, trajectory)
                part, plane = make_picture(frames, selection, partition.mosaic)
                if on_disk is not None:
                    on_disk.add(part.image)
                    part = replace(part, image=None)  # type: ignore[arg-type]  # as from a record
                parts.append(part)
                planes += [] if options.window else [plane]
            result = _finished(partition, parts, planes, options, origin, progress, on_disk)
    if too_small:
        sentence = f"Frames under {SMALLEST_REGISTERED} pixels on a side are too small to register."
        result = replace(result, notes=(*result.notes, Note(NoteKind.TOO_SMALL, sentence)))
    return _noting_changes(with_given(result, not_at_default(asked)), origin)


def _by_request(source: Source, options: Options) -> bool:
    """A microscope's channels are left where they lie, unless the user takes three for RGB."""
    return bool(options.align_colors) and source.channels == 3


def _finished(
    partition: Partition,
    parts: list[Result],
    planes: Sequence[PlaneMotion],
    options: Options,
    origin: Origin,
    progress: Progress | None,
    on_disk: ScratchPictures | None = None,
) -> Result:
    """There is a motion for each of the `planes`, unless the parts are windows."""
    if all(part.scores["missing"].min() == 1 for part in parts):
        raise ValueError("Every pixel of the stack is NaN or infinite.")
    result = partition.join(parts, options, None if on_disk is None else on_disk.lazy())
    notes = (*partition.calibration.notes, *result.notes)
    result = replace(result, blur=shared_blur([part.blur for part in parts]), notes=notes)
    result = with_origin(result, origin)
    movement = (
        movement_from(partition, planes) if planes else movement_of_windows(partition, result)
    )
    result = with_movement(result, movement)
    if options.edges == "crop":
        result = cropped(result, movement, partition)
    return sharpened(result, Settings(blur=result.blur), progress) if options.sharpen else result


def _mosaic(
    partition: Partition,
    trajectories: Iterable[Trajectory | None],
    options: Options,
    origin: Origin,
    progress: Progress | None,
) -> Result:
    """All planes get one size. What no frame shows is filled in while the picture is sharpened."""
    runs = zip(partition.runs(progress), trajectories)
    made = [
        restored_as_mosaic(frames, options, one, partition.mosaic) for frames, one in runs if one
    ]
    planes, source = [plane for _, plane, _ in made], partition.source
    corner, size, tiles = on_one_canvas([tile for *_, tile in made], options.upscale)
    parts = [
        replace(part, image=source.as_frame(filled(tile.image, tile.weight > 0)))
        for (part, *_), tile in zip(made, tiles)
    ]
    result = _finished(partition, parts, planes, options, origin, progress)
    masks = [
        source.as_frame(np.broadcast_to(tile.weight.T > 0, tile.image.T.shape).T) for tile in tiles
    ]
    parts = [replace(part, image=part.image * mask) for part, mask in zip(result.parts, masks)]
    result = replace(result, image=result.image * partition.stacked(masks), parts=tuple(parts))
    return with_movement(result, movement_from(partition, planes).cut_to(corner, size))


def _noting_changes(result: Result, origin: Origin) -> Result:
    """Each pass reads the frames anew, so the passes may then have seen different ones."""
    changed = [file.name for file in origin.files if not file.is_as_it_was()]
    if not changed:
        return result
    others = f" and {counted(len(changed) - 1, 'other file')}" if changed[1:] else ""
    sentence = (
        f"{changed[0]}{others} changed on disk during the run, so the picture may mix old and "
        "new frames. Restore again once the recording is complete."
    )
    return replace(result, notes=(*result.notes, Note(NoteKind.INPUT_CHANGED, sentence)))


@implemented_by(restore_with)
def restore(  # type: ignore[empty-body]
    stack: StackLike,
    model: str = "iris",
    stabilize: bool = True,
    register: bool = True,
    *,
    transform: str | None = None,
    whole_recording: bool | None = None,
    hot_pixels: bool | None = None,
    level: bool | None = None,
    scan_offset: float | None = None,
    dark: StackLike | PathLike | None = None,
    flat: StackLike | PathLike | None = None,
    upscale: float = 1,
    edges: str | None = None,
    align_colors: bool | None = None,
    sharpen: bool = False,
    quality_weight: float | None = None,
    size_weight: float | None = None,
    size_decay: float | None = None,
    presmooth: float = 1.0,
    data_range: float | None = None,
    tv_weight: float | None = None,
    tv: str = "isotropic",
    keep: float | None = None,
    include: Iterable[int] = (),
    exclude: Iterable[int] = (),
    frame_range: Sequence[int] | None = None,
    region: Sequence[int] | None = None,
    window: int | None = None,
    step: int | None = None,
    time_axis: int = 0,
    channel_axis: int | None = None,
    guide_channel: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Make the best picture of a still scene: screen, stabilise, select, register and fuse.

    Parameters
    ----------
    stack
        (T, H, W) or (T, H, W, 3), as for `iris`. Any further axes, such as Z, hold planes that are
        each restored from their own frames, and kept in register.
    progress
        Called as `progress(stage, done, total)`. Raising from it cancels the run.
    """


@own_threads()
def steer(
    stack: StackLike,
    result: Result,
    *,
    keep: float | None = None,
    include: Iterable[int] = (),
    exclude: Iterable[int] = (),
    progress: Progress | None = None,
) -> Result:
    """Make the picture again from other frames, without scoring the stack again.

    It gives what `restore` gives with the same options. Each call starts from the automatic
    choice, so earlier steering is replaced.

    Parameters
    ----------
    stack, result
        A stack, and what `restore` or `steer` made of it.
    keep
        How many frames to use, taken in order of energy; a float up to 1 is a share of them. It
        counts those in `include`, and applies to each plane and window.
    include, exclude
        Frames to force in, even spoiled ones, or out.
    progress
        As for `restore`.
    """
    partition = Partition.of_restored(stack, result)
    steering = {"keep": keep, "include": include, "exclude": exclude}
    options = Options.from_parameters({**result.parameters, **steering})
    check_steering(options, partition.span)
    origin = with_axes_of(partition.source, origin_of(stack, input_of(result)))
    given = {*given_options(result)} - {*steering} | {
        *not_at_default({n: getattr(options, n) for n in steering})
    }
    if options.edges == "expand":  # its groups of frames are not on record
        return with_given(restore_with(stack, _as_given(options, given), progress), given)
    earlier, parts, planes = partition.parts_of(result), [], []
    if place_of(earlier[0]) is None:
        trajectories = zip(partition.tracked(options, progress, follows_depth=False)[1], earlier)
        earlier = [
            placed_on(trajectory, one, options) if trajectory else one
            for trajectory, one in trajectories
        ]
    for frames, part in zip(partition.runs(progress), earlier):
        selection = Selection.recalled(frames, part, options.guide_channel)
        part, plane = make_picture(frames, selection.steered(options), partition.mosaic)
        parts.append(part)
        planes += [] if options.window else [plane]
    return with_given(_finished(partition, parts, planes, options, origin, progress), given)


def _as_given(options: Options, given: Collection[str]) -> Options:
    """Without the values that a run chose for itself."""
    kept = {*given, "time_axis", "channel_axis"}
    return Options(**{name: getattr(options, name) for name in kept})
