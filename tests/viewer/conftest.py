import threading
from unittest.mock import Mock

import napari
import numpy as np
import pytest
from helpers import recording
from qtpy.QtCore import Qt, QThreadPool


@pytest.fixture(autouse=True)
def warm_up(monkeypatch):
    """Stands in for the dock's warming, which would run into what later tests patch."""
    warm_up = Mock()
    monkeypatch.setattr("napari_turbsub.viewer.widgets.restore.warm_up_soon", warm_up)
    return warm_up


@pytest.fixture
def viewer(qapp):
    viewer = napari.Viewer()
    yield viewer
    if viewer in napari.Viewer._instances:
        viewer.close()
    assert QThreadPool.globalInstance().waitForDone(20_000)
    qapp.processEvents()


@pytest.fixture
def open_widget(viewer):
    return lambda name: viewer.window.add_plugin_dock_widget("napari-turbsub", name)[1]


@pytest.fixture
def widget(open_widget):
    return open_widget("Restore stack")


@pytest.fixture
def press(qtbot):
    """Click a button for real, and wait for the work that it starts."""

    def press(widget, button=None, wait=True):
        button = button or widget.task.start_button
        qtbot.mouseClick(getattr(button, "native", button), Qt.MouseButton.LeftButton)
        if wait:
            qtbot.waitUntil(lambda: not widget.task.busy, timeout=90_000)

    return press


class GatedStack:
    """A stack whose reads off the GUI thread wait for a gate, and can be made to fail."""

    def __init__(self):
        self.frames = recording().frames
        self.shape, self.dtype, self.ndim = self.frames.shape, self.frames.dtype, 3
        self.size = self.frames.size
        self.entered, self.gate = threading.Event(), threading.Event()
        self.error = None
        self.reads = 0

    def __getitem__(self, key):
        if threading.current_thread() is not threading.main_thread():
            self.entered.set()
            self.gate.wait(20)
            self.reads += 1
            if self.error:
                raise self.error
        return np.array(self.frames[key])


@pytest.fixture
def gated():
    stack = GatedStack()
    yield stack
    stack.gate.set()


@pytest.fixture
def choose(qtbot):
    """Choose an entry of the Save / add menu, and wait for its work."""

    def choose(widget, title):
        menu = widget.inspector.buttons["more"].menu()
        next(action for action in menu.actions() if action.text() == title).trigger()
        qtbot.waitUntil(lambda: not widget.task.busy, timeout=60_000)

    return choose


@pytest.fixture
def save_to(tmp_path, monkeypatch):
    """Answer the next file dialogs with this name."""

    def save_to(name):
        answer = (str(tmp_path / name), "TIFF (*.tif)")
        monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getSaveFileName", lambda *_: answer)
        return tmp_path / name

    return save_to
