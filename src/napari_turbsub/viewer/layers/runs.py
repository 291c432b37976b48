"""A result in the viewer: its layers, their sources, and which of them show."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePath
from typing import NamedTuple
from uuid import uuid4

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_turbsub.frames import Array, Sliceable
from napari_turbsub.frames.provenance import input_files, origin_of, with_axes_of
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.result import Result, given_options, input_of, with_given, with_origin

from .geometry import (
    appearance,
    frames_in_stack,
    index_on,
    leave_grid,
    pictures_in_stack,
    placement,
    with_margins_marked,
)
from .links import ALIGNED_ROLES, LINK, MAP_ROLES, PICTURE_ROLES, RECORD, LayerLink, Role
from .mending import mend_layers
from .on_screen import fitted_limits
from .records import as_metadata, from_metadata
from .stacks import DescribedStack, cut, stack_of, why_not_a_stack

_MAP_COLOURS = {Role.FRAME_COUNT: "viridis", Role.WARP: "magma"}


class PartOnShow(NamedTuple):
    part: Result  # the plane and window under the sliders
    scored: Result  # the part if its scores span the whole recording, or else the whole result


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
        result = with_origin(result, with_axes_of(source, origin_of(stack, input_of(result))))
        if sources[1:] and not result.parameters["guide_channel"]:  # the main layer guides unasked
            result = with_given(result, {*given_options(result)} - {"guide_channel"})
        run = cls(viewer, result, [str(layer.unique_id) for layer in sources])
        key = source.key(result.selected)
        share = len(result.selected) / len(source)
        layers = [
            *run._new_layers(Role.SUBSAMPLED, [cut(layer, key, share) for layer in sources]),
            *run._new_layers(Role.RESTORED, run._by_source(result.image)),
        ]
        leave_grid(viewer)
        mend_layers(viewer)
        for layer in layers:
            viewer.add_layer(layer)
        run.show(Role.RESTORED)
        return run

    @classmethod
    def of_layer(cls, viewer: ViewerModel, layer: Layer) -> "Run":
        """From a result layer's metadata. One opened from a file finds its source by name."""
        link = LayerLink.of(layer)
        run = cls(viewer, from_metadata(layer.metadata), link.source_ids, link.run_id)
        if link.role is Role.DERIVED and (restored := run.layers(Role.RESTORED)):
            return cls.of_layer(viewer, restored[0])  # whose record has no later note
        images = [np.asarray(one.data) for one in run.layers(Role.RESTORED)]
        if len(images) == max(len(run.source_ids), 1):
            image = images[0] if len(images) == 1 else np.stack(images, axis=-1)
            if run.time_axis and not run.result.parameters.get("window"):
                image = image.squeeze(run.time_axis)  # `pictures_in_stack` put it in
            run.result = replace(run.result, image=image)
        run.find_sources()
        return run

    def find_sources(self) -> None:
        """Link up again with sources that were closed and reopened, or that a file only names."""
        own = self.layers(Role.RESTORED)
        if self.all_sources_open or len(own) != max(len(self.source_ids), 1):
            return
        by_id = {str(layer.unique_id): layer for layer in self.viewer.layers}
        found: list[Layer] = []
        for layer, known in zip(own, self.source_ids or [""]):
            name = layer.metadata[RECORD]["source"]
            alike = (one for one in reversed(self.viewer.layers) if one not in found)
            source = by_id.get(known) or next((o for o in alike if self._is(o, name)), None)
            if source is None:
                return
            found.append(source)
        if not self._fits(found):
            return
        renewed = dict(zip(self.source_ids, (str(layer.unique_id) for layer in found)))
        self.source_ids = [str(layer.unique_id) for layer in found]
        self.__dict__.pop("partition", None)
        for layer in self.viewer.layers:
            if stored := layer.metadata.get(LINK):
                stored["sources"] = [renewed.get(one, one) for one in stored["sources"]]

    def _is(self, layer: Layer, name: str) -> bool:
        """By its file where both are known, as names such as "frames" recur. Or else by name."""
        if why_not_a_stack(layer):
            return False
        known = {(file.name, file.size) for file in input_of(self.result).files}
        own = {(file.name, file.size) for file in input_files(DescribedStack([layer]).files)}
        is_named = layer.name in (name, PurePath(name).stem)
        if known and own:
            return own <= known and (is_named or len(self.source_ids) < 2)
        return is_named

    def _fits(self, layers: Sequence[Layer]) -> bool:
        """Whether the result could have been made from these layers."""
        try:
            Partition.of_result(stack_of(layers), self.result)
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
        linked = ((layer, LayerLink.of(layer)) for layer in self.viewer.layers)
        own = [layer for layer, link in linked if link.run_id == self.id and link.role is role]
        return sorted(own, key=lambda layer: LayerLink.of(layer).channel)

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

    def add_map(self, role: Role, values: Array) -> None:
        """`values` has the picture's axes, and is the same in every channel."""
        source = self.sources[0]
        if source.rgb or self.source_ids[1:]:
            values = values[..., 0]
        data, sampling = pictures_in_stack(self.result, values, source.ndim, as_recorded=True)
        link = LayerLink(self.id, role, 0, tuple(self.source_ids))
        layer = self.viewer.add_image(
            data,
            rgb=False,
            name=f"{source.name} {role}",
            metadata=as_metadata(self.result, source.name) | link.as_metadata(),
            colormap=_MAP_COLOURS[role],
            contrast_limits=(0, float(values.max()) or 1),
            **placement(source, sampling),
        )
        layer.colorbar.visible = True

    def typical_frame(self) -> int:
        """One of middling cost, which shows what the recording is like."""
        costs = self.result.scores["energy"]
        return int(np.argsort(costs)[np.isfinite(costs).sum() // 2])

    def picture_on_screen(self) -> list[Image]:
        """The selected picture of this run, or else its topmost visible one, with its channels."""
        layers, selected = list(self.viewer.layers), self.viewer.layers.selection.active
        pictures = [
            layer
            for layer in layers
            if self.is_about(layer) and LayerLink.of(layer).role in (*PICTURE_ROLES, *MAP_ROLES)
        ]
        own = [one for one in pictures if LayerLink.of(one).run_id == self.id and one.visible]
        chosen = selected if selected in pictures else None
        if chosen is None:
            chosen = (own or self.layers(Role.RESTORED) or [None])[-1]
        if chosen is None:
            raise ValueError("This needs the restored layer, which has been removed.")
        link = LayerLink.of(chosen)
        return [chosen] if link.role is Role.DERIVED else self.layers(link.role)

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
            sampling = frames_in_stack(
                self.result, source.ndim, self.partition.span.start, as_recorded=False
            )
        else:
            data, sampling = pictures_in_stack(
                self.result, data, source.ndim, as_recorded=role is not Role.RESTORED
            )
        link = LayerLink(self.id, role, channel, tuple(self.source_ids))
        look = (with_margins_marked if role in ALIGNED_ROLES else appearance)(source)
        if role is Role.RESTORED:  # a sharpened picture may be brighter than any frame
            within = () if self.result.parameters.get("sharpen") else (source.contrast_limits,)
            look["contrast_limits"] = fitted_limits(np.asarray(data), *within)
        return Image(
            data,
            name=f"{source.name} {role}",
            metadata=as_metadata(self.result, source.name) | link.as_metadata(),
            **look,
            **placement(source, sampling),
        )

    def is_about(self, layer: Layer) -> bool:
        """Whether the layer is one of the run's own, or another picture of its sources."""
        link = LayerLink.of(layer)
        return link.run_id == self.id or bool(set(link.source_ids) & set(self.source_ids))

    def show(self, *roles: Role) -> None:
        """Show these of the run's layers over their sources, and no other result of those."""
        shown = [layer for role in roles for layer in self.layers(role)]
        for layer in self.viewer.layers:
            if self.is_about(layer):
                layer.visible = layer in shown
        # Light adds up under additive blending, and the kept frames end before their source does.
        alone = all(layer.blending == "additive" for layer in shown) or roles == (Role.SUBSAMPLED,)
        # The drifting frames would show around a cropped picture, and pass for a part of it.
        alone |= self.result.parameters.get("edges") == "crop"
        for source in self.open_sources:
            source.visible = not (shown and alone)
        if shown:
            self._lower_sources_below(min(map(self.viewer.layers.index, shown)))
            self.viewer.layers.selection.active = shown[0]

    def _lower_sources_below(self, place: int) -> None:
        """A source that was opened again lies on top, and would hide its results."""
        layers = self.viewer.layers
        if above := [at for at in sorted(map(layers.index, self.open_sources)) if at > place]:
            layers.move_multiple(above, place)
