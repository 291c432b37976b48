"""What the user removes is freed."""

import gc
import weakref

import pytest
from helpers import picture, recording
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication


@pytest.fixture
def survivors(viewer, qtbot):
    def survivors(held):
        viewer.layers.clear()
        for _ in range(3):
            qtbot.wait(60)
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            gc.collect()
        return sum(one() is not None for one in held)

    return survivors


def test_a_stack_and_its_results(viewer, widget, press, survivors):
    held = [weakref.ref(viewer.add_image(recording().frames[:10].copy()).data)]
    for _ in range(2):
        press(widget)
        held.append(weakref.ref(viewer.layers.selection.active.data))
    assert survivors(held) == 0


def test_each_move_of_a_sharpen_slider(viewer, open_widget, press, qtbot, survivors):
    held = [weakref.ref(viewer.add_image(picture()).data)]
    widget = open_widget("Sharpen")
    press(widget)
    for move in range(1, 4):
        widget.fine.value = move / 5
        qtbot.waitUntil(lambda: viewer.layers[-1].data is not held[-1]() and not widget.task.busy)
        held.append(weakref.ref(viewer.layers[-1].data))
    assert survivors(held) == 0
