"""H.264 in MP4, in the one pixel format that every player shows."""

from collections.abc import Iterable
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.passes import thread_count
from napari_turbsub.io.formats.video_footage import Footage

from .layout import SavedLayout

_ENCODER = "libx264"
_SETTINGS = {
    "crf": "12",  # 18 looks lossless, but smooths faint detail that a user may want to judge
    "preset": "fast",
    "g": "50",  # frames from one keyframe to the next, which bounds the cost of a seek
    "colorspace": "bt709",
    "color_primaries": "bt709",
    "color_trc": "bt709",
    "color_range": "tv",  # many players ignore a claim to the full range
    "chroma_sample_location": "center",
}
# In the broadcast range: Y from red, green and blue, and U and V from blue and red less Y.
_BLACK, _NEUTRAL, _LUMA_GAIN, _CHROMA_GAIN = 16, 128, 219 / 255, 112 / 255
_LUMA = np.array([0.2126, 0.7152, 0.0722], np.float32)
_WIDE_LUMA = np.array([0.2627, 0.678, 0.0593], np.float32)  # BT.2020's
_BT2020, _UNSTATED = 9, (0, 2, 3)  # labels of ITU-T H.273
_MOST_ASPECT = 100
_MOST_SIDE = 16384  # the encoder's limit
_USUAL_INTERVAL = 1 / 25  # seconds, like the next two
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 1e-6, 3600  # the container's clock has 32 bits
_LARGEST_TERM = 10**6  # of the fraction that states the rate


def check_mp4(size: tuple[int, ...], interval: float | None) -> None:
    import av  # slow to import

    if _ENCODER not in av.codecs_available:
        raise ValueError(f"Saving MP4 needs the {_ENCODER} encoder, which this PyAV lacks.")
    if max(size) > _MOST_SIDE:
        raise ValueError(f"MP4 holds up to {_MOST_SIDE:,} pixels on a side. Use TIFF or zarr.")
    if interval and not _SHORTEST_INTERVAL <= interval <= _LONGEST_INTERVAL:
        raise ValueError(f"MP4 holds no frames that are {interval:g} s apart. Give a frame rate.")


def write_mp4(
    path: Path,
    frames: Iterable[Array],
    layout: SavedLayout,
    interval: float | None,
    footage: Footage | None,
) -> None:
    """From grey or RGB bytes. An odd side gets its last row or column twice, as H.264 needs."""
    import av

    from .sound import Sound

    count, *size = layout.shape[:3]
    tick, times = tick_of(interval or _USUAL_INTERVAL), np.arange(count + 1)
    if footage and not (interval and footage.is_even):
        tick, times = footage.tick, footage.times - footage.times[0]
    settings, luma = _SETTINGS | _colour_labels(footage), _LUMA
    if settings["color_primaries"] == str(_BT2020):  # players take that matrix for granted
        settings["colorspace"], luma = "bt2020nc", _WIDE_LUMA
    # With the index at the start, the file plays while it is still arriving. The movie's own clock
    # counts thousandths by default, and would cut off the last frames of a fast one.
    options = {
        "movflags": "+faststart",
        "movie_timescale": str(tick.denominator * -(-1000 // tick.denominator)),
    }
    with av.open(str(path), "w", "mp4", options=options) as file, ExitStack() as cleanup:
        stream = file.add_stream(
            _ENCODER, 1 / tick_of(float(int(times[-1]) * tick / count)), settings
        )
        codec = stream.codec_context
        stream.time_base = codec.time_base = tick
        codec.height, codec.width = (side + side % 2 for side in size)
        codec.pix_fmt, codec.sample_aspect_ratio = "yuv420p", _pixel_aspect(layout)
        codec.thread_type, codec.thread_count = "FRAME", thread_count()
        sounds = (
            [Sound(footage, at, file, cleanup) for at in range(footage.sounds)] if footage else []
        )

        def write(picture: av.VideoFrame | None) -> None:
            for packet in stream.encode(picture):
                shown = int(np.searchsorted(times, packet.pts))
                packet.duration = int(times[shown + 1] - times[shown])
                file.mux(packet)

        for time, frame in zip(times.tolist(), frames):
            picture = av.VideoFrame.from_ndarray(_planes(frame, luma), "yuv420p")
            picture.pts, picture.time_base = time, tick
            write(picture)
            for sound in sounds:
                sound.write_until(float(time * tick))
        write(None)
        for sound in sounds:
            sound.finish()


def _colour_labels(footage: Footage | None) -> dict[str, str]:
    """Red, green and blue are read as the recording has them, so its labels still hold."""
    stated = {"color_primaries": footage.primaries, "color_trc": footage.curve} if footage else {}
    return {name: str(label) for name, label in stated.items() if label not in _UNSTATED}


def _pixel_aspect(layout: SavedLayout) -> Fraction:
    down, across = layout.axes[1:3]
    ratio = abs(across.step / down.step) if across.unit == down.unit else 1
    return Fraction(np.clip(ratio, 1 / _MOST_ASPECT, _MOST_ASPECT)).limit_denominator(255)


def _planes(frame: Array, weights: Array) -> Array:
    """Y, then U and V at half the size. FFmpeg's own conversion darkens grey by half a level."""
    height, width = frame.shape[:2]
    even = cv2.copyMakeBorder(frame, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
    if frame.ndim == 2:
        luma = cv2.convertScaleAbs(even, alpha=_LUMA_GAIN, beta=_BLACK)
        chroma = np.full(luma.size // 2, _NEUTRAL, np.uint8)
    else:
        colours = even.astype(np.float32)
        luma = np.rint(colours @ (_LUMA_GAIN * weights) + _BLACK).astype(np.uint8)
        half = cv2.resize(colours, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        matrix = (np.eye(3, dtype=np.float32) - weights)[[2, 0]] / (1 - weights[[2, 0], None])
        chroma = np.rint(_CHROMA_GAIN * matrix @ half.reshape(-1, 3).T + _NEUTRAL).astype(np.uint8)
    return np.vstack([luma, chroma.reshape(-1, luma.shape[1])])


def tick_of(interval: float) -> Fraction:
    """The nearest fraction of a second, so that a rate such as 30000/1001 is stated exactly."""
    if interval < 1:
        return Fraction(interval).limit_denominator(_LARGEST_TERM)
    return 1 / (1 / Fraction(interval)).limit_denominator(_LARGEST_TERM)
