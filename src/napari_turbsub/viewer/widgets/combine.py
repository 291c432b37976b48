"""The "Combine colours" widget."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.events import Event

from napari_turbsub.finishing.combining import combine
from napari_turbsub.frames import Array
from napari_turbsub.viewer.controls.basic import button
from napari_turbsub.viewer.controls.dock import Dock
from napari_turbsub.viewer.controls.saving import IMAGE_ENTRIES, save_picture
from napari_turbsub.viewer.layers.geometry import leave_grid, same_placement
from napari_turbsub.viewer.layers.links import COMBINED, is_sideline
from napari_turbsub.viewer.layers.on_screen import fitted_limits
from napari_turbsub.viewer.layers.records import combined_metadata
from napari_turbsub.viewer.layers.stacks import full_data, why_not_a_picture

_COLOURS = ("red", "green", "blue")


def _why_not(layer: Layer) -> str | None:
    return "is combined already" if COMBINED in layer.metadata else why_not_a_picture(layer)


class CombineWidget(Dock):
    wanted_height = 190

    def __init__(self, napari_viewer: ViewerModel) -> None:
        wanted = "Restore a capture through each of a red, a green and a blue filter."
        super().__init__(napari_viewer, "Combine", _why_not, wanted)
        self.red, self.layer.label = self.layer, "red"
        self.green, self.blue = (self.layer_choice(name, _why_not) for name in _COLOURS[1:])
        self.choices.extend([self.green, self.blue])
        self.save = button("Save image…", "Save it as on screen.", lambda: self.guarded(self._save))
        self.save.setEnabled(False)
        self.insert_below_task(self.save)
        self._combined: Image | None = None
        self.layers_changed()

    def prefers(self, layer: Layer) -> bool:
        return False

    def layers_changed(self, event: Event | None = None) -> None:
        """The latest three pictures are offered in turn, until three different ones are chosen."""
        super().layers_changed(event)
        boxes, offered = (self.red, self.green, self.blue), list(self.red.choices)
        if len({id(box.value) for box in boxes}) < 3:
            restored = [one for one in offered if not is_sideline(one)]
            for box, layer in zip(boxes, (restored if restored[2:] else offered)[-3:]):
                box.value = layer

    def start_task(self) -> None:
        layers = [self.red.value, self.green.value, self.blue.value]
        if len(set(map(id, layers))) == 1:
            raise ValueError("Choose the red, the green and the blue picture.")
        pictures = [full_data(layer) for layer in layers]
        self.task.start(
            lambda _: combine(*map(np.asarray, pictures)), partial(self._add, layers), layers
        )

    def _add(self, layers: Sequence[Image], picture: Array) -> None:
        leave_grid(self.viewer)
        self._combined = self.viewer.add_image(
            picture,
            rgb=True,
            name=f"{layers[1].name} colour",
            metadata=combined_metadata([layer.metadata for layer in layers]),
            contrast_limits=fitted_limits(picture),
            **same_placement(layers[1]),
        )
        self.save.setEnabled(True)
        self.task.say("To make it neutral, tick balance in the Sharpen widget.")

    def _save(self) -> None:
        if self._combined is None or self._combined not in self.viewer.layers:
            raise ValueError("The combined layer has been removed. Press Combine again.")
        save_picture(self.task, self.viewer, [self._combined], IMAGE_ENTRIES[0])
