"""The "Restore stack" widget."""

from functools import partial
from typing import Any

from superqt import QCollapsible

from ..restoration import restore
from .dock import Dock
from .inspector import Inspector
from .layers import add_result, full_data, why_not_a_stack
from .options import WeightOptions, model_choice


class RestoreWidget(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Restore", why_not_a_stack, "Open a stack of frames.")
        self.model = model_choice()
        self.choices.append(self.model)
        self.weights = WeightOptions(self.model)
        self.fold = QCollapsible("Advanced")
        self.fold.addWidget(self.weights.form.native)
        self.inspector = Inspector(self._viewer)
        self.native.layout().insertWidget(2, self.fold)
        self.native.layout().addWidget(self.inspector)
        self.listen(self._viewer.layers.selection.events.active, self.inspector.follow_selection)
        self.inspector.follow_selection()
        self._layers_changed()

    def _start(self) -> None:
        layer = self.layer.value
        work = partial(restore, full_data(layer), **self.weights.values())
        self.task.start(
            lambda progress: work(progress=progress),
            partial(add_result, self._viewer, layer),
            [layer],
        )
