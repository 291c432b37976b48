"""The button and the slider of the before-and-after wipe."""

from collections.abc import Callable, Iterator
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.events import Event
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QLabel, QSlider, QWidget

from napari_turbsub.viewer.layers.wipe import Wipe

from .basic import button, row
from .dock import Dock

_STEPS = 1000
_GRIP = 8  # pixels of the screen, on each side of the line


class WipeBar(QWidget):
    def __init__(
        self, dock: Dock, make: Callable[[], Wipe | None], title: str, tooltip: str
    ) -> None:
        super().__init__()
        self._make, self._viewer = make, dock.viewer
        self._wipe: Wipe | None = None
        self._ended: list[Wipe] = []
        self.toggle = button(
            title,
            tooltip,
            lambda: self.end() if self._wipe else dock.guarded(self.begin),
        )
        self.toggle.setCheckable(True)
        self.slider = QSlider(Qt.Orientation.Horizontal, maximum=_STEPS, singleStep=5, pageStep=50)
        self.slider.valueChanged.connect(self._move)
        row(QLabel("before"), self.slider, QLabel("after"), within=self)
        self._timer = QTimer(self, singleShot=True, interval=0)
        self._timer.timeout.connect(self._close_ended)
        dock.listen(dock.viewer.layers.events.removing, self._layer_leaves)
        dock.listen(dock.viewer.layers.events.inserted, self._layer_comes)
        dock.listen(dock.viewer.dims.events.point, self._follow_frame)
        self.hide()

    def begin(self) -> None:
        self.toggle.setChecked(False)
        if (wipe := self._make()) is None:
            return
        self.slider.setValue(_STEPS // 2)
        wipe.open()
        self._wipe = wipe
        self._viewer.mouse_drag_callbacks.append(self._drag)
        self.toggle.setChecked(True)
        self.show()

    def refresh(self) -> None:
        """After its picture has changed."""
        self._move(self.slider.value())

    def end(self) -> None:
        self.end_soon()
        self._close_ended()

    def end_soon(self) -> None:
        """For a call from one of the layer list's own events, during which it must not change."""
        if self._wipe:
            self._viewer.mouse_drag_callbacks.remove(self._drag)
            self._ended.append(self._wipe)
            self._timer.start()
        self._wipe = None
        self.toggle.setChecked(False)
        self.hide()

    def _drag(self, viewer: ViewerModel, event: Any) -> Iterator[None]:
        """A drag that starts on the line moves it. Any other pans as usual."""
        camera, wipe = viewer.scene.camera, self._wipe
        if wipe is None or wipe.distance_from_line(event.position) * camera.zoom > _GRIP:
            return
        pans, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move" and self._wipe is wipe:
                self.slider.setValue(round(_STEPS * wipe.share_at(event.position)))
                yield
        finally:
            camera.mouse_pan = pans

    def _layer_leaves(self, event: Event) -> None:
        if self._wipe and self._wipe.needs(event.source[event.index]):
            self.end_soon()

    def _layer_comes(self, event: Event) -> None:
        if isinstance(event.value, Image):  # it would cover the line
            self.end_soon()

    def _follow_frame(self, event: Event) -> None:
        if self._wipe:
            self._wipe.follow_frame()

    def _close_ended(self) -> None:
        while self._ended:
            self._ended.pop().close()

    def _move(self, step: int) -> None:
        if self._wipe:
            self._wipe.move_to(step / _STEPS)
