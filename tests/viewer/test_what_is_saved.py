"""What is saved is what is on screen, and other programs show it rightly."""

from functools import cache

import cv2
import numpy as np
import pytest
import tifffile
from helpers import recording
from napari.layers import Image
from PIL import Image as Pillow

import napari_turbsub as ts
from napari_turbsub.viewer.layers.runs import Run
from napari_turbsub.viewer.writer import write_layers

GREY = recording().frames[:8, :48, :48]
COLOUR = (np.stack([GREY, GREY**2, GREY / 2], axis=-1) * 4095).astype("u2")
PLACE = {"scale": (1, 0.5, 0.25), "units": ("s", "µm", "µm")}


@cache
def restored():
    return ts.restore(COLOUR)


@pytest.fixture
def run(viewer, widget):
    source = viewer.add_image(COLOUR, name="disc", contrast_limits=(0, 4095), **PLACE)
    return Run.added(viewer, [source], restored())


def test_the_selected_picture_is_saved_with_its_record(
    viewer, widget, run, open_widget, press, choose, save_to
):
    sharpen = open_widget("Sharpen")
    sharpen.fine.value = 2
    press(sharpen)
    sharp = viewer.layers["disc restored sharpened"]
    assert np.abs(sharp.data - run.result.image).max() > 50
    for selected in (sharp, viewer.layers["disc"]):  # with the source selected, what covers it
        viewer.layers.selection.active, path = selected, save_to("sharp.tif")
        choose(widget, "Save image as floats…")
        saved = ts.load(path)
        np.testing.assert_array_equal(saved.image, sharp.data)
        assert saved.selected.tolist() == run.result.selected.tolist()
        assert "fine 2" in saved.notes[-1]
        assert "“disc restored sharpened”" in widget.task.message.value

    press(widget, widget.inspector.buttons["compare"])
    assert sharpen.layer.value is viewer.layers["disc restored"]
    viewer.layers.selection.active, path = viewer.layers["disc plain mean"], save_to("mean.fits")
    choose(widget, "Save image as floats…")
    np.testing.assert_allclose(ts.load(path).image, COLOUR.mean(axis=0), rtol=1e-6)
    assert "plain mean" in ts.load(path).notes[-1]


def test_the_default_files_look_right_in_another_program(widget, run, choose, save_to):
    image = run.result.image
    for name in ("a.tif", "a.png", "a.jpg"):
        path = save_to(name)
        choose(widget, "Save image…")
        shown = np.asarray(Pillow.open(path).convert("RGB"))
        assert np.abs(shown - 255 * image / image.max()).mean() < 2.5
    np.testing.assert_allclose(ts.load(path.with_suffix(".tif")).image, image, atol=0.05)


@pytest.mark.parametrize("colours", [["gray"], ["magma"], ["green", "magenta"], []])
def test_save_image_gives_what_the_canvas_shows(viewer, widget, choose, save_to, colours):
    frames = [GREY, GREY[..., ::-1] ** 2]
    sources = [
        viewer.add_image(data, colormap=name, blending="additive" if colours[1:] else "translucent")
        for data, name in zip(frames, colours)
    ] or [viewer.add_image(COLOUR)]
    ts.restore_layer(viewer, sources[0], channels=sources[1:])
    pictures = widget.inspector.run.picture_on_screen()
    for layer in pictures:
        top = layer.data.max()
        layer.contrast_limits, layer.gamma = (0.2 * top, 0.8 * top), 0.6
    on_screen = viewer.export_figure(scale_factor=1, flash=False)[..., :3]
    for name in ("a.png", "a.tif"):
        path = save_to(name)
        choose(widget, "Save image…")
        saved = cv2.imread(str(path))[..., ::-1]
        assert np.median(np.abs(saved.astype(int) - on_screen).max(axis=2)) <= 2
    path = save_to("floats.tif")
    choose(widget, "Save image as floats…")
    assert ts.load(path).image.max() == max(layer.data.max() for layer in pictures)


def test_a_png_takes_the_plane_on_screen(viewer, widget, choose, save_to):
    source = viewer.add_image(np.stack([GREY, GREY[..., ::-1]], axis=1), axis_labels=tuple("tzyx"))
    restored, _ = ts.restore_layer(viewer, source, stabilize=False)
    viewer.dims.set_current_step(1, 1)
    path = save_to("a.png")
    choose(widget, "Save image…")
    assert np.corrcoef(np.ravel(Pillow.open(path)), restored.data[1].ravel())[0, 1] > 0.999


