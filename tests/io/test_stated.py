"""What a file states is honoured, or named in a note."""

import shutil
import zipfile
from itertools import product

import cv2
import h5py
import nd2
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from vendor_files import write_nd2

import napari_turbsub as ts
from napari_turbsub.io.opening import Statement, open_quietly

DATA = np.random.default_rng(0).integers(1, 255, (5, 12, 16), "u1")
GREY = {"photometric": "minisblack"}


def notes_of(path):
    return " ".join(open_quietly(path, Statement(axes="TYX")).notes)


def test_nwb_stores_columns_first_and_states_its_steps(tmp_path):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file["plane/grid_spacing"] = [0.5e-6, 2e-6]
        series = file.create_group("acquisition/cells")
        series.attrs["neurodata_type"] = "TwoPhotonSeries"
        series["data"], series["timestamps"] = DATA.swapaxes(1, 2), np.arange(5) / 20
        series["data"].attrs.update(conversion=0.5, unit="volts")
        series["imaging_plane"] = h5py.SoftLink("/plane")
    with pytest.warns(UserWarning, match="value × 0.5 volts"):
        stack = ts.open_stack(tmp_path / "a.nwb")
    np.testing.assert_array_equal(stack, DATA)
    assert (stack.scale, stack.units) == ((0.05, 2, 0.5), ("s", "µm", "µm"))


