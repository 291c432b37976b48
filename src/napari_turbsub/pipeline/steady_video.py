"""`restore_video`."""

from collections.abc import Sequence
from dataclasses import replace

from napari_turbsub.finishing.sharpening import Settings
from napari_turbsub.frames import Frames, StackLike, own_threads
from napari_turbsub.frames.provenance import holds_rgb, input_files, origin_of, with_axes_of
from napari_turbsub.io.opening import PathLike
from napari_turbsub.notes import Note
from napari_turbsub.options import Options
from napari_turbsub.origin import Origin
from napari_turbsub.progress import Progress
from napari_turbsub.sensor.defects import final_repair, first_repair
from napari_turbsub.video.array import Video, measure_blur
from napari_turbsub.video.plane import Recipe, VideoPlane
from napari_turbsub.video.scenery import Scenery

from .needs import check_video_fits
from .parts import Partition
from .signature import implemented_by

_SENSOR_SAMPLE = 10  # frames


@own_threads()
def _restore_video(stack: StackLike, options: Options, progress: Progress | None) -> Video:
    partition = Partition.of(stack, options)
    check_video_fits(partition.source)
    source, options, calibration = partition.source, partition.options, partition.calibration
    origin = with_axes_of(source, origin_of(stack, Origin()))
    origin = origin.with_files(input_files(calibration.files))
    sceneries, repairs = zip(*(_scenery(frames, options) for frames in partition.runs(progress)))
    notes = [*calibration.notes, *dict.fromkeys(note for own in repairs for note in own)]
    recipes = (Recipe(one, not options.stabilize, holds_rgb(source, origin)) for one in sceneries)
    video = Video(source, [VideoPlane(recipe) for recipe in recipes], origin, notes)
    if not options.sharpen:
        return video
    measure_blur(video, progress)
    return video.sharpened(Settings())


def _scenery(frames: Frames, options: Options) -> tuple[Scenery, list[Note]]:
    first = first_repair(frames.take(frames.sample(_SENSOR_SAMPLE)), options)
    # Nothing is tracked yet, so only a pixel that is plainly stuck is known to be the sensor's.
    repair, notes = final_repair(first, options.hot_pixels, moves=False)
    return Scenery(replace(frames, progress=None), repair), notes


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
        As for `restore`. It covers the first look at a few frames, and measuring the blur.
    """
