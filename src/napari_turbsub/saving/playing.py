"""What a saved movie keeps of the way its recording plays, and a sentence for what it cannot."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_turbsub.io.formats.recognising import module_for
from napari_turbsub.io.formats.video_footage import HDR_CURVES, Footage
from napari_turbsub.io.reading.errors import reading
from napari_turbsub.video.array import Video, recorded_frames

from .described import Described
from .mp4 import tick_of

_SAME_RATE = 0.002  # relative


def footage_behind(known: Described) -> Footage | None:
    """That of the frames' own stretch, or else of the whole file."""
    path = known.recording
    if path is None or module_for(path) != "video":
        return None
    footage = _footage_of(path)
    if footage and isinstance(known.source.array, Video):
        frames, count = recorded_frames(known.source.array)
        return footage.of_frames(frames) if count == len(footage) else footage
    return footage


def _footage_of(path: Path) -> Footage | None:
    """None for a file that only our own reader opens, or that has gone since it was read."""
    from napari_turbsub.io.formats.video import VideoReader  # PyAV is slow to import

    try:
        with reading(path):
            return VideoReader(path).footage
    except (ValueError, OSError):
        return None


def kept_of(
    footage: Footage, count: int, interval: float | None, is_mp4: bool
) -> tuple[Footage, list[str]]:
    """For so many frames, `interval` seconds apart if that is stated."""
    lost, is_whole = [], count == len(footage)
    keeps_pace = interval is None or abs(interval / footage.interval - 1) < _SAME_RATE
    if footage.sounds and not (is_mp4 and is_whole and keeps_pace):
        why = "the frames do not have the recording's times" if is_mp4 else "only MP4 holds it"
        lost.append(f"The sound is not kept, as {why}.")
    if interval is None and not (footage.is_even or (is_mp4 and is_whole)):
        lost.append("The recording's frames are unevenly spaced in time, and these are not.")
    if footage.has_subtitles:
        lost.append("The subtitles are not kept.")
    if is_mp4 and footage.bits > 8:
        lost.append(f"It has 8 of the recording's {footage.bits} bits.")
    if not is_mp4 and footage.curve in HDR_CURVES:
        lost.append(f"Its values are HDR ({HDR_CURVES[footage.curve]}), which only MP4 can state.")
    if is_whole and keeps_pace:
        return footage, lost
    times = np.arange(count + 1)
    return replace(footage, sounds=0, times=times, tick=tick_of(interval or footage.interval)), lost
