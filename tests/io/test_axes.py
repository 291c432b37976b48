import numpy as np
import tifffile
import zarr

import napari_turbsub as ts

DATA = np.random.default_rng(0).integers(0, 255, (5, 2, 2, 16, 20), "u1")


def test_ome_zarr_states_letters_steps_and_units(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr")
    group.create_array("0", data=DATA)
    units = {"t": "second", "c": None, "z": "micrometer", "y": "nanometer", "x": "nanometer"}
    axes = [{"name": name} | ({"unit": unit} if unit else {}) for name, unit in units.items()]
    finest = {"path": "0", "coordinateTransformations": [{"scale": [2, 7, 3, 500, 250]}]}
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [finest]}]
    stack = ts.open_stack(tmp_path / "a.zarr")
    assert (stack.axes, stack.channel_axis, stack.scale) == ("TZCYX", 2, (2, 3, 1, 500, 250))
    assert stack.units == tuple(units[name] for name in "tzcyx")
    np.testing.assert_array_equal(stack, DATA.swapaxes(1, 2))


def test_saved_frames_keep_their_letters_and_pixel_size(tmp_path):
    stated = {"axes": "TZCYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}
    tifffile.imwrite(tmp_path / "a.ome.tif", DATA, metadata=stated)
    stack = ts.open_stack(tmp_path / "a.ome.tif")
    saved = ts.open_stack(ts.save(ts.restore(stack), tmp_path / "b.tif", stack=stack, frames=True))
    assert (saved.axes, saved.units[-2:]) == ("TZCYX", ("µm", "µm"))
    np.testing.assert_allclose(saved.scale[-2:], (0.5, 0.25))
