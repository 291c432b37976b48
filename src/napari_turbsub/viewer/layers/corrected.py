"""Layers with a motion undone: a corrected movie, and the labels and points that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points

from napari_turbsub.frames import Source
from napari_turbsub.motion.movement import Movement
from napari_turbsub.motion.record import Motion, whole_movement
from napari_turbsub.origin import Axis
from napari_turbsub.pipeline.applying import as_movie, fitting_source, moved_planes

from .geometry import Sampling, leave_grid, placement, with_margins_marked
from .links import CORRECTED, LayerLink, derived_from
from .stacks import full_data


@dataclass(frozen=True)
class Correction:
    """A motion as it is applied in the viewer. It never changes, so layers can share it."""

    motion: Motion
    movement: Movement  # with the picture that its edges ask for
    axes: tuple[Axis, ...]  # the recording's, for the plot's units
    origin: tuple[float, ...] = ()  # (y, x) in the recording, of a picture that it was laid onto

    @classmethod
    def of(
        cls,
        motion: Motion,
        edges: str | None,
        axes: tuple[Axis, ...],
        origin: tuple[float, ...] = (),
    ) -> Self:
        """Cropping may have to match every frame, so this is for a worker's thread."""
        return cls(motion, whole_movement(motion, edges or "nan"), axes, origin)

    def __deepcopy__(self, _: object) -> Self:
        return self

    def source_of(self, layer: Layer) -> Source:
        try:
            return fitting_source(full_data(layer), self.movement.recorded)
        except ValueError as error:
            raise ValueError(f"“{layer.name}”: {error}") from None

    def sampling(self, source: Source, ndim: int) -> Sampling:
        movement, start = self.movement, np.zeros(ndim)
        start[source.space_axes] = movement.corner
        if len(source) == movement.recorded.frame_count:
            start[source.time_axis] = movement.recorded.frames.start
        if movement.depths is not None:
            start[source.plane_axes] = movement.plane_numbers.start
        for axis, by in zip(source.space_axes, self.origin):
            start[axis] += by
        return Sampling(range(ndim), start, np.ones(ndim))


def correction_of(layer: Layer | None) -> Correction | None:
    return None if layer is None else layer.metadata.get(CORRECTED, {}).get("correction")


def why_not_movable(layer: Layer) -> str | None:
    if not isinstance(layer, Image | Labels | Points):
        return "is no image, labels or points layer"
    if CORRECTED in layer.metadata or LayerLink.of(layer).source_ids:
        return "is itself a result"
    return None if layer.ndim >= 3 else "has no frames"


def add_corrected(
    viewer: ViewerModel, layers: Sequence[Layer], correction: Correction, recording: Layer
) -> list[Layer]:
    """A corrected layer for each, which is then hidden: all of them, or none.

    Points are placed by way of the `recording`'s layer.
    """
    made = [
        _points(layer, correction, recording)
        if isinstance(layer, Points)
        else _pictures(layer, correction)
        for layer in sorted(layers, key=viewer.layers.index)
    ]
    leave_grid(viewer)
    source_ids = {str(layer.unique_id) for layer in layers}
    for layer in viewer.layers:  # or they would show in the margins
        if layer in layers or source_ids & set(LayerLink.of(layer).source_ids):
            layer.visible = False
    for layer in made:
        viewer.add_layer(layer)
    return made


def _about(layer: Layer, correction: Correction) -> dict[str, object]:
    stored = {"format": 1, "source": layer.name, "correction": correction}
    return {
        "name": f"{layer.name} corrected",
        "metadata": {CORRECTED: stored, **derived_from(layer)},
    }


def _pictures(layer: Layer, correction: Correction) -> Layer:
    source, movement, is_labels = (
        correction.source_of(layer),
        correction.movement,
        isinstance(layer, Labels),
    )
    planes = moved_planes(source, movement, 0 if is_labels else np.nan, is_labels)
    data = as_movie(*planes, movement.size)
    shared = _about(layer, correction) | placement(layer, correction.sampling(source, layer.ndim))
    if is_labels:
        return Labels(
            data, colormap=layer.colormap, opacity=layer.opacity, features=layer.features, **shared
        )
    return Image(data, **with_margins_marked(layer), **shared)


def _points(layer: Points, correction: Correction, recording: Layer) -> Points:
    source = correction.source_of(recording)
    if layer.ndim != recording.ndim:
        raise ValueError(
            f"“{layer.name}” has {layer.ndim} axes, and “{recording.name}” has {recording.ndim}. "
            "Points need a place on each of the recording's axes."
        )
    rows = np.reshape(
        [recording.world_to_data(layer.data_to_world(one)) for one in layer.data], (-1, layer.ndim)
    )
    columns = [source.time_axis, *source.plane_axes, *source.space_axes]
    rows[:, columns] = Motion(correction.movement).points(rows[:, columns])
    looks = ("features", "size", "symbol", "face_color", "border_color", "shown")
    return Points(
        rows,
        ndim=layer.ndim,
        **({name: getattr(layer, name) for name in looks} if len(rows) else {}),
        **_about(layer, correction),
        **placement(recording, correction.sampling(source, layer.ndim)),
    )
