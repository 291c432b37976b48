import struct
import time
import warnings

import numpy as np
import pytest
from helpers import picture
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_turbsub as ts

FRAMES = np.array([np.roll(picture()[20:44, 30:62], k, axis=1) for k in range(6)])
GRAIN = np.random.default_rng(0).integers(0, 30, FRAMES.shape)
BYTES, TWELVE = (FRAMES * 255).astype("u1"), (FRAMES * 4000 + GRAIN).astype("<u2")
TIMES = (638_000_000_000_000_000 + 100_000 * np.arange(6)).astype("<i8").tobytes()


def ser(frames, colour=0, flag=0, bits=None, count=None, size=None, name=b"LUCAM-RECORDER"):
    height, width = size or frames.shape[1:3]
    count = len(frames) if count is None else count
    numbers = struct.pack("<7i", 0, colour, flag, width, height, bits or 8 * frames.itemsize, count)
    return name.ljust(14) + numbers + bytes(136) + frames.tobytes()


@pytest.fixture
def opened(tmp_path):
    def opened(content, **options):
        path = tmp_path / "木星 [1] é.SER"
        path.write_bytes(content)
        return ts.open_stack(path, **options)

    return opened


@pytest.mark.parametrize("trailer", [b"", TIMES, bytes(48), TIMES[:20]])
def test_mono_with_any_file_id(opened, trailer):
    np.testing.assert_array_equal(opened(ser(BYTES, name=b"INDI-RECORDER") + trailer), BYTES)


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("values", [TWELVE, TWELVE * 16, TWELVE // 40 + 300])
def test_the_smooth_byte_order_wins_and_values_stay(opened, flag, order, values):
    stack = opened(ser(values.astype(f"{order}u2"), flag=flag, bits=10))
    assert stack.dtype == np.uint16
    np.testing.assert_array_equal(stack, values)


def test_noise_goes_by_the_flag_unless_overridden(opened):
    noise = np.random.default_rng(0).integers(0, 2**16, (3, 16, 16), "u2")
    np.testing.assert_array_equal(opened(ser(noise)), noise)
    np.testing.assert_array_equal(opened(ser(noise, flag=1)), noise.byteswap())
    np.testing.assert_array_equal(opened(ser(TWELVE), byte_order="big"), TWELVE.byteswap())


PRIMARY = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}
COMPLEMENTARY = {16: "CYYM", 17: "YCMY", 18: "YMCY", 19: "MYYC"}


@pytest.mark.parametrize(("colour", "pattern"), (PRIMARY | COMPLEMENTARY).items())
def test_mosaics_come_out_in_colour(opened, colour, pattern):
    seen = {"R": 100, "G": 60, "B": 20, "C": 80, "Y": 160, "M": 120}
    mosaic = np.tile(np.array([seen[letter] for letter in pattern], "u1").reshape(2, 2), (3, 5, 6))
    for stack in (opened(ser(mosaic, colour)), opened(ser(mosaic), bayer=pattern.lower())):
        np.testing.assert_array_equal(stack, np.broadcast_to([100, 60, 20], (3, 10, 12, 3)))
    np.testing.assert_array_equal(opened(ser(mosaic, colour), bayer="none"), mosaic)


def test_rgb_and_bgr(opened):
    rgb = np.stack([TWELVE, TWELVE // 2, TWELVE // 3], axis=-1)
    np.testing.assert_array_equal(opened(ser(rgb, 100)), rgb)
    np.testing.assert_array_equal(opened(ser(rgb[..., ::-1], 101)), rgb)


@pytest.mark.parametrize("count", [0, 7, 4000])
@pytest.mark.parametrize("tail", [b"", bytes(300), TIMES])
def test_an_interrupted_capture_gives_its_whole_frames(opened, count, tail):
    with pytest.warns(UserWarning, match="6 whole"):
        np.testing.assert_array_equal(opened(ser(BYTES, count=count) + tail), BYTES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ser(BYTES, size=(2**30, 2**30)), "limits"),
        (ser(BYTES, count=2**31 - 1), "limits"),
        (ser(BYTES, size=(-4, 8)), "damaged"),
        (ser(BYTES, size=(24, 31)) + TIMES, "damaged header"),
        (ser(BYTES[:1]), "single picture"),
        (ser(BYTES)[:400], "no whole frame"),
        (b"II\x97\x01" + bytes(500), "electron microscope"),
        (b"not a recording" * 50, "not a SER"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(opened, content, cause):
    with pytest.raises(ValueError, match=cause):
        opened(content)


def read_or_refuse(folder, content):
    path = folder / f"{time.monotonic_ns()}.ser"
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(ts.open_stack(path))
    except ValueError as error:
        message = str(error)
    assert path.name in message
    return None


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 178 + TWELVE.nbytes + 48))
def test_a_cut_file_gives_right_frames_or_an_error(tmp_path_factory, length):
    found = read_or_refuse(tmp_path_factory.getbasetemp(), (ser(TWELVE) + TIMES)[:length])
    whole = min((length - 178) // TWELVE[0].nbytes, 6)
    assert found is None if whole < 2 else np.array_equal(found, TWELVE[:whole])


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.integers(0, 6), st.integers(-3, 120) | st.integers(-(2**31), 2**31 - 1))
def test_an_altered_header_gives_right_frames_or_an_error(tmp_path_factory, field, value):
    content = bytearray(ser(TWELVE) + TIMES)
    struct.pack_into("<i", content, 14 + 4 * field, value)
    found = read_or_refuse(tmp_path_factory.getbasetemp(), content)
    if field == 1 and value in (8, 9, 10, 11, 16, 17, 18, 19):
        assert found.shape == (*TWELVE.shape, 3)
    elif found is not None:
        np.testing.assert_array_equal(found, TWELVE)


@pytest.mark.parametrize("trailer", [b"", TIMES], ids=["bare", "timed"])
@pytest.mark.parametrize(("frames", "bits"), [(TWELVE, 8), (BYTES, 16)])
def test_a_depth_on_the_wrong_side_of_a_byte(opened, frames, bits, trailer):
    with pytest.warns(UserWarning, match=f"claims {bits} bits"):
        np.testing.assert_array_equal(opened(ser(frames, bits=bits) + trailer), frames)


@pytest.mark.parametrize(
    ("milliseconds", "interval"),
    [
        ([0, 10, 20, 30, 40, 50], 0.01),
        ([0, 11, 20, 29, 41, 50], 0.01),
        ([0, 10, 20, 40, 50, 60], None),
        ([0, 0, 0, 0, 0, 0], None),
    ],
)
def test_steady_timestamps_give_the_interval(opened, milliseconds, interval):
    ticks = 638_000_000_000_000_000 + 10_000 * np.array(milliseconds, "<i8")
    stack = opened(ser(BYTES) + ticks.tobytes())
    assert stack.units[0] == (interval and "s")
    assert stack.scale[0] == pytest.approx(interval or 1, rel=0.01)
