import struct

import av
import numpy as np
import pytest
from helpers import picture

import napari_turbsub as ts
from napari_turbsub.io import cache
from napari_turbsub.io.formats import video

GREY = (np.array([np.roll(picture(64), k, axis=1) for k in range(60)]) * 255).astype("u1")
COLOUR = np.stack([GREY, GREY // 2, 255 - GREY], axis=-1)


def write(path, frames, codec, stored, given="rgb24", title=None, colour_range=None, **options):
    frames = [av.VideoFrame.from_ndarray(frame, format=given) for frame in frames]
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 25, options)
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = frames[0].height, frames[0].width, stored
        if title:
            container.metadata["title"] = stream.metadata["title"] = title
        if colour_range:
            encoder.color_range = colour_range
        for frame in frames:
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def in_sequence(path):
    with av.open(str(path)) as container:
        return np.array([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)])


@pytest.mark.parametrize(
    ("ending", "codec", "options"),
    [
        ("avi", "mpeg4", {"g": "12"}),
        ("avi", "mpeg4", {"g": "12", "bf": "2"}),
        ("avi", "libx264", {"g": "10", "bf": "3"}),
        ("mp4", "libx264", {"g": "10", "bf": "3"}),
        ("mov", "mpeg4", {"g": "9", "bf": "2"}),
        ("mkv", "libx264", {"x264-params": "keyint=10:open-gop=1"}),
    ],
)
def test_any_order_of_access_matches_plain_decoding(tmp_path, monkeypatch, ending, codec, options):
    monkeypatch.setattr(cache, "CACHE_BYTES", 0)
    path = write(tmp_path / f"é 月.{ending}", COLOUR, codec, "yuv420p", **options)
    stack, expected = ts.open_stack(path), in_sequence(path)
    assert stack.shape == COLOUR.shape
    for index in [*np.random.default_rng(0).permutation(60), *range(60)]:
        np.testing.assert_array_equal(stack[index], expected[index])


def test_frames_are_not_decoded_from_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "CACHE_BYTES", 0)
    stack = ts.open_stack(write(tmp_path / "a.avi", COLOUR, "mpeg4", "yuv420p", g="10"), axes="TYX")
    packets, real = [], video._packets
    monkeypatch.setattr(video, "_packets", lambda *a: (packets.append(p) or p for p in real(*a)))
    stack[55]
    assert 0 < len(packets) <= 12
    packets.clear()
    np.asarray(stack)
    assert len(packets) <= 62


@pytest.mark.parametrize(
    ("codec", "stored", "error"),
    [
        ("rawvideo", "bgr24", 0),
        ("rawvideo", "gray", 0),
        ("ffv1", "yuv420p", 2),
        ("png", "rgb24", 0),
    ],
)
def test_grey_stays_one_channel(tmp_path, codec, stored, error):
    stack = ts.open_stack(write(tmp_path / "a.avi", GREY[:5], codec, stored, "gray"))
    np.testing.assert_allclose(np.asarray(stack, int), GREY[:5], atol=error)


def test_a_mosaic_stored_as_rgb_can_be_named(tmp_path):
    mosaic = np.tile(np.uint8([[60, 200], [20, 60]]), (3, 8, 8))
    path = write(tmp_path / "a.avi", mosaic, "rawvideo", "bgr24", "gray")
    assert ts.open_stack(path, bayer="GRBG")[1, 5, 5].tolist() == [200, 60, 20]


@pytest.mark.parametrize(
    ("stored", "shape", "bits"),
    [("gray16le", (), 16), ("gray10le", (), 10), ("gbrp12le", (3,), 12), ("gbrp16le", (3,), 16)],
)
def test_deep_video_loses_no_bits(tmp_path, stored, shape, bits):
    frames = np.random.default_rng(0).integers(0, 2**bits, (3, 32, 48, *shape), "u2")
    path = write(tmp_path / "a.mkv", frames, "ffv1", stored, stored)
    np.testing.assert_array_equal(ts.open_stack(path), frames)


