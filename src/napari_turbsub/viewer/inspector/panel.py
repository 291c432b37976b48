"""Why each frame was kept, for the selected result layer. napari itself displays no metadata."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from napari.layers import Image
from napari.utils.events import Event
from qtpy.QtWidgets import QComboBox, QPlainTextEdit, QPushButton, QSizePolicy, QTabWidget, QWidget

from napari_turbsub.frames import Array
from napari_turbsub.result import (
    NOT_KEPT,
    Result,
    arrays_of,
    evidence_in_words,
    is_no_better_than_the_mean,
    summary,
)
from napari_turbsub.viewer.layers.geometry import index_on, leave_grid, move_to
from napari_turbsub.viewer.layers.links import ALIGNED_ROLES, Link, Role
from napari_turbsub.viewer.layers.runs import PartOnShow, Run
from napari_turbsub.viewer.layers.stacks import RECORD
from napari_turbsub.viewer.widgets.controls import button, column, menu_button, row, text_label
from napari_turbsub.viewer.widgets.dock import Dock

from . import actions, saving
from .plots import EnergyPlots, ScorePlot, legend
from .steering import SteeringBar
from .table import ScoreTable, verdicts
from .video import VideoPanel

_SCORES = {
    "sharpness": "How much fine detail the frame has. Higher is better.",
    "fidelity": "How far the frame lies from the restored scene. Lower is better.",
    "energy": "Both together, as the model weighs them. The lowest are kept.",
}
_LEAST_TABS_HEIGHT = 110  # pixels: the tab bar, the legend and a plot that can still be read


class _FrameOnShow(NamedTuple):
    frame: int | None  # its number in the source
    caption: str


class Inspector(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._dock, self._viewer = dock, dock.viewer
        self.run: Run | None = None
        self._on_show: PartOnShow | None = None
        self._verdicts: Array = np.empty(0, str)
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
        self.tabs.setMinimumHeight(_LEAST_TABS_HEIGHT)
        self.buttons = self._make_buttons()
        views = row(*self.buttons.values())
        self.details = column(self.tabs, self.frame_label.native, self.steering, views)
        self.video = VideoPanel(dock)
        column(self.summary.native, self.details, self.video, within=self)
        self.layout().setStretch(1, 1)
        self.details.layout().setStretch(0, 1)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

        self.score.currentTextChanged.connect(self._draw_scores)
        self.plot.frame_clicked.connect(self._show_frame)
        self.table.frame_clicked.connect(self._show_frame)
        self.steering.asked.connect(lambda asked: self._act(actions.steer_run, asked))
        dock.listen(self._viewer.layers.selection.events.active, self.follow_selection)
        dock.listen(self._viewer.dims.events.point, self._follow_slider)
        dock.listen(self._viewer.events.theme, self._use_theme)
        self._use_theme()

    def _make_buttons(self) -> dict[str, QPushButton]:
        more = {
            entry.title: partial(self._act, saving.save_as, entry) for entry in saving.SAVE_ENTRIES
        }
        for role in ALIGNED_ROLES:
            more[f"Save {role} movie…"] = partial(self._act, saving.save_movie, role)
        for role in ALIGNED_ROLES:
            more[f"Add {role} frames"] = partial(self._act, actions.add_aligned, role)
        more["Line up all results"] = partial(self._act, actions.line_up_results)
        compare = partial(self._act, actions.compare)
        return {
            "result": button(
                "Result", "Show the restored picture.", partial(self._show, Role.RESTORED)
            ),
            "kept": button("Kept", "Browse the kept frames.", self._show_kept),
            "compare": button("Compare", "Beside the plain mean and the best frame.", compare),
            "more": menu_button("Save / add", more),
        }

    def _act(self, action: Callable[..., None], *arguments: object) -> None:
        """Call one of `actions` on the run on show."""
        self._dock.guarded(lambda: action(self._dock.task, self.run, *arguments))

    def _use_theme(self, event: Event | None = None) -> None:
        for plot in (self.plot, self.energy.by_count, self.energy.by_iteration):
            plot.use_theme(self._viewer.theme)

    def follow_selection(self, event: Event | None = None) -> None:
        """Show the selected result. It stays until an unrelated image is selected."""
        layer, run = self._viewer.layers.selection.active, self.run
        problem = ""
        self.video.follow(layer)
        if self.video.layer is not None:
            run = None
        elif layer is not None and RECORD in layer.metadata:
            try:
                if run is None or run.id != Link.of(layer).run_id or run.result.image is None:
                    run = Run.of_layer(self._viewer, layer)
            except (ValueError, KeyError, TypeError) as error:
                run, problem = None, f"The record of “{layer.name}” cannot be read: {error}"
        elif run is not None:
            elsewhere = isinstance(layer, Image) and not (
                layer in run.open_sources or run.is_about(layer)
            )
            run = None if elsewhere or not run.layers(Role.RESTORED) else run
        if run is not self.run:
            self.run, self._on_show = run, None
            if run is not None:
                self._load(run.result)
        self.summary.value = problem if run is None else _headline(run.result)
        self.details.setVisible(run is not None)
        self.buttons["kept"].setEnabled(run is not None and bool(run.layers(Role.SUBSAMPLED)))
        self._follow_slider()

    def _load(self, result: Result) -> None:
        self.notes.setPlainText(_report(result))
        self.steering.start_from(result)
        self.steering.setVisible("chosen" in result.scores)

    def _draw_scores(self) -> None:
        if self._on_show is not None:
            self.score.setToolTip(_SCORES[self.score.currentText()])
            self.plot.show_scores(self._on_show.scored, self.score.currentText())

    def _follow_slider(self, event: Event | None = None) -> None:
        if (run := self.run) is None:
            return
        on_show = run.part_on_show()
        if self._on_show is None or on_show.part is not self._on_show.part:
            self._on_show, self._verdicts = on_show, verdicts(on_show.scored)
            self._draw_scores()
            self.table.show_scores(on_show.scored)
            self.energy.show_energy(on_show.part)
        frame, caption = self._frame_on_show(run)
        self.plot.point_at(frame)
        self.steering.point_at(frame)
        verdict = "" if frame is None else self._verdict(on_show.scored, frame)
        self.frame_label.value = caption + verdict

    def _frame_on_show(self, run: Run) -> _FrameOnShow:
        active, kept = self._viewer.layers.selection.active, run.result.selected
        is_result = active is not None and RECORD in active.metadata
        if is_result and Link.of(active).role is Role.SUBSAMPLED:
            place = index_on(self._viewer, active, run.time_axis)
            if not 0 <= place < len(kept):
                return _FrameOnShow(None, f"Past the end of the {len(kept)} kept frames.")
            frame = int(kept[place])
            return _FrameOnShow(frame, f"No. {place} here is source frame {frame}: ")
        if not run.open_sources:
            return _FrameOnShow(None, "The source stack is not open.")
        frame = index_on(self._viewer, run.open_sources[0], run.time_axis)
        if not 0 <= frame < len(self._verdicts):
            return _FrameOnShow(None, "")
        return _FrameOnShow(frame, f"Frame {frame}: ")

    def _verdict(self, scored: Result, frame: int) -> str:
        energy, verdict = scored.scores["energy"], str(self._verdicts[frame])
        if np.isnan(energy[frame]):
            return f"spoiled, {verdict}" if verdict in scored.spoiled.values() else verdict
        return f"{verdict}, rank {np.sum(energy < energy[frame]) + 1} by energy"

    def _show(self, *roles: Role) -> None:
        if self.run is not None:
            leave_grid(self._viewer)
            self.run.show(*roles)

    def _show_kept(self) -> None:
        if (run := self.run) is None:
            return
        self._show(Role.SUBSAMPLED)
        for layer in run.layers(Role.SUBSAMPLED)[:1]:
            # The layer shares the slider with its longer source, and is blank past its own end.
            if index_on(self._viewer, layer, run.time_axis) >= len(run.result.selected):
                move_to(self._viewer, layer, run.time_axis, 0)

    def _show_frame(self, frame: int) -> None:
        if (run := self.run) is None or not run.open_sources:
            return
        self._show()
        self._viewer.layers.selection.active = (run.layers(Role.RESTORED) or [None])[0]
        move_to(self._viewer, run.open_sources[0], run.time_axis, frame)


def _headline(result: Result) -> str:
    """What stands above the tabs."""
    how = "no calm subset" if result.parameters.get("whole_recording") else result.model.upper()
    spoiled = f", {len(result.spoiled)} spoiled" if result.spoiled else ""
    lines = [f"Kept {summary(result)} ({how}){spoiled}"]
    if evidence := evidence_in_words(result):
        lines.append(evidence.capitalize())
    if is_no_better_than_the_mean(result):
        lines.append("This picture is no better than the plain mean.")
    return "\n".join(lines)


def _report(result: Result) -> str:
    """The Notes tab: sections of lines, with a blank line between those that have any."""
    sections = [result.notes, _parameter_lines(result)]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _parameter_lines(result: Result) -> list[str]:
    return [
        f"{name}: {value:.6g}" if isinstance(value, float) else f"{name}: {value}"
        for name, value in (
            dict(result.parameters) | dict.fromkeys(arrays_of(result), NOT_KEPT)
        ).items()
        if value not in (None, [])
    ]
