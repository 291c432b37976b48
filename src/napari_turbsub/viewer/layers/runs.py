"""A result in the viewer: its layers, their sources, and which of them show."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePath
from typing import NamedTuple
from uuid import uuid4

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_turbsub.frames import Sliceable
from napari_turbsub.frames.provenance import origin_of, with_axes_of
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.result import Result, arrays_of, from_record, to_record, with_origin

from .geometry import (
    appearance,
    frames_in_stack,
    index_on,
    leave_grid,
    pictures_in_stack,
    placement,
)
from .links import ALIGNED_ROLES, LINK, Link, Role
from .stacks import RECORD, DescribedStack, cut, full_data, stack_of, why_not_a_stack

_PATHS = "turbsub_paths"  # in a layer's metadata: where the files that its record names lie
_ARRAYS = "turbsub_arrays"  # and the options that its record cannot hold


class PartOnShow(NamedTuple):
    part: Result  # the plane and window under the sliders
    scored: Result  # the part if its scores span the whole recording, or else the whole result


def _located(result: Result, paths: Sequence[str | None]) -> Result:
    origin = result._origin
    files = (
        replace(file, path=Path(path)) if path else file
        for file, path in zip(origin.files, paths or [None] * len(origin.files))
    )
    return with_origin(result, replace(origin, files=tuple(files)))


@dataclass
class Run:
    viewer: ViewerModel
    result: Result
    source_ids: Sequence[str]  # the main layer first, then any other channels
    id: str = field(default_factory=lambda: str(uuid4()))

    @classmethod
    def added(cls, viewer: ViewerModel, sources: Sequence[Image], result: Result) -> "Run":
        """Add the restored and subsampled layers of each source: all of them, or none."""
        stack = DescribedStack(sources)
        source = Partition.of_result(stack, result).source
        result = with_origin(result, with_axes_of(source, origin_of(stack, result._origin)))
        run = cls(viewer, result, [str(layer.unique_id) for layer in sources])
        key = source.key(result.selected)
        share = len(result.selected) / len(source)
        layers = [
            *run._new_layers(Role.SUBSAMPLED, [cut(layer, key, share) for layer in sources]),
            *run._new_layers(Role.RESTORED, run._by_source(result.image)),
        ]
        leave_grid(viewer)
        for layer in layers:
            viewer.add_layer(layer)
        run.show(Role.RESTORED)
        return run

    @classmethod
    def of_layer(cls, viewer: ViewerModel, layer: Layer) -> "Run":
        """From a result layer's metadata. One opened from a file finds its source by name."""
        record, link = layer.metadata[RECORD], Link.of(layer)
        result = _located(from_record(record, None), layer.metadata.get(_PATHS, ()))
        parameters = {**result.parameters, **layer.metadata.get(_ARRAYS, {})}
        run = cls(viewer, replace(result, parameters=parameters), link.source_ids, link.run_id)
        images = [np.asarray(one.data) for one in run.layers(Role.RESTORED)]
        if len(images) == max(len(run.source_ids), 1):
            image = images[0] if len(images) == 1 else np.stack(images, axis=-1)
            if run.time_axis and not run.result.parameters.get("window"):
                image = image.squeeze(run.time_axis)  # `pictures_in_stack` put it in
            run.result = replace(run.result, image=image)
        if not layer.metadata.get(LINK):
            names = (record["source"], PurePath(record["source"]).stem)
            named = (other for other in viewer.layers if other.name in names)
            run.source_ids = [str(other.unique_id) for other in named if run._fits(other)][:1]
        return run

    def _fits(self, layer: Layer) -> bool:
        """Whether the result could have been made from this layer."""
        if why_not_a_stack(layer):
            return False
        try:
            Partition.of_result(full_data(layer), self.result)
        except ValueError:
            return False
        return True

    @property
    def time_axis(self) -> int:
        return int(self.result.parameters["time_axis"])

    @property
    def open_sources(self) -> list[Image]:
        layers = {str(layer.unique_id): layer for layer in self.viewer.layers}
        return [layers[one] for one in self.source_ids if one in layers]

    @property
    def all_sources_open(self) -> bool:
        return bool(self.source_ids) and len(self.open_sources) == len(self.source_ids)

    @property
    def sources(self) -> list[Image]:
        if not self.all_sources_open:
            raise ValueError("This needs the stack that the result came from, which is not open.")
        return self.open_sources

    @cached_property
    def partition(self) -> Partition:
        return Partition.of_result(stack_of(self.sources), self.result)

    def layers(self, role: Role) -> list[Image]:
        """The run's open layers in this role, in the order of their channels."""
        linked = ((layer, Link.of(layer)) for layer in self.viewer.layers)
        own = [layer for layer, link in linked if link.run_id == self.id and link.role is role]
        return sorted(own, key=lambda layer: Link.of(layer).channel)

    def part_on_show(self) -> PartOnShow:
        result = self.result
        if not result.parts or not self.all_sources_open:
            return PartOnShow((result.parts or [result])[0], result)
        source, windows, layer = self.partition.source, self.partition.windows, self.sources[0]
        plane = [index_on(self.viewer, layer, axis) for axis in source.plane_axes]
        plane_counts = [source.array.shape[axis] for axis in source.plane_axes]
        past_first_centre = index_on(self.viewer, layer, self.time_axis) - np.mean(windows[0])
        window = round(past_first_centre / self.partition.step) if self.partition.step else 0
        number = np.ravel_multi_index([*plane, window], [*plane_counts, len(windows)], mode="clip")
        part = result.parts[number]
        return PartOnShow(part, part if len(windows[0]) == len(source) else result)

    def add(self, role: Role, array: Sliceable) -> None:
        """Add a layer over each source. With several, the array's last axis runs over them."""
        for layer in self._new_layers(role, self._by_source(array)):
            self.viewer.add_layer(layer)

    def _by_source(self, array: Sliceable) -> list[Sliceable]:
        count = len(self.source_ids)
        return [array] if count == 1 else [array[..., channel] for channel in range(count)]

    def _new_layers(self, role: Role, arrays: Sequence[Sliceable]) -> list[Image]:
        layers = [self._new_layer(role, channel, data) for channel, data in enumerate(arrays)]
        # In the sources' order, as the lowest channel is opaque and the rest add to it.
        order = np.argsort([self.viewer.layers.index(source) for source in self.sources])
        return [layers[at] for at in order]

    def _new_layer(self, role: Role, channel: int, data: Sliceable) -> Image:
        source = self.sources[channel]
        if role is Role.SUBSAMPLED:
            sampling = frames_in_stack(self.result, source.ndim, first_frame=0)
        elif role in ALIGNED_ROLES:
            sampling = frames_in_stack(self.result, source.ndim, self.partition.span.start)
        else:
            data, sampling = pictures_in_stack(
                self.result, data, source.ndim, as_recorded=role is not Role.RESTORED
            )
        link = Link(self.id, role, channel, tuple(self.source_ids))
        return Image(
            data,
            name=f"{source.name} {role}",
            metadata={
                RECORD: to_record(self.result, source.name),
                _PATHS: [file.path and str(file.path) for file in self.result._origin.files],
                _ARRAYS: arrays_of(self.result),
                **link.as_metadata(),
            },
            **appearance(source),
            **placement(source, sampling),
        )

    def is_about(self, layer: Layer) -> bool:
        """Whether the layer is one of the run's own, or another picture of its sources."""
        link = Link.of(layer)
        return link.run_id == self.id or bool(set(link.source_ids) & set(self.source_ids))

    def show(self, *roles: Role) -> None:
        """Show these of the run's layers over their sources, and no other result of those."""
        shown = [layer for role in roles for layer in self.layers(role)]
        for layer in self.viewer.layers:
            if self.is_about(layer):
                layer.visible = layer in shown
        # Light adds up under additive blending, and the kept frames end before their source does.
        alone = all(layer.blending == "additive" for layer in shown) or roles == (Role.SUBSAMPLED,)
        for source in self.open_sources:
            source.visible = not (shown and alone)
        if shown:
            self.viewer.layers.selection.active = shown[0]