@pytest.mark.parametrize(("ending", "codec"), [("avi", "mjpeg"), ("avi", "mpeg4"), ("mkv", "ffv1")])
def test_a_cut_video_gives_the_frames_that_decode(tmp_path, ending, codec):
    stored = "yuvj420p" if codec == "mjpeg" else "yuv420p"
    path = write(tmp_path / f"a.{ending}", COLOUR, codec, stored)
    expected, content = in_sequence(path), path.read_bytes()
    path.write_bytes(content[: int(0.7 * len(content))])
    with pytest.warns(UserWarning, match=r"claims (59|60|61) frames"):
        stack = ts.open_stack(path)
    assert 10 < len(stack) < 60
    np.testing.assert_array_equal(stack, expected[: len(stack)])


@pytest.mark.parametrize("group", ["20", "250"])
def test_a_video_trimmed_by_an_edit_list(tmp_path, group):
    whole = write(tmp_path / "a.mp4", COLOUR, "libx264", "yuv420p", g=group)
    with av.open(str(whole)) as source, av.open(str(tmp_path / "b.mp4"), "w") as trimmed:
        stream = trimmed.add_stream_from_template(source.streams.video[0])
        for packet in source.demux(video=0):
            if packet.size:
                packet.pts, packet.dts = packet.pts - 5 * 512, packet.dts - 5 * 512
                packet.stream = stream
                trimmed.mux(packet)
    np.testing.assert_array_equal(ts.open_stack(tmp_path / "b.mp4"), in_sequence(whole)[5:])


def test_colour_between_black_frames_stays_colour(tmp_path):
    fade = np.sin(np.linspace(0, np.pi, 60))[:, None, None, None]
    path = write(tmp_path / "a.mp4", (COLOUR * fade).astype("u1"), "libx264", "yuv420p")
    assert ts.open_stack(path).shape == COLOUR.shape


@pytest.mark.parametrize("ending", ["avi", "mkv", "mp4"])
def test_metadata_need_not_be_utf_8(tmp_path, ending):
    path = write(tmp_path / f"a.{ending}", COLOUR[:5], "mpeg4", "yuv420p", title="Mond-Sud")
    expected, content = in_sequence(path), path.read_bytes()
    assert b"Mond-Sud" in content
    path.write_bytes(content.replace(b"Mond-Sud", "Mond-Süd".encode("latin-1")))
    np.testing.assert_array_equal(ts.open_stack(path), expected)


@pytest.mark.parametrize(
    ("matrix", "clockwise"), [((0, 1, -1, 0), 1), ((-1, 0, 0, -1), 2), ((0, -1, 1, 0), 3)]
)
def test_a_phones_rotation_is_applied(tmp_path, matrix, clockwise):
    path = write(tmp_path / "a.mp4", COLOUR[:5, :32], "mpeg4", "yuv420p")
    stored, content = in_sequence(path), bytearray(path.read_bytes())
    a, b, c, d = (value << 16 for value in matrix)
    struct.pack_into(">5i", content, content.index(b"tkhd") + 44, a, b, 0, c, d)
    path.write_bytes(content)
    np.testing.assert_array_equal(ts.open_stack(path), np.rot90(stored, -clockwise, (1, 2)))


@pytest.mark.parametrize("red_chroma", [128, 148], ids=["grey", "colour"])
@pytest.mark.parametrize("full", [False, True], ids=["broadcast", "full"])
def test_the_stated_colour_range_is_followed(tmp_path, full, red_chroma):
    planes = np.full((3, 3, 16, 32), 128, "u1")
    planes[:, 0], planes[:, 2] = np.linspace(40, 200, 32), red_chroma
    path = write(tmp_path / "a.mkv", planes, "ffv1", "yuv444p", "yuv444p", colour_range=1 + full)
    luma, chroma = planes[:, 0].astype(float), red_chroma - 128
    if not full:
        luma, chroma = (luma - 16) * 255 / 219, chroma * 255 / 224
    expected = luma[..., None] + chroma * np.array([1.402, -0.714, 0]) if chroma else luma
    np.testing.assert_allclose(np.asarray(ts.open_stack(path)), expected, atol=1.5)
