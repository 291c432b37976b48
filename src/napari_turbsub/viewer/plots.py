"""The plots in the dock."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt, Signal

from ..frames import Array
from ..result import Result

# Okabe and Ito's colours, which tell apart on both themes and for colour-blind eyes.
KEPT, LEFT_OUT, SPOILED, CURSOR = "#009e73", "#8a929c", "#d55e00", "#e69f00"
_CLICK_PIXELS = 12


class Plot(pg.PlotWidget):
    def __init__(self, x_label: str) -> None:
        super().__init__(enableMenu=False)
        self.setLabel("bottom", x_label)
        self.setMouseEnabled(x=True, y=False)
        self.setMinimumHeight(110)
        self.getAxis("left").enableAutoSIPrefix(False)

    def use_theme(self, name: str) -> None:
        theme = get_theme(name)
        self.setBackground(theme.background.as_hex())
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(theme.secondary.as_hex())
            self.getAxis(side).setTextPen(theme.text.as_hex())

    def points(self, colour: str, size: int, symbol: str = "o") -> Any:
        item = pg.ScatterPlotItem(pen=None, brush=colour, size=size, symbol=symbol)
        self.addItem(item)
        return item


class ScorePlot(Plot):
    """One score for each frame, with the kept frames marked."""

    frame_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__("frame")
        self.left_out = self.points(LEFT_OUT, 5)
        self.kept = self.points(KEPT, 8)
        self._heights: Array = np.empty(0)
        self.scene().sigMouseClicked.connect(self._clicked)

    def show_scores(self, result: Result, name: str) -> None:
        self._heights = result.scores[name]
        left_out = np.setdiff1d(np.arange(len(self._heights)), result.selected)
        self.left_out.setData(left_out, self._heights[left_out])
        self.kept.setData(result.selected, self._heights[result.selected])
        self.enableAutoRange()

    def _clicked(self, event: Any) -> None:
        """Go to the point under the mouse or, failing that, to the frame at its x."""
        view = self.getViewBox()
        if event.button() != Qt.MouseButton.LeftButton or not len(self._heights):
            return
        if not view.sceneBoundingRect().contains(event.scenePos()):
            return
        at, pixel = view.mapSceneToView(event.scenePos()), view.viewPixelSize()
        across = (np.arange(len(self._heights)) - at.x()) / pixel[0]
        distance = np.nan_to_num(np.hypot(across, (self._heights - at.y()) / pixel[1]), nan=np.inf)
        nearest = distance if distance.min() <= _CLICK_PIXELS else np.abs(across)
        self.frame_clicked.emit(int(nearest.argmin()))
