"""The controls with which the user overrules the choice of frames."""

from functools import partial

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QSpinBox, QWidget

from napari_turbsub.result import Result
from napari_turbsub.viewer.widgets.controls import button, row


class SteeringBar(QWidget):
    asked = Signal(object)  # the options for `steer`

    def __init__(self) -> None:
        super().__init__()
        self._frame: int | None = None
        self._forced: dict[int, str] = {}
        self._keep_given, self._kept = False, 0
        self.force = {
            way: button(
                f"Force {word}", f"Always {verb} the frame on show.", partial(self._toggle, way)
            )
            for way, word, verb in (("include", "in", "use"), ("exclude", "out", "leave out"))
        }
        for toggle in self.force.values():
            toggle.setCheckable(True)
        self.keep = QSpinBox(prefix="keep ", toolTip="How many frames to use, best first.")
        self.apply = button("Apply", "Make the picture again, without scoring again.", self._ask)
        row(*self.force.values(), self.keep, self.apply, within=self)

    def start_from(self, result: Result) -> None:
        parameters, part = result.parameters, (result.parts or [result])[0]
        self._forced = {frame: way for way in self.force for frame in parameters.get(way, ())}
        self._keep_given, self._kept = parameters.get("keep") is not None, len(part.selected)
        self.keep.setRange(1, len(part.scores["energy"]))
        self.keep.setSuffix(" each" if result.parts else "")
        self.keep.setValue(self._kept)

    def point_at(self, frame: int | None) -> None:
        self._frame = frame
        for way, toggle in self.force.items():
            toggle.setEnabled(frame is not None)
            toggle.setChecked(frame is not None and self._forced.get(frame) == way)

    def _toggle(self, way: str) -> None:
        if self._frame is not None and self._forced.pop(self._frame, None) != way:
            self._forced[self._frame] = way
        self.point_at(self._frame)

    def _ask(self) -> None:
        self.keep.interpretText()
        keep = self.keep.value() if self._keep_given or self.keep.value() != self._kept else None
        forced = {way: [f for f, its in self._forced.items() if its == way] for way in self.force}
        self.asked.emit({"keep": keep, **forced})
