"""Running one job at a time on a napari worker, with a progress bar and Cancel."""

import logging
import threading
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from magicgui.widgets import Container, ProgressBar, PushButton
from napari.layers import Layer
from napari.qt.threading import create_worker
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QProgressBar

from napari_turbsub.progress import JobProgress, Progress

from .basic import text_label

T = TypeVar("T")

_POLL_MILLISECONDS = 30  # about a frame of video, so that the bar moves smoothly


class _Cancelled(BaseException):
    """Not an Exception, so that no handler in the work can swallow it."""


class _Job(Generic[T]):
    """The worker's side. The window polls it, so no signal can reach a widget that has gone."""

    def __init__(self, work: Callable[[Progress], T]) -> None:
        self._work: Callable[[Progress], T] | None = work
        self._values: list[T] = []  # one once it has finished, unless it failed or was cancelled
        self.cancelled = threading.Event()
        self.finished = False
        self.job_progress = JobProgress(self._stop_if_cancelled)
        self.error: Exception | None = None

    def run(self) -> None:
        work, self._work = self._work, None
        assert work is not None
        try:
            self._values.append(work(self.job_progress.progress()))
        except _Cancelled:
            pass
        except Exception as error:  # napari's workers lose some exceptions
            self.error = error
        finally:
            self.finished = True

    def outcome(self) -> T:
        """Its value, or its error raised."""
        if self.error is not None:
            raise self.error
        return self._values[0]

    def forget(self) -> None:
        """napari keeps its workers for good, so a job must not keep a stack or a picture."""
        self._values.clear()
        self.error = None

    def _stop_if_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise _Cancelled


class TaskBar(Container):
    """A start button, Cancel, one bar for the whole job and the last message."""

    def __init__(self, verb: str) -> None:
        self.start_button = PushButton(text=verb, name="start")
        self.cancel_button = PushButton(text="Cancel", name="cancel", enabled=False)
        self.progress_bar = ProgressBar(name="progress", max=100)
        self.message = text_label("message")
        buttons = Container(
            widgets=[self.start_button, self.cancel_button], layout="horizontal", labels=False
        )
        super().__init__(widgets=[buttons, self.progress_bar, self.message], labels=False)
        self.margins = buttons.margins = (0, 0, 0, 0)
        self.progress_bar.hide()
        self.say("")
        self._bar = self.progress_bar.native.findChild(QProgressBar) or self.progress_bar.native
        self._bar.setTextVisible(True)
        self._job: _Job | None = None
        self._then: Callable[[], object] | None = None
        self._needs: Sequence[Layer] = []
        self._allowed = True
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        self.cancel_button.changed.connect(lambda: self.cancel())

    @property
    def busy(self) -> bool:
        return self._job is not None

    def allow(self, allowed: bool) -> None:
        self._allowed = allowed
        self.start_button.enabled = allowed and not self.busy

    def say(self, text: str) -> None:
        self.message.value = text
        self.message.native.setVisible(bool(text))

    def start(
        self, work: Callable[[Progress], T], then: Callable[[T], object], needs: Sequence[Layer]
    ) -> None:
        """Run `work` off the GUI thread and pass its value to `then` on it.

        `needs` are the layers whose removal cancels it.
        """
        if self.busy:
            self.say("Wait for the run under way, or cancel it.")
            return
        job = self._job = _Job(work)
        self._then, self._needs = lambda: then(job.outcome()), needs
        self.native.destroyed.connect(job.cancelled.set)
        QApplication.instance().aboutToQuit.connect(job.cancelled.set)
        self._show_job_progress(job.job_progress)
        self._show_busy()
        self.say("")
        self._timer.start(_POLL_MILLISECONDS)
        create_worker(job.run, _start_thread=True)

    def cancel(self, why: str = "Cancelled.") -> None:
        if self._job is not None:
            self._job.cancelled.set()
            self.cancel_button.enabled = False
            self.say(why)

    def layer_removed(self, layer: Layer) -> None:
        if layer in self._needs:
            self.cancel(f"Cancelled, as “{layer.name}” was removed.")
        elif not self.busy:
            self.say("")

    def fail(self, error: Exception) -> None:
        if isinstance(error, ValueError | OSError):
            self.say(str(error))
        else:
            logging.getLogger(__name__).error("The run failed", exc_info=error)
            self.say(f"The run failed with {type(error).__name__}: {error}")

    def _show_busy(self) -> None:
        self.cancel_button.enabled = self.busy
        self.progress_bar.visible = self.busy
        self.allow(self._allowed)

    def _show_job_progress(self, job_progress: JobProgress) -> None:
        self.progress_bar.value = int(100 * job_progress.share)
        left = job_progress.time_left
        self._bar.setFormat(f"{job_progress.stage} %p%" + (f", {left}" if left else ""))

    def _poll(self) -> None:
        job, then = self._job, self._then
        if job is None or then is None:
            return
        self._show_job_progress(job.job_progress)
        if not job.finished:
            return
        self._timer.stop()
        self.native.destroyed.disconnect(job.cancelled.set)
        QApplication.instance().aboutToQuit.disconnect(job.cancelled.set)
        self._job, self._then, self._needs = None, None, []
        self._show_busy()
        try:
            if not job.cancelled.is_set():
                self.say("")
                then()
        except Exception as error:
            self.fail(error)
        finally:
            job.forget()
