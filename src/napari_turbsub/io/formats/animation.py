"""Animations, played as a viewer shows them on black. A still GIF is one of a single frame."""

import mmap
import threading
from bisect import bisect_right
from pathlib import Path

import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.errors import UnreadableError, spoils_only_its_frame
from napari_turbsub.io.reading.reader import FrameReader, check_limits
from napari_turbsub.io.reading.timing import steady_interval

from .animation_patches import Animation, Disposal, Patch, parser_for

_MOST_PAUSES = 12  # places from which playing can go on, as a pass works on several at once
_PAUSED_BYTES = 2**27


def animation_reader(path: Path) -> FrameReader | None:
    """None for a still picture of another format than GIF."""
    with path.open("rb") as file:
        parse = parser_for(file)
        if parse is None:
            return None
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            animation = parse(content)
    return _AnimationReader(path, animation)


class _AnimationReader(FrameReader):
    holds_file = False

    def __init__(self, path: Path, animation: Animation) -> None:
        super().__init__(path)
        self._patches = patches = list(animation.patches)
        self._size = animation.height, animation.width
        check_limits(path, len(patches), self._size)
        for patch in patches:
            check_limits(path, 1, (max(patch.height, 1), max(patch.width, 1)))
        shape: tuple[int, ...] = self._size
        if not all(patch.is_grey for patch in patches):
            check_limits(path, len(patches), (*shape, 3))
            shape += (3,) * any(map(self._has_colour, patches))
        if not animation.is_whole and patches and self._pixels(patches[-1]) is None:
            patches.pop()
        if not patches:
            raise UnreadableError(f"{path.name} holds no whole frame; it may be cut short.")
        self.describe(len(patches), shape, np.dtype("u2" if animation.is_deep else "u1"))
        if not animation.is_whole:
            self.notes.append(
                f"{path.name} is cut short or damaged. Using the {len(patches)} frames that decode."
            )
        times = np.cumsum([0, *(patch.seconds for patch in patches[:-1])])
        self.calibration = steady_interval(times, 1)
        self._starts = [index for index in range(len(patches)) if self._starts_afresh(index)]
        # By frame, the canvas that it is painted on; None if damage has left that unknown.
        self._paused: dict[int, Array | None] = {}
        self._lock = threading.Lock()

    def _pixels(self, patch: Patch) -> Array | None:
        """As RGBA; None if it is damaged."""
        with self.path.open("rb") as file:
            file.seek(patch.stored.start)
            stored = file.read(max(patch.stored.stop - patch.stored.start, 0))
        try:
            return patch.decode(stored)
        except Exception as error:
            if not spoils_only_its_frame(error):
                raise
            return None

    def _has_colour(self, patch: Patch) -> bool:
        pixels = None if patch.is_grey else self._pixels(patch)
        if pixels is None:
            return False
        return bool(pixels[..., 3][(pixels[..., :2] != pixels[..., 1:3]).any(axis=-1)].any())

    def _fills(self, patch: Patch) -> bool:
        return (patch.top, patch.left, patch.height, patch.width) == (0, 0, *self._size)

    def _starts_afresh(self, index: int) -> bool:
        """Whether this frame and those after it owe nothing to the ones before."""
        patch, before = self._patches[index], self._patches[index - 1]
        hides = self._fills(patch) and not patch.blends and patch.disposal != Disposal.RESTORE
        return not index or hides or (self._fills(before) and before.disposal == Disposal.CLEAR)

    def frame(self, index: int) -> Array:
        with self._lock:  # a thread that waits may find its frame played meanwhile
            return self.cached(index, lambda: self._played_to(index))

    def _played_to(self, wanted: int) -> Array:
        start = self._starts[bisect_right(self._starts, wanted) - 1]
        blank = np.zeros(self.shape[1:], self.dtype)
        canvas: Array | None = blank
        if nearer := [at for at in self._paused if start < at <= wanted]:
            start = max(nearer)
            canvas = self._paused.pop(start)
        for index in range(start, wanted + 1):
            patch = self._patches[index]
            shown = self._painted(canvas, patch)
            if shown is not None and index < wanted:
                self.cache.put(self.cache_key(index), shown)
            canvas = _disposed(patch, shown, canvas)
        self._paused[wanted + 1] = canvas
        if len(self._paused) > min(_PAUSED_BYTES // blank.nbytes + 1, _MOST_PAUSES):
            del self._paused[next(iter(self._paused))]
        if shown is None:
            raise UnreadableError("it does not decode, or builds on a frame that does not")
        return shown

    def _painted(self, canvas: Array | None, patch: Patch) -> Array | None:
        pixels = self._pixels(patch)
        if pixels is None:
            return None
        opacity = pixels[..., 3:]
        opaque = np.iinfo(self.dtype).max
        is_opaque = opacity.min() == opaque
        if canvas is None and not (self._fills(patch) and (is_opaque or not patch.blends)):
            return None
        shown = np.zeros(self.shape[1:], self.dtype) if canvas is None else canvas.copy()
        area = np.atleast_3d(shown)[_region(patch)]
        height, width, colours = area.shape  # a patch may reach beyond the canvas
        paint = pixels[:height, :width, :colours]
        if is_opaque:
            area[:] = paint
        else:
            share = opacity[:height, :width] / np.float32(opaque)
            area[:] = np.rint(paint * share + area * (1 - share) * patch.blends)
        return shown


def _region(patch: Patch) -> tuple[slice, slice]:
    return slice(patch.top, patch.top + patch.height), slice(patch.left, patch.left + patch.width)


def _disposed(patch: Patch, shown: Array | None, beneath: Array | None) -> Array | None:
    """The canvas that a frame leaves for the next."""
    if patch.disposal == Disposal.RESTORE:
        return beneath
    if patch.disposal == Disposal.CLEAR and shown is not None:
        shown = shown.copy()
        shown[_region(patch)] = 0
    return shown
