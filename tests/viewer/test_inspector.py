from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import recording
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication

import napari_turbsub as ts
from napari_turbsub.viewer.controls.basic import shown_text
from napari_turbsub.viewer.layers.runs import Run

FRAMES = recording().frames.copy()
FRAMES[7] = 0
LEFT = Qt.MouseButton.LeftButton


@cache
def restored():
    return ts.restore(FRAMES)


@pytest.fixture
def inspector(viewer, widget, qtbot):
    Run.added(viewer, [viewer.add_image(FRAMES, name="road")], restored())
    qtbot.wait(50)
    return widget.inspector


def record(viewer):
    return viewer.layers.selection.active.metadata["turbsub"]


def click_point(qtbot, plot, x, y):
    place = plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(x, y)))
    qtbot.mouseClick(plot.viewport(), LEFT, pos=place)


def test_the_plot_and_the_slider_follow_each_other(viewer, inspector, qtbot):
    for score in ("sharpness", "fidelity", "energy"):
        inspector.score.setCurrentText(score)
        kept, scores = record(viewer)["selected"], record(viewer)["scores"][score]
        np.testing.assert_allclose(inspector.plot.kept.getData(), [kept, [scores[k] for k in kept]])
    qtbot.wait(50)
    click_point(qtbot, inspector.plot, kept[2], scores[kept[2]])
    assert viewer.dims.current_step[0] == kept[2]
    assert [layer.name for layer in viewer.layers if layer.visible] == ["road"]
    assert f"Frame {kept[2]}: kept" in inspector.frame_label.value
    viewer.dims.set_current_step(0, 7)
    assert inspector.plot.cursor_line.value() == 7
    assert inspector.frame_label.value == "Frame 7: spoiled, blank"
    assert inspector.plot.spoiled.points()[0].data() == "frame 7: blank"


def test_the_dock_follows_the_selected_result(viewer, inspector):
    first = viewer.layers["road restored"]
    ts.restore_layer(viewer, viewer.layers["road"], keep=3)
    assert "3 of 40 frames" in inspector.summary.value
    viewer.layers.selection.active = first
    assert f"{len(record(viewer)['selected'])} of 40 frames" in inspector.summary.value
    viewer.add_points()
    assert inspector.details.isVisible()
    viewer.add_image(FRAMES[0])
    assert not inspector.details.isVisible()


def test_energy_view_and_table(viewer, inspector, qtbot):
    kept, energy = record(viewer)["selected"], np.array(record(viewer)["scores"]["energy"], float)
    counts, curve = inspector.energy.curve.getData()
    assert counts[curve.argmin()] == inspector.energy.minimum.getData()[0][0] == len(kept)
    table = inspector.table
    inspector.tabs.setCurrentWidget(table)
    names = [table.model().headerData(c, Qt.Orientation.Horizontal) for c in range(7)]
    table.sortByColumn(names.index("energy"), Qt.SortOrder.DescendingOrder)
    qtbot.mouseClick(
        table.viewport(), LEFT, pos=table.visualRect(table.model().index(0, 0)).center()
    )
    assert viewer.dims.current_step[0] == np.nanargmax(energy)
    assert table.model().index(39, 1).data() == "blank"


def test_browsing_the_kept_frames_names_their_source(viewer, inspector, widget, press):
    press(widget, inspector.buttons["kept"])
    viewer.dims.set_current_step(0, 2)
    assert f"source frame {record(viewer)['selected'][2]}" in inspector.frame_label.value
    assert [layer.name for layer in viewer.layers if layer.visible] == ["road subsampled"]


def test_compare_in_one_click_and_back(viewer, inspector, widget, press):
    press(widget, inspector.buttons["compare"])
    restored, mean, best = (layer for layer in viewer.layers if layer.visible)
    assert viewer.canvas.grid.enabled
    np.testing.assert_allclose(mean.data, FRAMES.mean(axis=0), atol=1e-6)
    assert any(np.array_equal(best.data, FRAMES[k]) for k in record(viewer)["selected"])
    restored.contrast_limits = (0.2, 0.6)
    assert mean.contrast_limits == best.contrast_limits == [0.2, 0.6]
    press(widget, inspector.buttons["result"])
    assert not viewer.canvas.grid.enabled
    assert [layer.name for layer in viewer.layers if layer.visible] == ["road", "road restored"]


