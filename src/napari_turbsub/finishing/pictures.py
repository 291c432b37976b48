"""The pictures that an array or a result holds, such as one for each plane and window."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.progress import Progress, report
from napari_turbsub.result import Result, input_of


def leading_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Their lengths. A last axis of three or four holds colours."""
    return shape[: max(len(shape) - 2 - (shape[-1:] in ((3,), (4,))), 0)]


def pictures_of(result: Result) -> Iterator[Array]:
    """Channels other than RGB are pictures of their own."""
    own = _own_axes(result)
    pictures = np.moveaxis(result.image, own, range(-len(own), 0))
    return (np.asarray(pictures[place]) for place in np.ndindex(pictures.shape[: -len(own)]))


def with_each_picture(
    result: Result, change: Callable[[Array], Array], stage: str, progress: Progress | None
) -> Result:
    """A lazy image, whose chunks must hold whole pictures, stays lazy."""
    step = partial(_each, own=_own_axes(result), change=change, stage=stage)
    image: Any = result.image
    if isinstance(image, np.ndarray):
        return replace(result, image=step(image, progress=progress))
    empty = np.empty((0,) * image.ndim, np.float32)
    return replace(result, image=image.map_blocks(partial(step, progress=None), meta=empty))


def _own_axes(result: Result) -> list[int]:
    letters = [axis.letter for axis in input_of(result).axes]
    if len(letters) > result.image.ndim:
        del letters[result.parameters["time_axis"]]
    return [letters.index(letter) for letter in "YXS" if letter in letters]


def _each(
    image: Array,
    own: list[int],
    change: Callable[[Array], Array],
    stage: str,
    progress: Progress | None,
) -> Array:
    places = range(-len(own), 0)
    pictures = np.moveaxis(image, own, places).copy()
    leading = list(np.ndindex(pictures.shape[: -len(own)]))
    for done, place in enumerate(leading):
        report(progress, stage, done, len(leading))
        pictures[place] = change(pictures[place])
    return np.ascontiguousarray(np.moveaxis(pictures, places, own))
