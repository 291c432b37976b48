import json

import dask.array as da
import numpy as np
import pytest
import zarr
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
        assert record["format"] == 3


def test_a_photo_is_refused():
    viewer = ViewerModel()
    photo = viewer.add_image(np.zeros((40, 40, 3), np.uint8), name="photo")
    with pytest.raises(ValueError, match="single picture"):
        ts.restore_layer(viewer, photo)
    assert len(viewer.layers) == 1


def test_a_rectangle_is_restored_in_its_place():
    viewer = ViewerModel()
    source = viewer.add_image(recording().frames, scale=(1, 2, 3), translate=(0, 5, -9), rotate=25)
    corners = [(9.6, 19.6), (9.6, 80.4), (60.4, 80.4), (60.4, 19.6)]
    shapes = viewer.add_shapes([[source.data_to_world((0, *at))[1:] for at in corners]])
    restored, subsampled = ts.restore_layer(viewer, source, region=shapes)
    assert restored.metadata["turbsub"]["parameters"]["region"] == [10, 20, 61, 81]
    assert restored.data.shape == subsampled.data.shape[1:] == (51, 61)
    np.testing.assert_allclose(
        restored.data_to_world((3, 4)), source.data_to_world((0, 13, 24))[1:]
    )


@pytest.mark.parametrize("kind", ["dask", "zarr", "memmap", "multiscale"])
def test_lazy_layers_are_restored_at_full_size_and_stay_lazy(kind, tmp_path):
    frames = recording().frames
    np.save(tmp_path / "a.npy", frames)
    data = {
        "dask": lambda: da.from_array(frames, (5, 96, 96)),
        "zarr": lambda: zarr.array(frames),
        "memmap": lambda: np.load(tmp_path / "a.npy", mmap_mode="r"),
        "multiscale": lambda: [da.from_array(frames), da.from_array(frames[:, ::2, ::2])],
    }[kind]()
    viewer, expected = ViewerModel(), ts.restore(frames)
    restored, subsampled = ts.restore_layer(viewer, viewer.add_image(data))
    np.testing.assert_allclose(restored.data, expected.image, atol=1e-5)
    assert isinstance(subsampled.data, da.Array)
    np.testing.assert_array_equal(subsampled.data, frames[expected.selected])


def test_with_time_second_each_plane_lies_over_its_own_at_every_time():
    planes = np.stack([recording().frames, 1 - recording().frames])
    viewer = ViewerModel()
    source = viewer.add_image(planes, axis_labels=tuple("ztyx"), scale=(3, 0.1, 1, 1))
    restored, _ = ts.restore_layer(viewer, source)
    for plane, time in [(0, 0), (1, 39), (1, 17)]:
        viewer.dims.point = source.data_to_world((plane, time, 0, 0))
        value = restored.get_value(source.data_to_world((plane, time, 5, 5)), world=True)
        assert value == pytest.approx(planes[plane, :, 5, 5].mean(), abs=0.03)


def test_separate_layers_share_one_selection_and_registration():
    viewer, frames = ViewerModel(), recording().frames
    green, red = viewer.add_image(np.stack([frames, 5 - frames]), channel_axis=0, name=["g", "r"])
    restored, _ = ts.restore_layer(viewer, green, channels=[red], aligned="registered")
    np.testing.assert_allclose(restored.data, ts.restore(frames).image, atol=0.02)
    np.testing.assert_allclose(viewer.layers["r restored"].data, 5 - restored.data, atol=0.03)
    assert viewer.layers["r restored"].colormap == red.colormap
    assert viewer.layers["r registered"].data.shape == frames.shape


def test_windows_lie_on_the_sources_time_axis():
    viewer = ViewerModel()
    source = viewer.add_image(recording().frames, scale=(0.5, 1, 1), translate=(7, 0, 0))
    restored, _ = ts.restore_layer(viewer, source, window=11, step=8, frame_range=(2, 40))
    assert restored.data.shape == (4, 96, 96)
    np.testing.assert_allclose(restored.data_to_world((2, 0, 0)), source.data_to_world((23, 0, 0)))


def test_a_time_lapse_shows_a_picture_at_every_frame():
    viewer = ViewerModel()
    layer = viewer.add_image(recording().frames[:30, :32, :32])
    restored, _ = ts.restore_layer(viewer, layer, window=12, step=3, register=False)
    shown = []
    for frame in range(30):
        viewer.dims.set_point(0, frame)
        shown.append(restored._slice.image.raw)
    np.testing.assert_array_equal(shown[0], restored.data[0])
    np.testing.assert_array_equal(shown[-1], restored.data[-1])
    assert {one.shape for one in shown} == {(32, 32)}