def test_steering_after_a_rename(viewer, inspector, widget, press):
    viewer.layers["road"].name = "lane"
    dropped = record(viewer)["selected"][0]
    added = int(recording().strength.argmax())
    for frame, way in ((dropped, "exclude"), (added, "include")):
        viewer.dims.set_current_step(0, frame)
        press(widget, inspector.steering.force[way])
    inspector.steering.keep.setValue(5)
    press(widget, inspector.steering.apply)
    expected = ts.restore(FRAMES, keep=5, include=[added], exclude=[dropped])
    assert record(viewer)["selected"] == expected.selected.tolist()
    np.testing.assert_array_equal(viewer.layers["lane restored"].data, expected.image)
    assert record(viewer)["parameters"] == expected.parameters
    assert "forced in" in inspector.frame_label.value


def test_save_and_reopen_with_the_scores(viewer, inspector, widget, choose, save_to, tmp_path):
    saved, summary = record(viewer), inspector.summary.value
    for title, name in [("image", "out"), ("selected frames", "kept.tif"), ("scores", "s.csv")]:
        save_to(name)
        choose(widget, f"Save {title}…")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["kept.tif", "out.tif", "s.csv"]
    viewer.open(tmp_path / "out.tif", plugin="napari-turbsub")
    assert (record(viewer), inspector.summary.value) == (saved, summary)
    choose(widget, "Add registered frames")
    assert viewer.layers["road registered"].data.shape == FRAMES.shape


def test_entries_that_cannot_work_are_disabled_and_say_why(viewer, inspector, qtbot):
    def disabled():
        entries = inspector.buttons["more"].menu().actions()
        return {one.text(): one.toolTip() for one in entries if not one.isEnabled()}

    assert set(disabled()) == {"Line up all results"}
    assert inspector.buttons["compare"].isEnabled()
    viewer.layers.remove("road")
    qtbot.waitUntil(lambda: not inspector.buttons["compare"].isEnabled())
    assert "needs the stack" in disabled()["Add registered frames"]
    assert not {"Save image…", "Save scores…"} & set(disabled())


def test_a_layer_can_be_removed_after_a_click_on_the_plot(viewer, inspector, qtbot):
    """Under Mesa, vispy would delete its texture in the plot's OpenGL context, and crash."""
    qtbot.mouseClick(inspector.plot.viewport(), LEFT)
    qtbot.wait(100)
    viewer.layers.remove("road restored")
    viewer.layers["road"].visible = True
    viewer.dims.set_current_step(0, 3)
    assert viewer.screenshot(flash=False)[..., :3].any()


def test_the_wipes_line_can_be_dragged(viewer, inspector, widget, press, qtbot):
    press(widget, inspector.buttons["wipe"])
    canvas = viewer.window._qt_viewer.canvas
    camera, before = viewer.scene.camera, viewer.layers["road before"]
    centre = tuple(camera.center)

    def drag(start, stop):
        middle = canvas.native.rect().center()
        first, last = (
            middle + QPoint(round((column - centre[-1]) * camera.zoom), 0)
            for column in (start, stop)
        )
        qtbot.mousePress(canvas.native, LEFT, pos=first)
        for place in map(QPointF, ((first + last) / 2, last)):
            held = Qt.MouseButton.NoButton, LEFT, Qt.KeyboardModifier.NoModifier
            move = QMouseEvent(QEvent.Type.MouseMove, place, place, *held)
            QApplication.sendEvent(canvas.native, move)
            qtbot.wait(30)
        qtbot.mouseRelease(canvas.native, LEFT, pos=last)

    drag(before.data.shape[-1] - 1, 20)
    assert before.data.shape[-1] == pytest.approx(21, abs=1)
    assert tuple(camera.center) == centre
    drag(70, 80)
    assert tuple(camera.center) != centre
    assert before.data.shape[-1] == pytest.approx(21, abs=1)


