"""Make the pictures in docs/images from the samples. Run it on a screen of 1366×768 or more."""

import time
from pathlib import Path

import imageio.v3 as iio
import napari
import numpy as np
from qtpy.QtWidgets import QApplication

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
    return viewer, viewer.window.add_plugin_dock_widget("napari-turbsub", "Restore stack")[1]


def shoot(viewer, widget, name):
    settle(widget)
    viewer.reset_view()
    settle(widget)
    picture = viewer.screenshot(canvas_only=False, flash=False)[..., :3]
    iio.imwrite(IMAGES / f"{name}.png", picture, optimize=True)
    viewer.close()


viewer, widget = opened("long_range")
click(widget)
viewer.canvas.grid.shape = (2, 2)
click(widget, widget.inspector.buttons["compare"])
shoot(viewer, widget, "long-range")

viewer, widget = opened("planet")
click(widget)
widget.inspector.tabs.setCurrentIndex(1)
shoot(viewer, widget, "planetary")

viewer, widget = opened("fluorescence")
viewer.layers[0].data[[20, 61]] = 0
corners = np.array([(20, 10), (150, 150)])
shapes = viewer.add_shapes(corners, name="region", face_color="transparent", edge_color="white")
widget.part.form.region.value = shapes
click(widget)
widget.fold.expand()
widget.tabs.setCurrentIndex(1)
shoot(viewer, widget, "microscopy")
