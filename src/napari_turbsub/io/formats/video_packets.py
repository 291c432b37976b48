"""A video's packets: what they say of its frames, and how to get back to any of them."""

import re
import struct
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.axes import Step
from napari_turbsub.io.reading.errors import UnreadableError, ignoring_damage
from napari_turbsub.io.reading.reader import check_limits
from napari_turbsub.io.reading.timing import stated_capture, steady_interval

from .avi import empty_frames
from .video_footage import ascending_times

# Named, so that a playlist with a video's ending cannot have other files or addresses opened.
_CONTAINERS = {
    "format_whitelist": "avi,mov,matroska,mpegts,mpeg,asf,flv,ogg,mxf,yuv4mpegpipe",
    "protocol_whitelist": "file",
}
# Metadata need not be UTF-8. PyAV 19 copes by itself, and no longer has the option.
_LENIENT = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
_MISSING_INTERVALS = 2  # between frames; a file that ends this much early has been cut
# These give a frame for each packet. Others may give none where the picture stays the same.
_REGULAR_CODECS = (
    *("av1", "ffv1", "h264", "hevc", "mpeg1video", "mpeg2video", "mpeg4", "png", "vp8", "vp9"),
    *("msmpeg4", "msmpeg4v2", "msmpeg4v3"),
)
_MOST_UNCODED_BYTES = 19  # in an MPEG-4 packet that only stands in for a frame
_VP8_SHOWN = 0x10  # in a packet's first byte
_MOST_REORDERED = 32  # places by which a frame can be stored out of turn
_BOX = struct.Struct(">I4sQ")  # of MP4: size, kind, and the size where the first is 1


class _Packet(NamedTuple):
    """What the index needs of a packet. Times are in the stream's ticks."""

    offset: int | None
    size: int
    pts: int | None
    dts: int | None
    duration: int
    is_keyframe: bool
    is_corrupt: bool
    is_trimmed: bool  # by an edit list
    may_be_hidden: bool

    @classmethod
    def of(cls, packet: av.Packet, codec: str) -> "_Packet":
        hidden = codec == "mpeg4" and packet.size <= _MOST_UNCODED_BYTES
        hidden |= codec == "vp8" and not memoryview(packet)[0] & _VP8_SHOWN
        times = packet.pts, packet.dts, packet.duration or 0
        flags = packet.is_keyframe, packet.is_corrupt, packet.is_discard, hidden
        return cls(packet.pos, packet.size, *times, *flags)


def open_container(path: Path) -> InputContainer:
    return av.open(str(path), container_options=_CONTAINERS, **_LENIENT)


def _demuxed(container: InputContainer, *streams: av.VideoStream) -> Iterator[av.Packet]:
    with ignoring_damage():  # a cut file ends in an error
        for packet in container.demux(*streams):
            if packet.size:
                yield packet
            elif packet.pos is None:  # the end, for which PyAV makes up empty packets
                return


def _recording_in(path: Path, container: InputContainer) -> tuple[av.VideoStream, list[_Packet]]:
    """The first stream of moving pictures. Cover art is a video stream too."""
    streams = [
        stream
        for stream in container.streams.video
        if stream.codec_context is not None and not stream.disposition & Disposition.attached_pic
    ]
    if not streams:
        raise UnreadableError(f"{path.name} holds no video that can be decoded.")
    codecs = {stream.index: stream.codec_context.codec.canonical_name for stream in streams}
    packets: dict[int, list[_Packet]] = {stream.index: [] for stream in streams}
    for packet in _demuxed(container, *streams):
        packets[packet.stream_index].append(_Packet.of(packet, codecs[packet.stream_index]))
    stream = max(streams, key=lambda stream: min(len(packets[stream.index]), 2))
    return stream, packets[stream.index]


def _boxes_are_whole(path: Path) -> bool:
    """Whether an MP4 file is as long as its parts claim."""
    at, end = 0, path.stat().st_size
    with path.open("rb") as file:
        while at < end:
            file.seek(at)
            size, kind, long_size = _BOX.unpack(file.read(_BOX.size).ljust(_BOX.size, b"\0"))
            size = long_size if size == 1 else size
            if not size or at + size > end:
                return kind not in (b"mdat", b"moof") or not size  # a trailer may be anything
            at += size
    return True


def _frames_by_duration(stream: av.VideoStream, packets: list[_Packet]) -> int:
    """How many frames a Matroska file held, from its stated length and its frames' times."""
    duration, count = stream.metadata.get("DURATION", ""), len(packets)
    ticks = [packet.pts for packet in packets if packet.pts is not None]
    if len(ticks) < 2 or not re.fullmatch(r"\d+:\d+:\d+(\.\d*)?", duration, re.ASCII):
        return count
    stated = np.dot([3600, 60, 1], [float(part) for part in duration.split(":")])
    seconds = np.sort(ticks) * float(stream.time_base)
    # The frames need not be evenly spaced.
    longest = max(packet.duration for packet in packets) * float(stream.time_base)
    interval = max(np.diff(seconds).max(), longest)
    if stated <= seconds[-1] + _MISSING_INTERVALS * interval or seconds[-1] + interval / 2 <= 0:
        return count
    return round(float(count * stated / (seconds[-1] + interval / 2)))


