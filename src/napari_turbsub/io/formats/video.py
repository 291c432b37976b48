"""Video, by PyAV. Packets are indexed on opening; frames decode from the nearest keyframe."""

import threading
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
from av.video.frame import PictureType

from napari_turbsub.frames.passes import thread_count
from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.axes import UNEVEN, Step
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError, ignoring_damage
from napari_turbsub.io.reading.reader import FrameReader

from . import Hints
from .avi import raw_reader
from .video_footage import Footage
from .video_packets import Index
from .video_pixels import conversion_for, unapplied

_KEPT_BEFORE = 16  # frames on the way to the wanted one, for scrubbing backwards
# Waiting decoders let a later pass go on from a sampled frame, but each holds some frames.
_IDLE_VALUES = 2**25  # in one frame of each, together
_MOST_IDLE_DECODERS = 12
_SAMPLED_FRAMES = 5  # keyframes, and as many others, which decide between grey and colour
_CHECKED_FRAMES = 8  # at the start, to see that they come as the packets promise


class _Decoded(NamedTuple):
    number: int  # of its packet
    frame: av.VideoFrame | None  # None if it is damaged


class _Start(NamedTuple):
    """A keyframe, by its place in display order and in the file."""

    frame: int
    packet: int


_BEGINNING = _Start(0, 0)


def _decode(index: Index, first: int) -> Iterator[_Decoded]:
    """What a decoder gives from this packet on, in display order."""
    for number, packet in index.packets_from(first):
        packet.pts, packet.dts = number, None  # the decoder hands it on to the frame
        for given in (packet, None) if number == index.count - 1 else (packet,):
            frames = None
            with ignoring_damage():
                frames = packet.stream.codec_context.decode(given)
            if frames is None and given is not None:
                yield _Decoded(number, None)
            for frame in frames or ():
                source = number if frame.pts is None else frame.pts
                yield _Decoded(source, None if frame.is_corrupt else frame)


