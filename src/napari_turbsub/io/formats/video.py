"""Video, by PyAV. Packets are indexed on opening; frames decode from the nearest keyframe."""

import re
import threading
from bisect import bisect_right
from collections.abc import Iterator
from itertools import dropwhile, islice
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.container import InputContainer

from napari_turbsub.frames.passes import thread_count
from napari_turbsub.frames.source import Array
from napari_turbsub.io.datasets import Dataset
from napari_turbsub.io.errors import UnreadableError, ignoring_damage
from napari_turbsub.io.reader import FrameReader, check_limits

from . import Hints
from .video_pixels import conversion_for

# Named, so that a playlist with a video's ending cannot have other files or addresses opened.
_CONTAINERS = {"format_whitelist": "avi,mov,matroska,mpegts,mpeg,asf", "protocol_whitelist": "file"}
# Metadata need not be UTF-8. PyAV 19 copes by itself, and no longer has the option.
_LENIENT = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
_KEPT_BEFORE = 16  # frames on the way to the wanted one, for scrubbing backwards
# Waiting decoders let a later pass go on from a sampled frame, but each holds some frames.
_IDLE_VALUES = 2**25  # in one frame of each, together
_MOST_IDLE_DECODERS = 12
_SAMPLED_KEYFRAMES = 5  # which decide between grey and colour
_MISSING_INTERVALS = 2  # between frames; a file that ends this much early has been cut


class _Packet(NamedTuple):
    """What the index needs of a packet. Times are in the stream's ticks."""

    offset: int | None
    pts: int | None
    dts: int | None
    is_keyframe: bool
    is_corrupt: bool
    is_trimmed: bool  # by an edit list


class _Decoded(NamedTuple):
    number: int  # of its packet
    frame: av.VideoFrame


class _Start(NamedTuple):
    """A keyframe, by its place in display order and in the file."""

    frame: int
    packet: int


def _open(path: Path) -> tuple[InputContainer, av.VideoStream]:
    container = av.open(str(path), container_options=_CONTAINERS, **_LENIENT)
    if not container.streams.video or container.streams.video[0].codec_context is None:
        container.close()
        raise UnreadableError(f"{path.name} holds no video that can be decoded.")
    stream = container.streams.video[0]
    stream.codec_context.thread_count = 1  # the passes are parallel already
    return container, stream


