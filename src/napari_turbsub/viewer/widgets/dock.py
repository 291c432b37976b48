"""What every widget shares: a layer chooser, a task bar, and letting go of a closed viewer."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, Container
from qtpy.QtCore import QEvent, QObject

from napari_turbsub.viewer.layers.stacks import unwrapped

from .controls import form, keep_narrow, text_label
from .task import TaskBar


class _LayerBox(ComboBox):
    value: Any

    def reset_choices(self, *_: Any) -> None:
        """Keep the chosen layer through a rename, which magicgui takes for another choice."""
        chosen: Any = self.value
        with self.changed.blocked():
            super().reset_choices()
            if chosen in self.choices:
                self.value = chosen
        if self.value is not chosen:
            self.changed.emit(self.value)


class Dock(Container):
    """A widget that works on one chosen layer.

    `why_not(layer)` says why a layer is not offered, and `wanted` what to open when none is.
    """

    def __init__(
        self, viewer: Any, verb: str, why_not: Callable[[Any], str | None], wanted: str
    ) -> None:
        self._viewer = unwrapped(viewer)
        self._why_not, self._wanted = why_not, wanted
        self._connections: list[tuple[Any, Callable[..., None]]] = []
        self.layer = self.layer_choice("layer", why_not)
        self.hint = text_label("hint")
        self.task = TaskBar(verb)
        self.choices = form(self.layer)
        super().__init__(widgets=[self.choices, self.hint, self.task], labels=False)
        self.margins = (4, 4, 4, 4)
        self._watcher = _Watcher(self)
        self.task.start_button.changed.connect(lambda: self.guarded(self._start))
        layers = self._viewer.layers.events
        self.listen(layers.removed, self._layer_removed)
        for event in (layers.inserted, layers.removed, layers.renamed, layers.reordered):
            self.listen(event, self._layers_changed)

    def _start(self) -> None:
        raise NotImplementedError

    def guarded(self, action: Callable[[], object]) -> None:
        """Run an action of the user's, showing what goes wrong in the dock."""
        try:
            action()
        except Exception as error:
            self.task.fail(error)

    def layer_choice(
        self, name: str, why_not: Callable[[Any], object], none: str | None = None, **options: Any
    ) -> Any:
        def choices(_: Any) -> list[tuple[str, Any]]:
            offered = [(layer.name, layer) for layer in self._viewer.layers if not why_not(layer)]
            return offered if none is None else [(f"({none})", None), *offered]

        combo = _LayerBox(name=name, choices=choices, **options)
        keep_narrow(combo)
        return combo

    def listen(self, event: Any, callback: Callable[..., None]) -> None:
        event.connect(callback)
        self._connections.append((event, callback))

    def _layer_removed(self, event: Any) -> None:
        self.task.layer_removed(event.value)

    def _layers_changed(self, event: Any = None) -> None:
        self.reset_choices()
        active = self._viewer.layers.selection.active
        newest = event.value if event is not None and event.type == "inserted" else None
        preferred = active if event is None else newest
        if preferred is not None and preferred in self.layer.choices:
            self.layer.value = preferred
        empty = not self.layer.choices
        reasons = [f"“{layer.name}” {self._why_not(layer)}." for layer in self._viewer.layers[-2:]]
        self.hint.value = " ".join([*reasons, self._wanted]) if empty else ""
        self.hint.native.setVisible(empty)
        self.task.allow(not empty)

    def _docked(self, docked: bool) -> None:
        for event, callback in self._connections:
            (event.connect if docked else event.disconnect)(callback)
        if docked:
            self._layers_changed()
        else:
            self.task.cancel()


class _Watcher(QObject):
    """A dock gets no close event: napari takes its parent away, or hides the whole window."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock.native)
        self._dock = dock
        dock.native.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        dock = getattr(self, "_dock", None)  # gone while Python collects the widget
        if dock is None:
            return False
        hidden = event.type() == QEvent.Type.Hide and not event.spontaneous()
        if event.type() == QEvent.Type.ParentChange:
            dock._docked(watched.parent() is not None)
        elif hidden and not watched.window().isVisible():
            dock.task.cancel()
        return False
