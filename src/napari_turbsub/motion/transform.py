"""`Transform`: where the pixels of a picture lie in each frame."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import cv2
import numpy as np
from scipy import ndimage

from napari_turbsub.frames import Array
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import View

SPACING = 2  # pixels between the points of the rows' shifts and of the field
_INVERSE_ITERATIONS = 30


@dataclass(frozen=True)
class Transform:
    """The picture's pixel p lies at matrix · (p + rows(p) + field(p)), all in array order.

    With a leading axis on its arrays it holds many frames, and `motion[k]` is one of them. The
    matrices have a row for each axis of `size`, and one more.
    """

    size: tuple[int, ...]  # of the picture
    matrices: Array
    rows: Array | None = None  # (yx, points down): what a scan or a rolling shutter adds
    field: Array | None = None  # (yx, points down, points across): the warp

    @classmethod
    def posed(
        cls,
        size: tuple[int, ...],
        shifts: Array,
        angles: Array | float = 0,
        scales: Array | float = 1,
    ) -> "Transform":
        """Turned anticlockwise by `angles` in degrees and enlarged, both about the centre."""
        matrices = np.zeros((*np.shape(shifts)[:-1], len(size) + 1, len(size) + 1))
        matrices[...] = np.eye(len(size) + 1)
        cos, sin = (scales * part(np.radians(angles)) for part in (np.cos, np.sin))
        in_plane = matrices[..., -3:-1, -3:-1]
        in_plane[..., 0, 0], in_plane[..., 0, 1] = cos, -sin
        in_plane[..., 1, 0], in_plane[..., 1, 1] = sin, cos
        centre = (np.array(size) - 1) / 2
        matrices[..., :-1, -1] = shifts + (centre - matrices[..., :-1, :-1] @ centre)
        return cls(size, matrices)

    def __getitem__(self, frames: Array | slice | int) -> "Transform":
        rows, field = (None if one is None else one[frames] for one in (self.rows, self.field))
        return Transform(self.size, self.matrices[frames], rows, field)

    @property
    def linear(self) -> Array:
        return self.matrices[..., :-1, :-1]

    @property
    def shifts(self) -> Array:
        """How far the picture's centre has moved."""
        return self._moved((np.array(self.size) - 1) / 2)

    def corner_shifts(self) -> Array:
        """The same for each corner in each frame, as one list."""
        corners = _unit_corners(len(self.size)) * (np.array(self.size) - 1)
        moved = corners @ self.linear.swapaxes(-1, -2) - corners + self.matrices[..., None, :-1, -1]
        return np.asarray(moved.reshape(-1, len(self.size)))

    def _moved(self, point: Array) -> Array:
        return np.asarray(self.matrices[..., :-1, -1] + (self.linear @ point - point))

    @property
    def angles(self) -> Array:
        return np.asarray(np.degrees(np.angle(self._similarity)))

    @property
    def scales(self) -> Array:
        return np.abs(self._similarity)

    @property
    def _similarity(self) -> Array:
        """The nearest turn and change of size, as a complex factor."""
        (yy, yx), (xy, xx) = np.moveaxis(self.linear[..., -2:, -2:], (-2, -1), (0, 1))
        return np.asarray((yy + xx + 1j * (xy - yx)) / 2)

    @property
    def turns(self) -> bool:
        """Whether a matrix does more than shift."""
        return bool((self.linear != _identity(len(self.size))).any())

    @property
    def bends(self) -> bool:
        return self.rows is not None or self.field is not None

    def shifted_by(self, further: Array) -> "Transform":
        """For frames whose content lies so many pixels further on."""
        return replace(self, matrices=Transform.posed(self.size, further).matrices @ self.matrices)

    def moved_to(self, view: View) -> "Transform":
        """For a picture that is this view of the present one."""
        size = tuple(side.stop - side.start for side in view)
        return self.after(Transform.posed(size, np.array([side.start for side in view], float)))

    def after(self, first: "Transform") -> "Transform":
        """From the picture of `first`, whose frame is this one's picture.

        If either bends, this must be one frame's.
        """
        both = Transform(first.size, self.matrices @ first.matrices)
        if not self.bends:
            return replace(both, rows=first.rows, field=first.field)
        points = first.places_of_half() * np.float32(1 / SPACING)
        field = np.empty_like(points)
        for own, found in zip(self.bend(), field):
            cv2.remap(own, points[1], points[0], cv2.INTER_LINEAR, found, cv2.BORDER_REPLICATE)
        if first.turns:
            field = np.tensordot(np.linalg.inv(first.linear).astype(np.float32), field, 1)
        if first.bends:
            field += first.bend()
        return replace(both, field=field)

    def bend(self) -> Array:
        """The rows' shifts and the field together."""
        if self.field is not None:
            return self.field if self.rows is None else self.field + self.rows[..., None]
        rows = np.zeros((2, 1), np.float32) if self.rows is None else self.rows
        return np.ascontiguousarray(rows[..., None])

    def places(self, step: float = 1, first: float = 0) -> Array:
        """(yx, H, W): where every `step`th pixel of the picture lies in this one frame.

        They start at pixel `first`.
        """
        counts = (max(int(side / step + 0.5), 1) for side in self.size)
        down, across = ((first + step * np.arange(count)).astype(np.float32) for count in counts)
        bend = self.bend()
        places = np.empty((2, len(down), len(across)), np.float32)
        lefts, parts = _between_points(across, bend.shape[2])
        lines = np.empty((2, 2, len(across)), np.float32)
        matrix, rows = self.matrices.astype(np.float32), _between_points(down, bend.shape[1])
        _place(places, down, across, matrix, bend, *rows, lefts, parts, lines)
        return places

    def held(self) -> "Transform":
        """One that computes its places once. They take much memory, and must not be changed."""
        return _Held(self.size, self.matrices, self.rows, self.field)

    def in_picture(self, points: Array) -> Array:
        """Where these (y, x) of this one frame lie in the picture."""
        unposed = (points - self.matrices[:-1, -1]) @ np.linalg.inv(self.linear).T
        found, bend = unposed, self.bend()
        for _ in range(_INVERSE_ITERATIONS if self.bends else 0):
            at = found.T / SPACING
            moves = [ndimage.map_coordinates(one, at, order=1, mode="nearest") for one in bend]
            found = (found + unposed - np.transpose(moves)) / 2  # halved, or a jolt could diverge
        return np.asarray(found)

    def with_even_sides(self) -> "Transform":
        """So that its every second pixel is one of those that `halve` gives."""
        return replace(self, size=tuple(side + side % 2 for side in self.size))

    def places_of_half(self) -> Array:
        return self.with_even_sides().places(SPACING)


