import numpy as np
from helpers import picture, recording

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
