"""The plots in the dock."""

import html
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from pyqtgraph.GraphicsScene.mouseEvents import MouseClickEvent
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QLabel, QWidget

from napari_turbsub.frames import Array
from napari_turbsub.models.solver import size_rewards, subset_energies
from napari_turbsub.result import Result, detail_curves_of
from napari_turbsub.viewer.controls.basic import row

from .reasons import FORCED

# Okabe and Ito's colours, which tell apart on both themes and for colour-blind eyes.
KEPT, LEFT_OUT, SPOILED, CURSOR = "#009e73", "#8a929c", "#d55e00", "#e69f00"
_CLICK_PIXELS = 12  # a click this near to a point means that point
_LEAST_HEIGHT = 40  # pixels; the plot is what gives way on a small screen
_CROWDED_FRAMES = 1000  # above this, dots of the usual size merge into a band
# Diameters in pixels.
_DOT, _CROWDED_DOT, _CROSS, _RING = 5, 2, 9, 13
_KEPT_DOT_EXTRA = 2
_MINIMUM_DOT, _ITERATION_DOT = 10, 7
_DETAIL_SIZES = (2, 3, 4, 6, 8, 16, 32)
_GAIN_OPACITY = 50  # of 255
_UNSCORED_DROP = 0.1  # of the scores' span: frames without one sit on a line this far below


class Plot(pg.PlotWidget):
    def __init__(self, x_label: str) -> None:
        super().__init__(enableMenu=False)
        self.setLabel("bottom", x_label)
        self.setMouseEnabled(x=True, y=False)
        self.setMinimumHeight(_LEAST_HEIGHT)
        self.getAxis("left").enableAutoSIPrefix(False)

    def use_theme(self, name: str) -> None:
        theme = get_theme(name)
        self.setBackground(theme.background.as_hex())
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(theme.secondary.as_hex())
            self.getAxis(side).setTextPen(theme.text.as_hex())

    def points(self, colour: str, size: int, symbol: str = "o") -> pg.ScatterPlotItem:
        item = pg.ScatterPlotItem(pen=None, brush=colour, size=size, symbol=symbol)
        self.addItem(item)
        return item


def values_of(result: Result, name: str) -> Array:
    """NaN for a frame that has none."""
    scores = result.scores
    if name == "shift" and "shift_x" in scores:
        return np.asarray(np.hypot(scores["shift_y"], scores["shift_x"]))
    return scores.get(name, np.full(len(scores["energy"]), np.nan))


class ScorePlot(Plot):
    """One score for each frame, with the kept frames marked."""

    frame_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__("frame")
        self.left_out = self.points(LEFT_OUT, _DOT)
        self.kept = self.points(KEPT, _DOT + _KEPT_DOT_EXTRA)
        for many in (self.left_out, self.kept):  # so that moving the cursor does not redraw them
            many.setCacheMode(many.CacheMode.DeviceCoordinateCache)
        self.spoiled = self.points(SPOILED, _CROSS, "x")
        self.spoiled.opts.update(hoverable=True, tip=lambda x, y, data: data)
        self.forced = pg.ScatterPlotItem(pen=pg.mkPen(CURSOR, width=2), brush=None, size=_RING)
        self.addItem(self.forced)
        self.cursor_line = pg.InfiniteLine(pen=CURSOR)
        self.addItem(self.cursor_line, ignoreBounds=True)
        self._heights: Array = np.empty(0)
        self.scene().sigMouseClicked.connect(self._clicked)

    def show_scores(self, result: Result, name: str, verdicts: Array) -> None:
        scores = values_of(result, name)
        known = np.isfinite(scores)
        low, high = (scores[known].min(), scores[known].max()) if known.any() else (0, 0)
        self._heights = np.nan_to_num(scores, nan=low - _UNSCORED_DROP * (high - low or 1))
        size = _CROWDED_DOT if len(scores) > _CROWDED_FRAMES else _DOT

        def mark(item: pg.ScatterPlotItem, *words: str, **details: object) -> None:
            frames = np.flatnonzero(np.isin(verdicts, words))
            item.setData(frames, self._heights[frames], **details)

        mark(self.left_out, "left out", FORCED["exclude"], size=size)
        mark(self.kept, "kept", FORCED["include"], size=size + _KEPT_DOT_EXTRA)
        mark(self.forced, *FORCED.values())
        spoiled = [frame for frame, why in result.spoiled.items() if verdicts[frame] == why]
        tips = [f"frame {frame}: {result.spoiled[frame]}" for frame in spoiled]
        self.spoiled.setData(spoiled, self._heights[spoiled], data=tips)

    def fit_view(self) -> None:
        low, high = self._heights.min(), self._heights.max()
        self.setRange(xRange=(0, len(self._heights) - 1), yRange=(low, high), padding=0.06)

    def point_at(self, frame: int | None) -> None:
        self.cursor_line.setVisible(frame is not None)
        self.cursor_line.setValue(frame or 0)

    def _clicked(self, event: MouseClickEvent) -> None:
        """Go to the point under the mouse or, failing that, to the frame at its x."""
        view = self.getViewBox()
        if event.button() != Qt.MouseButton.LeftButton or not len(self._heights):
            return
        if not view.sceneBoundingRect().contains(event.scenePos()):
            return
        at, pixel = view.mapSceneToView(event.scenePos()), view.viewPixelSize()
        across = (np.arange(len(self._heights)) - at.x()) / pixel[0]
        distance = np.hypot(across, (self._heights - at.y()) / pixel[1])
        nearest = distance if distance.min() <= _CLICK_PIXELS else np.abs(across)
        self.frame_clicked.emit(int(nearest.argmin()))