class Index:
    """The packets, numbered in the order of the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with open_container(path) as container:
            stream, packets = _recording_in(path, container)
            if not packets:
                raise UnreadableError(f"{path.name} holds no frames.")
            context, self._stream = stream.codec_context, stream.index
            check_limits(path, len(packets), (context.height, context.width))
            self._format = container.format.name.split(",")[0]
            self.codec, self.intra_only = context.codec.canonical_name, context.codec.intra_only
            self._reorders = context.has_b_frames
            self.tick = stream.time_base or Fraction(0)
            self.aspect = float(stream.sample_aspect_ratio or 1)  # a pixel's width over its height
            self.sounds, self.has_subtitles = (
                len(container.streams.audio),
                bool(container.streams.subtitles),
            )
            self._interval = float(1 / stream.average_rate) if stream.average_rate else 0
            created, length = container.metadata.get("creation_time"), len(packets) - 1
            self.captured = stated_capture(created, seconds=length * self._interval)
            self.is_cut = self._format == "mov" and not _boxes_are_whole(path)
            self.missing = self._missing(stream, packets)  # below 0 if the header claims too few
        # Elsewhere the flag may mean no more than that two transport streams were joined.
        if packets[-1].is_corrupt:
            packets.pop()
            self.missing += 1
        self._packets = packets
        self.count = len(packets)
        self.keyframes = [n for n, p in enumerate(packets) if p.is_keyframe or self.intra_only]
        self.untrimmed = [n for n, p in enumerate(packets) if not p.is_trimmed]
        places = [(packet.offset, packet.size) for packet in packets]
        uses = Counter(place for place in places if place[0] is not None)
        self._numbers = {place: n for n, place in enumerate(places) if uses[place] == 1}

    def _missing(self, stream: av.VideoStream, packets: list[_Packet]) -> int:
        excess = int(stream.frames) - len(packets) if stream.frames else 0
        if self._format == "avi":
            return excess - empty_frames(self._path, stream.index) if excess > 0 else excess
        if self._format == "mov":  # which counts what an edit list drops, and not its fragments
            return max(excess, 0) if self.is_cut else 0
        return _frames_by_duration(stream, packets) - len(packets)

    def likely_order(self) -> list[int] | None:
        """The packets in the order of their frames; None if only decoding can tell."""
        regular = self.intra_only or self.codec in _REGULAR_CODECS
        if not regular or any(packet.may_be_hidden for packet in self._packets):
            return None
        if not self._reorders:
            return self.untrimmed
        times = {n: pts for n in self.untrimmed if (pts := self._packets[n].pts) is not None}
        # AVI stores no display times; FFmpeg makes them up.
        if self._format == "avi" or len(set(times.values())) < len(self.untrimmed):
            return None
        order = sorted(times, key=times.__getitem__)
        keyframes = [number for number in self.keyframes if number in times]
        is_clock_reset = any(a - b > _MOST_REORDERED for a, b in pairwise(order))
        is_clock_reset |= any(a > b for a, b in pairwise(times[n] for n in keyframes))
        # Times that never leave the stored order, though frames may, were also made up.
        return None if is_clock_reset or order == self.untrimmed else order

    def calibration(self, order: list[int]) -> dict[str, Step]:
        known = sorted(time for time in self._stated_times(order) if time is not None)
        is_known = len(known) == len(order)
        return steady_interval(known, float(self.tick), self._interval) if is_known else {}

    def times(self, order: list[int]) -> Array:
        """In ticks: when each frame appears, and when the last one goes."""
        usual = round(self._interval / self.tick) if self.tick else 1
        return ascending_times(self._stated_times(order), self._packets[order[-1]].duration, usual)

    def _stated_times(self, order: list[int]) -> list[int | None]:
        if self._format == "avi":  # which has times only for the order of storing
            return [self._packets[number].dts for number in sorted(order)]
        return [self._packets[number].pts for number in order]

    def rest_of_group(self, number: int) -> range:
        """The packets after this one, up to the next keyframe."""
        place = bisect_left(self.keyframes, number + 1)
        return range(number + 1, min(self.keyframes[place : place + 1], default=self.count))

    def packets_from(self, first: int) -> Iterator[tuple[int, av.Packet]]:
        """With their numbers. A seek may land anywhere, so each is checked."""
        place = bisect_left(self.keyframes, first)
        earlier = self.keyframes[max(place - 2, 0) : place]
        for target in (first, *reversed(earlier), 0):
            with open_container(self._path) as container:
                reached = False
                for number, packet in self._after_seeking(container, target):
                    reached |= number == first
                    if reached:
                        yield number, packet
                    elif number > first:
                        break
            if reached or not target:
                return

    def _after_seeking(
        self, container: InputContainer, target: int
    ) -> Iterator[tuple[int, av.Packet]]:
        stream = container.streams[self._stream]
        stream.codec_context.thread_count = 1  # the passes are parallel already
        if not target:
            yield from zip(range(self.count), _demuxed(container, stream))
            return
        wanted = self._packets[target]
        # Streams without an index are searched by the time of decoding.
        by_dts = wanted.pts is None or self._format in ("avi", "mpeg", "mpegts")
        with ignoring_damage():
            container.seek((wanted.dts if by_dts else wanted.pts) or 0, stream=stream)
        following = None
        for packet in _demuxed(container, stream):
            number = self._numbers.get((packet.pos, packet.size), following)
            if number is not None and number < self.count:
                is_it = self._packets[number].size == packet.size
                following = number + 1 if is_it else None
                if is_it:
                    yield number, packet
