"""Why each frame was kept, for the selected result layer. napari itself displays no metadata."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from napari.layers import Image
from napari.utils.events import Event
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QComboBox, QPlainTextEdit, QPushButton, QSizePolicy, QTabWidget, QWidget

from napari_turbsub.frames import Array
from napari_turbsub.pipeline.recording_motion import movement_in
from napari_turbsub.result import Result, input_of
from napari_turbsub.viewer.controls.basic import button, column, menu_button, row, text_label
from napari_turbsub.viewer.controls.dock import Dock
from napari_turbsub.viewer.controls.wipe import WipeBar
from napari_turbsub.viewer.layers.geometry import index_on, leave_grid, move_to
from napari_turbsub.viewer.layers.links import RECORD, LayerLink, Role
from napari_turbsub.viewer.layers.runs import PartOnShow, Run
from napari_turbsub.viewer.layers.wipe import RunWipe

from . import actions, needs, saving
from .drift import DriftPlot
from .headline import headline, report
from .menu import MENU
from .motion import MotionPanel
from .plots import EVIDENCE_LEGEND, FRAME_LEGEND, EnergyPlots, EvidencePlot, ScorePlot, legend
from .reasons import forced_in_run, reasons, verdicts
from .steering import SteeringBar
from .table import ScoreTable
from .video import VideoPanel

_SCORES = {  # the one that decides comes first
    "energy": "What decided: blur and warp together. The lowest are kept.",
    "sharpness": "How much fine detail the frame has. Higher is better.",
    "fidelity": "How far the frame is from the scene, mostly by warp. Lower is better.",
    "shift": "How far the whole frame has moved, in pixels.",
    "brightness": "The frame's mean, as recorded.",
    "angle": "How far the view has turned, in degrees anticlockwise.",
}
_NEEDS_OF_BUTTONS = {
    "result": needs.picture,
    "wipe": needs.both,
    "compare": needs.both,
    "kept": needs.kept_frames,
}
_LEAST_TABS_HEIGHT = 200  # pixels: the tab bar, the legend and a plot that can still be read


class _FrameOnShow(NamedTuple):
    frame: int | None  # its number in the source
    caption: str


class _Tabs(QTabWidget):
    """It takes the height that is left, and asks for no more than the least."""

    def hasHeightForWidth(self) -> bool:
        return False

    def minimumSizeHint(self) -> QSize:
        width = max(self.tabBar().sizeHint().width(), super().minimumSizeHint().width())
        return QSize(width, _LEAST_TABS_HEIGHT)

    def sizeHint(self) -> QSize:
        return self.minimumSizeHint()


class Inspector(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._dock, self._viewer = dock, dock.viewer
        self.run: Run | None = None
        self._on_show: PartOnShow | None = None
        self._verdicts: Array = np.empty(0, str)
        self._reasons: Array = np.empty(0, str)
        self.summary, self.frame_label = text_label("summary"), text_label("frame")
        self.plot, self.energy, self.table = ScorePlot(), EnergyPlots(), ScoreTable()
        self.evidence, self.about_score = EvidencePlot(), text_label("about_score")
        self.drift = DriftPlot()
        self.wipe = WipeBar(
            dock,
            lambda: RunWipe.prepared(self.run) if self.run else None,
            "Wipe",
            "Before and after: a recorded frame left of a line, and the picture right of it.",
        )
        self.notes = QPlainTextEdit(readOnly=True)
        self.score = QComboBox()
        self.score.addItems(list(_SCORES))
        self.steering = SteeringBar()
        self.tabs = _Tabs()
        scores = row(self.score, legend(FRAME_LEGEND)), self.about_score.native, self.plot
        self.tabs.addTab(column(*scores), "Scores")
        self.tabs.addTab(column(legend(EVIDENCE_LEGEND), self.evidence), "Gain")
        for title, page in (
            ("Energy", self.energy),
            ("Table", self.table),
            ("Notes", self.notes),
            ("Drift", self.drift),
        ):
            self.tabs.addTab(page, title)
        self.buttons = self._make_buttons()
        views = row(*self.buttons.values())
        self.details = column(self.tabs, self.frame_label.native, self.steering, self.wipe, views)
        self.video, self.motion = VideoPanel(dock), MotionPanel(dock)
        column(self.summary.native, self.details, self.video, self.motion, within=self)
        self.layout().setStretch(3, 1)
        self.layout().setStretch(1, 1)
        self.details.layout().setStretch(0, 1)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

        self.score.currentTextChanged.connect(lambda _: self._draw_scores())
        self.steering.marked.connect(self._show_marks)
        self.plot.frame_clicked.connect(self._show_frame)
        self.table.frame_clicked.connect(self._show_frame)
        self.steering.asked.connect(lambda asked: self._act(actions.steer_run, asked))
        dock.listen(self._viewer.layers.selection.events.active, self.follow_selection)
        dock.listen(self._viewer.dims.events.point, self._follow_slider)
        dock.listen(self._viewer.events.theme, self._use_theme)
        self._use_theme()

    def _make_buttons(self) -> dict[str, QPushButton]:
        def act(action: Callable[..., None], *arguments: object) -> Callable[[], None]:
            return partial(self._act, action, *arguments)

        more = menu_button(
            "Save / add",
            *({one.title: act(*one.action) for one in section} for section in MENU),
        )
        more.menu().setToolTipsVisible(True)
        result = partial(self._show, Role.RESTORED)
        return {
            "result": button("Result", "Show the restored picture.", result),
            "wipe": self.wipe.toggle,
            "compare": button(
                "Compare", "Beside the plain mean and the best frame.", act(actions.compare)
            ),
            "kept": button("Kept", "Browse the kept frames.", self._show_kept),
            "more": more,
        }

    def _offer_what_can_work(self, run: Run) -> None:
        """An entry of the menu that cannot says why in its tooltip."""
        needed = {entry.title: entry.need for section in MENU for entry in section}
        for action in self.buttons["more"].menu().actions():
            if need := needed.get(action.text()):
                action.setEnabled(not (lacking := need(run)))
                action.setToolTip(lacking or "")
        for name, need in _NEEDS_OF_BUTTONS.items():
            self.buttons[name].setEnabled(not need(run))
        self.steering.setEnabled(not needs.whole_run(run))

    def _act(self, action: Callable[..., None], *arguments: object) -> None:
        """Call one of `actions` on the run on show."""
        if action not in (saving.save_image, saving.save_as, saving.save_movie, saving.save_motion):
            self.wipe.end()
        self._dock.guarded(lambda: action(self._dock.task, self.run, *arguments))

    def _use_theme(self, event: Event | None = None) -> None:
        energies = self.energy.by_count, self.energy.by_iteration
        for plot in (self.plot, self.evidence, *energies, self.drift, self.motion.plot):
            plot.use_theme(self._viewer.theme)

    def follow_selection(self, event: Event | None = None) -> None:
        """Show the selected result. It stays until an unrelated image is selected."""
        layer, run = self._viewer.layers.selection.active, self.run
        problem = ""
        if run is not None:
            run.find_sources()
        self.video.follow(layer)
        self.motion.follow(layer)
        if self.video.layer is not None or self.motion.correction is not None:
            run = None
        elif layer is not None and RECORD in layer.metadata:
            try:
                if run is None or run.id != LayerLink.of(layer).run_id or run.result.image is None:
                    run = Run.of_layer(self._viewer, layer)
            except (ValueError, KeyError, TypeError) as error:
                run, problem = None, f"The record of “{layer.name}” cannot be read: {error}"
        elif run is not None:
            elsewhere = isinstance(layer, Image) and not (
                layer in run.open_sources or run.is_about(layer)
            )
            run = None if elsewhere or not run.layers(Role.RESTORED) else run
        if run is not self.run:
            self.wipe.end_soon()
            self.run, self._on_show = run, None
            if run is not None:
                self._load(run.result)
        self.summary.value = problem if run is None else headline(run.result)
        self.summary.native.setVisible(bool(self.summary.value))
        self.details.setVisible(run is not None)
        if run is not None:
            self._offer_what_can_work(run)
        self._follow_slider()

    def _load(self, result: Result) -> None:
        self.notes.setPlainText(report(result))
        self.drift.show_movement(movement_in(result), input_of(result).axes)
        self.steering.start_from(result)
        self.steering.setVisible("chosen" in result.scores)

    def _draw_scores(self) -> None:
        if self._on_show is not None:
            self.about_score.value = _SCORES[self.score.currentText()]
            self.plot.show_scores(self._on_show.scored, self.score.currentText(), self._verdicts)
            self.plot.fit_view()

    def _show_marks(self) -> None:
        """Frames that are forced show as such at once, though only Apply makes a new picture."""
        if self._on_show is not None:
            self._verdicts = verdicts(self._on_show.scored, self.steering.forced)
            self.plot.show_scores(self._on_show.scored, self.score.currentText(), self._verdicts)
            self.table.show_verdicts(self._verdicts)
            self._follow_slider()

    def _follow_slider(self, event: Event | None = None) -> None:
        self.motion.follow_slider()
        if (run := self.run) is None:
            return
        on_show = run.part_on_show()
        if self._on_show is None or on_show.part is not self._on_show.part:
            self._on_show, self._reasons = on_show, reasons(on_show.scored)
            self._verdicts = verdicts(on_show.scored, self.steering.forced)
            self.evidence.show_curves(on_show.part)
            self._draw_scores()
            self.table.show_scores(on_show.scored, self._verdicts)
            self.energy.show_energy(on_show.part)
        frame, caption = self._frame_on_show(run)
        self.plot.point_at(frame)
        self.drift.point_at(frame)
        self.steering.point_at(frame)
        verdict = "" if frame is None else self._verdict(on_show.scored, frame)
        self.frame_label.value = caption + verdict

    def _frame_on_show(self, run: Run) -> _FrameOnShow:
        active, kept = self._viewer.layers.selection.active, run.result.selected
        is_result = active is not None and RECORD in active.metadata
        if is_result and LayerLink.of(active).role is Role.SUBSAMPLED:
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
        verdict, reason = str(self._verdicts[frame]), str(self._reasons[frame])
        if self.steering.forced.get(frame) != forced_in_run(scored).get(frame):
            marked = verdict if frame in self.steering.forced else "no longer forced"
            return f"{marked}. Press Apply to make the picture again."
        if verdict == scored.spoiled.get(frame):
            return f"spoiled, {verdict}"
        return f"{verdict} ({reason})" if reason and frame not in self.steering.forced else verdict

    def _show(self, *roles: Role) -> None:
        if self.run is not None:
            self.wipe.end()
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
