"""The dock shows all the state that decides a picture, and what the picture gained."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import picture, psnr, recording
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from scipy import ndimage

import napari_turbsub as ts
from benchmarks.scenes import bent, flows
from napari_turbsub.pipeline.maps import frame_count_map, warp_map
from napari_turbsub.viewer import samples
from napari_turbsub.viewer.inspector.reasons import reasons
from napari_turbsub.viewer.layers.links import derived_from
from napari_turbsub.viewer.layers.runs import Run

FRAMES = recording().frames[:24, :64, :64]


@cache
def restored():
    return ts.restore(FRAMES)


@pytest.fixture
def run(viewer, widget):
    return Run.added(viewer, [viewer.add_image(FRAMES, name="road")], restored())


def test_an_empty_dock_names_no_options(widget):
    assert widget.changed_options.value == ""


def test_a_layers_options_end_with_it_and_the_rest_are_named(viewer, widget, press, tmp_path):
    viewer.add_image(FRAMES, name="first")
    np.save(tmp_path / "dark.npy", np.zeros((64, 64)))
    widget.part.form.region.value = viewer.add_shapes(np.array([(2, 3), (40, 50)]), name="box")
    widget.picture.form.dark.value = tmp_path / "dark.npy"
    widget.picture.form.keep.value, widget.stages.form.register.value = "25%", False
    assert "register off, dark dark.npy, keep 25%, region box" in widget.changed_options.value
    press(widget)
    named = "Set: register off, dark dark.npy, keep 25%, region (2, 3, 40, 50)."
    assert named in widget.inspector.summary.value
    viewer.add_image(FRAMES, name="second")
    assert widget.changed_options.value == "Set under Advanced: register off."
    press(widget)
    assert viewer.layers["second restored"].data.shape == (64, 64)
    assert "Set: register off.\n" in widget.inspector.summary.value


def test_a_region_to_draw_lies_over_the_recording_at_every_time(viewer, widget):
    source = viewer.add_image(FRAMES, scale=(2, 0.5, 0.5), translate=(0, 7, 9))
    widget.part.form.draw.native.click()
    shapes = widget.part.form.region.value
    assert viewer.layers.selection.active is shapes
    assert (shapes.ndim, shapes.mode) == (2, "add_rectangle")
    np.testing.assert_allclose(shapes.data_to_world((3, 4)), source.data_to_world((0, 3, 4))[1:])


def test_the_wheel_scrolls_past_a_control_without_changing_it(viewer, widget, qapp, qtbot):
    qtbot.wait(20)
    still, down = QPoint(), QPoint(0, -120)
    keys = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
    event = QWheelEvent(
        QPointF(5, 5), QPointF(5, 5), still, down, *keys, Qt.ScrollPhase.NoScrollPhase, False
    )
    qapp.sendEvent(widget.make.native, event)
    assert widget.make.value == "one picture"


def test_windows_that_kept_different_numbers_say_so(viewer, widget, press, qtbot):
    result = ts.restore(FRAMES, window=12, step=12, keep=12)
    parts = result.parts[0], replace(result.parts[1], selected=np.arange(4))
    result = replace(result, parts=parts, parameters={**result.parameters, "keep": None})
    Run.added(viewer, [viewer.add_image(FRAMES)], result)
    keep = widget.inspector.steering.keep
    assert keep.text() == "keep 4 to 12"
    needed = keep.fontMetrics().horizontalAdvance(keep.text())
    qtbot.waitUntil(lambda: keep.lineEdit().width() > needed, timeout=1000)
    keep.setValue(12)
    press(widget, widget.inspector.steering.apply)
    assert [len(part.selected) for part in widget.inspector.run.result.parts] == [12, 12]
    assert keep.text() == "keep 12 each"


def test_a_forced_frame_shows_as_such_at_once(viewer, widget, run, press):
    inspector, frame = widget.inspector, int(run.result.selected[0])
    viewer.dims.set_current_step(0, frame)
    assert inspector.score.currentText() == "energy"
    for is_forced in (True, False):
        press(widget, inspector.steering.force["exclude"])
        assert (frame in inspector.plot.kept.getData()[0]) != is_forced
        assert (frame in inspector.plot.forced.getData()[0]) == is_forced
        assert ("forced out. Press Apply" in inspector.frame_label.value) == is_forced
        assert inspector.table.model().index(frame, 1).data() == (
            "forced out" if is_forced else "kept"
        )


def test_a_source_that_is_opened_again_is_found(viewer, widget, press, tmp_path):
    (tmp_path / "other").mkdir()
    path = ts.save_frames(FRAMES, tmp_path / "a.tif")
    namesake = ts.save_frames(FRAMES.astype(float), tmp_path / "other" / "a.tif")
    restored, _ = ts.restore_layer(viewer, *viewer.open(path, plugin="napari-turbsub"))
    viewer.layers.remove("a")
    viewer.open(namesake, plugin="napari-turbsub")
    viewer.layers.selection.active = restored
    assert not widget.inspector.run.open_sources
    (again,) = viewer.open(path, plugin="napari-turbsub")
    assert widget.inspector.run.sources == [again]
    press(widget, widget.inspector.buttons["result"])
    assert viewer.layers.index(again) < viewer.layers.index(restored)
    widget.inspector.steering.keep.setValue(3)
    press(widget, widget.inspector.steering.apply)
    assert "Kept 3 of 24" in widget.inspector.summary.value


def test_the_wipe_shows_a_typical_frame_left_of_its_line(viewer, widget, run, press):
    costs = run.result.scores["energy"]
    viewer.dims.set_current_step(0, int(costs.argmax()))
    press(widget, widget.inspector.buttons["wipe"])
    frame, before = viewer.dims.current_step[0], viewer.layers[-1]
    assert (costs < costs[frame]).sum() == len(costs) // 2
    widget.inspector.wipe.slider.setValue(widget.inspector.wipe.slider.maximum() // 4)
    back = [-round(run.result.scores[name][frame]) for name in ("shift_y", "shift_x")]
    recorded = ndimage.shift(FRAMES[frame], back, order=0, mode="nearest")
    np.testing.assert_array_equal(before._slice.image.raw[:, :-1], recorded[:, :15])
    assert (widget.layer.value.name, viewer.layers["road restored"].visible) == ("road", True)
    press(widget, widget.inspector.buttons["kept"])
    assert before not in viewer.layers
    assert not widget.inspector.buttons["wipe"].isChecked()


def test_the_wipes_two_sides_meet_though_the_scene_drifts(viewer, widget, press):
    scene = picture()
    frames = np.array([scene[at : at + 64, 2 * at : 2 * at + 64] for at in range(9)])
    restored, _ = ts.restore_layer(viewer, viewer.add_image(frames))
    press(widget, widget.inspector.buttons["wipe"])
    before, inside = viewer.layers[-1], np.s_[10:-10, 10:30]
    for frame in (0, 8):
        viewer.dims.set_current_step(0, frame)
        assert psnr(restored.data[inside], before._slice.image.raw[inside]) > 35
    restored.contrast_limits = (0.25, 0.5)
    assert before.contrast_limits == [0.25, 0.5]
    viewer.layers.selection.active = before
    assert widget.inspector.run.picture_on_screen() == [restored]


def test_the_wipe_ends_with_its_layers_or_its_dock(viewer, widget, run, press, qtbot):
    toggle, source = widget.inspector.buttons["wipe"], viewer.layers["road"]
    for name in ("road before", "road"):
        press(widget, toggle)
        viewer.layers.remove(name)
        qtbot.waitUntil(lambda: "road before" not in viewer.layers)
        assert not toggle.isChecked()
    viewer.layers.insert(0, source)
    press(widget, toggle)
    viewer.add_image(FRAMES[0], metadata=derived_from(source))  # as Sharpen does
    assert not toggle.isChecked()
    qtbot.waitUntil(lambda: "road before" not in viewer.layers)
    press(widget, toggle)
    assert "road before" in viewer.layers
    viewer.window.remove_dock_widget(widget.native)
    assert "road before" not in viewer.layers


def test_shift_brightness_and_maps_are_on_offer(viewer, widget, run, choose):
    scores, plot = run.result.scores, widget.inspector.plot
    expected = {
        "brightness": FRAMES.mean((1, 2)),
        "shift": np.hypot(scores["shift_x"], scores["shift_y"]),
    }
    for name, values in expected.items():
        widget.inspector.score.setCurrentText(name)
        np.testing.assert_allclose(plot.kept.getData()[1], values[run.result.selected], atol=1e-3)
    choose(widget, "Add map of frame count")
    count = viewer.layers["road frame count"].data
    assert 1 <= count.min() < count.max() <= len(run.result.selected) + 1e-3


def test_channel_layers_have_a_column_each_in_compare(viewer, widget, press):
    layers = viewer.add_image(np.stack([FRAMES[:6]] * 3), channel_axis=0, name=list("abc"))
    ts.restore_layer(viewer, layers[1], channels=layers[::2])
    press(widget, widget.inspector.buttons["compare"])
    grid, everything = viewer.canvas.grid, list(viewer.layers)
    cells = {
        one.name: grid.position(at, everything) for at, one in enumerate(everything) if one.visible
    }
    assert cells == {
        f"{name} {role}": (row, column)
        for row, role in enumerate(("restored", "plain mean", "best frame"))
        for column, name in enumerate("abc")
    }


def test_sharpening_after_compare_lies_on_the_restored_picture(
    viewer, widget, run, open_widget, press
):
    press(widget, widget.inspector.buttons["compare"])
    press(open_widget("Sharpen"))
    shown = [layer.name for layer in viewer.layers if layer.visible]
    assert shown == ["road", "road restored", "road restored sharpened"]


def test_a_sharpened_channel_does_not_cover_the_others(viewer, open_widget, press):
    lower, _ = viewer.add_image(FRAMES[:2], channel_axis=0, name=["a", "b"])
    sharpen = open_widget("Sharpen")
    sharpen.layer.value = lower
    press(sharpen)
    assert [layer.name for layer in viewer.layers if layer.visible] == ["a", "a sharpened", "b"]


def test_the_maps_find_where_the_warp_and_the_gaps_are():
    rng, scene = (
        np.random.default_rng(0),
        ndimage.gaussian_filter(np.random.default_rng(1).random((96, 96)), 1.5),
    )
    ramp = np.clip((np.arange(96) - 30) / 20, 0.2, 1)
    frames = np.array([bent(scene, flow * ramp) for flow in flows(rng, (24, 96, 96), 1, 32)])
    frames += rng.normal(0, 0.01, frames.shape)
    frames[::2, 30:50, 8:28] = np.nan
    result = ts.restore(frames, stabilize=False, keep=24)
    warp, count = warp_map(frames, result), frame_count_map(frames, result)
    assert warp[65:, :25].mean() < 0.55
    assert warp[:, 70:].mean() == pytest.approx(2**0.5, rel=0.3)
    assert count[36:44, 14:22].mean() < 0.6 * count[65:85, 8:28].mean()


def test_the_reasons_tell_blur_from_warp():
    rng, scene = np.random.default_rng(0), picture()
    frames = np.array([bent(scene, flow) for flow in flows(rng, (24, 96, 96), 0.1, 24)])
    frames[3] = ndimage.gaussian_filter(scene, 1.2)
    frames[9] = bent(scene, next(flows(rng, (1, 96, 96), 1.5, 24)))
    said = reasons(ts.iris(frames + rng.normal(0, 0.01, frames.shape)))
    assert ("blurred" in said[3], said[9]) == (True, "sharp, but warped")


def test_no_frame_of_the_sample_is_as_good_as_its_picture():
    ((frames, *_),), truth = samples.long_range(), ts.simulate(recipe="hot_air", n_frames=2).truth
    best = max(psnr(truth, frame) for frame in frames)
    assert psnr(truth, ts.restore(frames[:40]).image) > best + 2