def _packets(container: InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
    with ignoring_damage():  # a cut file ends in an error
        yield from (packet for packet in container.demux(stream) if packet.size)


def _intact(frames: list[av.VideoFrame]) -> list[_Decoded]:
    return [_Decoded(frame.pts, frame) for frame in frames if not frame.is_corrupt]


def _frames_in(duration: str, seconds: Array) -> int:
    """How many frames a Matroska file held, from its stated length and its frames' times."""
    if not re.fullmatch(r"\d+:\d+:\d+(\.\d*)?", duration, re.ASCII):
        return len(seconds)
    stated = np.dot([3600, 60, 1], [float(part) for part in duration.split(":")])
    # The frames need not be evenly spaced.
    interval = np.diff(seconds).max() if len(seconds) > 1 else np.inf
    if stated <= seconds[-1] + _MISSING_INTERVALS * interval or seconds[-1] + interval / 2 <= 0:
        return len(seconds)
    return round(len(seconds) * stated / (seconds[-1] + interval / 2))


class _Index:
    """The packets, numbered in the order of the file."""

    def __init__(self, path: Path) -> None:
        container, stream = _open(path)
        with container:
            claimed, codec = stream.frames, stream.codec_context
            check_limits(path, 0, (codec.height, codec.width))
            packets = [
                _Packet(p.pos, p.pts, p.dts, p.is_keyframe, p.is_corrupt, p.is_discard)
                for p in _packets(container, stream)
            ]
            # AVI stores no display times, so only decoding tells the order of reordered frames.
            untimed = codec.has_b_frames and container.format.name == "avi"
            duration, tick = stream.metadata.get("DURATION", ""), stream.time_base
        if not packets:
            raise UnreadableError(f"{path.name} holds no frames.")
        offsets = [p.offset for p in packets]
        self._by_offset = len(set(offsets) - {None}) == len(packets)
        self._numbers = {p.offset if self._by_offset else p.pts: n for n, p in enumerate(packets)}
        self.keyframes = [0, *(n for n, p in enumerate(packets) if p.is_keyframe and n)]
        self.times = [p.pts if p.pts is not None else p.dts for p in packets]
        self.unusable = {n for n, p in enumerate(packets) if p.is_corrupt or p.is_trimmed}
        shown_at = [p.pts for p in packets if p.pts is not None]
        if not claimed and duration and len(shown_at) == len(packets):
            claimed = _frames_in(duration, np.sort(shown_at) * float(tick))
        self.claimed = (claimed or len(packets)) - sum(p.is_trimmed for p in packets)
        timed = len(set(shown_at)) == len(packets) and not untimed
        self.order = np.argsort(shown_at).tolist() if timed else None

    def number_of(self, packet: av.Packet) -> int | None:
        return self._numbers.get(packet.pos if self._by_offset else packet.pts)


class _Decoder:
    """Yields frames in display order, from a keyframe on."""

    def __init__(self, path: Path, index: _Index, keyframe: int) -> None:
        self.position = -1  # the last frame given out
        # Frames shown before the keyframe need the group before it, and would come out wrong.
        frames = self._decode(path, index, keyframe)
        self.frames = dropwhile(lambda one: one.number != keyframe, frames) if keyframe else frames

    @staticmethod
    def _decode(path: Path, index: _Index, keyframe: int) -> Iterator[_Decoded]:
        container, stream = _open(path)
        with container:
            if keyframe and index.times[keyframe] is not None:
                with ignoring_damage():
                    container.seek(index.times[keyframe], stream=stream)
            for packet in _packets(container, stream):
                number = index.number_of(packet)
                if number is not None and number >= keyframe and not packet.is_corrupt:
                    packet.pts, packet.dts = number, None  # the decoder hands it on to the frame
                    with ignoring_damage():
                        yield from _intact(stream.codec_context.decode(packet))
            with ignoring_damage():
                yield from _intact(stream.codec_context.decode(None))


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    return [Dataset.of(VideoReader(path))]


class VideoReader(FrameReader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            self._index = index = _Index(path)
        except av.FFmpegError as error:
            raise UnreadableError(
                f"{path.name} is not a video that can be read ({error.strerror}). "
                "It may be another kind of file, or cut off before its index was written."
            ) from error
        order = index.order or [number for number, _ in _Decoder(path, index, 0).frames]
        self._order = [n for n in dict.fromkeys(order) if n is not None and n not in index.unusable]
        self._drop_what_does_not_decode()
        self._frame_of = {number: frame for frame, number in enumerate(self._order)}
        self._starts = sorted(
            _Start(self._frame_of[n], n) for n in index.keyframes if n in self._frame_of
        )
        if not self._starts or self._starts[0].frame:  # trimming has hidden the first keyframe
            self._starts.insert(0, _Start(0, 0))
        count = len(self._order)

        picks = self._starts[:: len(self._starts) // _SAMPLED_KEYFRAMES + 1]
        sample = [f for _, n in picks for _, f in islice(_Decoder(path, index, n).frames, 1)]
        if not sample:
            raise UnreadableError(f"None of the frames of {path.name} can be decoded.")
        self._convert, self.bayer = conversion_for([*sample, *self._last])
        first = self._convert(sample[0])
        self.describe(count, first.shape, first.dtype)
        if index.claimed != count:
            self.notes.append(
                f"{path.name} claims {index.claimed} frames, but {count} decode. Using those."
            )
        self._lock = threading.Lock()
        self._most_idle = max(min(_IDLE_VALUES // first.size, _MOST_IDLE_DECODERS), thread_count())
        self._idle: list[_Decoder] = []

    def _drop_what_does_not_decode(self) -> None:
        """A cut harms the end, so only the frames after the last keyframe are tried."""
        start = max(n for n in self._index.keyframes if n == 0 or n not in self._index.unusable)
        decoded: set[int] = set()
        self._last: list[av.VideoFrame] = []  # a few of them, as keyframes alone may all be black
        every = (len(self._index.times) - start) // _SAMPLED_KEYFRAMES + 1
        for number, frame in _Decoder(self.path, self._index, start).frames:
            if len(decoded) % every == every // 2:
                self._last.append(frame)
            decoded.add(number)
        while self._order and self._order[-1] >= start and self._order[-1] not in decoded:
            self._order.pop()

    def frame(self, index: int) -> Array:
        return self.cached(index, lambda: self._decoded(index))

    def _decoded(self, wanted: int) -> Array:
        nearest = max(bisect_right(self._starts, wanted, key=lambda start: start.frame) - 1, 0)
        first, keyframe = self._starts[nearest]
        found = self._advanced(self._decoder_before(wanted, first, keyframe), wanted)
        if found is None and keyframe:  # a container's seek can overshoot
            found = self._advanced(
                _Decoder(self.path, self._index, self._starts[max(nearest - 2, 0)].packet), wanted
            )
        if found is None or found.shape != self.shape[1:]:
            raise UnreadableError("it does not decode")
        return found

    def _decoder_before(self, wanted: int, first: int, keyframe: int) -> _Decoder:
        with self._lock:
            near = [d for d in self._idle if first - _KEPT_BEFORE <= d.position < wanted]
            if near:
                decoder = max(near, key=lambda decoder: decoder.position)
                self._idle.remove(decoder)
                return decoder
        return _Decoder(self.path, self._index, keyframe)

    def _advanced(self, decoder: _Decoder, wanted: int) -> Array | None:
        for number, frame in decoder.frames:
            decoder.position = at = self._frame_of.get(number, decoder.position)
            if at >= wanted:
                found = self._convert(frame) if at == wanted else None
                with self._lock:
                    self._idle = [*self._idle, decoder][-self._most_idle :]
                return found
            near = number in self._frame_of and at > wanted - _KEPT_BEFORE
            if near and self.cache_key(at) not in self.cache:
                pixels = self._convert(frame)
                if pixels.shape == self.shape[1:]:
                    self.cache.put(self.cache_key(at), pixels)
        return None