def test_floats_carry_their_display_range_and_get_a_true_thumbnail(viewer, run, tmp_path):
    image = run.result.image
    path = ts.save(run.result, tmp_path / "a.tif")
    with tifffile.TiffFile(path) as file:
        assert file.pages.first.tags["SMaxSampleValue"].value == pytest.approx(image.max())
    (opened,) = viewer.open(path, plugin="napari-turbsub")
    assert opened.contrast_limits == pytest.approx([0, image.max()])
    for layer in (opened, viewer.layers["disc restored"]):
        layer.contrast_limits = (0, 5000)
        colours = layer.thumbnail[..., :3].mean(axis=(0, 1))
        np.testing.assert_allclose(colours, 255 * image.mean(axis=(0, 1)) / 5000, atol=4)


@pytest.mark.parametrize("name", ["a.tif", "a.fits"])
def test_naparis_own_save_keeps_values_axes_pixel_size_and_record(viewer, run, tmp_path, name):
    layer = viewer.layers["disc restored"]
    layer.scale = (0.7, 0.3)
    layer.save(tmp_path / name, plugin="napari-turbsub")
    (opened,) = viewer.open(tmp_path / name, plugin="napari-turbsub")
    np.testing.assert_array_equal(opened.data, layer.data)
    assert (opened.rgb, tuple(opened.scale), opened.units) == (True, (0.7, 0.3), layer.units)
    assert opened.metadata["turbsub"]["scores"] == layer.metadata["turbsub"]["scores"]


@pytest.mark.parametrize(
    ("shape", "labels", "name", "axes"),
    [
        ((5, 6, 7), "tyx", "a.tif", "TYX"),
        ((2, 3, 6, 7), "zcyx", "a.tif", None),
        ((5, 2, 6, 7), "abcd", "a.zarr", "TZYX"),
        ((6, 7), "yx", "a.tif", None),
    ],
)
def test_the_writer_takes_any_image_layer(tmp_path, shape, labels, name, axes):
    data = np.random.default_rng(0).integers(-9, 9, shape).astype("i2")
    layer = Image(
        data, scale=[0.5] * len(shape), units=["µm"] * len(shape), axis_labels=list(labels)
    )
    layer.save(tmp_path / name, plugin="napari-turbsub")
    saved = ts.open_stack(tmp_path / name) if axes else tifffile.imread(tmp_path / name)
    np.testing.assert_array_equal(saved, data, strict=True)
    if axes:
        assert (saved.axes, saved.scale[-1]) == (axes, 0.5)


def test_the_writer_never_replaces_the_recording(viewer, tmp_path):
    path = ts.save_frames(GREY, tmp_path / "in.tif")
    before, (source,) = path.read_bytes(), viewer.open(path, plugin="napari-turbsub")
    for layer in (source, *ts.restore_layer(viewer, source)):
        with pytest.raises(ValueError, match="is the input"):
            write_layers(str(path), [layer.as_layer_data_tuple()])
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["disc restored", "disc 21.30 restored"])
def test_the_bare_name_that_naparis_dialog_offers_gives_a_tiff(tmp_path, name):
    layers = [Image(GREY[0]).as_layer_data_tuple()]
    assert write_layers(str(tmp_path / name), layers) == [str(tmp_path / f"{name}.tif")]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / f"{name}.tif"), GREY[0])
    with pytest.raises(ValueError, match="exists"):  # the dialog did not ask about this name
        write_layers(str(tmp_path / name), layers)


def test_the_dialog_offers_a_tidy_name_in_the_last_folder(
    viewer, widget, run, choose, save_to, monkeypatch
):
    path, asked = save_to("a.tif"), []
    choose(widget, "Save image…")
    viewer.layers["disc restored"].name = "disc restored [2]"
    monkeypatch.setattr(
        "qtpy.QtWidgets.QFileDialog.getSaveFileName", lambda *given: asked.extend(given) or ("", "")
    )
    choose(widget, "Save image…")
    assert asked[2] == str(path.with_name("disc_restored_2.tif"))
