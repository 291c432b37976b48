import numpy as np
import pytest
from helpers import picture, psnr, recording
from scipy import ndimage
from skimage import data

import napari_turbsub as ts


def test_simulate_makes_a_stack_over_its_picture(viewer, open_widget, press):
    photo = viewer.add_image(data.astronaut()[:64, :80], name="photo", scale=(2, 3), rotate=20)
    widget = open_widget("Simulate turbulence")
    widget.recipe.value = "car"
    press(widget)
    stack = viewer.layers["photo car"]
    assert stack.data.shape == (80, 64, 80, 3)
    assert abs(stack.data.mean() - photo.data.mean()) < 2
    np.testing.assert_allclose(stack.data_to_world((0, 5, 9))[1:], photo.data_to_world((5, 9)))


def test_sharpen_follows_its_sliders(viewer, open_widget, press, qtbot):
    blurred = ndimage.gaussian_filter(picture(160), 1.5)
    viewer.add_image(blurred.copy(), name="soft")
    widget = open_widget("Sharpen")
    press(widget)
    preview = viewer.layers["soft sharpened"]
    assert widget.sigma.value == pytest.approx(1.5, abs=0.2)
    np.testing.assert_allclose(preview.data, ts.sharpen(blurred))
    for sigma in (0.5, 2.5, 1.0):
        widget.sigma.value = sigma
    qtbot.waitUntil(lambda: np.allclose(preview.data, ts.sharpen(blurred, 1.0)))
    assert len(viewer.layers) == 2
    np.testing.assert_array_equal(viewer.layers["soft"].data, blurred)


def test_compare_methods_fills_a_grid_and_a_table(viewer, open_widget, press):
    simulation = recording()
    viewer.add_image(simulation.frames, name="road")
    truth = viewer.add_image(simulation.truth, name="truth")
    widget = open_widget("Compare methods")
    widget.truth.value = truth
    widget.methods["NDL"].value = True
    press(widget)
    names = ["mean", "IRIS", "restore", "centroid", "NDL"]
    assert [layer.name for layer in viewer.layers if layer.visible] == [f"road {n}" for n in names]
    assert viewer.canvas.grid.enabled
    for row, name in enumerate(names):
        expected = psnr(simulation.truth, viewer.layers[f"road {name}"].data, border=0)
        assert float(widget.table.item(row, 2).text()) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("sample", ["long_range", "planet", "fluorescence"])
def test_samples_are_offered_for_restoring(viewer, widget, sample):
    (layer,) = viewer.open_sample("napari-turbsub", sample)
    assert widget.layer.value is layer
