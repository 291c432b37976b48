"""A result in the viewer: its layers, their sources, and which of them show."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePath
from typing import Any
from uuid import uuid4

import numpy as np
from napari.layers import Image

from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.result import Result, from_record, to_record

from .geometry import appearance, corner_of, index_on, leave_grid, pictures_in_stack, placement
from .stacks import RECORD, cut, full_data, stack_of, why_not_a_stack

# Ties a run's layers together within one viewer, whatever they are renamed to.
_LINK = "turbsub_link"


def role_of(layer: Any) -> str:
    return str(layer.metadata.get(_LINK, {}).get("role", "restored"))


def run_id_of(layer: Any) -> str:
    return str(layer.metadata.get(_LINK, {}).get("run", layer.unique_id))


def derived_from(layer: Any) -> dict[str, Any]:
    """Metadata for another picture of this layer's scene, so that `Run.show` can hide it."""
    sources = layer.metadata.get(_LINK, {}).get("sources", [str(layer.unique_id)])
    return {_LINK: {"role": "derived", "sources": list(sources)}}


def _channel_of(layer: Any) -> int:
    return int(layer.metadata.get(_LINK, {}).get("channel", 0))


@dataclass
class Run:
    viewer: Any
    result: Result
    source_ids: Sequence[str]  # the main layer first, then any other channels
    id: str = field(default_factory=lambda: str(uuid4()))

    @classmethod
    def added(cls, viewer: Any, sources: Sequence[Any], result: Result) -> "Run":
        """Add the restored and subsampled layers of each source: all of them, or none."""
        run = cls(viewer, result, [str(layer.unique_id) for layer in sources])
        key = run.partition.source.key(result.selected)
        share = len(result.selected) / len(run.partition.source)
        frames = [cut(layer, key, share) for layer in sources]
        layers = run.layers_of("subsampled", frames, "frames") + run.picture_layers(
            "restored", result.image
        )
        leave_grid(viewer)
        run.add(layers)
        run.show("restored")
        return run

    @classmethod
    def of_layer(cls, viewer: Any, layer: Any) -> "Run":
        """From a result layer's metadata. One opened from a file finds its source by name."""
        record, link = layer.metadata[RECORD], layer.metadata.get(_LINK, {})
        run = cls(viewer, from_record(record, None), link.get("sources", []), run_id_of(layer))
        images = [np.asarray(one.data) for one in run.layers("restored")]
        if len(images) == max(len(run.source_ids), 1):
            image = images[0] if len(images) == 1 else np.stack(images, axis=-1)
            if run.time_axis and not run.result.parameters.get("window"):
                image = image.squeeze(run.time_axis)
            run.result = replace(run.result, image=image)
        if not link:
            names = (record["source"], PurePath(record["source"]).stem)
            named = (other for other in viewer.layers if other.name in names)
            run.source_ids = [str(other.unique_id) for other in named if run._fits(other)][:1]
        return run

    def _fits(self, layer: Any) -> bool:
        try:
            return not why_not_a_stack(layer) and bool(
                Partition.of_result(full_data(layer), self.result)
            )
        except ValueError:
            return False

    @property
    def time_axis(self) -> int:
        return int(self.result.parameters["time_axis"])

    @property
    def open_sources(self) -> list[Any]:
        layers = {str(layer.unique_id): layer for layer in self.viewer.layers}
        return [layers[one] for one in self.source_ids if one in layers]

    @property
    def sources(self) -> list[Any]:
        if not self.source_ids or len(self.open_sources) < len(self.source_ids):
            raise ValueError("This needs the stack that the result came from, which is not open.")
        return self.open_sources

    @cached_property
    def partition(self) -> Partition:
        return Partition.of_result(stack_of(self.sources), self.result)

    def layers(self, role: str) -> list[Any]:
        own = (layer for layer in self.viewer.layers if run_id_of(layer) == self.id)
        return sorted((layer for layer in own if role_of(layer) == role), key=_channel_of)

    def part_on_show(self) -> tuple[Result, Result]:
        """The part under the sliders, and the result whose scores span the frames there."""
        result = self.result
        if not result.parts or len(self.open_sources) < max(len(self.source_ids), 1):
            return (result.parts or [result])[0], result
        partition, layer = self.partition, self.sources[0]
        sizes = [partition.source.array.shape[axis] for axis in partition.source.plane_axes]
        place = [index_on(self.viewer, layer, axis) for axis in partition.source.plane_axes]
        first = np.mean(partition.windows[0])
        window = round(
            (index_on(self.viewer, layer, self.time_axis) - first) / (partition.step or np.inf)
        )
        part = result.parts[
            np.ravel_multi_index([*place, window], [*sizes, len(partition.windows)], mode="clip")
        ]
        return part, part if len(partition.windows[0]) == len(partition.source) else result

    def picture_layers(self, role: str, image: Any) -> list[Any]:
        """Layers of an array shaped like the result's image."""
        return self.layers_of(role, self.by_source(image), "windows")

    def by_source(self, array: Any) -> list[Any]:
        count = len(self.source_ids)
        return [array] if count == 1 else [array[..., channel] for channel in range(count)]

    def layers_of(self, role: str, arrays: Sequence[Any], along: str) -> list[Any]:
        """A layer over each source. Its time axis is of "frames", the "span" or "windows"."""
        layers = []
        for channel, (source, data) in enumerate(zip(self.sources, arrays)):
            axes, start, step = (
                range(source.ndim),
                corner_of(self.result, source.ndim),
                np.ones(source.ndim),
            )
            if along == "span":
                start[self.time_axis] = self.partition.span.start
            elif along == "windows":
                data, axes, start, step = pictures_in_stack(self.result, data, source.ndim)
            link = {
                "run": self.id,
                "role": role,
                "channel": channel,
                "sources": list(self.source_ids),
            }
            metadata = {RECORD: to_record(self.result, source.name), _LINK: link}
            place = placement(source, axes, start, step)
            name = f"{source.name} {role}"
            layers.append(Image(data, name=name, metadata=metadata, **appearance(source), **place))
        # In the sources' order, as the lowest channel is opaque and the rest add to it.
        order = np.argsort([self.viewer.layers.index(source) for source in self.sources])
        return [layers[at] for at in order]

    def add(self, layers: Sequence[Any]) -> None:
        for layer in layers:
            self.viewer.add_layer(layer)

    def is_about(self, layer: Any) -> bool:
        """Whether the layer is one of the run's own, or another picture of its sources."""
        sources = layer.metadata.get(_LINK, {}).get("sources", ())
        return run_id_of(layer) == self.id or bool(set(sources) & set(self.source_ids))

    def show(self, *roles: str) -> None:
        """Show these of the run's layers over their sources, and no other result of those."""
        shown = [layer for role in roles for layer in self.layers(role)]
        for layer in self.viewer.layers:
            if self.is_about(layer):
                layer.visible = layer in shown
        # Light adds up under additive blending, and the kept frames end before their source does.
        alone = all(layer.blending == "additive" for layer in shown) or roles == ("subsampled",)
        for source in self.open_sources:
            source.visible = not (shown and alone)
        if shown:
            self.viewer.layers.selection.active = shown[0]


def described(run: Run) -> dict[str, Any]:
    """What a saved file takes from the run's source."""
    source = run.sources[0]
    return {
        "name": source.name,
        "scale": source.scale,
        "units": [str(unit) for unit in source.units],
        "files": getattr(full_data(source), "files", ()),
    }