class _Timeline:
    """Which packet gives each frame. The whole file is decoded only if its ends surprise us."""

    def __init__(self, index: Index) -> None:
        self._index = index
        self.sample: list[av.VideoFrame] = []  # as keyframes alone may all be black
        self.lost = 0  # frames left out for damage
        likely = index.likely_order()
        self._adopt(likely or [])
        if not (likely and self._begins_as_expected() and self._ends_as_expected()):
            self._survey()

    def _adopt(self, order: list[int]) -> None:
        self.order = order
        self._frame_of = {number: frame for frame, number in reversed(list(enumerate(order)))}
        shown = (n for n in self._index.keyframes if self._frame_of.get(n))
        self.starts = [_BEGINNING, *sorted(_Start(self._frame_of[n], n) for n in shown)]

    def _begins_as_expected(self) -> bool:
        count = 1 if self._index.intra_only else _CHECKED_FRAMES
        first = list(islice(_decode(self._index, 0), count))
        is_damaged = any(frame is None for _, frame in first)  # which tells nothing of the order
        return is_damaged or [number for number, _ in first] == self.order[:count]

    def _ends_as_expected(self) -> bool:
        """A cut harms the end, so the frames that it spoils are dropped here."""
        for start in self.starts_before(len(self.order) - 1):
            decoded = self._sampled(self._from(start), len(self.order) - start.frame)
            if any(is_intact for _, is_intact in decoded):
                break
        intact = [number for number, is_intact in decoded if is_intact]
        if len(intact) == len(decoded) and not self._index.missing:
            return bool(intact) and intact == self.order[-len(intact) :]
        if not intact or intact[-1] not in self._frame_of:
            return False
        count = self._frame_of[intact[-1]] + 1
        self.lost = len(self.order) - count
        self._adopt(self.order[:count])
        return True

    def _survey(self) -> None:
        decoded = self._sampled(_decode(self._index, 0), self._index.count)
        intact = [at for at, (_, is_intact) in enumerate(decoded) if is_intact]
        kept = decoded[intact[0] : intact[-1] + 1] if intact else []
        self._adopt([number for number, _ in kept])
        if len(intact) < len(decoded):
            self.lost = max(len(self._index.untrimmed) - len(kept), 0)

    def _sampled(self, decoded: Iterator[_Decoded], count: int) -> list[tuple[int, bool]]:
        """Each frame's packet, and whether it is intact. A few of the frames are kept."""
        every = count // _SAMPLED_FRAMES + 1
        self.sample, found = [], []
        for at, (number, frame) in enumerate(decoded):
            if frame is not None and (at % every == every // 2 or not self.sample):
                self.sample.append(frame)
            found.append((number, frame is not None))
        return found

    def starts_before(self, wanted: int) -> Iterator[_Start]:
        """The nearest first, and then in growing strides, down to the beginning."""
        at, stride = bisect_right(self.starts, wanted, key=lambda start: start.frame) - 1, 1
        while at > 0:
            yield self.starts[at]
            at, stride = at - stride, 2 * stride
        yield _BEGINNING

    def _from(self, start: _Start) -> Iterator[_Decoded]:
        """Nothing, if decoding cannot start there: not all that are called keyframes are whole."""
        decoded = _decode(self._index, start.packet)
        if start != _BEGINNING:
            # Frames shown before the keyframe need the group before it, and would come out wrong.
            first = next(
                (one for one in decoded if self._frame_of.get(one.number, -1) >= start.frame), None
            )
            if first is None or not self._stands_alone(first, start):
                return
            yield first
        yield from decoded

    def _stands_alone(self, first: _Decoded, start: _Start) -> bool:
        number, frame = first
        if self._index.intra_only:
            return True
        if frame is None:
            return False
        if number != start.packet:  # with intra refresh, frames are withheld until they are whole
            return self._index.codec == "h264"
        return bool(frame.key_frame or frame.pict_type == PictureType.I)

    def frames_from(self, start: _Start) -> Iterator[tuple[int, av.VideoFrame | None]]:
        """Those that decode, each with its place; None for one that builds on a damaged one."""
        at, spoiled = start.frame - 1, set[int]()
        for number, frame in self._from(start):
            # One packet may give several frames.
            place = (
                at + 1 if self.order[at + 1 : at + 2] == [number] else self._frame_of.get(number)
            )
            if place is None:
                continue
            if frame is None:  # decoders patch over the damage, and flag none of what follows
                spoiled.update(self._index.rest_of_group(number))
            else:
                at = place
                yield place, None if number in spoiled else frame


class _Decoder:
    def __init__(self, timeline: _Timeline, start: _Start) -> None:
        self.position = -1  # the last frame given out
        self.frames = timeline.frames_from(start)


def _size_of(frame: av.VideoFrame) -> tuple[int, int]:
    return frame.height, frame.width


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    return [Dataset.of(raw_reader(path) or VideoReader(path))]


class VideoReader(FrameReader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            index = Index(path)
        except av.FFmpegError as error:
            raise UnreadableError(
                f"{path.name} is not a video that can be read ({error.strerror}). "
                "It may be another kind of file, or cut off before its index was written."
            ) from error
        self._timeline = timeline = _Timeline(index)
        picks = timeline.starts[:: len(timeline.starts) // _SAMPLED_FRAMES + 1]
        firsts = (frame for start in picks for _, frame in islice(timeline.frames_from(start), 1))
        sample = [frame for frame in firsts if frame is not None] + timeline.sample
        timeline.sample.clear()
        if not sample:
            raise UnreadableError(f"None of the frames of {path.name} can be decoded.")
        if len({_size_of(frame) for frame in sample}) > 1:
            usual = self._usual_size()
            sample = [frame for frame in sample if _size_of(frame) == _size_of(usual)] or [usual]
        self.notes += unapplied(path, sample)
        self._convert, self.bayer, bits, white, is_on_its_side = conversion_for(sample)
        first, count = self._convert(sample[0]), len(timeline.order)
        self.describe(count, first.shape, first.dtype)
        self.calibration, self.captured = index.calibration(timeline.order), index.captured
        self.footage = Footage(
            path,
            index.tick,
            index.times(timeline.order),
            self.calibration.get("T", UNEVEN) != UNEVEN or count == 1,
            int(sample[0].color_primaries),
            int(sample[0].color_trc),
            bits,
            white,
            index.sounds,
            index.has_subtitles,
        )
        if index.aspect != 1:
            self.calibration["Y" if is_on_its_side else "X"] = Step(index.aspect)
        if lacking := index.missing + timeline.lost:
            self.notes.append(
                f"{path.name} claims {count + lacking} frames, but {count} decode. Using those."
            )
        elif index.is_cut:
            self.notes.append(f"{path.name} is cut short. Using the {count} frames that decode.")
        self._lock = threading.Lock()
        self._most_idle = max(min(_IDLE_VALUES // first.size, _MOST_IDLE_DECODERS), thread_count())
        self._idle: list[_Decoder] = []

    def _usual_size(self) -> av.VideoFrame:
        """A frame of the size that most have. A size lasts at least until the next keyframe."""
        timeline = self._timeline
        examples: dict[tuple[int, int], av.VideoFrame] = {}
        counts: Counter[tuple[int, int]] = Counter()
        ends = [*(start.frame for start in timeline.starts[1:]), len(timeline.order)]
        for start, end in zip(timeline.starts, ends):
            for _, frame in islice(timeline.frames_from(start), 1):
                if frame is not None:
                    counts[_size_of(frame)] += end - start.frame
                    examples.setdefault(_size_of(frame), frame)
        if not counts:
            raise UnreadableError(f"None of the keyframes of {self.path.name} can be decoded.")
        (height, width), count = counts.most_common(1)[0]
        self.notes.append(
            f"{self.path.name} changes its size. The {len(timeline.order) - count} frames that "
            f"are not {height}×{width} are left blank."
        )
        return examples[height, width]

    def frame(self, index: int) -> Array:
        return self.cached(index, lambda: self._decoded(index))

    def _decoded(self, wanted: int) -> Array:
        for start in self._timeline.starts_before(wanted):
            decoder = self._decoder_before(wanted, start)
            passed_before = decoder.position >= 0
            for at, frame in decoder.frames:
                decoder.position = at
                if at >= wanted:
                    break
                passed_before = True
                if at > wanted - _KEPT_BEFORE and frame is not None:
                    self._keep(at, frame)
            if decoder.position == wanted:
                pixels = None if frame is None else self._convert(frame)
                with self._lock:
                    self._idle = [*self._idle, decoder][-self._most_idle :]
                if pixels is None:
                    raise UnreadableError("it builds on a frame that does not decode")
                if pixels.shape != self.shape[1:]:
                    raise UnreadableError("it is of another size than the others")
                return pixels
            if passed_before:  # so an earlier start would not help
                break
        raise UnreadableError("it does not decode")

    def _decoder_before(self, wanted: int, start: _Start) -> _Decoder:
        with self._lock:
            near = [d for d in self._idle if start.frame - _KEPT_BEFORE <= d.position < wanted]
            if near:
                decoder = max(near, key=lambda decoder: decoder.position)
                self._idle.remove(decoder)
                return decoder
        return _Decoder(self._timeline, start)

    def _keep(self, index: int, frame: av.VideoFrame) -> None:
        if self.cache_key(index) not in self.cache:
            pixels = self._convert(frame)
            if pixels.shape == self.shape[1:]:
                self.cache.put(self.cache_key(index), pixels)
