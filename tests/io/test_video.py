import struct
from fractions import Fraction

import av
import numpy as np
import pytest
from helpers import picture

import napari_turbsub as ts
from napari_turbsub.io.formats import video_packets
from napari_turbsub.io.opening import Statement, open_quietly
from napari_turbsub.io.reading import cache

GREY = (np.array([np.roll(picture(64), k, axis=1) for k in range(60)]) * 255).astype("u1")
COLOUR = np.stack([GREY, GREY // 2, 255 - GREY], axis=-1)


def write(path, frames, codec, stored, given="rgb24", title=None, colour_range=None, **options):
    frames = [av.VideoFrame.from_ndarray(frame, format=given) for frame in frames]
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 25, options)
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = frames[0].height, frames[0].width, stored
        encoder.thread_count = 1
        if title:
            container.metadata["title"] = stream.metadata["title"] = title
        if colour_range:
            encoder.color_range = colour_range
        for frame in frames:
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def in_sequence(path):
    """On one thread: PyAV keeps a converter's threads, and a later fork would wait for them."""
    with av.open(str(path)) as container:
        frames = container.decode(container.streams.video[-1])
        return np.array([frame.to_ndarray(format="rgb24", threads=1) for frame in frames])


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
    assert assert_reads_as(path, in_sequence(path)).shape == COLOUR.shape


def encoded(path, codec, options=None, *, kind=None, muxing=None, times=range(60), before=None):
    """`times` are in 25ths of a second. `before` adds another stream, and returns its packets."""
    with av.open(str(path), "w", format=kind, options=muxing) as container:
        others = before(container) if before else list
        stream = container.add_stream(codec, 25, options)
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.thread_count = 64, 64, 1
        encoder.pix_fmt = {"qtrle": "rgb24", "mjpeg": "yuvj420p"}.get(codec, "yuv420p")
        container.mux(others())
        for time, pixels in zip(times, COLOUR):
            frame = av.VideoFrame.from_ndarray(pixels, format="rgb24")
            frame.pts, frame.time_base = time, Fraction(1, 25)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def retimed(source, path, change):
    """`change` gets a packet's number, pts and dts, in frames. It returns the times, or None."""
    with av.open(str(source)) as old, av.open(str(path), "w") as new:
        stream = new.add_stream_from_template(old.streams.video[0])
        step = round(1 / (25 * old.streams.video[0].time_base))
        for number, packet in enumerate(p for p in old.demux(video=0) if p.size):
            if times := change(number, packet.pts // step, packet.dts // step):
                packet.pts, packet.dts = (time * step for time in times)
                packet.stream = stream
                new.mux(packet)
    return path


def assert_reads_as(path, expected, is_uneven=False):
    stack = open_quietly(path, Statement(axes="TYXS"))
    assert len(stack) == len(expected)
    assert ["unevenly spaced" in note for note in stack.notes] == [True] * is_uneven
    for index in [*np.random.default_rng(0).permutation(len(stack))[:15], *range(len(stack))]:
        np.testing.assert_array_equal(stack[index], expected[index], f"frame {index}")
    return stack


@pytest.fixture
def uncached(monkeypatch):
    monkeypatch.setattr(cache, "CACHE_BYTES", 0)


def sound_first(container):
    stream = container.add_stream("aac", 8000, layout="mono")
    frame = av.AudioFrame.from_ndarray(np.zeros((1, 40000), "f4"), format="fltp", layout="mono")
    frame.sample_rate, frame.pts = 8000, 0
    return lambda: [*stream.encode(frame), *stream.encode()]


def cover_first(container):
    stream = container.add_stream("mjpeg", 25)
    encoder = stream.codec_context
    encoder.height, encoder.width, encoder.pix_fmt, encoder.thread_count = 32, 32, "yuvj420p", 1
    frame = av.VideoFrame.from_ndarray(COLOUR[0], format="rgb24")
    return lambda: [*stream.encode(frame), *stream.encode()]


def x264(more=""):
    return "libx264", {"x264-params": f"keyint=10:scenecut=0:{more}"}


X265 = "libx265", {"x265-params": "keyint=10:log-level=none:pools=none", "preset": "ultrafast"}
UNEVEN = np.cumsum([0, *[1, 1, 3, 1, 7] * 12]).tolist()
SOUND = {
    "refresh.mp4": (x264("intra-refresh=1:bframes=0"), {}),
    "refresh.mkv": (x264("intra-refresh=1"), {}),
    "transport.mp4": (x264(), {"kind": "mpegts"}),
    "open-transport.mp4": (x264("open-gop=1"), {"kind": "mpegts"}),
    "program.mp4": (("mpeg2video", {"g": "9", "bf": "2"}), {"kind": "mpeg"}),
    "hevc.mp4": (X265, {}),
    "vp8.webm": (("libvpx", {"g": "10"}), {}),
    "vp9.webm": (("libvpx-vp9", {"g": "10", "cpu-used": "8"}), {}),
    "av1.mkv": (("libsvtav1", {"g": "16", "preset": "12"}), {}),
    "fragments.mp4": (x264(), {"muxing": {"movflags": "frag_keyframe"}}),
    "empty-moov.mp4": (x264(), {"muxing": {"movflags": "frag_keyframe+empty_moov"}}),
    "screen.mov": (("qtrle", {}), {}),
    "sound.mkv": (x264(), {"before": sound_first}),
    "sound.avi": (("mpeg4", {}), {"before": sound_first}),
    "cover.mkv": (x264(), {"before": cover_first}),
    "uneven.mp4": (x264(), {"times": UNEVEN}),
    "uneven.mkv": (x264(), {"times": UNEVEN}),
    "uneven.avi": (("mjpeg", {}), {"times": UNEVEN}),
}


@pytest.mark.usefixtures("uncached")
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_video_gives_all_its_frames(tmp_path, name):
    codec, how = SOUND[name]
    path = encoded(tmp_path / name, *codec, **how)
    stack = assert_reads_as(path, in_sequence(path), "times" in how or name == "sound.avi")
    # The first leaves out some frames' times. In the second, the sound's delay leaves a gap.
    if name not in ("program.mp4", "sound.avi"):
        assert (stack.scale[0], stack.units[0]) == ((1, None) if "times" in how else (0.04, "s"))


RETIMED = {
    "late-start.mp4": lambda number, pts, dts: (pts - 25, dts - 25),
    "same-times.mkv": lambda number, pts, dts: (number // 2, number // 2),
    "stored-order.mp4": lambda number, pts, dts: (number, number),
    "mid-group.mkv": lambda number, pts, dts: (pts + 2, dts + 2) if number > 3 else None,
}


@pytest.mark.usefixtures("uncached")
@pytest.mark.parametrize("name", RETIMED)
def test_odd_timestamps_lose_no_frame(tmp_path, name):
    source = encoded(tmp_path / "a.mp4", *x264("open-gop=1"))
    path = retimed(source, tmp_path / name, RETIMED[name])
    assert_reads_as(path, in_sequence(path), name == "same-times.mkv")


@pytest.mark.usefixtures("uncached")
def test_transport_streams_may_be_joined(tmp_path):
    path = encoded(tmp_path / "a.mp4", *x264(), kind="mpegts", times=range(25))
    path.write_bytes(2 * path.read_bytes())
    assert_reads_as(path, in_sequence(path), is_uneven=True)


@pytest.mark.usefixtures("uncached")
@pytest.mark.parametrize("name", ["sound.avi", "transport.mp4", "refresh.mp4", "uneven.mkv"])
def test_frames_are_not_decoded_from_the_start(tmp_path, monkeypatch, name):
    codec, how = SOUND[name]
    stack = ts.open_stack(encoded(tmp_path / name, *codec, **how), axes="TYXS")
    packets, real = [], video_packets._demuxed
    monkeypatch.setattr(
        video_packets, "_demuxed", lambda *a: (packets.append(p) or p for p in real(*a))
    )
    stack[55]
    assert 0 < len(packets) <= 25
    packets.clear()
    np.asarray(stack)
    assert len(packets) <= 62


@pytest.mark.usefixtures("uncached")
@pytest.mark.parametrize(
    ("name", "codec"), [("a.avi", ("mpeg4", {"g": "10"})), ("a.mp4", x264("bframes=0"))]
)
def test_frames_that_build_on_a_damaged_one_are_blank(tmp_path, name, codec):
    path = encoded(tmp_path / name, *codec, times=range(30))
    expected, content = in_sequence(path), bytearray(path.read_bytes())
    with av.open(str(path)) as container:
        packet = list(container.demux(video=0))[14]
    content[packet.pos : packet.pos + packet.size] = bytes(packet.size)
    path.write_bytes(content)
    expected[14:20] = 0
    stack = ts.open_stack(path, axes="TYXS")
    with pytest.warns(UserWarning, match=r"Frame 1[4-9] of a\.... is damaged"):
        np.testing.assert_array_equal([stack[17], *stack], [expected[17], *expected])


@pytest.mark.parametrize("flags", ["faststart", "frag_keyframe+empty_moov"])
def test_a_cut_mp4_says_so(tmp_path, flags):
    path = encoded(tmp_path / "a.mp4", "mpeg4", muxing={"movflags": flags})
    expected, content = in_sequence(path), path.read_bytes()
    path.write_bytes(content[: int(0.7 * len(content))])
    with pytest.warns(UserWarning, match="claims|cut short"):
        stack = ts.open_stack(path)
    np.testing.assert_array_equal(stack, expected[: len(stack)])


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
