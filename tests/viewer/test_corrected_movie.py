"""The corrected movie in the dock: its drift, and the labels, points and files that go with it."""

import numpy as np
import pytest
import tifffile
from napari.layers import Labels, Points

import napari_turbsub as ts
from benchmarks.hazards.kit import jitter, moved, spots
from benchmarks.scoreboard.living import volume
from napari_turbsub.viewer.inspector.headline import for_the_dock

SCALE = {"scale": (2, 0.5, 0.5), "units": ("min", "um", "um"), "axis_labels": ("T", "Y", "X")}


def drifting():
    rng = np.random.default_rng(0)
    scene, shifts = 200 + 900 * spots(rng, 64, 100, 1.5), jitter(rng, 8, 0.5, (6, -9))
    return rng.poisson([moved(scene, by).clip(0) for by in shifts]).astype(np.uint16), shifts


def test_a_movie_is_made_plotted_applied_saved_and_loaded(
    viewer, widget, press, save_to, monkeypatch
):
    frames, shifts = drifting()
    source = viewer.add_image(frames, name="cells", **SCALE)
    widget.make.value = "corrected movie"
    widget.picture.form.edges.value = "expand"
    press(widget)
    movie, panel = viewer.layers["cells corrected"], widget.inspector.motion
    assert np.isnan(np.asarray(movie.data[0])).any()
    assert not source.visible
    times, across = panel.plot.curves["X"].getData()
    assert times == pytest.approx(2 * np.arange(8))
    assert across == pytest.approx(0.5 * shifts[:, 1], abs=0.1)
    assert "X (µm)" in panel.plot.legend.text()

    labels = np.zeros(frames.shape, np.uint8)
    rows = np.column_stack([np.arange(8), (shifts + 30).round()]).astype(int)
    labels[tuple(rows.T)] = 7
    for layer in (Labels(labels, name="mask", **SCALE), Points(rows, name="spot", **SCALE)):
        viewer.add_layer(layer)
        assert panel.target.value is layer
        press(widget, panel.apply)
    spot, mask = viewer.layers["spot corrected"], viewer.layers["mask corrected"]
    world = np.array([spot.data_to_world(one) for one in spot.data])
    assert world[:, 1:] == pytest.approx(15, abs=0.3)
    assert np.asarray(mask.data)[tuple(spot.data.round().astype(int).T)].tolist() == [7] * 8

    saved = save_to("movie.tif")
    press(widget, panel.save_movie)
    np.testing.assert_allclose(
        ts.open_stack(saved), np.nan_to_num(np.asarray(movie.data)), atol=0.5
    )
    saved = save_to("motion.npz")
    press(widget, panel.save_motion)
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getOpenFileName", lambda *_: (str(saved), ""))
    viewer.add_image(frames[1:], name="short")
    press(widget, widget.load)
    assert "does not fit" in widget.task.message.value
    viewer.add_image(frames, name="green")
    press(widget, widget.load)
    np.testing.assert_array_equal(viewer.layers["green corrected"].data, movie.data)


