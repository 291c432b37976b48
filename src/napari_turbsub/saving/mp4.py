"""H.264 in MP4, in the one pixel format that every player shows."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.frames.passes import thread_count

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
# BT.709 in the broadcast range: Y from red, green and blue, and U and V from blue and red less Y.
_BLACK, _NEUTRAL, _LUMA_GAIN, _CHROMA_GAIN = 16, 128, 219 / 255, 112 / 255
_LUMA = np.array([0.2126, 0.7152, 0.0722], np.float32)
_CHROMA = _CHROMA_GAIN * (np.eye(3, dtype=np.float32) - _LUMA)[[2, 0]] / (1 - _LUMA[[2, 0], None])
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
    path: Path, frames: Iterable[Array], size: tuple[int, ...], interval: float | None
) -> None:
    """From grey or RGB bytes. An odd side gets its last row or column twice, as H.264 needs."""
    import av

    rate = _rate(interval or _USUAL_INTERVAL)
    # With the index at the start, the file plays while it is still arriving.
    with av.open(str(path), "w", "mp4", options={"movflags": "+faststart"}) as file:
        stream = file.add_stream(_ENCODER, rate, dict(_SETTINGS))
        codec, stream.time_base = stream.codec_context, 1 / rate
        codec.height, codec.width = (side + side % 2 for side in size)
        codec.pix_fmt = "yuv420p"
        codec.thread_type, codec.thread_count = "FRAME", thread_count()
        for number, frame in enumerate(frames):
            picture = av.VideoFrame.from_ndarray(_planes(frame), "yuv420p")
            picture.pts, picture.time_base = number, 1 / rate
            file.mux(stream.encode(picture))
        file.mux(stream.encode(None))


def _planes(frame: Array) -> Array:
    """Y, then U and V at half the size. FFmpeg's own conversion darkens grey by half a level."""
    height, width = frame.shape[:2]
    even = cv2.copyMakeBorder(frame, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
    if frame.ndim == 2:
        luma = cv2.convertScaleAbs(even, alpha=_LUMA_GAIN, beta=_BLACK)
        chroma = np.full(luma.size // 2, _NEUTRAL, np.uint8)
    else:
        colours = even.astype(np.float32)
        luma = np.rint(colours @ (_LUMA_GAIN * _LUMA) + _BLACK).astype(np.uint8)
        half = cv2.resize(colours, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        chroma = np.rint(_CHROMA @ half.reshape(-1, 3).T + _NEUTRAL).astype(np.uint8)
    return np.vstack([luma, chroma.reshape(-1, luma.shape[1])])


def _rate(interval: float) -> Fraction:
    """The nearest fraction, so that a rate such as 30000/1001 is stated exactly."""
    if interval < 1:
        return 1 / Fraction(interval).limit_denominator(_LARGEST_TERM)
    return (1 / Fraction(interval)).limit_denominator(_LARGEST_TERM)
