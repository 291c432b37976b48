"""Show a sample restored beside its source: in napari, or as demo.png where there is no display."""

from pathlib import Path

import imageio.v3 as iio
import napari
import numpy as np
from napari.components import ViewerModel

import napari_turbsub as ts
from napari_turbsub.viewer.display import has_display

viewer = napari.Viewer() if has_display() else ViewerModel()
source = viewer.add_image(ts.simulate().frames, name="hot air")
restored, subsampled = ts.restore_layer(viewer, source)

if has_display():
    viewer.window.add_plugin_dock_widget("napari-turbsub", "Restore stack")
    viewer.canvas.grid.enabled = True
    viewer.reset_view()
    napari.run()
else:
    typical = np.argsort(restored.metadata["turbsub"]["scores"]["energy"])[len(source.data) // 2]
    pair = np.hstack([source.data[typical], restored.data])
    path = Path("demo.png").resolve()
    iio.imwrite(path, (pair.clip(0, 1) * 255).round().astype(np.uint8))
    print(f"No display, so a typical frame and the restored picture are side by side in {path}")
