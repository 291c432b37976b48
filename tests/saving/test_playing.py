"""An MP4 plays as its recording does. PyAV writes the recordings and reads the results."""

from fractions import Fraction

import av
import numpy as np
import pytest
from scipy import ndimage

import napari_turbsub as ts

SCENE = ndimage.gaussian_filter(np.random.default_rng(0).random((48, 64, 3)), (3, 3, 0))
SCENE = np.uint8(60 + 120 * (SCENE - SCENE.min()) / np.ptp(SCENE))
SOUND_RATE = 22050


def recorded(path, ticks=range(20), rate=20, aspect=None, sound=None, pixels="yuv420p", **labels):
    """`sound` names a codec. Its pitch is 300 Hz for half a second, and then 900 Hz."""
    with av.open(str(path), "w") as file:
        stream = file.add_stream("libx264", rate, {"crf": "5", **labels})
        stream.height, stream.width, stream.pix_fmt = 48, 64, pixels
        if aspect:
            stream.codec_context.sample_aspect_ratio = aspect
        if sound:
            audio = file.add_stream(sound, SOUND_RATE, layout="mono")
            time = np.arange(SOUND_RATE) / SOUND_RATE
            wave = np.float32(0.5 * np.sin(2 * np.pi * time * np.where(time < 0.5, 300, 900)))
            piece = av.AudioFrame.from_ndarray(wave[None], "fltp", "mono")
            piece.rate, piece.pts = SOUND_RATE, 0
            file.mux([*audio.encode(piece), *audio.encode(None)])
        for tick in ticks:
            frame = av.VideoFrame.from_ndarray(SCENE, "rgb24")
            frame.pts, frame.time_base = tick, Fraction(1, rate)
            file.mux(stream.encode(frame))
        file.mux(stream.encode(None))
    return ts.open_stack(path)


def times_in(path):
    with av.open(str(path)) as file:
        return [frame.time for frame in file.decode(video=0)], file.duration / 1e6


def sound_in(path):
    with av.open(str(path)) as file:
        return np.hstack([frame.to_ndarray()[0] for frame in file.decode(audio=0)])


def pitch_of(wave):
    return np.abs(np.fft.rfft(wave, SOUND_RATE)).argmax()


@pytest.mark.parametrize("ending", ["mp4", "mkv"])
def test_uneven_times_are_kept(tmp_path, ending):
    ticks = [0, 1, 2, 3, 7, 8, 9, 12, 13, 14]
    stack = recorded(tmp_path / f"in.{ending}", ticks, 50)
    times, length = times_in(ts.save_frames(stack, tmp_path / "all.mp4"))
    assert times == pytest.approx(np.array(ticks) / 50)
    assert length == pytest.approx(15 / 50)
    part = ts.restore_video(stack, frame_range=(2, 7))
    times, length = times_in(ts.save_frames(part, tmp_path / "part.mp4", like=stack))
    assert [*times, length] == pytest.approx(np.array([0, 1, 5, 6, 7, 10]) / 50)
    with pytest.warns(UserWarning, match="unevenly spaced"):
        ts.save_frames(stack, tmp_path / "all.tif")


@pytest.mark.parametrize("rate", [3000, 10_000, 250_000])
@pytest.mark.parametrize("count", [2, 7, 13])
def test_a_fast_movie_has_all_its_frames(tmp_path, rate, count):
    path = ts.save_frames([SCENE] * count, tmp_path / "a.mp4", frame_rate=rate)
    assert times_in(path)[0] == pytest.approx(np.arange(count) / rate)


def test_wide_pixels_stay_wide(tmp_path):
    stack = recorded(tmp_path / "in.mp4", aspect=Fraction(4, 3))
    assert stack.scale[1:3] == pytest.approx((1, 4 / 3))
    with av.open(str(ts.save_frames(stack[:], tmp_path / "out.mp4", like=stack))) as file:
        assert file.streams.video[0].sample_aspect_ratio == Fraction(4, 3)
    with pytest.warns(UserWarning, match="not square"):
        ts.save_frames(stack, tmp_path / "out.ser")


@pytest.mark.parametrize("pixels", ["yuv420p10le", "yuv422p10le", "yuv444p10le"])
def test_a_deep_recording_shows_the_scenes_colours(tmp_path, pixels):
    stack = recorded(tmp_path / "in.mp4", pixels=pixels)
    assert np.abs(stack[3] / 257 - SCENE).mean() < 3


def test_hdr_keeps_its_labels_and_its_levels(tmp_path):
    labels = {"color_trc": "arib-std-b67", "color_primaries": "bt2020", "colorspace": "bt2020nc"}
    stack = recorded(tmp_path / "in.mp4", pixels="yuv420p10le", **labels)
    with pytest.warns(UserWarning, match="8 of the recording's 10 bits"):
        path = ts.save_frames(stack, tmp_path / "out.mp4")
    with av.open(str(path)) as file:
        codec = file.streams.video[0].codec_context
        assert (codec.color_trc, codec.color_primaries, codec.colorspace) == (18, 9, 9)
    assert np.abs(ts.open_stack(path)[3] - stack[3] / 257).mean() < 2
    with pytest.warns(UserWarning, match=r"HDR \(HLG\)"):
        ts.save_frames(stack, tmp_path / "out.tif")


@pytest.mark.parametrize(("ending", "codec"), [("mp4", "aac"), ("mkv", "pcm_s16le")])
def test_the_sound_is_cut_with_the_frames(tmp_path, ending, codec):
    stack = recorded(tmp_path / f"in.{ending}", sound=codec)
    video = ts.restore_video(stack, frame_range=(6, 16))
    wave = sound_in(ts.save_frames(video, tmp_path / "out.mp4", like=stack))
    assert len(wave) / SOUND_RATE == pytest.approx(0.5, abs=0.05)
    change, margin = round(0.2 * SOUND_RATE), SOUND_RATE // 100
    before, after = (
        wave[change - 3 * margin : change - margin],
        wave[change + margin :][: 2 * margin],
    )
    assert (pitch_of(before), pitch_of(after)) == pytest.approx((300, 900), abs=10)


@pytest.mark.parametrize(
    ("name", "frames", "options"),
    [("a.mp4", np.s_[:], {"frame_rate": 5}), ("a.mp4", np.s_[4:], {}), ("a.tif", np.s_[:], {})],
)
def test_sound_that_is_lost_is_named(tmp_path, name, frames, options):
    stack = recorded(tmp_path / "in.mp4", sound="aac")
    with pytest.warns(UserWarning, match="The sound is not kept"):
        path = ts.save_frames(stack[frames], tmp_path / name, like=stack, **options)
    assert ts.open_stack(path).scale[0] == pytest.approx(1 / options.get("frame_rate", 20))
