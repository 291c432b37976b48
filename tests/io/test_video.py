import av
import numpy as np
import pytest
from helpers import picture

import napari_turbsub as ts
from napari_turbsub.io import reader
from napari_turbsub.io.formats import video

GREY = (np.array([np.roll(picture(64), k, axis=1) for k in range(60)]) * 255).astype("u1")
COLOUR = np.stack([GREY, GREY // 2, 255 - GREY], axis=-1)


def write(path, frames, codec, stored, given="rgb24", **options):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 25, options)
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], stored
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format=given)))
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
    monkeypatch.setattr(reader, "_CACHE_BYTES", 0)
    path = write(tmp_path / f"é 月.{ending}", COLOUR, codec, "yuv420p", **options)
    stack, expected = ts.open_stack(path), in_sequence(path)
    assert stack.shape == COLOUR.shape
    for index in [*np.random.default_rng(0).permutation(60), *range(60)]:
        np.testing.assert_array_equal(stack[index], expected[index])


def test_frames_are_not_decoded_from_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_CACHE_BYTES", 0)
    stack = ts.open_stack(write(tmp_path / "a.avi", COLOUR, "mpeg4", "yuv420p", g="10"))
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