def test_a_file_s_channels_are_split_in_its_colours_and_restored_together(
    viewer, widget, press, choose, save_to, tmp_path
):
    frames, shifts = drifting()
    channels = {"Name": ["actin", "DNA"], "Color": [16711935, -65281]}  # green and yellow
    both = np.stack([frames, frames // 2], axis=1)
    tifffile.imwrite(tmp_path / "two.ome.tif", both, metadata={"axes": "TCYX", "Channel": channels})
    viewer.open(tmp_path / "two.ome.tif", plugin="napari-turbsub")
    widget.axes.form.split.native.click()
    looks = [(layer.name, layer.colormap.name) for layer in viewer.layers]
    assert looks == [("two.ome actin", "green"), ("two.ome DNA", "yellow")]
    widget.picture.form.edges.value = "crop"
    press(widget)
    restored = viewer.layers["two.ome DNA restored"]
    assert restored.translate == pytest.approx(np.ceil(-shifts.min(axis=0)), abs=1)
    assert widget.inspector.drift.curves["Y"].getData()[1] == pytest.approx(shifts[:, 0], abs=0.6)
    saved = save_to("motion.npz")
    choose(widget, "Save motion…")
    choose(widget, "Add corrected movie")
    expected = ts.apply_motion(frames // 2, ts.load_motion(saved), edges="nan")
    np.testing.assert_array_equal(viewer.layers["two.ome DNA corrected"].data, expected)


@pytest.fixture
def correct(widget, press):
    def correct():
        widget.make.value = "corrected movie"
        press(widget)
        return widget.inspector.motion

    return correct


def test_the_drift_leaves_room_for_the_buttons_on_a_small_screen(viewer, widget, correct, qtbot):
    viewer.window.resize(1366, 730)
    viewer.add_image(drifting()[0])
    panel = correct()
    qtbot.wait(100)
    assert widget.scroller.verticalScrollBar().maximum() == 0
    assert panel.y() == 0


def test_apply_offers_no_layer_that_is_done_and_refuses_empty_points(
    viewer, widget, press, correct
):
    viewer.add_image(drifting()[0])
    panel = correct()
    assert panel.target.value is None
    viewer.add_points(ndim=3)
    press(widget, panel.apply)
    assert "no points yet" in widget.task.message.value
    assert len(viewer.layers) == 3


def test_a_removed_channel_is_not_silently_left_out(viewer, widget, press, correct, save_to):
    red, green = (viewer.add_image(drifting()[0], name=name) for name in ("red", "green"))
    widget.axes.form.channels.value = [red]
    panel, saved = correct(), save_to("movie.tif")
    viewer.layers.remove(green)
    press(widget, panel.save_movie)
    assert "remove “green corrected” too" in widget.task.message.value
    viewer.layers.remove("green corrected")
    press(widget, panel.save_movie)
    assert ts.open_stack(saved).shape == red.data.shape


def test_the_dock_speaks_of_its_own_controls(viewer, widget, correct):
    viewer.add_image(drifting()[0])
    widget.make.value = "corrected movie"
    widget.part.form.reference_frame.value = "8"
    assert "onto frame 8" in widget.changed_options.value
    correct()
    assert widget.task.message.value == "“onto frame” is 8, but the last frame is 7."
    widget.part.form.draw.native.click()
    assert widget.task.message.value.endswith("press Correct.")
    advice = for_the_dock('If so, use transform="warp".')
    assert advice == "If so, set Advanced ▸ Stages ▸ motion to warp."


def test_a_movie_lies_on_a_cropped_picture_that_hides_its_recording(viewer, widget, press, correct):
    source = viewer.add_image(drifting()[0], name="cells", **SCALE)
    widget.picture.form.edges.value = "crop"
    press(widget)
    picture = viewer.layers["cells restored"]
    assert picture.translate.all()
    assert not source.visible
    widget.picture.form.edges.value = None
    widget.part.form.reference.value = picture
    correct()
    movie, (height, width) = viewer.layers["cells corrected"], picture.data.shape
    top, left = np.rint(movie.world_to_data((0, *picture.translate))[1:]).astype(int)
    under = np.asarray(movie.data[4])[top : top + height, left : left + width]
    assert np.corrcoef(np.nan_to_num(under).ravel(), picture.data.ravel())[0, 1] > 0.9


def test_the_wipe_follows_a_drift_in_depth(viewer, widget, press):
    frames, _ = volume(np.random.default_rng(0), 5, (10, 48, 48), drift=(4, 0, 0))
    viewer.add_image(frames, name="cells", axis_labels=tuple("TZYX"))
    press(widget)
    press(widget, widget.inspector.buttons["wipe"])
    viewer.dims.set_current_step(0, 0)
    before, after = viewer.layers["cells before"].data, viewer.layers["cells restored"].data
    assert np.corrcoef(before[0, 5][:, :20].ravel(), after[5, :, :20].ravel())[0, 1] > 0.9
    np.testing.assert_array_equal(np.asarray(before)[0, 4:6], before[0, 4:6])
