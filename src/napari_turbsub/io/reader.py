"""What every format's reader provides, and the limits that all of them keep."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from napari_turbsub.frames.source import Array

from .axes import Step
from .errors import UnreadableError

# Beyond any camera, so a header that claims more is taken for damaged.
MOST_SIDE = 30_000
MOST_FRAME_VALUES = 2**29
MOST_FRAMES = 10_000_000
_CACHE_BYTES = 2**29


class NotAStackError(UnreadableError):
    """The file may be intact, but it is a single picture or another program's format."""


class Reader:
    """Frames of one shape and dtype, by number. `frame` may be called from several threads."""

    count: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    frame_axes: str = ""  # a letter for each, as in axes.py; by default YX, or YXS for colour
    bayer: str | None = None

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = [path]
        self.notes: list[str] = []
        self.calibration: dict[str, Step] = {}  # by letter, for the axes whose step is stated

    def frame(self, index: int) -> Array:
        raise NotImplementedError


def check_limits(path: Path, count: int, shape: tuple[int, ...]) -> None:
    """Call it with what a header claims, before anything is allocated."""
    size = "×".join(map(str, shape))
    if min(shape, default=0) < 1 or count < 0:
        raise UnreadableError(f"{path.name} is damaged: it claims {count} frames of {size}.")
    if max(shape) > MOST_SIDE or prod(shape) > MOST_FRAME_VALUES or count > MOST_FRAMES:
        raise UnreadableError(
            f"{path.name} claims {count:,} frames of {size}, beyond the limits of {MOST_FRAMES:,} "
            f"frames, {MOST_SIDE:,} pixels on a side and {MOST_FRAME_VALUES:,} values in a frame. "
            "Its header may be damaged."
        )


def some_names(names: list[str], most: int = 20) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


class FrameCache:
    """The most recently decoded frames, so that passes and scrubbing decode each only once."""

    def __init__(self) -> None:
        self._frames: OrderedDict[int, Array] = OrderedDict()
        self._lock = threading.Lock()

    def __contains__(self, index: int) -> bool:
        return index in self._frames

    def get(self, index: int, decode: Callable[[int], Array]) -> Array:
        with self._lock:
            if index in self._frames:
                self._frames.move_to_end(index)
                return self._frames[index]
        return self.put(index, decode(index))

    def put(self, index: int, frame: Array) -> Array:
        frame.flags.writeable = False
        with self._lock:
            self._frames[index] = frame
            while len(self._frames) * frame.nbytes > _CACHE_BYTES:
                self._frames.popitem(last=False)
        return frame
