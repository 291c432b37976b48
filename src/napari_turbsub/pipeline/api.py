"""`restore`, and what can be done with its result."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import IO

from napari_turbsub.finishing.blurring import shared_blur, sharpened
from napari_turbsub.finishing.sharpening import Settings
from napari_turbsub.frames import Source, StackLike, own_threads
from napari_turbsub.frames.provenance import holds_rgb, input_files, origin_of, with_axes_of
from napari_turbsub.fusion.steering import check_steering
from napari_turbsub.io.opening import PathLike
from napari_turbsub.motion.levels import SMALLEST_REGISTERED
from napari_turbsub.motion.tracking.trajectory import Trajectory
from napari_turbsub.notes import Note, NoteKind, counted
from napari_turbsub.options import Options, not_at_default
from napari_turbsub.origin import Origin
from napari_turbsub.progress import Progress
from napari_turbsub.result import Result, given_options, input_of, place_of, with_given, with_origin
from napari_turbsub.screening.segments import trajectories_of_runs
from napari_turbsub.screening.survey import placed_on

from .parts import Partition
from .picture import make_picture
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
    source = partition.source
    origin = with_axes_of(source, origin_of(stack, Origin()))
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
    parts, on_disk = [], ScratchPictures(scratch, partition) if scratch and options.window else None
    with own_threads():
        trajectories = _trajectories(partition, options, progress)
        for frames, trajectory in zip(partition.runs(progress), trajectories):
            selection = Selection.of(frames, options, trajectory)
            part = make_picture(frames, selection, partition.mosaic)
            if on_disk is not None:
                on_disk.add(part.image)
                part = replace(part, image=None)  # type: ignore[arg-type]  # as from a record
            parts.append(part)
        if all(part.scores["missing"].min() == 1 for part in parts):
            raise ValueError("Every pixel of the stack is NaN or infinite.")
        result = _finished(partition, parts, options, origin, progress, on_disk)
    if too_small:
        sentence = f"Frames under {SMALLEST_REGISTERED} pixels on a side are too small to register."
        result = replace(result, notes=(*result.notes, Note(NoteKind.TOO_SMALL, sentence)))
    return _noting_changes(with_given(result, not_at_default(asked)), origin)


def _trajectories(
    partition: Partition, options: Options, progress: Progress | None
) -> Iterator[Trajectory | None]:
    """In the order of `Partition.runs`. None where nothing needs to be kept in line."""
    if partition.is_single or not options.stabilize:
        return iter([None] * partition.run_count)
    return trajectories_of_runs(partition.planes, partition.windows, options, progress)


def _by_request(source: Source, options: Options) -> bool:
    """A microscope's channels are left where they lie, unless the user takes three for RGB."""
    return bool(options.align_colors) and source.channels == 3


def _finished(
    partition: Partition,
    parts: list[Result],
    options: Options,
    origin: Origin,
    progress: Progress | None,
    on_disk: ScratchPictures | None = None,
) -> Result:
    result = partition.join(parts, options, None if on_disk is None else on_disk.lazy())
    notes = (*partition.calibration.notes, *result.notes)
    result = replace(result, blur=shared_blur([part.blur for part in parts]), notes=notes)
    result = with_origin(result, origin)
    return sharpened(result, Settings(blur=result.blur), progress) if options.sharpen else result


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
    earlier, parts = partition.parts_of(result), []
    if place_of(earlier[0]) is None:
        trajectories = zip(_trajectories(partition, options, progress), earlier)
        earlier = [
            placed_on(trajectory, one, options) if trajectory else one
            for trajectory, one in trajectories
        ]
    for frames, part in zip(partition.runs(progress), earlier):
        selection = Selection.recalled(frames, part, options.guide_channel)
        parts.append(make_picture(frames, selection.steered(options), partition.mosaic))
    given = {*given_options(result)} - {*steering} | {
        *not_at_default({n: getattr(options, n) for n in steering})
    }
    steered = _finished(partition, parts, options, origin, progress)
    return with_given(steered, given)
