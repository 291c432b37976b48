import pickle

import cv2
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import napari_turbsub as ts

RNG = np.random.default_rng(0)
FRAMES = RNG.integers(0, 2**16, (6, 32, 48), "u2")


def test_a_folder_in_natural_order_without_its_strays(tmp_path):
    folder = tmp_path / "séance [2] 月"
    folder.mkdir()
    for frame, name in zip(FRAMES, ["1.png", "2.PNG", "3.tif", "10.png", "11.Png", "100.png"]):
        iio.imwrite(folder / name, frame, extension=name[-4:].lower())
    for stray in ("Thumbs.db", "._1.png", "settings.txt"):
        (folder / stray).write_text("stray")
    np.testing.assert_array_equal(ts.open_stack(folder), FRAMES)

    iio.imwrite(folder / "4.png", FRAMES[0, :20])
    (folder / "5.png").write_bytes((folder / "1.png").read_bytes()[:900])
    with pytest.warns(UserWarning, match="Skipped") as caught:
        np.testing.assert_array_equal(ts.open_stack(folder), FRAMES)
    assert [str(warning.message)[-6:] for warning in caught] == ["5.png.", "4.png."]


def test_sixteen_bit_colour_pictures_keep_their_bits(tmp_path):
    colour = RNG.integers(0, 2**16, (2, 8, 9, 3), "u2")
    for number, frame in enumerate(colour):
        cv2.imwrite(str(tmp_path / f"{number}.png"), frame[..., ::-1])
    np.testing.assert_array_equal(ts.open_stack(tmp_path), colour)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"imagej": True},
        {"imagej": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "truncate": True, "metadata": {"axes": "TYX"}},
        {"ome": True, "metadata": {"axes": "TYX"}},
        {"bigtiff": True, "byteorder": ">"},
        {"compression": "lzw"},
        {"tile": (16, 16), "metadata": None},
    ],
)
def test_kinds_of_tiff(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, **options)
    stack = ts.open_stack(tmp_path / "a.tif")
    assert stack.axes == "TYX"
    np.testing.assert_array_equal(stack, FRAMES)


def test_tiff_written_page_by_page(tmp_path):
    for frame in [FRAMES[0, :9], *FRAMES]:
        tifffile.imwrite(tmp_path / "a.tif", frame, append=True)
    with pytest.warns(UserWarning, match="2 datasets"):
        np.testing.assert_array_equal(ts.open_stack(tmp_path / "a.tif"), FRAMES)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"compression": "zlib"}])
def test_a_cut_tiff_gives_whole_frames_or_says_so(tmp_path, options):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, FRAMES, **options)
    path.write_bytes(path.read_bytes()[: int(4.5 * FRAMES[0].nbytes)])
    with pytest.warns(UserWarning, match="cut short"):
        np.testing.assert_array_equal(ts.open_stack(path), FRAMES[:4])


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_hyperstack_keeps_its_axes_and_pixel_size(tmp_path, compression):
    data = RNG.integers(0, 255, (2, 3, 5, 8, 9), "u1")
    stated = {"axes": "CZTYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "TimeIncrement": 2}
    tifffile.imwrite(tmp_path / "a.ome.tif", data, metadata=stated, compression=compression)
    stack = ts.open_stack(tmp_path / "a.ome.tif")
    assert (stack.axes, stack.scale) == ("TZCYX", (2, 1, 1, 0.5, 0.25))
    assert stack.units == ("s", None, None, "µm", "µm")
    np.testing.assert_array_equal(stack, data.transpose(2, 1, 0, 3, 4))
    assert len(ts.restore(stack).parts) == 3


def test_imagej_pixel_size(tmp_path):
    stated = {"axes": "TYX", "unit": "micron", "finterval": 0.1}
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, imagej=True, resolution=(4, 2), metadata=stated)
    assert ts.open_stack(tmp_path / "a.tif").scale == (0.1, 0.5, 0.25)


@pytest.mark.parametrize(
    "hdus",
    [
        lambda: [fits.PrimaryHDU(FRAMES)],
        lambda: [fits.PrimaryHDU(FRAMES[None].astype(">f4"))],
        lambda: [
            fits.PrimaryHDU(),
            fits.ImageHDU(FRAMES, name="SCI"),
            fits.ImageHDU(FRAMES[0], name="PSF"),
        ],
        lambda: [fits.PrimaryHDU(), fits.CompImageHDU(FRAMES)],
        lambda: [fits.PrimaryHDU(FRAMES[0]), *map(fits.ImageHDU, FRAMES[1:])],
        lambda: [
            fits.PrimaryHDU(),
            *(fits.ImageHDU(f, name=f"F{k}") for k, f in enumerate(FRAMES)),
        ],
        lambda: [fits.PrimaryHDU(FRAMES[:, ::-1], fits.Header({"ROWORDER": "BOTTOM-UP"}))],
    ],
    ids=["BZERO", "big-endian", "extension", "compressed", "sequence", "named", "bottom-up"],
)
def test_kinds_of_fits(tmp_path, hdus):
    fits.HDUList(hdus()).writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(ts.open_stack(tmp_path / "a.fits"), FRAMES)


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize(
    ("rows", "pattern"), [("TOP-DOWN", "RGGB"), ("BOTTOM-UP", "RGGB"), ("BOTTOM-UP", "GBRG")]
)
def test_a_folder_of_bayer_fits(tmp_path, rows, pattern, dtype):
    upright = np.tile(np.array([[900, 500], [500, 100]], dtype), (6, 8))
    upright[:4] *= 2
    stored = upright if rows == "TOP-DOWN" else upright[::-1]
    for name in ("a.fit", "b.FITS"):
        fits.writeto(tmp_path / name, stored, fits.Header({"BAYERPAT": pattern, "ROWORDER": rows}))
    frame = ts.open_stack(tmp_path)[1]
    assert (frame[1, 5].tolist(), frame[9, 5].tolist()) == ([1800, 1000, 200], [900, 500, 100])


