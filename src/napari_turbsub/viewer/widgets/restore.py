"""The "Restore stack" widget."""

from functools import partial
from typing import Any

from napari.layers import Shapes
from qtpy.QtWidgets import QTabWidget
from superqt import QCollapsible

from napari_turbsub.frames import Progress
from napari_turbsub.pipeline.api import restore
from napari_turbsub.result import Result
from napari_turbsub.viewer.inspector.panel import Inspector
from napari_turbsub.viewer.layers.runs import Run
from napari_turbsub.viewer.layers.stacks import Request, full_data, why_not_a_stack

from .dock import Dock
from .option_forms import AxisOptions, PartOptions, StageOptions, WeightOptions, model_choice

_WANTED = "Open a stack of frames, or try File ▸ Open Sample ▸ Turbsub."


class RestoreWidget(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Restore", why_not_a_stack, _WANTED)
        self.model = model_choice()
        self.choices.append(self.model)
        region = self.layer_choice(
            "region",
            lambda layer: not isinstance(layer, Shapes),
            none="whole frame",
            tooltip="A Shapes layer with a rectangle around the part to restore.",
        )
        self.stages, self.part = StageOptions(), PartOptions(region)
        self.axes, self.weights = AxisOptions(self._viewer, self.layer), WeightOptions(self.model)
        self._options: dict[str, Any] = {
            "Stages": self.stages,
            "Part": self.part,
            "Axes": self.axes,
            "Weights": self.weights,
        }
        self._fitted: tuple[Any, ...] = ()

        self.tabs = QTabWidget()
        for title, options in self._options.items():
            options.form.margins = (4, 4, 4, 4)
            options.form.native.layout().setSpacing(2)
            options.form.native.layout().addStretch()
            self.tabs.addTab(options.form.native, title)
        self.fold = QCollapsible("Advanced")
        self.fold.setDuration(0)
        self.fold.layout().setContentsMargins(0, 0, 0, 0)
        self.fold.content().layout().setContentsMargins(0, 0, 0, 0)
        self.fold.addWidget(self.tabs)
        self.inspector = Inspector(self)
        layout = self.native.layout()
        layout.insertWidget(2, self.fold)
        layout.addWidget(self.inspector, stretch=1)

        self.layer.changed.connect(self._fit_options)
        self.axes.time.changed.connect(self._fit_range)
        self._layers_changed()

    def _layers_changed(self, event: Any = None) -> None:
        super()._layers_changed(event)
        self.part.form.reset_choices()
        self.axes.form.reset_choices()
        self._fit_options()
        self.inspector.follow_selection()

    def _fit_options(self) -> None:
        layer = self.layer.value
        fitted = () if layer is None else (layer.unique_id, full_data(layer).shape)
        if fitted and fitted != self._fitted:
            self.axes.fit_to(layer)
            self._fit_range()
        self._fitted = fitted

    def _fit_range(self) -> None:
        layer, axis = self.layer.value, self.axes.time.value
        if layer is not None and axis is not None and axis < layer.ndim:
            self.part.fit_to(full_data(layer).shape[axis])

    def _start(self) -> None:
        self._fit_options()  # the layer's data may have been replaced
        options = {
            name: value
            for group in self._options.values()
            for name, value in group.values().items()
        }
        request = Request.of(self.layer.value, self.axes.channels, options)
        sources = list(request.sources)
        self.task.start(partial(_restore, request), partial(self._add, sources), sources)

    def _add(self, sources: list[Any], result: Result) -> None:
        self.fold.collapse(animate=False)  # a small screen needs the room for the plot
        Run.added(self._viewer, sources, result)


def _restore(request: Request, progress: Progress) -> Result:
    return restore(request.stack, **request.options, progress=progress)
