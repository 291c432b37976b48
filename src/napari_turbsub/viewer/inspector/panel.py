"""Why each frame was kept, for the selected result layer. napari itself displays no metadata."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QComboBox, QPlainTextEdit, QSizePolicy, QTabWidget, QWidget

from napari_turbsub.result import Result, summary
from napari_turbsub.viewer.layers.geometry import index_on, leave_grid, move_to
from napari_turbsub.viewer.layers.runs import Run, role_of, run_id_of
from napari_turbsub.viewer.layers.stacks import RECORD
from napari_turbsub.viewer.widgets.controls import button, column, menu_button, row, text_label

from . import actions
from .plots import EnergyPlots, ScorePlot, legend
from .steering import SteeringBar
from .table import ScoreTable, verdicts

_SCORES = {
    "sharpness": "How much fine detail the frame has. Higher is better.",
    "fidelity": "How far the frame lies from the restored scene. Lower is better.",
    "energy": "Both together, as the model weighs them. The lowest are kept.",
}


class Inspector(QWidget):
    def __init__(self, dock: Any) -> None:
        super().__init__()
        self._dock, self._viewer = dock, dock._viewer
        self.run: Run | None = None
        self._part: Result | None = None
        self._verdicts: Any = None
        self.summary, self.frame_label = text_label("summary"), text_label("frame")
        self.plot, self.energy, self.table = ScorePlot(), EnergyPlots(), ScoreTable()
        self.notes = QPlainTextEdit(readOnly=True)
        self.score = QComboBox()
        self.score.addItems(list(_SCORES))
        self.steering = SteeringBar()
        self.tabs = QTabWidget()
        self.tabs.addTab(column(row(self.score, legend()), self.plot), "Scores")
        for title, page in (("Energy", self.energy), ("Table", self.table), ("Notes", self.notes)):
            self.tabs.addTab(page, title)
        self.tabs.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.tabs.setMinimumHeight(110)
        self.buttons = self._make_buttons()
        views = row(*self.buttons.values())
        self.details = column(self.tabs, self.frame_label.native, self.steering, views)
        column(self.summary.native, self.details, within=self)
        self.layout().setStretch(1, 1)
        self.details.layout().setStretch(0, 1)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

        self.score.currentTextChanged.connect(self._draw_scores)
        self.plot.frame_clicked.connect(self._show_frame)
        self.table.frame_clicked.connect(self._show_frame)
        self.steering.asked.connect(lambda asked: self._act(actions.steer_run, **asked))
        dock.listen(self._viewer.layers.selection.events.active, self.follow_selection)
        dock.listen(self._viewer.dims.events.point, self._follow_slider)
        dock.listen(self._viewer.events.theme, self._use_theme)
        self._use_theme()

    def _make_buttons(self) -> dict[str, Any]:
        more = {
            f"Save {entry[0].lower()}{entry[1:]}": partial(self._act, actions.save_as, entry)
            for entry in actions.SAVES
        }
        for role in ("stabilized", "registered"):
            more[f"Add {role} frames"] = partial(self._act, actions.add_aligned, role)
        compare = partial(self._act, actions.compare)
        return {
            "result": button(
                "Result", "Show the restored picture.", partial(self._show, "restored")
            ),
            "kept": button("Kept", "Browse the kept frames.", partial(self._show, "subsampled")),
            "compare": button("Compare", "Beside the plain mean and the best frame.", compare),
            "more": menu_button("Save / add", more),
        }

    def _act(self, action: Any, *arguments: Any, **options: Any) -> None:
        self._dock.guarded(lambda: action(self._dock.task, self.run, *arguments, **options))

    def _use_theme(self, event: Any = None) -> None:
        for plot in (self.plot, self.energy.by_count, self.energy.by_iteration):
            plot.use_theme(self._viewer.theme)

    def follow_selection(self, event: Any = None) -> None:
        """Show the selected result. It stays until an unrelated image is selected."""
        layer, run = self._viewer.layers.selection.active, self.run
        problem = ""
        if layer is not None and RECORD in layer.metadata:
            try:
                if run is None or run.id != run_id_of(layer) or run.result.image is None:
                    run = Run.of_layer(self._viewer, layer)
            except (ValueError, KeyError, TypeError) as error:
                run, problem = None, f"The record of “{layer.name}” cannot be read: {error}"
        elif run is not None:
            elsewhere = isinstance(layer, Image) and not (
                layer in run.open_sources or run.is_about(layer)
            )
            run = None if elsewhere or not run.layers("restored") else run
        if run is not self.run:
            self.run, self._part = run, None
            if run is not None:
                self._load(run.result)
        self.summary.value = problem if run is None else _headline(run.result)
        self.details.setVisible(run is not None)
        self.buttons["kept"].setEnabled(run is not None and bool(run.layers("subsampled")))
        self._follow_slider()

    def _load(self, result: Result) -> None:
        self.notes.setPlainText(_report(result))
        self.steering.start_from(result)
        self.steering.setVisible("chosen" in result.scores)

    def _draw_scores(self) -> None:
        if self._part is not None:
            self.score.setToolTip(_SCORES[self.score.currentText()])
            self.plot.show_scores(self._scored, self.score.currentText())

    def _follow_slider(self, event: Any = None) -> None:
        if (run := self.run) is None:
            return
        part, scored = run.part_on_show()
        if part is not self._part:
            self._part, self._scored = part, scored
            self._verdicts = verdicts(scored)
            self._draw_scores()
            self.table.show_scores(scored)
            self.energy.show_energy(part)
        frame, words = self._frame_on_show(run)
        self.plot.point_at(frame)
        self.steering.point_at(frame)
        self.frame_label.value = words if frame is None else words + self._verdict(frame)

    def _frame_on_show(self, run: Run) -> tuple[int | None, str]:
        active, kept = self._viewer.layers.selection.active, run.result.selected
        if active is not None and RECORD in active.metadata and role_of(active) == "subsampled":
            place = index_on(self._viewer, active, run.time_axis)
            if not 0 <= place < len(kept):
                return None, f"Past the end of the {len(kept)} kept frames."
            return int(kept[place]), f"No. {place} here is source frame {kept[place]}: "
        if not run.open_sources:
            return None, "The source stack is not open."
        frame = index_on(self._viewer, run.open_sources[0], run.time_axis)
        return (frame, f"Frame {frame}: ") if 0 <= frame < len(self._verdicts) else (None, "")

    def _verdict(self, frame: int) -> str:
        energy = self._scored.scores["energy"]
        if np.isnan(energy[frame]):
            spoiled = self._verdicts[frame] in self._scored.spoiled.values()
            return f"{'spoiled, ' * spoiled}{self._verdicts[frame]}"
        return f"{self._verdicts[frame]}, rank {np.sum(energy < energy[frame]) + 1} by energy"

    def _show(self, *roles: str) -> None:
        if (run := self.run) is None:
            return
        leave_grid(self._viewer)
        run.show(*roles)
        for layer in run.layers("subsampled")[:1] if roles == ("subsampled",) else ():
            if index_on(self._viewer, layer, run.time_axis) >= len(run.result.selected):
                move_to(self._viewer, layer, run.time_axis, 0)

    def _show_frame(self, frame: int) -> None:
        if (run := self.run) is None or not run.open_sources:
            return
        self._show()
        self._viewer.layers.selection.active = (run.layers("restored") or [None])[0]
        move_to(self._viewer, run.open_sources[0], run.time_axis, frame)


def _headline(result: Result) -> str:
    spoiled = f", {len(result.spoiled)} spoiled" if result.spoiled else ""
    how = "no calm subset" if result.parameters.get("whole_recording") else result.model.upper()
    return f"Kept {summary(result)} ({how}){spoiled}"


def _report(result: Result) -> str:
    used = {name: value for name, value in result.parameters.items() if value not in (None, [])}
    lines = [
        f"{name}: {f'{value:.6g}' if isinstance(value, float) else value}"
        for name, value in used.items()
    ]
    return "\n".join([*result.notes, "", *lines]).strip()
