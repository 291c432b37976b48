"""The record of the selected result layer, which napari itself does not display."""

from typing import Any

from qtpy.QtWidgets import QVBoxLayout, QWidget

from ..result import from_record, summary
from .controls import text_label
from .geometry import move_to
from .layers import RECORD, source_of
from .plots import ScorePlot


class Inspector(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self._layer: Any = None
        self.summary = text_label("summary")
        self.plot = ScorePlot()
        layout = QVBoxLayout(self)
        layout.addWidget(self.summary.native)
        layout.addWidget(self.plot)
        self.plot.frame_clicked.connect(self._show_frame)

    def follow_selection(self, event: Any = None) -> None:
        layer = self._viewer.layers.selection.active
        self._layer = layer if layer is not None and RECORD in layer.metadata else None
        self.setVisible(self._layer is not None)
        if self._layer is not None:
            result = from_record(layer.metadata[RECORD], layer.data)
            self.summary.value = summary(result)
            self.plot.use_theme(self._viewer.theme)
            self.plot.show_scores(result, "sharpness")

    def _show_frame(self, frame: int) -> None:
        source = source_of(self._viewer, self._layer)
        if source is not None:
            self._layer.visible, source.visible = False, True
            move_to(self._viewer, source, 0, frame)
