import numpy as np
import pytest
from helpers import recording
from qtpy.QtCore import QThreadPool
from qtpy.QtWidgets import QProgressBar


def names(viewer):
    return [layer.name for layer in viewer.layers]


def test_restore_adds_two_layers_and_never_overwrites(viewer, widget, press):
    viewer.add_image(recording().frames, name="road")
    press(widget)
    first = viewer.layers["road restored"]
    kept = first.metadata["turbsub"]["selected"]
    np.testing.assert_array_equal(viewer.layers["road subsampled"].data, recording().frames[kept])
    assert f"{len(kept)} of 40 frames" in widget.inspector.summary.value
    press(widget)
    assert len(viewer.layers) == 5
    assert viewer.layers["road restored"] is first


@pytest.mark.parametrize("how", ["cancel", "remove layer", "close dock", "close viewer"])
def test_interrupting_leaves_no_result(viewer, widget, press, qtbot, gated, how):
    layer = viewer.add_image(gated, name="slow", contrast_limits=(0, 1))
    press(widget, wait=False)
    qtbot.waitUntil(gated.entered.is_set)
    assert not widget.task.start_button.enabled
    {
        "cancel": lambda: press(widget, widget.task.cancel_button, wait=False),
        "remove layer": lambda: viewer.layers.remove(layer),
        "close dock": lambda: viewer.window.remove_dock_widget(widget.native),
        "close viewer": viewer.close,
    }[how]()
    gated.gate.set()
    assert QThreadPool.globalInstance().waitForDone(20_000)
    qtbot.wait(100)
    assert names(viewer) in ([], ["slow"])
    assert gated.reads <= len(gated.frames)
    if how in ("cancel", "remove layer"):
        viewer.add_image(recording().frames, name="road")
        press(widget)
        assert "road restored" in names(viewer)


@pytest.mark.parametrize("error", [RuntimeError("<b>disk</b> gone"), OSError("<b>disk</b> gone")])
def test_an_error_is_shown_as_text_and_the_widget_recovers(viewer, widget, press, gated, error):
    viewer.add_image(gated, name="bad", contrast_limits=(0, 1))
    gated.error = error
    gated.gate.set()
    press(widget)
    assert "<b>disk</b> gone" in widget.task.message.value
    assert widget.task.message.native.textFormat().name == "PlainText"
    assert names(viewer) == ["bad"]
    gated.error = None
    press(widget)
    assert "bad restored" in names(viewer)


def test_a_weight_that_is_no_number_is_named(viewer, widget, press):
    viewer.add_image(recording().frames)
    widget.weights.form.size_weight.value = "1,5"
    press(widget)
    assert "“1,5” is not a number" in widget.task.message.value


def test_the_list_follows_the_layers_and_says_why_it_is_empty(viewer, widget):
    viewer.add_image(np.zeros((20, 20, 3), np.uint8), name="photo", rgb=True)
    viewer.add_labels(np.zeros((4, 20, 20), int), name="mask")
    assert "“photo” is a single picture" in widget.hint.value
    assert not widget.task.start_button.enabled
    first, second = (viewer.add_image(recording().frames, name=name) for name in "ab")
    second.name = "renamed"
    box = widget.layer.native
    assert [box.itemText(i) for i in range(box.count())] == ["a", "renamed"]
    assert widget.layer.value is second
    viewer.layers.remove(second)
    assert widget.layer.choices == (first,)


def test_only_the_chosen_models_options_show(viewer, widget, press):
    viewer.add_image(recording().frames, name="road")
    widget.fold.expand(animate=False)
    widget.tabs.setCurrentWidget(widget.weights.form.native)
    tv = widget.weights.form.tv
    assert not tv.visible
    widget.model.value = "tviris"
    assert tv.visible
    tv.value = "anisotropic"
    press(widget)
    assert viewer.layers["road restored"].metadata["turbsub"]["parameters"]["tv"] == "anisotropic"


def test_the_bar_only_moves_forward_and_starts_anew(viewer, widget, press, monkeypatch):
    monkeypatch.setattr("napari_turbsub.progress._SETTLING_SECONDS", 0)
    monkeypatch.setattr("napari_turbsub.viewer.controls.task._POLL_MILLISECONDS", 5)
    viewer.add_image(recording().frames)
    bar, shown = widget.task.native.findChild(QProgressBar), []
    bar.setValue(100)
    bar.valueChanged.connect(lambda value: shown.append((value, bar.text())))
    press(widget)
    values = [value for value, _ in shown]
    assert values == sorted(values)
    assert values[0] < 10
    assert values[-1] > 80
    assert any(text.endswith("s left") for _, text in shown)
