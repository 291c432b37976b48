import numpy as np
import pytest
import tifffile
from helpers import recording

import napari_turbsub as ts
from napari_turbsub.viewer.layers.runs import Run

FRAMES = (recording().frames[:8, :12, :14] * 4095).astype("u2")
PLACE = {"scale": (0.5, 2, 3), "units": ("s", "µm", "µm"), "axis_labels": ("time", "y", "x")}


@pytest.mark.parametrize(("name", "channels"), [("a.tif", 3), ("a.fits", 1)])
def test_a_saved_image_reopens_with_its_layers_scale(viewer, tmp_path, name, channels):
    main, *others = (viewer.add_image(FRAMES + extra, **PLACE) for extra in range(channels))
    live, _ = ts.restore_layer(viewer, main, channels=others, window=4, region=(2, 3, 9, 12))
    path = ts.save(Run.of_layer(viewer, live).result, tmp_path / name)
    saved = viewer.open(path, plugin="napari-turbsub")
    assert len(saved) == channels
    np.testing.assert_array_equal(saved[0].data, live.data)
    np.testing.assert_allclose([saved[0].scale, saved[0].translate], [(1, 2, 3), (0.75, 4, 9)])
    assert (saved[0].units, saved[0].axis_labels) == (main.units, ("T", "Y", "X"))


@pytest.mark.parametrize("plugin", ["napari", "napari-turbsub"])
def test_no_channels_file_is_replaced_even_once_its_layer_is_closed(viewer, tmp_path, plugin):
    paths = [tmp_path / "red.tif", tmp_path / "green.tif"]
    for path in paths:
        tifffile.imwrite(path, FRAMES)
    main, other = (viewer.open(path, plugin=plugin)[0] for path in paths)
    restored, _ = ts.restore_layer(viewer, main, channels=[other])
    viewer.layers.remove(main)
    viewer.layers.remove(other)
    for path in paths:
        with path.open("ab") as file:
            file.write(b"the camera wrote on")
        with pytest.raises(ValueError, match="is the input"):
            ts.save(Run.of_layer(viewer, restored).result, path, overwrite=True)
