"""The plot of a motion: X, Y, Z and the angle, with their signs and in the recording's units."""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_turbsub.frames import Array
from napari_turbsub.motion.movement import Movement
from napari_turbsub.origin import Axis
from napari_turbsub.viewer.controls.basic import column

from .plots import CURSOR, Plot, legend, legend_text

_COLOURS = {"X": "#56b4e9", "Y": "#009e73", "Z": "#cc79a7", "angle": "#d55e00"}  # Okabe and Ito's
_SHORT_UNITS = {"micrometer": "µm", "um": "µm", "nanometer": "nm", "millimeter": "mm"}
_SHORT_UNITS |= {"second": "s", "millisecond": "ms", "minute": "min", "hour": "h"}


class Curve(NamedTuple):
    values: Array
    unit: str


def drift_curves(movement: Movement, axes: Sequence[Axis]) -> dict[str, Curve]:
    """Positive is to the right, down, deeper and anticlockwise."""
    by_letter, curves = {axis.letter: axis for axis in axes}, {}
    for letter, values in zip("XYZ", movement.shifts.T[::-1]):
        axis = by_letter.get(letter, Axis(letter))
        curves[letter] = _in_units(values, axis, "planes" if letter == "Z" else "px")
    return curves | {"angle": Curve(movement.poses.angles, "°")}


def _in_units(values: Array, axis: Axis, unstated: str) -> Curve:
    if axis.unit is None:
        return Curve(values, unstated)
    return Curve(values * axis.step, _SHORT_UNITS.get(axis.unit, axis.unit))


class DriftPlot(QWidget):
    """The angle has a plot of its own, which shows only if the view turns."""

    def __init__(self) -> None:
        super().__init__()
        self.shifts, self.angle, self.legend = Plot("frame"), Plot("frame"), legend(())
        self.angle.setXLink(self.shifts)
        self.curves = {
            name: (self.angle if name == "angle" else self.shifts).plot(
                pen=pg.mkPen(colour, width=2)
            )
            for name, colour in _COLOURS.items()
        }
        self.cursor_line = pg.InfiniteLine(pen=CURSOR)
        self.shifts.addItem(self.cursor_line, ignoreBounds=True)
        self._step = 1.0
        self.setToolTip("Where the scene lay. Positive is right, down, deeper and anticlockwise.")
        self.legend.setWordWrap(True)
        column(self.legend, self.shifts, self.angle, within=self)
        self.layout().setStretch(1, 1)
        self.layout().setStretch(2, 1)
        for plot in (self.shifts, self.angle):  # they ask for 480 pixels, and the dock would scroll
            plot.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)

    def use_theme(self, name: str) -> None:
        for plot in (self.shifts, self.angle):
            plot.use_theme(name)

    def show_movement(self, movement: Movement | None, axes: Sequence[Axis]) -> None:
        curves = {} if movement is None else drift_curves(movement, axes)
        frames = np.array([] if movement is None else movement.recorded.frames, float)
        time = next((axis for axis in axes if axis.letter == "T"), Axis("T"))
        times, unit = _in_units(frames, time, "")
        self._step = time.step if unit else 1.0
        turns = "angle" in curves and bool(curves["angle"].values.any())
        for name, item in self.curves.items():
            item.setData(*((times, curves[name].values) if name in curves else ([], [])))
        for plot in (self.shifts, self.angle):
            plot.setLabel("bottom", html.escape(f"time ({unit})") if unit else "frame")
            plot.enableAutoRange()
        self.angle.setVisible(turns)
        self.shifts.showAxis("bottom", not turns)
        entries = [
            (_COLOURS[name], f"━ {name} ({one.unit})" if turns or name != "angle" else "no turn")
            for name, one in curves.items()
        ]
        self.legend.setText(legend_text(entries) or "This result holds no motion.")

    def point_at(self, frame: int | None) -> None:
        self.cursor_line.setVisible(frame is not None)
        self.cursor_line.setValue((frame or 0) * self._step)