def test_npy_and_zarr(tmp_path):
    np.save(tmp_path / "a.npy", FRAMES.astype(">u2"))
    zarr.create_array(tmp_path / "a.zarr", data=FRAMES, chunks=(4, 16, 16))
    group = zarr.open_group(tmp_path / "ome.zarr")
    group.create_array("0", data=FRAMES)
    group.attrs["multiscales"] = [{"datasets": [{"path": "0"}]}]
    for name in ("a.npy", "a.zarr", "ome.zarr"):
        np.testing.assert_array_equal(ts.open_stack(tmp_path / name), FRAMES)


@pytest.mark.parametrize(
    "key",
    [
        -1,
        np.s_[1:5:2, 3],
        np.s_[..., 2],
        np.s_[[4, 0]],
        np.s_[2, ...],
        np.s_[:0],
        np.s_[[0, 1], [2, 3]],
    ],
)
def test_a_stack_indexes_like_an_array_and_pickles_as_its_path(tmp_path, key):
    np.save(tmp_path / "a.npy", FRAMES)
    sent = pickle.dumps(ts.open_stack(tmp_path / "a.npy"))
    assert len(sent) < 1000
    np.testing.assert_array_equal(pickle.loads(sent)[key], FRAMES[key], strict=True)


@pytest.mark.parametrize("ending", ["ser", "avi", "mp4", "tif", "fits", "npy", "xyz"])
@pytest.mark.parametrize("content", [b"", b"a note, not a recording\n" * 200])
def test_a_file_that_is_not_what_it_says(tmp_path, ending, content):
    (tmp_path / f"odd.{ending}").write_bytes(content)
    with pytest.raises(ValueError, match=rf"odd\.{ending} is (not a|empty|in no known)"):
        ts.open_stack(tmp_path / f"odd.{ending}")


def test_what_is_no_stack_is_named(tmp_path):
    with pytest.raises(ValueError, match="holds no pictures"):
        ts.open_stack(tmp_path)
    with pytest.raises(ValueError, match="does not exist"):
        ts.open_stack(tmp_path / "gone.ser")
    iio.imwrite(tmp_path / "one.png", FRAMES[0])
    tifffile.imwrite(tmp_path / "one.tif", FRAMES[0])
    fits.writeto(tmp_path / "one.fits", FRAMES[0])
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="single picture"):
            ts.open_stack(path)


def test_a_fits_header_beyond_the_limits_is_refused(tmp_path):
    header = fits.PrimaryHDU(FRAMES).header
    header["NAXIS1"] = header["NAXIS2"] = 10**6
    header.tofile(tmp_path / "a.fits")
    with pytest.raises(ValueError, match="limits"):
        ts.open_stack(tmp_path / "a.fits")


def test_tiff_values_are_taken_as_they_look(tmp_path):
    indices, palette = FRAMES.astype("u1"), RNG.integers(0, 2**16, (3, 256), "u2")
    tifffile.imwrite(tmp_path / "a.tif", indices, photometric="palette", colormap=palette)
    np.testing.assert_array_equal(ts.open_stack(tmp_path / "a.tif"), palette.T[indices])
    for frame, turn in zip(indices, range(6)):
        own = {"photometric": "palette", "colormap": np.roll(palette, turn), "metadata": None}
        tifffile.imwrite(tmp_path / "c.tif", frame, append=True, **own)
    np.testing.assert_array_equal(
        ts.open_stack(tmp_path / "c.tif")[4], np.roll(palette, 4).T[indices[4]]
    )
    tifffile.imwrite(tmp_path / "b.tif", indices, photometric="miniswhite")
    np.testing.assert_array_equal(ts.open_stack(tmp_path / "b.tif"), 255 - indices)


@pytest.mark.parametrize("blocks", [[FRAMES[None]], np.split(FRAMES, 6), np.split(FRAMES, 3)])
def test_tiff_with_axes_of_one_or_written_in_blocks(tmp_path, blocks):
    for block in blocks:
        tifffile.imwrite(tmp_path / "a.tif", block, append=True)
    np.testing.assert_array_equal(np.squeeze(ts.open_stack(tmp_path / "a.tif")), FRAMES)


def test_damage_found_on_reading_gives_a_blank_frame_and_a_warning(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, FRAMES, compression="zlib")
    with tifffile.TiffFile(path) as file:
        start = file.pages[2].dataoffsets[0]
    content = path.read_bytes()
    path.write_bytes(content[:start] + bytes(9) + content[start + 9 :])
    with pytest.warns(UserWarning, match="Frame 2 of a.tif is damaged"):
        read = np.asarray(ts.open_stack(path))
    np.testing.assert_array_equal(read, FRAMES * (np.arange(6) != 2)[:, None, None])
