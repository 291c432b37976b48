"""Before and after: a picture's source to the left of a line, and the picture to the right."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod
from typing import Any, Self

import numpy as np
from napari.components import ViewerModel
from napari.experimental import link_layers
from napari.layers import Image, Layer

from napari_turbsub.frames import Array, Sliceable
from napari_turbsub.pipeline.recording_motion import movement_in
from napari_turbsub.result import place_of

from .geometry import appearance, index_on, leave_grid, move_to, same_placement
from .links import LayerLink, Role
from .runs import Run
from .stacks import full_data


class _LeftPart:
    """The first columns of a stack, of which the last shows as a bright line.

    Its pictures are moved back by `shift`, which is whole pixels so that they gain no blur.
    It has an entry for each of the layer's axes.
    """

    def __init__(
        self, array: Sliceable, axis: int, columns: int, bright: float, shift: tuple[int, ...]
    ) -> None:
        self._array, self._axis, self.shift = array, axis, shift
        self.shape = tuple(columns if at == axis else n for at, n in enumerate(array.shape))
        self.dtype, self.ndim, self.size = np.dtype(np.float32), len(self.shape), prod(self.shape)
        self._bright = bright

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[()], dtype)

    def __getitem__(self, key: Any) -> Array:
        key = key if isinstance(key, tuple) else (key,)
        outer, inner = key[: self._axis - 1], key[self._axis - 1 :]
        after = [slice(None)] * (self.ndim - self._axis - 1)
        part = self._pictures(outer)
        for axis, by in zip((self._axis - 1, self._axis), self.shift[-2:]):
            part = part.take(np.arange(self.shape[axis]) + by, axis - self.ndim, mode="clip")
        part = part.astype(np.float32)
        np.moveaxis(part, -1 - len(after), 0)[-1] = self._bright
        return part[..., *inner, *[slice(None)] * (len(after) + 2 - len(inner))]

    def _pictures(self, key: tuple[Any, ...], done: tuple[int, ...] = ()) -> Array:
        """From the planes to which those of `key` have drifted."""
        axis = len(done)
        if not any(self.shift[axis:-2]):
            return np.asarray(self._array[(*done, *key[axis:])])
        count = self.shape[axis]
        asked = np.arange(count)[key[axis] if axis < len(key) else slice(None)]
        places = np.clip(asked + self.shift[axis], 0, count - 1)
        parts = [self._pictures(key, (*done, int(at))) for at in np.atleast_1d(places)]
        return np.stack(parts) if places.ndim else parts[0]


class Wipe:
    """Layers on top of all others, which show the left part of what came before."""

    def __init__(self, viewer: ViewerModel, layers: list[Image], needed: list[Image]) -> None:
        self._viewer, self.layers, self._needed = viewer, layers, needed

    def needs(self, layer: Layer) -> bool:
        return layer in (*self.layers, *self._needed)

    def open(self) -> None:
        selected = self._viewer.layers.selection.active
        self._viewer.layers.extend(self.layers)
        self._viewer.layers.selection.active = selected

    def move_to(self, share: float) -> None:
        raise NotImplementedError

    def share_at(self, world: Sequence[float]) -> float:
        """The share that would put the line at this point."""
        layer, (left, right) = self.layers[0], self._span()
        column = layer.world_to_data(np.pad(world, (layer.ndim, 0)))[-1] + 1
        return float(np.clip((column - left) / (right - left), 0, 1))

    def distance_from_line(self, world: Sequence[float]) -> float:
        """In the world's units."""
        layer = self.layers[0]
        point = np.array(layer.world_to_data(np.pad(world, (layer.ndim, 0))), float)
        on_line = np.append(point[:-1], layer.data.shape[layer.ndim - 1] - 1)
        return float(np.linalg.norm(np.subtract(*map(layer.data_to_world, (point, on_line)))))

    def _span(self) -> tuple[int, int]:
        """The columns over which the line can move."""
        raise NotImplementedError

    def follow_frame(self) -> None:
        """As the sliders move."""

    def close(self) -> None:
        for layer in self.layers:
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)


