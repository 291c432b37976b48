"""What every widget shares: a layer chooser, a task bar, and letting go of a closed viewer."""

from collections.abc import Callable

from magicgui.widgets import ComboBox, Container
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.events import Event, EventEmitter
from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QWidget

from napari_turbsub.viewer.layers.links import is_sideline
from napari_turbsub.viewer.layers.mending import mend_layers
from napari_turbsub.viewer.layers.stacks import unwrapped

from .basic import MARGINS, column, form, keep_narrow, text_label
from .scrolling import Scroller
from .task import TaskBar

WhyNot = Callable[[Layer], str | None]  # why a layer is not offered, or None if it is

_GUARDED = "turbsub_guards_textures"
_SETTLE_MILLISECONDS = 150
_EXPLAINED_LAYERS = 2  # the hint covers only the topmost, so that it stays short


class _LayerBox(ComboBox):
    value: Layer | None

    def reset_choices(self, *_: object) -> None:
        """Keep the chosen layer through a rename, which magicgui takes for another choice."""
        chosen = self.value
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

    wanted_height = 300  # pixels, with which it need not scroll

    def __init__(self, viewer: ViewerModel, verb: str, why_not: WhyNot, wanted: str) -> None:
        self.viewer = unwrapped(viewer)
        self._why_not, self._wanted = why_not, wanted
        self._connections: list[tuple[EventEmitter, Callable[..., None]]] = []
        self.layer = self.layer_choice("layer", why_not)
        self.hint = text_label("hint")
        self.task = TaskBar(verb)
        self.choices = form(self.layer)
        super().__init__(widgets=[self.choices, self.hint, self.task], labels=False)
        self.margins = (0, 0, 0, 0)
        body = column(self.choices.native, self.hint.native, self.task.native)
        self.body = body.layout()
        self.body.setContentsMargins(*MARGINS)
        self.body.addStretch()
        self.scroller = Scroller(body, self.wanted_height)
        self.native.layout().addWidget(self.scroller)
        mend_layers(self.viewer)
        _guard_textures(self.viewer)
        self._watcher = _Watcher(self)
        self.task.start_button.changed.connect(lambda: self.guarded(self.start_task))
        layers = self.viewer.layers.events
        self.listen(layers.removed, self._layer_removed)
        for event in (layers.inserted, layers.removed, layers.renamed, layers.reordered):
            self.listen(event, self.layers_changed)

    def start_task(self) -> None:
        """What the start button does."""
        raise NotImplementedError

    def prefers(self, layer: Layer) -> bool:
        """Whether a layer on offer is chosen as soon as it is added."""
        return not is_sideline(layer)

    def fit_view_soon(self) -> None:
        """Once the window has made room for the dock, which narrows the canvas."""
        timer = QTimer(self.native, singleShot=True)
        timer.timeout.connect(lambda: self.viewer.reset_view())
        timer.start(_SETTLE_MILLISECONDS)

    def insert_above_task(self, widget: QWidget) -> None:
        self.body.insertWidget(self.body.indexOf(self.task.native), widget)

    def insert_below_task(self, widget: QWidget, stretch: int = 0) -> None:
        self.body.insertWidget(self.body.count() - 1, widget, stretch)

    def guarded(self, action: Callable[[], object]) -> None:
        """Run an action of the user's, showing what goes wrong in the dock."""
        try:
            action()
        except Exception as error:
            self.task.fail(error)

    def layer_choice(
        self, name: str, why_not: WhyNot, none: str | None = None, tooltip: str | None = None
    ) -> ComboBox:
        """A list of the layers on offer, after an entry for no layer if `none` names one."""

        def choices(_: ComboBox) -> list[tuple[str, Layer | None]]:
            offered = [(layer.name, layer) for layer in self.viewer.layers if not why_not(layer)]
            return offered if none is None else [(f"({none})", None), *offered]

        combo = _LayerBox(name=name, choices=choices, tooltip=tooltip)
        keep_narrow(combo)
        return combo

    def listen(self, event: EventEmitter, callback: Callable[..., None]) -> None:
        """Connect to an event of the viewer's, for as long as the widget is docked."""
        event.connect(callback)
        self._connections.append((event, callback))

    def _layer_removed(self, event: Event) -> None:
        self.task.layer_removed(event.value)

    def layers_changed(self, event: Event | None = None) -> None:
        self.reset_choices()
        active = self.viewer.layers.selection.active
        newest = event.value if event is not None and event.type == "inserted" else None
        preferred = active if event is None else newest
        # The first layer on offer is chosen unasked, and must give way to one that suits.
        candidates = [preferred] if preferred is not None else []
        if self.layer.value is not None and not self.prefers(self.layer.value) and event is None:
            candidates += self.layer.choices[::-1]
        suitable = [one for one in candidates if one in self.layer.choices and self.prefers(one)]
        if suitable:
            self.layer.value = suitable[0]
        empty = not self.layer.choices
        topmost = self.viewer.layers[-_EXPLAINED_LAYERS:]
        reasons = [f"“{layer.name}” {self._why_not(layer)}." for layer in topmost]
        self.hint.value = " ".join([*reasons, self._wanted]) if empty else ""
        self.hint.native.setVisible(empty)
        self.task.allow(not empty)

    def set_docked(self, docked: bool) -> None:
        for event, callback in self._connections:
            (event.connect if docked else event.disconnect)(callback)
        if docked:
            self.layers_changed()
            self.scroller.make_room_soon()
        else:
            self.task.cancel()


def _guard_textures(viewer: ViewerModel) -> None:
    """napari frees a removed layer's textures in whichever OpenGL context is current.

    After a click in a dock, that is another than the canvas's. Under Mesa the next draw then
    crashes. The guard stays when the dock goes, as closing it is such a click.
    """
    canvas = getattr(getattr(getattr(viewer, "window", None), "_qt_viewer", None), "canvas", None)
    if canvas is None or canvas.native.property(_GUARDED):
        return
    widget = canvas.native
    widget.setProperty(_GUARDED, True)
    viewer.layers.events.removing.connect(lambda _: widget.makeCurrent(), position="first")


class _Watcher(QObject):
    """A dock gets no close event: napari takes its parent away, or hides the whole window."""

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock.native)
        self._dock = dock
        dock.native.installEventFilter(self)

    def eventFilter(self, watched: QWidget, event: QEvent) -> bool:
        dock = getattr(self, "_dock", None)  # gone while Python collects the widget
        if dock is None:
            return False
        hidden = event.type() == QEvent.Type.Hide and not event.spontaneous()
        if event.type() == QEvent.Type.ParentChange:
            dock.set_docked(watched.parent() is not None)
        elif hidden and not watched.window().isVisible():
            dock.task.cancel()
        return False