class _Held(Transform):
    def places(self, step: float = 1, first: float = 0) -> Array:
        return self._every_place if (step, first) == (1, 0) else super().places(step, first)

    def places_of_half(self) -> Array:
        return self._half_of_them

    @cached_property
    def _every_place(self) -> Array:
        return super().places()

    @cached_property
    def _half_of_them(self) -> Array:
        return super().places_of_half()


@cache
def _unit_corners(axes: int) -> Array:
    return np.array(list(np.ndindex(*[2] * axes)))


@cache
def _identity(axes: int) -> Array:
    return np.eye(axes)


def _between_points(pixels: Array, count: int) -> tuple[Array, Array]:
    """For each pixel, the point before it and the one after, and how far it is along the way."""
    at = np.minimum(np.maximum(pixels * np.float32(1 / SPACING), 0), count - 1)
    before = at.astype(np.uint32)
    return np.array([before, np.minimum(before + 1, count - 1)]), at - np.floor(at)


@kernel
def _place(
    out: Array,
    down: Array,
    across: Array,
    matrix: Array,
    bend: Array,
    rows: Array,
    row_parts: Array,
    columns: Array,
    parts: Array,
    lines: Array,
) -> None:
    """Between its points the bend is taken to be straight, and beyond them to stay as it is.

    `lines` hold two rows of its points, spread over the columns: an even one and an odd one.
    """
    yy, yx, shift_y = matrix[0, 0], matrix[0, 1], matrix[0, 2]
    xy, xx, shift_x = matrix[1, 0], matrix[1, 1], matrix[1, 2]
    spread = np.int64(-1)
    for y in range(len(down)):
        top, bottom, part = np.int64(rows[0, y]), np.int64(rows[1, y]), row_parts[y]
        for row in range(top if top > spread else spread + 1, bottom + 1):
            for x in range(len(across)):
                left, right = columns[0, x], columns[1, x]
                one, other = bend[0, row, left], bend[1, row, left]
                lines[row & 1, 0, x] = one + parts[x] * (bend[0, row, right] - one)
                lines[row & 1, 1, x] = other + parts[x] * (bend[1, row, right] - other)
        spread, above, below = bottom, lines[top & 1], lines[bottom & 1]
        for x in range(len(across)):
            place_y = down[y] + (above[0, x] + part * (below[0, x] - above[0, x]))
            place_x = across[x] + (above[1, x] + part * (below[1, x] - above[1, x]))
            out[0, y, x] = yy * place_y + yx * place_x + shift_y
            out[1, y, x] = xy * place_y + xx * place_x + shift_x