def test_matlab_stores_its_axes_backwards(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["movie"] = DATA.swapaxes(1, 2)
        file["movie"].attrs["MATLAB_class"] = np.bytes_("uint8")
    np.testing.assert_array_equal(ts.open_stack(tmp_path / "a.mat"), DATA)


def test_imaris_without_its_padding(tmp_path):
    def spelt(value):
        return np.frombuffer(str(value).encode(), "S1")

    volumes = np.random.default_rng(0).integers(1, 999, (4, 2, 3, 12, 10), "u2")
    with h5py.File(tmp_path / "a.ims", "w") as file:
        for time, channel in np.ndindex(4, 2):
            name = f"DataSet/ResolutionLevel 0/TimePoint {time}/Channel {channel}"
            file[f"{name}/Data"] = np.pad(volumes[time, channel], ((0, 1), (0, 4), (0, 6)))
            for letter, size in zip("ZYX", volumes.shape[2:]):
                file[name].attrs[f"ImageSize{letter}"] = spelt(size)
        image = file.create_group("DataSetInfo/Image")
        for number, extent in enumerate((5, 3, 6)):
            image.attrs.update({f"ExtMin{number}": spelt(1), f"ExtMax{number}": spelt(1 + extent)})
        clock = file.create_group("DataSetInfo/TimeInfo")
        for time in range(4):
            clock.attrs[f"TimePoint{time + 1}"] = spelt(f"2024-05-01 10:00:0{2 * time}.000")
    stack = ts.open_stack(tmp_path / "a.ims")
    np.testing.assert_array_equal(stack, volumes.swapaxes(1, 2))
    assert (stack.axes, stack.scale) == ("TZCYX", (2, 2, 1, 0.25, 0.5))


@pytest.mark.parametrize("top", ["", "a.zarr"])
def test_zipped_zarr(tmp_path, top):
    zarr.create_array(tmp_path / "a.zarr", data=DATA, chunks=(1, 12, 16))
    shutil.make_archive(tmp_path / "b", "zip", tmp_path / ("" if top else "a.zarr"), top or None)
    np.testing.assert_array_equal(ts.open_stack(tmp_path / "b.zip"), DATA)


def test_an_archive_of_other_files_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("notes.txt", "clouds")
    with pytest.raises(ValueError, match=r"a\.zip"):
        ts.open_stack(tmp_path / "a.zip")


@pytest.mark.parametrize("ending", ["tif", "ser", "mp4"])
def test_an_unknown_ending_goes_by_the_content(tmp_path, ending):
    path = ts.save_frames(DATA, tmp_path / f"a.{ending}")
    copy = shutil.copy(path, tmp_path / "capture.001")
    np.testing.assert_array_equal(ts.open_stack(copy), ts.open_stack(path))


@pytest.mark.parametrize("axes", ["ZYX", "CYX"])
def test_planes_that_serve_as_frames_count_as_frames(tmp_path, axes):
    shape = (2100, 512, 512)  # the file is sparse
    tifffile.imwrite(tmp_path / "a.ome.tif", shape=shape, dtype="u1", metadata={"axes": axes})
    assert ts.open_stack(tmp_path / "a.ome.tif").shape == shape


PLATES = {
    "a row": ("run_B{site}_1_00d0{time}h00m", "well B2 field 1"),
    "a column": ("run_{row}2_1_00d0{time}h00m", "well B2 field 1"),
    "fields": ("plate_A01_s{site}_t{time}", "well A1 field 2"),
    "Operetta": ("r01c0{site}f01p01-ch1sk{time}fk1fl1", "well A2 field 1"),
    "small letters": ("plate_{small}02_t{time}", "well B2"),
    "1536 wells": ("plate_A{row}40_s1_t{time}", "well AB40 field 1"),
    "a plate named like a well": ("E1_{row}02_s1_t{time}", "well B2 field 1"),
    "CQ1": ("W0001F000{site}T000{time}Z001C1", "well 1 field 2"),
    "Leica": ("I--U0{site}--V00--J08--X00--Y00--T000{time}--C00", "well U02V00 field X00Y00"),
    "Cytation": ("B2_01_1_{site}_GFP_00{time}", "well B2 field 2"),
    "Nikon": ("WellB02_PointB02_000{site}_Seq000{time}", "well B2 field 2"),
    "no wells": ("run_f{site}_t{time}", "position 2"),
}


@pytest.mark.parametrize(("pattern", "second"), PLATES.values(), ids=PLATES)
def test_wells_and_fields_are_datasets(tmp_path, pattern, second):
    for site, time in product((1, 2, 3), range(1, 6)):
        name = pattern.format(site=site, row="ABC"[site - 1], small="abc"[site - 1], time=time)
        tifffile.imwrite(tmp_path / f"{name}.tif", DATA[time - 1] // 2 + site)
    with pytest.warns(UserWarning, match="3 datasets"):
        assert ts.open_stack(tmp_path).shape == DATA.shape
    np.testing.assert_array_equal(ts.open_stack(tmp_path, dataset=second), DATA // 2 + 2)


def test_a_tiffs_orientation_and_calibration_are_told(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", DATA, extratags=[(274, "H", 1, 3, False)], **GREY)
    assert "turned by 180°" in notes_of(tmp_path / "a.tif")
    stated = {"axes": "TYX", "cf": 0, "c0": -32768, "c1": 2}
    tifffile.imwrite(tmp_path / "b.tif", DATA, imagej=True, metadata=stated)
    assert "value × 2 − 32768" in notes_of(tmp_path / "b.tif")


def test_exif_rotation_is_told(tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    for number, frame in enumerate(DATA):
        Image.fromarray(frame).save(tmp_path / f"{number}.jpg", exif=exif)
    assert notes_of(tmp_path).count("turned by 90° clockwise") == 1


def test_fits_steps_come_from_the_cd_matrix_too(tmp_path):
    turned = cv2.getRotationMatrix2D((0, 0), 30, 1)[:, :2] * (2e-4, 3e-4)
    cards = {f"CD{row + 1}_{column + 1}": turned[row, column] for row, column in np.ndindex(2, 2)}
    cards |= {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "BLANK": -1}
    fits.writeto(tmp_path / "a.fits", np.int16(DATA), fits.Header(cards))
    stack = open_quietly(tmp_path / "a.fits")
    assert stack.scale[1:] == pytest.approx((3e-4, 2e-4))
    assert stack.units[1:] == ("deg", "deg")


def test_uneven_times_of_ome_planes_are_told(tmp_path):
    times = {"DeltaT": [0, 1, 2, 7, 8], "DeltaTUnit": ["s"] * 5}
    stated = {"axes": "TYX", "TimeIncrement": 1, "Plane": times}
    tifffile.imwrite(tmp_path / "a.ome.tif", DATA, metadata=stated)
    with pytest.warns(UserWarning, match="unevenly spaced in time"):
        assert ts.open_stack(tmp_path / "a.ome.tif").units[0] is None


def test_joined_files_that_differ_in_their_pixel_size_are_told(tmp_path):
    for number, size in enumerate((0.5, 0.25)):
        stated = {"axes": "TYX", "PhysicalSizeX": size, "PhysicalSizeY": 0.5}
        tifffile.imwrite(tmp_path / f"part{number}.ome.tif", DATA, metadata=stated)
    with pytest.warns(UserWarning, match="differ in their step along X\\."):
        assert len(ts.open_stack(tmp_path)) == 10


def test_a_changed_library_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    path = write_nd2(tmp_path / "a.nd2", np.uint16(DATA)[..., None, None], {"T": 5})
    assert ts.open_stack(path).shape == DATA.shape
    monkeypatch.delattr(nd2.ND2File, "attributes")
    with pytest.raises(AttributeError):
        ts.open_stack(path)
