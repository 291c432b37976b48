"""Grouping frames by where they lie, and fading the groups' pictures into one."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.filters import View
from napari_turbsub.frames.source import check_picture_limits
from napari_turbsub.motion.resampling import shown
from napari_turbsub.motion.transform import Transform
from napari_turbsub.sensor.gaps import filled

from .grid import Grid, finer_size

_REACH = 0.2  # of the frame's side; the frames of a group lie at most this far from its middle
_FEWEST = 2
_FADE = 1 / 16  # of a picture's shorter side, over which it gives way to its margins
_OVER_MARGIN = 20  # times the weight of a plain mean, that a restored picture has


class Tile(NamedTuple):
    image: Array
    weight: Array  # 0 where no frame shows the scene
    corner: Array  # its place on the mosaic, in whole pixels

    @classmethod
    def around(
        cls, picture: Array, mean: Array, weight: Array, kept: Array, corner: Array, grid: Grid
    ) -> "Tile":
        """A picture that starts at 0, set into a wider mean that starts at the `corner`.

        `kept` is the share of the picture's frames that show each of the mean's pixels.
        """
        weight = np.atleast_3d(weight)[..., 0].astype(np.float32)
        image = grid.enlarged(filled(mean, weight > 0)).copy()
        weight, kept = (
            grid.enlarged(one.astype(np.float32), smooth=True) for one in (weight, kept)
        )
        view, own = _overlap(-corner, picture.shape, weight.shape)
        picture = picture[own]
        inside = cv2.distanceTransform(np.pad(np.uint8(kept[view] > 0), 1), cv2.DIST_L2, 3)
        share = np.minimum(inside[1:-1, 1:-1] / (_FADE * min(picture.shape[:2])), 1)
        share *= np.minimum(2 * kept[view], 1)
        image[view] += _for_channels(share, image) * (picture - image[view])
        weight[view] *= 1 + _OVER_MARGIN * share
        return cls(image, weight, corner)

    def within(self, corner: Array, size: tuple[int, ...]) -> "Tile":
        """Cut or filled up to this part of the mosaic."""
        image = np.zeros((*size, *self.image.shape[2:]), np.float32)
        weight = np.zeros(size, np.float32)
        view, own = _overlap(self.corner - corner, self.weight.shape, size)
        image[view], weight[view] = self.image[own], self.weight[own]
        return Tile(image, weight, corner)


def groups_by_place(shifts: Array, seen: Array, size: tuple[int, ...]) -> list[Array]:
    """The positions of each group's frames. Those that were not `seen` join the nearest in time."""
    seen = seen if seen.sum() >= _FEWEST else np.ones_like(seen)
    known = np.flatnonzero(seen)
    numbers = np.zeros(len(shifts), int)
    for number, group in enumerate(_halved(known, shifts / size)):
        numbers[group] = number
    nearest = np.interp(np.arange(len(shifts)), known, np.arange(len(known))).round().astype(int)
    numbers = numbers[known[nearest]]
    return [np.flatnonzero(numbers == number) for number in np.unique(numbers)]


def _halved(group: Array, places: Array) -> list[Array]:
    spans = np.ptp(places[group], axis=0)
    if len(group) < 2 * _FEWEST or spans.max() <= 2 * _REACH:
        return [group]
    order = group[np.argsort(places[group, spans.argmax()], kind="stable")]
    along = places[order, spans.argmax()]
    middle = np.searchsorted(along, (along[0] + along[-1]) / 2).clip(_FEWEST, len(order) - _FEWEST)
    return [*_halved(order[:middle], places), *_halved(order[middle:], places)]


def feathered(transform: Transform, frame_size: tuple[int, ...]) -> Array:
    """A frame's weight, which falls towards its edges so that they leave no seam."""
    places, weight = transform.places(), shown(transform, frame_size).astype(np.float32)
    for at, side in zip(places, frame_size):
        weight *= np.clip((np.minimum(at, side - 1 - at) + 1) / (side / 4), 1 / side, 1)
    return weight


def blended(tiles: Sequence[Tile]) -> Tile:
    corner = np.min([one.corner for one in tiles], axis=0)
    size = np.max([one.corner + one.weight.shape for one in tiles], axis=0) - corner
    shape = (*size.tolist(), *tiles[0].image.shape[2:])
    check_picture_limits(shape)
    total, weight = np.zeros(shape, np.float32), np.zeros(shape[:2], np.float32)
    for tile in tiles:
        view, _ = _overlap(tile.corner - corner, tile.weight.shape, shape)
        total[view] += tile.image * _for_channels(tile.weight, total)
        weight[view] += tile.weight
    return Tile(total / _for_channels(np.where(weight > 0, weight, 1), total), weight, corner)


def on_one_canvas(
    tiles: Sequence[Tile], upscale: float
) -> tuple[Array, tuple[int, ...], list[Tile]]:
    """The canvas's corner and size in the frames' own pixels, and each tile on it."""
    boxes = np.array([cv2.boundingRect((one.weight > 0).astype(np.uint8)) for one in tiles])
    starts = boxes[:, 1::-1] + [one.corner for one in tiles]
    corner, stop = starts.min(axis=0), (starts + boxes[:, :1:-1]).max(axis=0)
    size = tuple(np.ceil((stop - corner) / upscale).astype(int).tolist())
    return corner / upscale, size, [one.within(corner, finer_size(size, upscale)) for one in tiles]


def _for_channels(weight: Array, image: Array) -> Array:
    return weight if image.ndim == 2 else weight[..., None]


def _overlap(corner: Array, size: tuple[int, ...], whole: tuple[int, ...]) -> tuple[View, View]:
    """Of a part at this corner with the whole: as a view of the whole, and as one of the part."""
    start, stop = np.maximum(corner, 0), np.minimum(corner + size[:2], whole[:2])
    rows, columns = map(slice, start, stop)
    own_rows, own_columns = map(slice, start - corner, stop - corner)
    return (rows, columns), (own_rows, own_columns)
