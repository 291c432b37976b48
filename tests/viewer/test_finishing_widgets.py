import numpy as np
import pytest
from helpers import picture, recording
from PIL import Image as Pillow
from scipy import ndimage

import napari_turbsub as ts


def test_the_picture_tab_and_an_exact_overlay(viewer, widget, press, tmp_path):
    frames = recording().frames[:20, :48, :48]
    source = viewer.add_image(frames + 3, name="road", scale=(1, 2, 2), translate=(0, 5, 7))
    np.save(tmp_path / "dark.npy", np.full((48, 48), 3))
    form = widget.picture.form
    form.keep.value, form.upscale.value, form.dark.value = "25%", "2", tmp_path / "dark.npy"
    press(widget)
    restored = viewer.layers["road restored"]
    assert len(restored.metadata["turbsub"]["selected"]) == 5
    assert abs(restored.data.mean() - frames.mean()) < 0.05
    np.testing.assert_allclose(
        restored.data_to_world((95.5, -0.5)), source.data_to_world((0, 47.5, -0.5))[1:]
    )
    press(widget, widget.inspector.buttons["compare"])
    np.testing.assert_allclose(viewer.layers["road plain mean"].scale, (2, 2))
    viewer.open(ts.save(widget.inspector.run.result, tmp_path / "a.tif"), plugin="napari-turbsub")
    np.testing.assert_allclose(viewer.layers["a"].scale, restored.scale)


def test_sharpen_starts_from_the_measured_blur_and_can_be_repeated(
    viewer, open_widget, press, qtbot
):
    frames = ts.simulate(picture(64), "planet", n_frames=24).frames
    dark = viewer.add_image(np.full((64, 64), 50), name="dark")
    restored, _ = ts.restore_layer(
        viewer, viewer.add_image(frames, name="a"), window=12, step=12, dark=dark
    )
    viewer.layers.selection.active = dark
    viewer.layers.remove(dark)
    widget = open_widget("Sharpen")
    assert widget.layer.value is restored
    press(widget)
    preview, blur = viewer.layers["a restored sharpened"], restored.metadata["turbsub"]["blur"]
    np.testing.assert_array_equal(preview.data, ts.sharpen(restored.data, blur=blur))
    np.testing.assert_array_equal(preview.extent.world, restored.extent.world)
    widget.medium.value, widget.damping.value, widget.sigma.value = 1.5, 1, 1.2
    qtbot.waitUntil(lambda: preview.metadata["turbsub_sharpen"]["sigma"] == 1.2)
    settings = {k: v for k, v in preview.metadata["turbsub_sharpen"].items() if k != "format"}
    assert (settings["medium"], settings["damping"], settings["blur"]) == (1.5, 10, blur)
    np.testing.assert_array_equal(preview.data, ts.sharpen(restored.data, **settings))


def test_results_are_lined_up_and_an_arrays_dark_lasts(viewer, widget, press, qtbot):
    noise = np.random.default_rng(0).normal(0, 0.002, (4, 64, 64))
    for top in (0, 9):
        layer = viewer.add_image(picture()[top : top + 64, :64] + noise)
        ts.restore_layer(viewer, layer, dark=np.zeros((64, 64)))
    actions = {one.text(): one for one in widget.inspector.buttons["more"].menu().actions()}
    press(widget, widget.inspector.steering.apply)
    actions["Line up all results"].trigger()
    qtbot.waitUntil(lambda: "lined up" in viewer.layers)
    first, second, steered = viewer.layers["lined up"].data[:, 12:]
    np.testing.assert_allclose([second, steered], [first, first], atol=0.01)


def dim_pink(count=8):
    scene = ndimage.gaussian_filter(picture(64), 1.5)[..., None] * (80, 50, 70)
    return np.uint8(scene + np.random.default_rng(0).normal(4, 1, (count, 64, 64, 3)))


def test_a_dim_result_opens_bright_also_from_its_file(viewer, tmp_path):
    restored, _ = ts.restore_layer(viewer, viewer.add_image(dim_pink(), rgb=True))
    restored.save(tmp_path / "a.tif", plugin="napari-turbsub")
    for layer in (restored, *viewer.open(tmp_path / "a.tif", plugin="napari-turbsub")):
        assert layer.contrast_limits[1] == pytest.approx(restored.data.max())


def test_sharpen_finishes_compares_and_resets(viewer, open_widget, press, qtbot, save_to):
    restored, _ = ts.restore_layer(viewer, viewer.add_image(dim_pink(), rgb=True, name="a"))
    widget = open_widget("Sharpen")
    press(widget)
    preview, measured = viewer.layers["a restored sharpened"], widget.sigma.value
    first = preview.data.copy()
    press(widget, widget.wipe.toggle)
    before = viewer.layers["a restored sharpened before"]
    np.testing.assert_array_equal(np.asarray(before.data)[:, :31], restored.data[:, :31])

    widget.balance.value = widget.stretch.value = True
    widget.sigma.value, widget.gamma.value = 2, 0.8
    qtbot.waitUntil(lambda: preview.metadata["turbsub_finish"]["gamma"] == 0.8)
    sharp = ts.sharpen(restored.data, 2, blur=restored.metadata["turbsub"]["blur"])
    np.testing.assert_array_equal(
        preview.data, ts.finish(sharp, balance=True, stretch=True, gamma=0.8)
    )
    assert before.contrast_limits == preview.contrast_limits == [0, 1]
    assert np.asarray(before.data)[:, :31].mean() == pytest.approx(
        preview.data[:, :31].mean(), abs=0.02
    )
    path = save_to("a.png")
    press(widget, widget.save)
    assert np.abs(np.asarray(Pillow.open(path)) - 255 * preview.data).max() < 1.1

    press(widget, widget.reset)
    qtbot.waitUntil(lambda: not preview.metadata["turbsub_finish"]["stretch"])
    np.testing.assert_array_equal(preview.data, first)
    assert (widget.sigma.value, preview.contrast_limits[1]) == (
        measured,
        pytest.approx(first.max()),
    )
    press(widget, widget.wipe.toggle)
    assert before not in viewer.layers


def test_three_results_are_combined(viewer, open_widget, press):
    for name, top, gain in (("R", 0, 1), ("G", 6, 0.8), ("B", 11, 0.5)):
        frames = gain * picture()[top : top + 64, :64] + np.zeros((3, 1, 1))
        frames += np.random.default_rng(top).normal(0, 0.002, frames.shape)
        ts.restore_layer(viewer, viewer.add_image(frames, name=name, scale=(1, 2, 2)))
    press(open_widget("Combine colours"))
    combined = viewer.layers["G restored colour"]
    assert (combined.rgb, tuple(combined.scale)) == (True, (2, 2))
    expected = picture()[6:70, :64, None] * (1, 0.8, 0.5)
    np.testing.assert_allclose(combined.data[8:-8], expected[8:-8], atol=0.03)
