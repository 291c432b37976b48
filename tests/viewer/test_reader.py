import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from helpers import recording
from qtpy.QtWidgets import QMenu

import napari_turbsub as ts
from napari_turbsub.cli import main
from napari_turbsub.io.opening import Statement
from napari_turbsub.viewer.reader import get_reader, layers_in

STACK = (recording().frames * 4095).astype("u2")


def test_a_microscopes_file_opens_lazily_and_its_result_keeps_the_pixel_size(viewer, tmp_path):
    stated = {"axes": "TYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, metadata=stated)
    (layer,) = viewer.open(tmp_path / "a.ome.tif", plugin="napari-turbsub")
    assert not isinstance(layer.data, np.ndarray)
    assert (tuple(layer.scale), str(layer.units[-1])) == ((1, 0.5, 0.25), "micrometer")
    result = ts.restore(layer.data, region=(8, 16, 80, 90))
    path = ts.save(result, tmp_path / "out.tif", stack=layer.data, bits=16)
    (saved,) = viewer.open(path, plugin="napari-turbsub")
    np.testing.assert_allclose(saved.data_to_world((1, 2)), layer.data_to_world((0, 9, 18))[1:])


def test_other_files_are_left_to_other_readers(tmp_path):
    iio.imwrite(tmp_path / "a.png", STACK[0])
    np.save(tmp_path / "c.npy", STACK[0, :20])
    (tmp_path / "d.ser").write_bytes(b"II\x97\x01" + bytes(300))
    assert [get_reader(str(path)) for path in [tmp_path, *tmp_path.iterdir()]] == [None] * 4


def test_a_damaged_recording_gets_our_message(tmp_path):
    (tmp_path / "a.ser").write_bytes(b"x" * 500)
    with pytest.raises(ValueError, match="not a SER"):
        get_reader(str(tmp_path / "a.ser"))(str(tmp_path / "a.ser"))


def test_the_view_command_opens_the_stack_and_the_widget(viewer, tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", STACK)
    monkeypatch.setattr("napari.Viewer", lambda: viewer)
    monkeypatch.setattr("napari.run", monkeypatch.undo)
    assert main(["view", str(tmp_path / "a.npy")]) == 0
    (widget,) = viewer.window.dock_widgets.values()
    assert widget.layer.value is viewer.layers["a"]
    entries = (
        one for menu in viewer.window.plugins_menu.findChildren(QMenu) for one in menu.actions()
    )
    next(entry for entry in entries if entry.text().startswith("Restore stack")).trigger()
    assert list(viewer.window.dock_widgets.values()) == [widget]


def test_single_pictures_open_with_their_pixel_size(viewer, tmp_path):
    colour = np.dstack(STACK[:3])
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK[0], metadata={"PhysicalSizeX": 0.25})
    tifffile.imwrite(tmp_path / "b.tif", colour, photometric="rgb")
    fits.writeto(tmp_path / "c.fits", STACK[0])
    for path, expected in zip(sorted(tmp_path.iterdir()), (STACK[0], colour, STACK[0])):
        (layer,) = viewer.open(path, plugin="napari-turbsub")
        np.testing.assert_array_equal(layer.data, expected)
        assert layer.ndim == 2
    assert viewer.layers[0].scale[1] == 0.25
    iio.imwrite(tmp_path / "d.png", STACK[0])
    ((data, _, _),) = layers_in([tmp_path / "d.png"], Statement(), any_picture=True)
    np.testing.assert_array_equal(data, STACK[0])


@pytest.mark.parametrize("options", [{"window": 10, "frame_range": (3, 40)}, {"time_axis": 1}])
def test_a_saved_series_reopens_where_it_was(viewer, tmp_path, options):
    data = np.stack([STACK, STACK]) if "time_axis" in options else STACK
    live, _ = ts.restore_layer(viewer, viewer.add_image(data), **options)
    path = ts.save(ts.restore(data, **options), tmp_path / "a.tif")
    (saved,) = viewer.open(path, plugin="napari-turbsub")
    np.testing.assert_array_equal(saved.data, live.data)
    np.testing.assert_allclose([saved.scale, saved.translate], [live.scale, live.translate])
