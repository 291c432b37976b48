"""Fitting docks on a small screen: each scrolls, and crowded ones become tabs."""

from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QDockWidget,
    QFrame,
    QMainWindow,
    QScrollArea,
    QSlider,
    QWidget,
)

from .basic import align_labels

_LEAST_HEIGHT = 90  # pixels
_TITLE_HEIGHT = 30  # of a dock


class Scroller(QScrollArea):
    """As wide as its body needs. Only its height gives way."""

    def __init__(self, body: QWidget, wanted_height: int) -> None:
        super().__init__()
        self.wanted_height = wanted_height
        self.setWidget(body)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._wheel_guard = _WheelGuard(self)
        self._timer = QTimer(self, singleShot=True, interval=0)
        self._timer.timeout.connect(lambda: _make_room(self))

    def make_room_soon(self) -> None:
        """Once napari has placed the dock."""
        self._timer.start()

    def minimumSizeHint(self) -> QSize:
        around = self.verticalScrollBar().sizeHint().width() + 2 * self.frameWidth()
        return QSize(self.widget().minimumSizeHint().width() + around, _LEAST_HEIGHT)

    def sizeHint(self) -> QSize:
        return QSize(self.minimumSizeHint().width(), self.widget().sizeHint().height())

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.LayoutRequest:  # the body may need another width
            self.updateGeometry()
        return bool(super().eventFilter(watched, event))

    def showEvent(self, event: QEvent) -> None:
        super().showEvent(event)
        align_labels(self)
        for kind in (QComboBox, QAbstractSpinBox, QSlider):
            for control in self.findChildren(kind):
                control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
                control.installEventFilter(self._wheel_guard)


class _WheelGuard(QObject):
    """Scrolling past a control must not change its value unseen."""

    def eventFilter(self, watched: QWidget, event: QEvent) -> bool:
        passes_on = event.type() == QEvent.Type.Wheel and not watched.hasFocus()
        if passes_on:
            event.ignore()
        return bool(passes_on)


def _make_room(scroller: Scroller) -> None:
    """Put a new dock in a tab beside our others on its side, if they would squeeze each other."""
    own, window = _dock_of(scroller), scroller.window()
    if own is None or not isinstance(window, QMainWindow):
        return
    beside = [
        (dock, other)
        for other in window.findChildren(Scroller)
        if (dock := _dock_of(other)) not in (None, own)
        and window.dockWidgetArea(dock) == window.dockWidgetArea(own)
        and not (dock.isFloating() or dock.visibleRegion().isEmpty())
    ]
    heights = [scroller.wanted_height, *(other.wanted_height for _, other in beside)]
    if beside and sum(heights) + _TITLE_HEIGHT * len(heights) > window.centralWidget().height():
        window.tabifyDockWidget(beside[0][0], own)
        own.raise_()
    elif beside:
        window.resizeDocks([own, *(dock for dock, _ in beside)], heights, Qt.Orientation.Vertical)


def _dock_of(widget: QWidget | None) -> QDockWidget | None:
    while widget is not None and not isinstance(widget, QDockWidget):
        widget = widget.parentWidget()
    return widget
