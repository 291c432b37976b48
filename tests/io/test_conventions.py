"""The conventions of netCDF, NWB, Imaris, zarr, TIFF and FITS beyond their commonest use."""

import shutil

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import napari_turbsub as ts
from napari_turbsub.io.opening import open_quietly

DATA = np.random.default_rng(0).integers(1, 127, (5, 12, 16), "u1")
VOLUME = "DataSet/ResolutionLevel 0/TimePoint {}/Channel 0/Data"


def notes_of(path):
    return " ".join(open_quietly(path).notes)


def write_netcdf(path, data, coordinates, **attributes):
    with h5py.File(path, "w") as file:
        file["v"] = data
        file["v"].attrs.update(attributes)
        for axis, size, (name, stated) in zip(file["v"].dims, data.shape, coordinates.items()):
            file[name] = 2 * np.arange(size)
            file[name].attrs.update(stated)
            file[name].make_scale()
            axis.attach_scale(file[name])
    return path


def write_xarray(path, data, coordinates, **attributes):
    group = zarr.open_group(path, mode="w")
    group.create_array("v", data=data, dimension_names=list(coordinates), attributes=attributes)
    for size, (name, stated) in zip(data.shape, coordinates.items()):
        group.create_array(name, data=2 * np.arange(size), attributes=stated)
    return path


COORDINATES = {
    "names": {"lon": {}, "lat": {}, "time": {}},
    "axis": {"i": {"axis": "X"}, "j": {"axis": "Y"}, "k": {"axis": "T"}},
    "units": {"i": {"units": "degrees_east"}, "j": {"units": "degree_N"}, "k": {"units": "s"}},
}


@pytest.mark.parametrize("write", [write_netcdf, write_xarray])
@pytest.mark.parametrize("coordinates", COORDINATES.values(), ids=COORDINATES)
def test_coordinates_say_what_their_axes_are(tmp_path, write, coordinates):
    stack = ts.open_stack(write(tmp_path / "a", DATA.T.copy(), coordinates))
    np.testing.assert_array_equal(stack, DATA)
    assert stack.scale == (2, 2, 2)


@pytest.mark.parametrize("write", [write_netcdf, write_xarray])
def test_fields_packed_coordinates_and_unsigned_values(tmp_path, write):
    coordinates = {"field": {}, "time": {}, "y": {"scale_factor": -0.25}, "x": {}}
    path = write(tmp_path / "a", np.int8([DATA, DATA]), coordinates, _Unsigned="true")
    assert open_quietly(path).scale == (2, 0.5, 2)
    assert all(part in notes_of(path) for part in ("2 datasets", "Y runs backwards", "unsigned"))


def test_xarrays_fill_value_is_told_in_both_versions(tmp_path):
    names = {"_ARRAY_DIMENSIONS": ["time", "y", "x"]}
    zarr.create_array(tmp_path / "a", data=DATA, fill_value=200, attributes=names, zarr_format=2)
    assert "missing pixel with 200" in notes_of(tmp_path / "a")
    path = write_xarray(tmp_path / "b", np.float32(DATA), {}, _FillValue="AAAAAAA4j8A=")
    assert "missing pixel with -999" in notes_of(path)


def test_each_store_in_a_zip_is_a_dataset(tmp_path):
    for number, name in enumerate(("a.zarr", "b.zarr")):
        zarr.create_array(tmp_path / "both" / name, data=DATA + number)
    path = shutil.make_archive(tmp_path / "both", "zip", tmp_path / "both")
    np.testing.assert_array_equal(ts.open_stack(path, dataset="b.zarr"), DATA + 1)


def test_nwb_opens_its_series_and_not_its_masks(tmp_path):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file["cells/data"], file["image_mask"] = DATA.swapaxes(1, 2), np.zeros((40, 16, 12))
        file["cells"].attrs["neurodata_type"] = "TwoPhotonSeries"
    np.testing.assert_array_equal(open_quietly(tmp_path / "a.nwb"), DATA)


def test_nwb_with_external_frames_is_not_called_damaged(tmp_path):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file["video/data"], file["video/external_file"] = np.zeros((0, 0, 0)), ["a.avi"]
        file["video"].attrs["neurodata_type"] = "ImageSeries"
    with pytest.raises(ValueError, match="in other files"):
        ts.open_stack(tmp_path / "a.nwb")


