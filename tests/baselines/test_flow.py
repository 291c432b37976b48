import numpy as np
from scipy import ndimage
from skimage import data

from napari_turbsub.baselines._flow import Flow
from napari_turbsub.motion.flows import inverse, warp


def test_flow_recovers_a_known_warp():
    scene = ndimage.gaussian_filter(data.gravel()[:192, :192].astype("f4"), 1)
    y, x = np.indices(scene.shape)
    known = np.dstack([4 * np.sin(y / 25), 3 * np.cos(x / 20)])
    reference = ndimage.map_coordinates(
        scene, [y + known[..., 1], x + known[..., 0]], mode="nearest"
    )
    found = Flow(reference)(scene)
    assert np.abs(2 * found - known[::2, ::2])[8:-8, 8:-8].mean() < 0.15
    assert np.abs(found + warp(inverse(found), found))[8:-8, 8:-8].max() < 0.1
