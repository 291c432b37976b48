"""Show a sample before and after: in napari, or as demo.png where there is no display."""

from pathlib import Path

import imageio.v3 as iio
import napari
import numpy as np

import napari_turbsub as ts
from napari_turbsub.viewer.display import has_display
from napari_turbsub.viewer.widgets.launch import open_restore_dock

frames = ts.simulate(recipe="hot_air").frames

if has_display():
    viewer = napari.Viewer()
    source = viewer.add_image(
        frames, name="hot air", contrast_limits=(0, 1), axis_labels=list("TYX")
    )
    dock = open_restore_dock(viewer)
    ts.restore_layer(viewer, source)
    dock.inspector.wipe.begin()
    dock.fit_view_soon()
    napari.run()
else:
    result = ts.restore(frames)
    typical = np.argsort(result.scores["energy"])[len(frames) // 2]
    pair = np.hstack([frames[typical], result.image])
    path = Path("demo.png").resolve()
    iio.imwrite(path, (pair.clip(0, 1) * 255).round().astype(np.uint8))
    print(f"No display, so a typical frame and the restored picture are side by side in {path}")
