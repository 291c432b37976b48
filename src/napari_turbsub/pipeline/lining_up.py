"""Lining the pictures of several recordings up with each other, as for an animation."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import grey, shifted
from napari_turbsub.motion.offsets import offset_between
from napari_turbsub.motion.transform import Transform
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.result import Result

from .recording_motion import movement_in, with_movement

_SAME_SCENE = 0.3  # the correlation of two pictures' detail
_CLOSE = 0.7  # from this, the first picture serves; errors would add up along a chain


def line_up(results: Iterable[Result]) -> list[Result]:
    """The results, with each picture shifted onto the first and cut or padded to its size.

    Each must hold one grey or colour picture. One that shows another scene stays where it is. A
    note gives each shift, and the result's scores and motion take it in.
    """
    return list(map(LineUp(), results))


class LineUp:
    """Takes results in turn, so that a batch need not hold them all."""

    def __init__(self) -> None:
        self._first: Array | None = None
        self._latest: Array | None = None

    def __call__(self, result: Result) -> Result:
        image = result.image
        if image is None or result.parts or not (image.ndim == 2 or _has_channels_last(result)):
            raise ValueError("Only a result of one grey or colour picture can be lined up.")
        if self._first is None or self._latest is None:
            self._first = self._latest = grey(image)
            return result
        height, width = self._first.shape
        size = np.maximum(self._first.shape, image.shape[:2])
        padded = _padded(image, size)
        offset = offset_between(_padded(self._first, size), grey(padded))
        if offset.correlation < _CLOSE:  # a planet turns, so its latest picture may be more alike
            later = offset_between(_padded(self._latest, size), grey(padded))
            offset = max(offset, later, key=lambda one: one.correlation)
        sentence = "Not lined up: this picture shows another scene than those before it."
        if found := offset.correlation >= _SAME_SCENE:
            padded = shifted(padded, offset.shift).clip(image.min(), image.max())
            down, right = -offset.shift.round(2) + 0
            sentence = (
                f"Moved the picture {down:g} pixels down and {right:g} right, onto the first."
            )
        image = np.ascontiguousarray(padded[:height, :width])
        self._latest = grey(image) if found else self._latest
        notes = (*result.notes, Note(NoteKind.LINED_UP, sentence))
        result = replace(result, image=image, notes=notes)
        if (movement := movement_in(result)) is None:
            return result
        upscale = result.parameters.get("upscale", 1)
        own_size = tuple(round(side / upscale) for side in (height, width))
        moved = Transform.posed(own_size, offset.shift * found / upscale)
        return with_movement(result, movement.seen_from(moved))


def _has_channels_last(result: Result) -> bool:
    return result.image.ndim == 3 and result.parameters.get("channel_axis") == 3


def _padded(image: Array, size: Array) -> Array:
    missing = [(0, wanted - side) for wanted, side in zip(size, image.shape)]
    return np.pad(image, [*missing, (0, 0)][: image.ndim], "edge")
