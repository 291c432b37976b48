"""`restore`, and what can be done with its result."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from . import pipeline
from .frames import Frames, Progress, own_threads
from .plan import Plan, Scored
from .result import Result
from .series import Series
from .stages.align import Align
from .stages.flow import SMALLEST_SIDE, Flow
from .stages.repair import Repair
from .stages.select import Steering


def restore(
    stack: Any,
    model: str = "iris",
    stabilize: bool = True,
    register: bool = True,
    *,
    whole_recording: bool | None = None,
    quality_weight: float | None = None,
    size_weight: float | None = None,
    size_decay: float | None = None,
    presmooth: float = 1.0,
    data_range: float | None = None,
    tv_weight: float | None = None,
    tv: str = "isotropic",
    keep: int | None = None,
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
        each restored on their own.
    model
        "iris", "liris" or "tviris": what chooses the frames, and makes the final image of them.
    stabilize
        Follow drift and jitter.
    register
        Undo each frame's warp, and favour the frames that are locally sharp.
    whole_recording
        Fuse every sound frame, as a scene under water needs. None finds out whether to.
    quality_weight, size_weight, size_decay, presmooth, data_range, tv_weight, tv
        The model's options; see `iris` and `tviris`.
    keep, include, exclude
        See `steer`.
    frame_range
        (start, stop): use these frames only. Indices in the result still count along the input.
    region
        (top, left, bottom, right) in pixels: restore this part only. The stops are left out.
    window, step
        Restore every run of `window` frames, starting `step` apart (by default half a window), to
        give a steady time-lapse.
    time_axis, channel_axis
        For other layouts of the stack. Channels share one selection and one registration.
    guide_channel
        The channel that those are taken from. None is the mean of all.
    progress
        Called as `progress(stage, done, total)`. Raising from it cancels the run.
    """
    options = locals()
    series = Series.of(stack, options)
    plan = Plan.of(options, Steering.of(keep, include, exclude, series.span))
    if model != "tviris" and (tv_weight is not None or tv != "isotropic"):
        raise ValueError(f'tv_weight and tv are options of model="tviris", not of "{model}".')
    too_small = plan.register and min(series.source.size) < SMALLEST_SIDE
    plan = replace(
        plan,
        model=replace(plan.model, data_range=plan.model.data_range or series.source.full_scale),
        register=plan.register and not too_small,
    )
    parts = []
    with own_threads():
        for frames in series.runs(progress):
            repair = Repair.for_frames(frames, series.guide_channel)
            parts.append(pipeline.picture(frames, repair, pipeline.score(frames, repair, plan)))
    result = series.join(parts, plan.parameters)
    if too_small:
        note = f"Frames under {SMALLEST_SIDE} pixels on a side are too small to register."
        result = replace(result, notes=(*result.notes, note))
    return result


@own_threads()
def steer(
    stack: Any,
    result: Result,
    *,
    keep: int | None = None,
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
        How many frames to use, taken in order of energy. It counts those in `include`, and
        applies to each plane and window.
    include, exclude
        Frames to force in, even spoiled ones, or out.
    progress
        As for `restore`.
    """
    series = _series_of(stack, result)
    steering = Steering.of(keep, include, exclude, series.span)
    parts = []
    for frames, part in zip(series.runs(progress), series.parts_of(result)):
        repair = Repair.for_frames(frames, series.guide_channel)
        parts.append(pipeline.picture(frames, repair, Scored.recalled(part, repair, steering)))
    return series.join(parts, Plan.of(result.parameters, steering).parameters)


@own_threads()
def aligned_frames(
    stack: Any, result: Result, *, registered: bool = True, progress: Progress | None = None
) -> Any:
    """The frames of the run, lined up with its picture, as a lazy float32 dask array.

    The axes are the stack's. With `registered` off, the frames are only stabilised.
    """
    import dask.array as da

    series = _series_of(stack, result)
    if series.window:
        raise ValueError("Each window has its own geometry. Restore without one to align frames.")
    planes = [
        _aligned(frames, part, series.guide_channel, registered)
        for frames, part in zip(series.runs(progress), series.parts_of(result))
    ]
    return series.source.laid_out(da.stack(planes))


def _aligned(frames: Frames, part: Result, guide_channel: int | None, registered: bool) -> Any:
    repair = Repair.for_frames(frames, guide_channel)
    scored = Scored.recalled(part, repair, Steering(exclude=tuple(part.parameters["exclude"])))
    motion = scored.survey.motion.centred_on(part.selected)
    flow = None
    if registered and min(frames.source.size) >= SMALLEST_SIDE:
        flow = Flow(pipeline.reference_for(frames, repair, scored, motion, part.selected))
    return frames.then(Align(repair, flow).in_input_units, *motion.columns).lazy()


def _series_of(stack: Any, result: Result) -> Series:
    if "chosen" not in result.scores:
        raise ValueError("This needs a result of restore(), not of one of the models alone.")
    return Series.of_result(stack, result)
