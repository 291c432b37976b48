"""Drive the plugin from a script. Use `napari.Viewer()` in place of the model to watch it."""

from napari.components import ViewerModel
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

import napari_turbsub as ts

simulation = ts.simulate(data.camera()[100:260, 180:340], "road", seed=1)

viewer = ViewerModel()
layer = viewer.add_image(simulation.frames, name="road", scale=(1, 0.5, 0.5))
restored, subsampled = ts.restore_layer(viewer, layer)

record = restored.metadata["turbsub"]
before = peak_signal_noise_ratio(simulation.truth, simulation.frames.mean(axis=0), data_range=1)
after = peak_signal_noise_ratio(simulation.truth, restored.data, data_range=1)
print(f"Kept {len(record['selected'])} of {len(layer.data)} frames.")
print(f"The plain mean has {before:.1f} dB, the restored image {after:.1f} dB.")
