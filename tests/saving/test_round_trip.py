"""Whatever the napari writer saves, the napari reader opens as itself."""

import npe2
import numpy as np
import pytest
from napari.layers import Image
from napari.plugins import _initialize_plugins
from PIL import Image as Pillow

from napari_turbsub.viewer.reader import get_reader
from napari_turbsub.viewer.writer import write_layers

TYPES = ("u1", "i1", "u2", "i2", ">u2", "u4", "i4", "i8", "f4", ">f4", "f8")
OUTER_AXES = {"tif": ("", "T", "Z", "TZ", "TC", "ZT", "TZC"), "zarr": ("T", "Z", "TZ", "TC")}
OUTER_AXES["fits"] = OUTER_AXES["tif"]
UNITS = {"T": ("pixel", "s", "ms"), "C": ("pixel",)}


def drawn(rng, outer, rgb, dtype):
    letters = outer + "YX"
    shape = [*rng.integers(2, 6, len(outer)), *rng.integers(7, 20, 2), *[3] * rgb]
    length = rng.choice(["pixel", "µm", "nm"])
    return Image(
        (rng.random(shape) * 100 - 20 * ("u" not in dtype)).astype(dtype),
        rgb=rgb,
        axis_labels=tuple(letters),
        scale=[1 if one == "C" else rng.choice([1, 0.25, 3.5]) for one in letters],
        units=[str(rng.choice(UNITS.get(one, [length]))) for one in letters],
    )


def reopened(path, *layers):
    write_layers(str(path), [one.as_layer_data_tuple() for one in layers])
    ((data, options, _),) = get_reader(str(path))(str(path))
    return Image(data, **options)


@pytest.mark.parametrize("ending", OUTER_AXES)
def test_any_layer_comes_back(tmp_path, ending):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        outer = str(rng.choice(OUTER_AXES[ending]))
        rgb = "C" not in outer and bool(rng.integers(3) == 0)
        layer = drawn(rng, outer, rgb, str(rng.choice(TYPES)))
        back = reopened(tmp_path / f"{seed}.{ending}", layer)
        case = f"seed {seed}: {outer}, {layer.data.dtype}"
        np.testing.assert_array_equal(back.data, layer.data, case)
        np.testing.assert_allclose(back.scale, layer.scale, err_msg=case)
        assert back.data.dtype == layer.data.dtype.newbyteorder("="), case
        assert (back.rgb, back.axis_labels, back.units) == (rgb, layer.axis_labels, layer.units)


@pytest.mark.parametrize("ending", OUTER_AXES)
@pytest.mark.parametrize("count", [2, 3])
def test_several_layers_come_back_as_channels(tmp_path, ending, count):
    rng = np.random.default_rng(count)
    layers = [Image(rng.random((5, 8, 9)), axis_labels=tuple("TYX")) for _ in range(count)]
    back = reopened(tmp_path / f"a.{ending}", *layers)
    assert (back.rgb, back.axis_labels) == (False, tuple("TCYX"))
    np.testing.assert_array_equal(back.data, np.stack([one.data for one in layers], 1))


@pytest.mark.parametrize("dtype", ["u1", "u2", ">u2"])
@pytest.mark.parametrize("rgb", [False, True])
def test_a_ser_keeps_its_values(tmp_path, dtype, rgb):
    layer = drawn(np.random.default_rng(0), "T", rgb, dtype)
    np.testing.assert_array_equal(reopened(tmp_path / "a.ser", layer).data, layer.data)


@pytest.mark.parametrize(("name", "tolerance"), [("a.png", 0), ("a.jpg", 3)])
def test_the_writer_takes_png_and_jpeg(tmp_path, name, tolerance):
    ramp = np.uint8(np.dstack([*np.indices((16, 24)) * 5, np.full((16, 24), 90)]))
    write_layers(str(tmp_path / name), [Image(ramp, rgb=True).as_layer_data_tuple()])
    np.testing.assert_allclose(np.array(Pillow.open(tmp_path / name), int), ramp, atol=tolerance)


@pytest.mark.parametrize("plugin", [None, "napari"])
@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg"])
def test_naparis_own_save_is_still_naparis(name, plugin):
    _initialize_plugins()
    writer, _ = npe2.PluginManager.instance().get_writer(name, ["image"], plugin)
    assert writer.command == "napari.write_image"
