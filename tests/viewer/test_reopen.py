import h5py
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDialogButtonBox

FRAMES = np.random.default_rng(0).integers(0, 255, (12, 20, 24), "u1")


@pytest.fixture
def ask(widget, qtbot):
    def ask():
        qtbot.mouseClick(widget.axes.form.reopen.native, Qt.MouseButton.LeftButton)
        return widget.axes.dialog

    return ask


def confirm(dialog, qtbot):
    button = dialog.findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Open)
    qtbot.mouseClick(button, Qt.MouseButton.LeftButton)


@pytest.mark.filterwarnings("ignore:.*datasets")
def test_a_file_is_opened_again_as_the_user_states(viewer, widget, ask, qtbot, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["other"], file["<b>wanted"] = np.zeros((30, 30, 30)), np.moveaxis(FRAMES, 0, -1)
    viewer.open(tmp_path / "a.h5", plugin="napari-turbsub")
    dialog = ask()
    assert dialog.form.dataset.native.itemText(2) == "1 “<b>wanted” (20×24×12)"
    dialog.form.dataset.value, dialog.form.planes.value, dialog.form.axes.value = 1, 3, "YYT"
    confirm(dialog, qtbot)
    assert dialog.isVisible()
    assert "a letter for each" in dialog.message.value
    dialog.form.axes.value = "YXT"
    confirm(dialog, qtbot)
    layer = widget.layer.value
    assert (layer, layer.axis_labels) == (viewer.layers[1], tuple("TZYX"))
    np.testing.assert_array_equal(layer.data, FRAMES.reshape(4, 3, 20, 24))
    assert ask().form.planes.value == 3


def test_a_layer_from_naparis_own_reader_or_from_no_file(viewer, ask, qtbot, tmp_path):
    viewer.add_image(FRAMES)
    dialog = ask()
    assert "not opened from a file" in dialog.message.value
    dialog.reject()
    np.save(tmp_path / "a.npy", FRAMES)
    viewer.open(tmp_path / "a.npy", plugin="napari")
    dialog = ask()
    dialog.form.bayer.value = "RGGB"
    confirm(dialog, qtbot)
    assert viewer.layers[-1].rgb
