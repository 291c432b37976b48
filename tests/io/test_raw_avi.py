"""Uncompressed grey and Bayer AVI, as cameras write it."""

import struct

import numpy as np
import pytest

import napari_turbsub as ts


def camera_avi(path, code, stored, width, height, bits, palette=b"", rate=50):
    def chunk(tag, body):
        return tag + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)

    timing = struct.pack("<4s4s12x4I20x", b"vids", code, 1, rate, 0, len(stored))
    bitmap = struct.pack("<I2i2H4s20x", 40, width, height, 1, bits, code) + palette
    stream = chunk(b"LIST", b"strl" + chunk(b"strh", timing) + chunk(b"strf", bitmap))
    head = chunk(b"LIST", b"hdrl" + chunk(b"avih", bytes(56)) + stream)
    movie = chunk(b"LIST", b"movi" + b"".join(chunk(b"00db", frame) for frame in stored))
    path.write_bytes(chunk(b"RIFF", b"AVI " + head + movie))
    return path


RAW = np.random.default_rng(0).integers(0, 2**16, (4, 9, 13)).astype("<u2")


def rows(frames, padded=False):
    frames = np.ascontiguousarray(frames).view("u1")
    padding = -frames.shape[2] % 4 * padded
    return [np.pad(frame, ((0, 0), (0, padding))).tobytes() for frame in frames]


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize(
    ("code", "bits", "pattern"),
    [
        *((code, 8, None) for code in (b"Y800", b"Y8  ", b"GREY", b"BY8 ")),
        *((code, 8, code.decode()) for code in (b"RGGB", b"GRBG", b"GBRG", b"BGGR")),
        (b"BA81", 8, "BGGR"),
        (b"Y16 ", 16, None),
        (b"RG16", 16, "RGGB"),
        (b"BYR2", 16, "BGGR"),
    ],
)
def test_a_cameras_raw_avi_keeps_its_values(tmp_path, code, bits, pattern, padded):
    frames = RAW.astype(f"<u{bits // 8}")
    path = camera_avi(tmp_path / "a.avi", code, rows(frames, padded), 13, 9, bits)
    stack = ts.open_stack(path, bayer="none")
    np.testing.assert_array_equal(stack, frames)
    assert (stack.scale[0], stack.units[0]) == (0.02, "s")
    np.testing.assert_array_equal(ts.open_stack(path), ts.open_stack(path, bayer=pattern or "none"))


@pytest.mark.parametrize("direction", [1, -1], ids=["bottom-up", "top-down"])
@pytest.mark.parametrize("palette", ["none", "grey", "colour"])
def test_a_bitmap_avi_with_a_palette(tmp_path, palette, direction):
    frames, table = RAW.astype("u1"), np.arange(256, dtype="u1").repeat(4).reshape(-1, 4)
    if palette == "colour":
        table[:, 0] //= 2
    stored, entries = rows(frames[:, ::-direction], True), table.tobytes() * (palette != "none")
    path = camera_avi(tmp_path / "a.avi", bytes(4), stored, 13, 9 * direction, 8, entries)
    expected = np.stack([frames, frames, frames // 2], -1) if palette == "colour" else frames
    np.testing.assert_array_equal(ts.open_stack(path), expected)


@pytest.mark.parametrize("rate", [0, 50])
def test_a_raw_avis_dropped_frames_and_odd_fields_are_no_damage(tmp_path, rate):
    stored = rows(RAW)
    stored = [*stored[:2], b"", *stored[2:], b""]
    stack = ts.open_stack(camera_avi(tmp_path / "a.avi", b"Y16 ", stored, 13, 9, 0, rate=rate))
    np.testing.assert_array_equal(stack, RAW)
    assert stack.units[0] is None
    assert ["some were dropped" in note for note in stack.notes] == [True] * bool(rate)


def test_a_damaged_raw_avi(tmp_path):
    stored = rows(RAW)
    stored[1] = stored[1][:50]
    path = camera_avi(tmp_path / "a.avi", b"Y16 ", stored, 13, 9, 16)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.warns(UserWarning, match="claims 4 frames, but holds 3"):
        stack = ts.open_stack(path)
    with pytest.warns(UserWarning, match="Frame 1 of a.avi is damaged"):
        np.testing.assert_array_equal(stack, [RAW[0], 0 * RAW[1], RAW[2]])
    for width in (40, 40_000, -1):
        with pytest.raises(ValueError, match=r"a\.avi"):
            ts.open_stack(camera_avi(path, b"Y16 ", rows(RAW), width, 9, 16))


def test_a_raw_avis_index_is_no_frame(tmp_path):
    path = camera_avi(tmp_path / "a.avi", b"Y16 ", [*rows(RAW), b"index"], 13, 9, 16)
    content = path.read_bytes().replace(b"00db\5\0", b"00ix\5\0")
    path.write_bytes(content.replace(struct.pack("<3I", 50, 0, 5), struct.pack("<3I", 50, 0, 4)))
    stack = ts.open_stack(path)
    np.testing.assert_array_equal(stack, RAW)
    assert stack.notes == ()
