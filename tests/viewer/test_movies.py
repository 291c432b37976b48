"""Videos, time-lapses and corrected movies, from the Restore widget."""

import threading

import numpy as np
from helpers import recording

import napari_turbsub as ts

FRAMES = (recording().frames[:12, :48, :48] * 255).astype("u1")


def drawn(layer):
    return layer._slice.image.raw


def test_a_video_plays_while_it_is_computed(viewer, widget, press, qtbot, gated):
    gated.frames = gated.frames.copy()
    for at, frame in enumerate(gated.frames):  # where nothing moves, no frame is read again
        frame[20:30, 3 * at : 3 * at + 8] = 1.5
    source = viewer.add_image(gated, name="road", scale=(1, 2, 2), contrast_limits=(0, 1))
    widget.make.value = "video"
    widget.part.form.first.value, widget.part.form.last.value = 4, 15
    gated.gate.set()
    press(widget)
    layer = viewer.layers["road video"]
    expected = np.asarray(ts.restore_video(gated.frames, frame_range=(4, 16)))
    assert widget.layer.value is source
    np.testing.assert_array_equal(layer.data_to_world((0, 1, 1)), source.data_to_world((4, 1, 1)))

    for step in (5, 15):
        gated.gate.clear()  # other threads can read no frame now, and the window must go on
        viewer.dims.set_current_step(0, step)
        qtbot.wait(20)
        assert layer.data.is_computing or step == 5
        gated.gate.set()
        qtbot.waitUntil(
            lambda at=step - 4: np.array_equal(drawn(layer), expected[at]), timeout=60_000
        )
    np.testing.assert_array_equal(layer.data[3], expected[3])
    qtbot.waitUntil(lambda: "turbsub-playback" not in [one.name for one in threading.enumerate()])


def test_the_sharpen_widget_acts_on_a_video(viewer, widget, open_widget, press, qtbot, save_to):
    viewer.add_image(FRAMES, name="road")
    widget.make.value = "video"
    press(widget)
    sharpen = open_widget("Sharpen")
    assert sharpen.layer.value is viewer.layers["road video"]
    assert not sharpen.gamma.enabled
    press(sharpen)
    sharpen.sigma.value, sharpen.fine.value = 1.5, 1
    video, layer = ts.restore_video(FRAMES), viewer.layers["road video sharpened"]
    expected = ts.sharpen(video, 1.5, blur=video.blur, fine=1)
    at = viewer.dims.current_step[0]
    qtbot.waitUntil(lambda: np.array_equal(drawn(layer), expected[at]), timeout=60_000)
    path = save_to("v.tif")
    press(sharpen, sharpen.save)
    np.testing.assert_array_equal(ts.open_stack(path)[2], expected[2].clip(0, 255).round())


def test_a_video_of_channel_layers_is_saved_whole(viewer, widget, press, save_to):
    lower, _ = viewer.add_image(
        np.stack([FRAMES, FRAMES // 2]), channel_axis=0, scale=(1, 3, 3), units=("s", "µm", "µm")
    )
    widget.axes.form.channels.value = [lower]
    widget.make.value = "video"
    assert not widget.model.enabled
    press(widget)
    path = save_to("v.tif")
    press(widget, widget.inspector.video.save)
    saved = ts.open_stack(path)
    assert (saved.axes, saved.dtype, saved.scale[-1]) == ("TCYX", np.uint8, 3)
    np.testing.assert_array_equal(saved[:, 0], np.asarray(viewer.layers[-1].data).round())


def test_a_time_lapse_and_its_window_go_together(viewer, widget, press):
    viewer.add_image(FRAMES, name="cells")
    widget.make.value = "time-lapse"
    press(widget)
    assert viewer.layers["cells restored"].data.shape == (3, 48, 48)
    widget.make.value = "one picture"
    assert widget.part.values()["window"] is None
    widget.part.form.window.value = "4"
    assert widget.make.value == "time-lapse"


def test_the_registered_movie_is_saved_in_one_step(viewer, widget, press, choose, save_to):
    viewer.add_image(FRAMES, scale=(0.1, 1, 1), units=("s", "µm", "µm"))
    press(widget)
    path = save_to("movie.ser")
    choose(widget, "Save registered movie…")
    movie = np.asarray(ts.aligned_frames(FRAMES, ts.restore(FRAMES), edges="zero"))
    np.testing.assert_array_equal(ts.open_stack(path), movie.round().clip(0, 255))
    assert ts.open_stack(path).scale[0] == 0.1
