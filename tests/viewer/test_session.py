import json

import numpy as np
import pytest
from helpers import recording
from napari.components import ViewerModel

import napari_turbsub as ts

GEOMETRY = {
    "scale": (2, 0.5, 0.25),
    "translate": (3, 10, -4),
    "rotate": 30,
    "shear": (0, 0, 0.2),
    "affine": [[1, 0, 0, 0], [0, 0, -1, 5], [0, 1, 0, 7], [0, 0, 0, 1]],
    "units": ("s", "um", "um"),
    "axis_labels": ("t", "y", "x"),
}


def test_results_take_the_sources_place_and_look():
    viewer = ViewerModel()
    source = viewer.add_image(
        recording().frames, colormap="magma", contrast_limits=(0.1, 0.7), **GEOMETRY
    )
    restored, subsampled = ts.restore_layer(viewer, source)
    expected = source.data_to_world((0, 20, 70))
    np.testing.assert_allclose(restored.data_to_world((20, 70)), expected[1:])
    np.testing.assert_allclose(subsampled.data_to_world((0, 20, 70)), expected)
    assert restored.units == source.units[1:]
    assert restored.axis_labels == ("y", "x")
    for layer in (restored, subsampled):
        assert layer.colormap.name == "magma"
        assert layer.contrast_limits == source.contrast_limits
        record = layer.metadata["turbsub"]
        assert json.loads(json.dumps(record, allow_nan=False)) == record
        assert record["format"] == 1


def test_a_photo_is_refused():
    viewer = ViewerModel()
    photo = viewer.add_image(np.zeros((40, 40, 3), np.uint8), name="photo")
    with pytest.raises(ValueError, match="single picture"):
        ts.restore_layer(viewer, photo)
    assert len(viewer.layers) == 1