def test_imaris_names_a_filter_that_is_lacking(tmp_path):
    with h5py.File(tmp_path / "a.ims", "w") as file:
        unknown = {"compression": 300, "allow_unknown_filter": True}
        file.create_dataset(VOLUME.format(0), DATA.shape, "u1", **unknown)
    with pytest.raises(ValueError, match="filter 300"):
        ts.open_stack(tmp_path / "a.ims")


def test_an_imaris_volume_that_is_no_array_is_blank(tmp_path):
    with h5py.File(tmp_path / "a.ims", "w") as file:
        file[VOLUME.format(0)], file[VOLUME.format(1)] = DATA, np.dtype("u1")
    with pytest.warns(UserWarning, match="left blank"):
        assert not open_quietly(tmp_path / "a.ims")[1].any()


def test_tiff_samples_that_are_no_intensities_are_told(tmp_path):
    path, colours = tmp_path / "a.tif", np.stack([DATA] * 3, -1)
    tifffile.imwrite(path, colours, photometric="ycbcr", subsampling=(1, 1))
    assert "YCbCr" in notes_of(path)
    tifffile.imwrite(path, colours, photometric="rgb", compression="jpeg")
    assert "YCbCr" not in notes_of(path)
    tifffile.imwrite(path, colours, photometric="cielab")
    assert "L*a*b*" in notes_of(path)
    tifffile.imwrite(path, np.float32(DATA), photometric="miniswhite")
    assert "a negative" in notes_of(path)


def test_imagejs_escapes_in_units(tmp_path):
    stated = {"axes": "TYX", "unit": "LENGTH", "finterval": 3, "tunit": "TIME"}
    tifffile.imwrite(tmp_path / "a.tif", DATA, imagej=True, resolution=(2, 2), metadata=stated)
    # Put in afterwards, as some versions of tifffile would escape the backslash itself.
    text = tifffile.tiffcomment(tmp_path / "a.tif")
    text = text.replace("LENGTH", "\\u00C5").replace("TIME", "\\u00B5s")
    tifffile.tiffcomment(tmp_path / "a.tif", text)
    assert ts.open_stack(tmp_path / "a.tif").units == ("µs", "Å", "Å")


def test_the_wells_of_an_ome_plate_are_no_frames(tmp_path):
    path = tmp_path / "a.ome.tif"
    with tifffile.TiffWriter(path) as file:
        for frame in DATA:
            file.write(frame)
    xml = tifffile.tiffcomment(path).replace("<Image ", '<Plate ID="Plate:0"/><Image ', 1)
    tifffile.tiffcomment(path, xml.encode())
    with pytest.raises(ValueError, match="5 datasets"):
        ts.open_stack(path)


@pytest.mark.parametrize(
    ("place", "cards", "unit"),
    [
        (0, {"CDELT3": 2, "CUNIT3": "ms"}, "ms"),
        (0, {"CDELT3": 2, "CTYPE3": "UTC"}, "s"),
        (1, {"CDELT2": 2, "CTYPE2": "TIME", "TIMEUNIT": "d"}, "d"),
        (2, {"CDELT1": 2, "CTYPE1": "TIME"}, "s"),
    ],
)
def test_time_on_any_axis_of_a_fits_cube(tmp_path, place, cards, unit):
    fits.writeto(tmp_path / "a.fits", np.moveaxis(DATA, 0, place), fits.Header(cards))
    stack = ts.open_stack(tmp_path / "a.fits")
    np.testing.assert_array_equal(stack, DATA)
    assert (stack.scale[0], stack.units[0]) == (2, unit)


def test_fits_times_in_a_table_or_another_scale_are_told(tmp_path):
    cards = {"CTYPE3": "TIME-TAB", "CDELT3": 1, "TIMESYS": "TAI", "DATE-OBS": "2020-01-01T10:00:00"}
    fits.writeto(tmp_path / "a.fits", DATA, fits.Header(cards))
    assert all(part in notes_of(tmp_path / "a.fits") for part in ("unevenly", "in TAI"))