class PictureWipe(Wipe):
    """Over a picture, the one that it was made from. That is asked for anew at each move."""

    def __init__(self, viewer: ViewerModel, after: Image, before: Callable[[], Array]) -> None:
        self._after, self._before = after, before
        link = replace(LayerLink.of(after), role=Role.BEFORE)
        layer = Image(
            self._part(0.5),
            name=f"{after.name} {link.role}",
            metadata=link.as_metadata(),
            **appearance(after) | {"blending": "translucent"},
            **same_placement(after),
        )
        link_layers([after, layer], ("contrast_limits", "gamma"))
        super().__init__(viewer, [layer], [after])

    def move_to(self, share: float) -> None:
        self.layers[0].data = self._part(share)

    def _span(self) -> tuple[int, int]:
        return 0, self._after.data.shape[self._after.ndim - 1]

    def _part(self, share: float) -> _LeftPart:
        before, ndim = self._before(), self._after.ndim
        columns = max(round(share * before.shape[ndim - 1]), 2)
        return _LeftPart(before, ndim - 1, columns, self._after.contrast_limits[1], (0,) * ndim)


class RunWipe(Wipe):
    """Over a run's picture, its sources."""

    def __init__(self, run: Run) -> None:
        self._run, self._viewer = run, run.viewer
        self._sources = sorted(run.sources, key=run.viewer.layers.index)
        self._pictures = run.picture_on_screen()
        width = full_data(self._sources[0]).shape[self._sources[0].ndim - 1]
        region = run.result.parameters.get("region") or (0, 0, 0, width)
        self._left, self._right = int(region[1]), int(region[3])
        layers = [self._new_layer(source) for source in self._sources]
        super().__init__(run.viewer, layers, [*self._sources, *self._pictures])

    @classmethod
    def prepared(cls, run: Run) -> Self:
        """With the picture and a typical frame on show."""
        source = run.sources[0]
        leave_grid(run.viewer)
        after = run.picture_on_screen()[0]
        if LayerLink.of(after).role is not Role.DERIVED or not after.visible:
            run.show(Role.RESTORED)
        if not run.partition.window:  # or the slider would leave the window on show
            move_to(run.viewer, source, run.time_axis, run.typical_frame())
        return cls(run)

    def _new_layer(self, source: Image) -> Image:
        """It looks like its channel's picture, so that the two sides differ only in their data."""
        run = self._run
        link = LayerLink(run.id, Role.BEFORE, run.sources.index(source), tuple(run.source_ids))
        alike = [one for one in self._pictures if LayerLink.of(one).channel == link.channel]
        blending = "translucent" if source is self._sources[0] else "additive"
        layer = Image(
            self._part_of(source, 0.5),
            name=f"{source.name} {link.role}",
            metadata=link.as_metadata(),
            **appearance((alike or [source])[0]) | {"blending": blending},
            **same_placement(source),
        )
        if alike:
            link_layers([alike[0], layer], ("contrast_limits", "gamma"))
        return layer

    def move_to(self, share: float) -> None:
        for layer, source in zip(self.layers, self._sources):
            layer.data = self._part_of(source, share)

    def follow_frame(self) -> None:
        shift = self._shift()
        for layer in self.layers:
            if layer.data.shift != shift:
                layer.data.shift = shift
                layer.refresh(extent=False)

    def _span(self) -> tuple[int, int]:
        return self._left, self._right

    def _shift(self) -> tuple[int, ...]:
        """How far the frame on show has drifted from the picture, along each of its axes."""
        run, outer = self._run, [0] * (self._sources[0].ndim - 2)
        frame = index_on(self._viewer, self._sources[0], run.time_axis)
        movement = movement_in(run.result)
        if movement and movement.depths is not None and frame in movement.recorded.frames:
            deeper = movement.shifts[frame - movement.recorded.frames.start, 0]
            outer[run.partition.source.plane_axes[0]] = round(deeper)
        return (*outer, *self._shift_in_plane(frame))

    def _shift_in_plane(self, frame: int) -> tuple[int, int]:
        part, scored = self._run.part_on_show()
        if "shift_y" not in scored.scores or not 0 <= frame < len(scored.scores["shift_y"]):
            return 0, 0
        shift = np.array([scored.scores[name][frame] for name in ("shift_y", "shift_x")])
        down, across = np.nan_to_num(shift - (place_of(part) or 0))
        return round(down), round(across)

    def _part_of(self, source: Image, share: float) -> _LeftPart:
        columns = max(round(self._left + share * (self._right - self._left)), 2)
        bright = source.contrast_limits[1]
        return _LeftPart(full_data(source), source.ndim - 1, columns, bright, self._shift())
