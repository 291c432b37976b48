"""The motion of all the planes of a recording, and the picture from which it is counted."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_turbsub.frames import Array, Source

from .planes import PlaneMotion
from .transform import Transform

EDGES = ("repeat", "zero", "nan", "crop", "expand")
_ROUNDING = 1e-3  # pixels


class Recorded(NamedTuple):
    """What a stack must be like for the motion to fit it."""

    frames: range  # those that were followed
    frame_count: int
    frame_size: tuple[int, ...]
    plane_counts: tuple[int, ...]
    time_axis: int
    channel_axis: int | None

    @classmethod
    def of(cls, source: Source, frames: range) -> "Recorded":
        size = replace(source, region=None).size
        counts = source.plane_counts
        return cls(frames, len(source), size, counts, source.time_axis, source.channel_axis)


@dataclass(frozen=True)
class Movement:
    """Each plane's transforms lead from the picture's pixels to those of whole frames."""

    recorded: Recorded
    planes: tuple[PlaneMotion, ...]
    corner: Array  # where the picture starts in a frame that has not moved
    depths: Array | None = None  # in a volume, the picture's plane p lies at p + depth
    shown_planes: range | None = None  # of a volume, if they are not those that were recorded

    @property
    def size(self) -> tuple[int, ...]:
        return self.planes[0].poses.size

    @property
    def poses(self) -> Transform:
        """The planes' mean."""
        return Transform(self.size, np.mean([one.poses.matrices for one in self.planes], axis=0))

    @property
    def shifts(self) -> Array:
        shifts = self.poses.shifts - self.corner
        return shifts if self.depths is None else np.column_stack([self.depths, shifts])

    @property
    def matrices(self) -> Array:
        if self.depths is None:
            return self.poses.matrices
        matrices = np.zeros((len(self.depths), 4, 4))
        matrices[:, 0, 0], matrices[:, 0, 3] = 1, self.depths + self.plane_numbers.start
        matrices[:, 1:, 1:] = self.poses.matrices
        return matrices

    @property
    def plane_numbers(self) -> range:
        return self.shown_planes or range(len(self.planes))

    @property
    def lacks_warp(self) -> bool:
        return any(one.lacks_warp for one in self.planes)

    def of_plane(self, number: int) -> PlaneMotion:
        """A plane beyond the recorded ones moves as the nearest does."""
        return self.planes[min(max(number, 0), len(self.planes) - 1)]

    def records(self, number: int) -> Array:
        """For each frame, whether this plane of the picture lay within the recorded volume."""
        if self.depths is None:
            return np.ones(len(self.recorded.frames), bool)
        return np.asarray(
            np.abs(number + self.depths - (len(self.planes) - 1) / 2) <= len(self.planes) / 2
        )

    def unbent(self) -> "Movement":
        return replace(self, planes=tuple(one.unbent() for one in self.planes))

    def seen_from(self, picture: Transform) -> "Movement":
        """For another picture, whose pixels lie in the present one as `picture` says."""
        return replace(self, planes=tuple(one.seen_from(picture) for one in self.planes))

    def cut_to(self, start: Array, size: tuple[int, ...]) -> "Movement":
        """For a part of the picture, or for more than it. The shifts stay as they are."""
        return replace(self.seen_from(Transform.posed(size, start)), corner=self.corner + start)

    def framed(self, edges: str | None, frames: Array | None = None) -> "Movement":
        """With the picture that these `edges` ask for. `frames` are those that count, or all."""
        if edges not in ("crop", "expand"):
            return self
        frames = np.arange(len(self.recorded.frames)) if frames is None else frames
        boxes = np.array(
            [
                _boxes(plane.of_frame(frame), self.recorded.frame_size)[edges == "expand"]
                for plane in self.planes
                for frame in frames.tolist()
            ]
        )
        start, stop = (
            _common(*boxes.swapaxes(0, 1)) if edges == "crop" else _union(*boxes.swapaxes(0, 1))
        )
        framed, counts = self.cut_to(start, tuple((stop - start).tolist())), list(stop - start)
        if self.depths is not None:
            ends = -self.depths[frames, None], len(self.planes) - 1 - self.depths[frames, None]
            (first,), (after,) = _common(*ends) if edges == "crop" else _union(*ends)
            framed, counts = (
                replace(framed, shown_planes=range(first, after)),
                [*counts, after - first],
            )
        if min(counts) < 1:
            raise ValueError(
                'No part of the scene is in all the frames, so edges="crop" leaves nothing. Use '
                '"expand", or fewer frames.'
            )
        return framed

    def points(self, rows: Array) -> Array:
        """Rows of (t, [planes,] y, x) in the recording, as they lie in the picture."""
        moved, counts = rows.astype(float), self.recorded.plane_counts
        frames = np.rint(rows[:, 0]).astype(int) - self.recorded.frames.start
        moved[:, 0] -= self.recorded.frames.start
        if self.depths is not None:
            moved[:, 1] -= self.depths[frames]
        planes = np.rint(moved[:, 1 : 1 + len(counts)]).astype(int).T
        numbers = np.ravel_multi_index(planes, counts, mode="clip") if counts else 0 * frames
        groups = numbers * len(self.recorded.frames) + frames
        order = np.argsort(groups)
        for own in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(rows) else ():
            plane, places = self.planes[numbers[own[0]]], moved[own, -2:]
            places[:, 1] -= plane.scan_offset * (np.rint(places[:, 0]) % 2)
            moved[own, -2:] = plane.of_frame(int(frames[own[0]])).in_picture(places)
        if self.depths is not None:
            moved[:, 1] -= self.plane_numbers.start
        return moved


def _boxes(transform: Transform, frame_size: tuple[int, ...]) -> tuple[Array, Array]:
    """The first and last place of a box within the frame, and of one around it, in the picture."""
    along = np.linspace(0, 1, max(frame_size) // 2 if transform.bends else 2)
    sides = [np.column_stack(pair) for end in (0, 1) for pair in _two_sides(along, end)]
    border = transform.in_picture(np.vstack(sides) * (np.array(frame_size) - 1))
    placed = border.reshape(4, -1, 2)
    first, last = placed.mean(axis=1).argmin(axis=0), placed.mean(axis=1).argmax(axis=0)
    inner = [placed[first, :, (0, 1)].max(axis=1), placed[last, :, (0, 1)].min(axis=1)]
    return np.array(inner), np.array([border.min(axis=0), border.max(axis=0)])


def _two_sides(along: Array, end: int) -> list[tuple[Array, Array]]:
    fixed = np.full_like(along, end)
    return [(fixed, along), (along, fixed)]


def _common(firsts: Array, lasts: Array) -> tuple[Array, Array]:
    """The start and the stop of the pixels that lie between every pair of these places."""
    start, last = np.ceil(firsts.max(axis=0) - _ROUNDING), np.floor(lasts.min(axis=0) + _ROUNDING)
    return start.astype(int), last.astype(int) + 1


def _union(firsts: Array, lasts: Array) -> tuple[Array, Array]:
    """The same for the pixels that any pair reaches."""
    return np.rint(firsts.min(axis=0)).astype(int), np.rint(lasts.max(axis=0)).astype(int) + 1
