"""A quick picture from a few small frames, to show while a long run has none of its own yet."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from math import ceil, prod, sqrt
from typing import Any

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames, Source, StackLike, own_threads
from napari_turbsub.frames.filters import by_channel
from napari_turbsub.frames.sequence import AFFORDABLE_PIXELS
from napari_turbsub.progress import Progress, Stage, glimpse, glimpsing, report

from .api import restore

_LONG = 2 * AFFORDABLE_PIXELS  # in all the frames; a shorter run is over about as soon
_FEWEST, _MOST = 4, 16  # frames
_PIXELS = 2**17  # in each, which fill the room in a dock


@own_threads()
def show_first_picture(
    stack: StackLike, given: Mapping[str, Any], progress: Progress | None
) -> None:
    """To whoever is `glimpsing` a run with these options. Nothing of it goes into that run."""
    source = Source.with_planes(stack, given.get("time_axis", 0), given.get("channel_axis"))
    source = source.cropped(*given["region"]) if given.get("region") else source
    span = range(len(source))[slice(*given.get("frame_range") or (None,))]
    planes, pixels = source.planes(), prod(source.size)
    if len(span) * len(planes) * pixels < _LONG:
        return

    def starting(*_: object) -> None:
        report(progress, Stage.STARTING, 0, 1)  # only so that it can be cancelled

    count = min(int(np.clip(AFFORDABLE_PIXELS // pixels, _FEWEST, _MOST)), len(span))
    middle = np.array(span[(len(span) - count) // 2 :][:count])
    shrunk = partial(_shrunk, step=ceil(sqrt(pixels / _PIXELS)))
    frames = np.array(
        Frames(planes[len(planes) // 2], middle, starting).then(shrunk).collect(Stage.STARTING)
    )
    glimpse(lambda: frames[0], at_once=True)
    channel_axis = 3 if frames.ndim == 4 else None
    with suppress(ValueError):  # the run itself will say what is wrong with these frames
        with glimpsing(lambda _: None):
            quick = restore(frames, channel_axis=channel_axis, progress=starting)
        glimpse(lambda: quick.image, at_once=True)


def _shrunk(frame: Array, step: int) -> Array:
    size = [max(side // step, 1) for side in frame.shape[1::-1]]
    resize = partial(cv2.resize, dsize=size, interpolation=cv2.INTER_AREA)
    return frame if step == 1 else by_channel(resize, frame)
