"""`restore_video`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_turbsub.finishing.blur import LEAST_VISIBLE, Blur, shared_blur
from napari_turbsub.finishing.results import undone_blur_in_words
from napari_turbsub.finishing.sharpening import Settings, Sharpener
from napari_turbsub.frames import Frames, StackLike, own_threads
from napari_turbsub.frames.filters import grey
from napari_turbsub.frames.provenance import holds_rgb, input_files, origin_of, with_axes_of
from napari_turbsub.io.opening import PathLike
from napari_turbsub.notes import Note
from napari_turbsub.options import Options
from napari_turbsub.origin import Origin
from napari_turbsub.progress import Progress, Stage, report
from napari_turbsub.sensor.defects import final_repair, first_repair
from napari_turbsub.video.array import Video
from napari_turbsub.video.plane import Recipe, VideoPlane

from .parts import Partition
from .signature import implemented_by

_SENSOR_SAMPLE = 10  # frames
_BLUR_SAMPLE = 5  # bursts


@own_threads()
def _restore_video(stack: StackLike, options: Options, progress: Progress | None) -> Video:
    partition = Partition.of(stack, options)
    source, options, calibration = partition.source, partition.options, partition.calibration
    origin = with_axes_of(source, origin_of(stack, Origin()))
    origin = origin.with_files(input_files(calibration.files))
    recipes, repairs = zip(*(_recipe(frames, options) for frames in partition.runs(progress)))
    notes = [*calibration.notes, *dict.fromkeys(note for own in repairs for note in own)]
    if options.sharpen:
        blur = _blur_of(VideoPlane(recipes[len(recipes) // 2]), progress)
        is_rgb = holds_rgb(source, origin)
        recipes = tuple(replace(r, sharpening=Settings(blur=blur), is_rgb=is_rgb) for r in recipes)
        notes.append(_blur_in_words(Blur.from_mapping(blur).sigma))
    return Video(source, [VideoPlane(recipe) for recipe in recipes], origin, notes)


def _recipe(frames: Frames, options: Options) -> tuple[Recipe, list[Note]]:
    first = first_repair(frames.take(frames.sample(_SENSOR_SAMPLE)), options)
    # Nothing is tracked yet, so only a pixel that is plainly stuck is known to be the sensor's.
    repair, notes = final_repair(first, options.hot_pixels, moves=False)
    return Recipe(replace(frames, progress=None), repair, not options.stabilize), notes


def _blur_of(plane: VideoPlane, progress: Progress | None) -> dict[str, float]:
    """One for the whole video, which so does not flicker."""
    numbers = np.unique(np.linspace(0, plane.burst_count - 1, _BLUR_SAMPLE).round().astype(int))
    blurs = []
    for done, number in enumerate(numbers.tolist()):
        report(progress, Stage.BLUR, done, len(numbers))
        view = plane.burst(number).view
        blurs.append(Sharpener(grey(view.image, view.guide_channel)).estimated_blur)
    return shared_blur(blurs) | {"noise": 0.0}  # which differs from frame to frame


def _blur_in_words(sigma: float) -> str:
    if sigma < LEAST_VISIBLE:
        return "The frames look sharp already, so sharpening changes little."
    return undone_blur_in_words(sigma)


@implemented_by(_restore_video)
def restore_video(  # type: ignore[empty-body]
    stack: StackLike,
    *,
    stabilize: bool = True,
    sharpen: bool = False,
    hot_pixels: bool | None = None,
    scan_offset: float | None = None,
    dark: StackLike | PathLike | None = None,
    flat: StackLike | PathLike | None = None,
    frame_range: Sequence[int] | None = None,
    region: Sequence[int] | None = None,
    time_axis: int = 0,
    channel_axis: int | None = None,
    guide_channel: int | None = None,
    progress: Progress | None = None,
) -> Video:
    """A frame for every frame, without the shimmer, the noise and the shake. Things may move.

    The video is a lazy float32 array with the stack's axes and units. Frames are computed as they
    are indexed, fastest in order, and each is the same however it was reached.

    Parameters
    ----------
    stack
        As for `restore`.
    progress
        As for `restore`. It covers only the first look at a few frames.
    """
