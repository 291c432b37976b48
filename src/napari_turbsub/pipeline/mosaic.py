"""One picture of all that a drifting view has shown.

The frames are grouped by where they lie. Each group is restored as a recording of its own, and its
margins, which few of its frames show, come from their plain mean. Then the groups are blended.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.fusion.aligning import Align
from napari_turbsub.fusion.grid import Grid
from napari_turbsub.fusion.mosaic import Tile, blended, feathered, groups_by_place
from napari_turbsub.motion.matching import Matching
from napari_turbsub.motion.movement import Movement, Recorded
from napari_turbsub.motion.planes import PlaneMotion
from napari_turbsub.motion.resampling import coverage
from napari_turbsub.motion.tracking.trajectory import Trajectory
from napari_turbsub.motion.transform import Transform
from napari_turbsub.notes import Note, NoteKind, counted, kind_of
from napari_turbsub.options import Options
from napari_turbsub.progress import Piece, Stage, counting
from napari_turbsub.result import Result

from .needs import check_mosaic_fits
from .picture import make_picture
from .selection import Selection


class _Group(NamedTuple):
    positions: Array
    place: Array  # of its picture, in whole pixels of the grid
    result: Result
    plane: PlaneMotion
    tile: Tile


def restored_as_mosaic(
    frames: Frames, options: Options, trajectory: Trajectory, bayer: str | None
) -> tuple[Result, PlaneMotion, Tile]:
    """The result has no image yet. That comes from the tile, once its size is known."""
    drift = np.ptp(trajectory.shift[trajectory.seen], axis=0) if trajectory.seen.any() else (0, 0)
    check_mosaic_fits(frames.source, tuple(drift), options.upscale)
    groups = groups_by_place(trajectory.shift, trajectory.seen, frames.source.size)
    restored = []
    for number, positions in enumerate(groups):
        progress = counting(frames.progress, Piece.PART, number, len(groups))
        own = replace(frames.take(positions), progress=progress)
        restored.append(_restored(own, positions, options, trajectory.take(positions), bayer))
    matrices = np.empty((len(frames), 3, 3))
    for group in restored:
        back = Transform.posed(frames.source.size, group.place / options.upscale)
        matrices[group.positions] = group.plane.poses.after(back).matrices
    plane = PlaneMotion(
        Transform(frames.source.size, matrices), None, restored[0].plane.scan_offset
    )
    return _joined(restored, len(frames)), plane, blended([group.tile for group in restored])


def _restored(
    frames: Frames, positions: Array, options: Options, trajectory: Trajectory, bayer: str | None
) -> _Group:
    seen = trajectory.seen if trajectory.seen.any() else slice(None)
    place = np.round(np.median(trajectory.shift[seen], axis=0) * options.upscale).astype(int)
    selection = Selection.of(frames, options, trajectory.counted_from(place / options.upscale))
    result, plane = make_picture(frames, selection, bayer)
    image = frames.source.from_frame(result.image)
    tile = _with_margins(image, frames, selection, result, plane)
    return _Group(positions, place, result, plane, tile._replace(corner=tile.corner - place))


def _with_margins(
    image: Array, frames: Frames, selection: Selection, result: Result, plane: PlaneMotion
) -> Tile:
    survey, repair, upscale = (
        selection.survey,
        selection.corrections.repair,
        selection.options.upscale,
    )
    size, usable = frames.source.size, survey.usable
    recorded = Recorded(range(len(frames)), len(frames), size, (), 0, None)
    wide = Movement(recorded, (plane,), np.zeros(2)).framed("expand", usable)
    # It must hold the picture, and start on a pixel of the finer grid.
    corner = np.floor(np.minimum(wide.corner, 0) * upscale).astype(int)
    stop = np.maximum(wide.corner + wide.size, size)
    grid = Grid(tuple(np.ceil(stop - corner / upscale).astype(int).tolist()), upscale)
    plane = plane.seen_from(Transform.posed(grid.frame_size, corner / upscale))
    align = selection.corrections.align(
        Matching.none(size), selection.colour_shifts(frames, result.selected)
    )
    step = partial(_weighted, align=align, plane=plane)
    each = frames.then(repair).then(
        step, np.arange(len(frames)), *survey.brightness.columns, effort=40
    )
    total, weight = each.take(usable).total(Stage.FUSING)
    kept = np.mean(
        [
            coverage(plane.poses[at], size)
            for at in result.selected[:: -(-len(result.selected) // 32)]
        ],
        axis=0,
    )
    return Tile.around(
        image, repair.units.to_input(total / np.maximum(weight, 1e-30)), weight, kept, corner, grid
    )


def _weighted(
    frame: Array, number: int, gain: float, offset: float, align: Align, plane: PlaneMotion
) -> tuple[Array, Array]:
    transform = plane.of_frame(int(number))
    image = align.levelled(align.moved(frame.astype(np.float32), transform), gain, offset)
    weight = feathered(transform, frame.shape[:2])
    weight = weight if image.ndim == 2 else weight[..., None]
    return image * weight, weight


def _joined(groups: Sequence[_Group], count: int) -> Result:
    """The largest group stands for all, where a result holds only one of a thing."""
    largest = max(groups, key=lambda group: len(group.positions)).result
    scores = {name: np.full(count, np.nan) for name in largest.scores}
    selected: list[int] = []
    spoiled: dict[int, str] = {}
    for positions, _, result, *_ in groups:
        selected += positions[result.selected].tolist()
        spoiled |= {int(positions[at]): why for at, why in result.spoiled.items()}
        for name, values in result.scores.items():
            scores[name][positions] = values
    notes = [note for note in largest.notes if kind_of(note) not in _OF_ONE_GROUP]
    notes += [
        note for one in groups for note in one.result.notes if kind_of(note) is NoteKind.SPOILED
    ]
    sentence = (
        f"Made a mosaic from {counted(len(groups), 'group')} of frames, each restored on its own. "
        "What no frame shows is 0. The other notes and the evidence are those of the largest group."
    )
    return replace(
        largest,
        selected=np.sort(selected),
        scores=scores,
        spoiled=dict(sorted(spoiled.items())),
        notes=(Note(NoteKind.EDGES, sentence), *notes),
    )


_OF_ONE_GROUP = (NoteKind.SPOILED, NoteKind.STABILIZED, NoteKind.NO_GAIN)