FRAME_LEGEND = ((KEPT, "● kept"), (LEFT_OUT, "● left out"), (SPOILED, "✕ spoiled"))
EVIDENCE_LEGEND = ((KEPT, "━ this picture"), (LEFT_OUT, "━ the plain mean"))


def legend(entries: Sequence[tuple[str, str]]) -> QLabel:
    return QLabel(legend_text(entries))


def legend_text(entries: Sequence[tuple[str, str]]) -> str:
    return " &nbsp;".join(
        f'<font color="{colour}">{html.escape(text)}</font>' for colour, text in entries
    )


class EvidencePlot(Plot):
    """How far detail of each size stands clear of the noise, in the picture and the plain mean."""

    def __init__(self) -> None:
        super().__init__("size of the detail, in pixels")
        self.setMouseEnabled(x=False, y=False)
        self.getAxis("bottom").setTicks([[(np.log2(size), str(size)) for size in _DETAIL_SIZES]])
        self.getAxis("left").setTicks([[(0, "lost"), (0.5, "half"), (1, "clear")]])
        self.mean = self.plot(pen=pg.mkPen(LEFT_OUT, width=2))
        self.picture = self.plot(pen=pg.mkPen(KEPT, width=3))
        gain = pg.mkColor(KEPT)
        gain.setAlpha(_GAIN_OPACITY)
        self.addItem(pg.FillBetweenItem(self.mean, self.picture, gain))
        self.setRange(xRange=np.log2(_DETAIL_SIZES)[[0, -1]], yRange=(0, 1), padding=0.06)
        self.setToolTip(
            "Where the green curve lies higher, the picture shows what the mean has lost."
        )

    def show_curves(self, result: Result) -> None:
        curves = detail_curves_of(result)
        sizes = np.log2(curves.get("period", []))
        self.picture.setData(sizes, curves.get("picture", []))
        self.mean.setData(sizes, curves.get("mean", []))


class EnergyPlots(QWidget):
    """The energy against the number of frames kept, and over the iterations."""

    def __init__(self) -> None:
        super().__init__()
        self.by_count, self.by_iteration = Plot("frames kept"), Plot("iteration")
        self.curve = self.by_count.plot(pen=pg.mkPen(LEFT_OUT, width=2))
        self.minimum = self.by_count.points(KEPT, _MINIMUM_DOT)
        self.fall = self.by_iteration.plot(
            pen=LEFT_OUT, symbol="o", symbolBrush=KEPT, symbolPen=None, symbolSize=_ITERATION_DOT
        )
        self.by_iteration.getAxis("bottom").setTickSpacing(levels=[(1, 0)])
        self.setToolTip(
            "Energy above its minimum. The model keeps the number of frames at the dot."
        )
        row(self.by_count, self.by_iteration, within=self)
        self.layout().setStretch(0, 3)
        self.layout().setStretch(1, 2)

    def show_energy(self, result: Result) -> None:
        costs, parameters = result.scores["energy"], result.parameters
        costs = costs[np.isfinite(costs)]
        rewards = size_rewards(
            len(costs), parameters.get("size_weight", 0), parameters.get("size_decay", 0)
        )
        energies = subset_energies(costs, rewards)[1]
        above, best = energies - energies.min(), int(energies.argmin())
        self.curve.setData(np.arange(1, len(costs) + 1), above)
        self.minimum.setData([best + 1], [0])
        self.by_count.setLabel("bottom", f"frames kept (best: {best + 1})")
        # The first few counts cost so much that they would flatten the valley.
        top = max(above[-1], above[best // 2]) or 1
        self.by_count.setRange(xRange=(0, len(costs)), yRange=(0, top), padding=0.06)
        self.fall.setData(np.arange(1, len(result.energy) + 1), result.energy - result.energy.min())
        self.by_iteration.setXRange(0.5, len(result.energy) + 0.5)