def test_a_hyperstack_through_the_widget(viewer, widget, press):
    planes = np.stack([FRAMES[:20], FRAMES[20:]], axis=1)
    viewer.add_image(
        np.stack([planes, planes / 2], axis=2), name="cells", axis_labels=tuple("tzcyx")
    )
    widget.part.form.last.value = 19
    widget.axes.form.guide_channel.value = 1
    press(widget)
    assert viewer.layers["cells restored"].data.shape == (2, 2, 96, 96)
    for plane, part in enumerate(record(viewer)["parts"]):
        viewer.dims.set_current_step(1, plane)
        assert widget.inspector.plot.kept.getData()[0].tolist() == part["selected"]
    press(widget, widget.inspector.buttons["compare"])
    np.testing.assert_allclose(
        viewer.layers["cells plain mean"].data[:, 0], planes.mean(0), atol=1e-6
    )


def test_twenty_thousand_frames_can_be_clicked(viewer, widget, qtbot):
    result = ts.restore(FRAMES)
    long = replace(result, scores={name: np.tile(v, 500) for name, v in result.scores.items()})
    source = viewer.add_image(np.broadcast_to(FRAMES[0], (20_000, 96, 96)), contrast_limits=(0, 1))
    Run.added(viewer, [source], long)
    qtbot.wait(50)
    click_point(qtbot, widget.inspector.plot, 15_000, long.scores["energy"][15_000])
    assert abs(viewer.dims.current_step[0] - 15_000) < 200
    assert widget.inspector.table.model().rowCount() == 20_000


def test_four_docks_fit_a_small_screen(viewer, inspector, widget, open_widget, qtbot):
    viewer.window.resize(1366, 700)
    viewer.theme = "light"
    widget.model.value = "tviris"
    widget.fold.expand(animate=False)
    viewer.layers["road"].name = "a long name " * 9 + "take 17"
    for title in ("Sharpen", "Compare methods", "Simulate turbulence"):
        open_widget(title)
        qtbot.wait(30)
    assert viewer.window.geometry()[2:] == (1366, 700)
    assert viewer.window._qt_viewer.canvas.native.width() > 1366 / 3
    assert widget.scroller.viewport().width() >= widget.scroller.widget().minimumSizeHint().width()
    shown = shown_text(widget.layer.native)
    assert ("…" in shown, shown.endswith("take 17")) == (True, True)
    assert inspector.plot.backgroundBrush().color().lightness() > 128


def test_a_reopened_result_does_not_take_another_stack_of_its_sources_name(
    viewer, widget, tmp_path
):
    source = viewer.add_image(FRAMES[:, :50], name="frames")
    np.save(tmp_path / "frames.npy", FRAMES)
    stack = ts.open_stack(tmp_path / "frames.npy")
    viewer.open(
        ts.save(ts.restore(stack), tmp_path / "a.tif", stack=stack), plugin="napari-turbsub"
    )
    assert source not in widget.inspector.run.open_sources
    assert "not open" in widget.inspector.frame_label.value


def test_channel_layers_keep_their_order_and_survive_a_rename(viewer, widget, press):
    lower, upper = viewer.add_image(np.stack([FRAMES, FRAMES]), channel_axis=0, name=["a", "b"])
    assert widget.layer.value is upper
    widget.axes.form.channels.value = [lower]
    lower.name = "c"
    press(widget)
    assert [layer.name for layer in viewer.layers][-2:] == ["c restored", "b restored"]


def test_a_sharpened_layer_does_not_cover_the_frames(viewer, inspector, widget, open_widget, press):
    press(open_widget("Sharpen"))
    assert viewer.layers[-1].name == "road restored sharpened"
    press(widget, inspector.buttons["kept"])
    assert [layer.name for layer in viewer.layers if layer.visible] == ["road subsampled"]


def test_the_dock_gives_the_evidence_and_says_when_nothing_was_gained(viewer, inspector):
    evidence = record(viewer)["evidence"]
    assert f"detail down to {evidence['resolution']:.1f} px" in inspector.summary.value
    ours, mean = (one.getData()[1] for one in (inspector.evidence.picture, inspector.evidence.mean))
    assert (ours >= mean - 0.02).all()
    assert ours[0] > mean[0] + 0.1
    assert "no better" not in inspector.summary.value
    still = FRAMES[0] + np.random.default_rng(0).normal(0, 0.02, (12, 96, 96))
    ts.restore_layer(viewer, viewer.add_image(still))
    assert "no better than the plain mean" in inspector.summary.value
