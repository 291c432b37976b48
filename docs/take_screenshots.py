"""Make the pictures in docs/images from the samples. Run it on a screen of 1366×768 or more."""

import time
from pathlib import Path

import imageio.v3 as iio
import napari
import numpy as np
from qtpy.QtWidgets import QApplication

from napari_turbsub.viewer.widgets.launch import open_restore_dock

IMAGES = Path(__file__).with_name("images")


def settle(widget):
    end = time.monotonic() + 0.5
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)
        if widget.task.busy:
            end = time.monotonic() + 0.5


def click(widget, button=None):
    (button or widget.task.start_button.native).click()
    settle(widget)


def opened(sample):
    viewer = napari.Viewer()
    viewer.window.resize(1366, 730)
    viewer.open_sample("napari-turbsub", sample)
    return viewer, open_restore_dock(viewer)


def shoot(viewer, widget, name):
    settle(widget)
    viewer.reset_view()
    settle(widget)
    picture = viewer.screenshot(canvas_only=False, flash=False)[..., :3]
    iio.imwrite(IMAGES / f"{name}.png", picture, optimize=True)
    viewer.close()


viewer, widget = opened("long_range")
click(widget)
click(widget, widget.inspector.buttons["wipe"])
frame = viewer.layers[0].data[widget.inspector.run.typical_frame()]
pair = np.hstack([frame, np.ones((len(frame), 4)), viewer.layers.selection.active.data])
iio.imwrite(IMAGES / "before-after.png", np.uint8(255 * pair.clip(0, 1) + 0.5), optimize=True)
shoot(viewer, widget, "long-range")

viewer, widget = opened("planet")
click(widget)
widget.inspector.tabs.setCurrentIndex(1)
shoot(viewer, widget, "planetary")

viewer, widget = opened("planet")
click(widget)
sharpen = viewer.window.add_plugin_dock_widget("napari-turbsub", "Sharpen")[1]
click(sharpen)
sharpen.stretch.value = True
settle(sharpen)
click(sharpen, sharpen.wipe.toggle)
shoot(viewer, sharpen, "sharpen")

viewer, widget = opened("living")
widget.layer.value, widget.make.value = viewer.layers["bodies"], "corrected movie"
click(widget)
viewer.dims.set_current_step(0, 55)
shoot(viewer, widget, "microscopy")
