"""A recording's sound, cut to the saved frames and encoded as AAC, which all players have."""

from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction

import av
import numpy as np
from av.container import OutputContainer

from napari_turbsub.frames import Array
from napari_turbsub.io.formats.video_footage import Footage
from napari_turbsub.io.formats.video_packets import open_container
from napari_turbsub.io.reading.errors import ignoring_damage

_BITS_A_CHANNEL = 128_000  # a second
_RATES, _USUAL_RATE = (8000, 16000, 22050, 24000, 32000, 44100, 48000, 96000), 48000
_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}
_SLIP = 0.03  # seconds by which a clock may be out, before silence is added or sound dropped


class Sound:
    """One of its streams, which is written as the frames go by."""

    def __init__(
        self, footage: Footage, number: int, file: OutputContainer, cleanup: ExitStack
    ) -> None:
        self._file, self._given = file, cleanup.enter_context(open_container(footage.path))
        self._source = self._given.streams.audio[number]
        recorded = self._source.codec_context
        self._rate = recorded.rate if recorded.rate in _RATES else _USUAL_RATE
        channels = recorded.channels if recorded.channels in _LAYOUTS else 2
        self._layout = _LAYOUTS[channels]
        self._stream = file.add_stream("aac", self._rate, layout=self._layout)
        self._stream.codec_context.bit_rate = _BITS_A_CHANNEL * channels
        if language := self._source.metadata.get("language"):
            self._stream.metadata["language"] = language
        self._start, end = (int(footage.times[at]) * footage.tick for at in (0, -1))
        self._length, self._written = round((end - self._start) * self._rate), 0
        self._pieces = self._decoded()

    def write_until(self, seconds: float) -> None:
        """From the first frame."""
        while self._written < min(seconds * self._rate, self._length):
            piece = next(self._pieces, None)
            if piece is None:
                return
            start, samples = piece
            gap = 0 if start is None else start - self._written
            if abs(gap) > _SLIP * self._rate or not self._written:
                for done in range(0, min(gap, self._length - self._written), self._rate):
                    self._write(np.zeros((len(samples), min(gap - done, self._rate)), np.float32))
                samples = samples[:, max(-gap, 0) :]
            self._write(samples)

    def finish(self) -> None:
        self.write_until(np.inf)
        self._file.mux(self._stream.encode(None))

    def _write(self, samples: Array) -> None:
        samples = np.ascontiguousarray(samples[:, : self._length - self._written])
        if not samples.size:
            return
        frame = av.AudioFrame.from_ndarray(samples, "fltp", self._layout)
        frame.rate, frame.pts, frame.time_base = self._rate, self._written, Fraction(1, self._rate)
        self._file.mux(self._stream.encode(frame))
        self._written += samples.shape[1]

    def _decoded(self) -> Iterator[tuple[int | None, Array]]:
        """Each piece with its first sample's number. Damage leaves a silence."""
        resampler = av.AudioResampler("fltp", self._layout, self._rate)
        with ignoring_damage():
            for packet in self._given.demux(self._source):
                with ignoring_damage():
                    for frame in packet.decode():
                        for one in resampler.resample(frame):
                            at = None if one.time is None else (one.time - self._start) * self._rate
                            yield None if at is None else round(at), one.to_ndarray()
