"""The controls with which the user overrules the choice of frames."""

from dataclasses import dataclass
from enum import StrEnum
from functools import partial

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QSpinBox, QWidget

from napari_turbsub.options import OPTIONS
from napari_turbsub.result import Result
from napari_turbsub.viewer.controls.basic import button, row

_BUTTONS_WIDTH = 66  # pixels of a spin box that its text does not get


class Force(StrEnum):
    """The way a frame is forced. The value is the option that lists such frames."""

    IN = "include"
    OUT = "exclude"


@dataclass(frozen=True)
class Steering:
    """The options for `steer`."""

    keep: float | None
    include: list[int]
    exclude: list[int]


class _CountBox(QSpinBox):
    def make_room(self) -> None:
        """napari's style sets a least width of its own, which cuts a longer text off."""
        texts = self.specialValueText(), f"{self.prefix()}{self.maximum()}{self.suffix()}"
        width = max(map(self.fontMetrics().horizontalAdvance, texts))
        self.setMinimumWidth(width + _BUTTONS_WIDTH)


class SteeringBar(QWidget):
    asked = Signal(object)  # a Steering
    marked = Signal()  # a frame was forced, or freed

    def __init__(self) -> None:
        super().__init__()
        self._frame: int | None = None
        self.forced: dict[int, Force] = {}
        self._keep_given: float | None = None
        self._keep_shown = 0
        self.force = {
            way: button(
                f"Force {way.name.lower()}",
                f"{OPTIONS[way].help} This marks the frame on show.",
                partial(self._toggle, way),
            )
            for way in Force
        }
        for toggle in self.force.values():
            toggle.setCheckable(True)
        self.keep = _CountBox(prefix="keep ", toolTip=OPTIONS["keep"].help)
        self.apply = button("Apply", "Make the picture again, without scoring again.", self._ask)
        row(*self.force.values(), self.keep, self.apply, within=self)

    def start_from(self, result: Result) -> None:
        parameters, parts = result.parameters, result.parts or [result]
        counts = [len(part.selected) for part in parts]
        self.forced = {frame: way for way in Force for frame in parameters.get(way, ())}
        self._keep_given = parameters.get("keep")
        # Where the parts kept different numbers, 0 stands for those, and so any count is a change.
        differ = min(counts) < max(counts)
        self._keep_shown = 0 if differ else counts[0]
        self.keep.setRange(int(not differ), len(parts[0].scores["energy"]))
        self.keep.setSpecialValueText(f"keep {min(counts)} to {max(counts)}" if differ else "")
        self.keep.setSuffix(" each" if result.parts else "")
        self.keep.setValue(self._keep_shown)
        self.keep.make_room()

    def point_at(self, frame: int | None) -> None:
        self._frame = frame
        for way, toggle in self.force.items():
            toggle.setEnabled(frame is not None)
            toggle.setChecked(frame is not None and self.forced.get(frame) is way)

    def _toggle(self, way: Force) -> None:
        if self._frame is not None and self.forced.pop(self._frame, None) is not way:
            self.forced[self._frame] = way
        self.point_at(self._frame)
        self.marked.emit()

    def _frames_forced(self, way: Force) -> list[int]:
        return [frame for frame, forced in self.forced.items() if forced is way]

    def _ask(self) -> None:
        self.keep.interpretText()
        # A count that the user has not touched stays the model's to choose, or a share.
        keep = self._keep_given if self.keep.value() == self._keep_shown else self.keep.value()
        self.asked.emit(
            Steering(keep, self._frames_forced(Force.IN), self._frames_forced(Force.OUT))
        )
