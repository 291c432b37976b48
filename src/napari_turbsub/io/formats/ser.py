"""SER, the planetary cameras' format: a header, raw frames, and perhaps a time for each."""

import struct
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_turbsub.frames.source import Array
from napari_turbsub.io.reading.axes import UNSTATED
from napari_turbsub.io.reading.bayer import PATTERNS
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError
from napari_turbsub.io.reading.reader import NotAStackError, check_limits
from napari_turbsub.io.reading.timing import steady_interval
from napari_turbsub.origin import Capture

from . import Hints
from .mapped import MappedReader

_HEADER = struct.Struct("<14s7i40s40s40s2q")
_MONO, _RGB, _BGR = 0, 100, 101
_MOSAICS = dict(zip((8, 9, 10, 11, 16, 17, 18, 19), PATTERNS))
_OUR_MARK = b"napari-turbsub"  # in the field for the camera
_MICROSCOPE_MAGIC = b"II\x97\x01"  # FEI's unrelated format
_TICKS_PER_YEAR = 315_569_520_000_000
_TICKS_TO_2000 = 630_822_816_000_000_000
_TICK = 1e-7  # seconds
_TIME_BYTES = 8
# Timestamps are told from pixels by lying in these years, and within one session.
_FIRST_YEAR, _LAST_YEAR = 1969, 2200
_SESSION_YEARS = 0.01  # nearly four days
_SAMPLED_TIMES = 64

_FEWEST_VALUES = 64  # in a file; fewer say nothing of how smooth its bytes are
_SAMPLED_BYTES = 2**16
_SAMPLED_FRAMES, _SAMPLED_ROWS = 3, 64
# Roughness is the mean change between neighbouring bytes. A word's high byte has far less than its
# low one: under this share to overrule the stated depth, and under that to overrule the flag.
_WORD_ROUGHNESS_RATIO = 0.5
_ORDER_ROUGHNESS_RATIO = 0.7
_PICTURE_ROUGHNESS = 40  # grey levels; unrelated bytes have 85


class _Header(NamedTuple):
    """The numbers after the file's and the camera's ids."""

    colour_id: int
    endian_flag: int
    width: int
    height: int
    bits: int
    frames: int


def datasets(path: Path, hints: Hints) -> list[Dataset]:
    return [Dataset.of(_SerReader(path, hints.byte_order))]


class _SerReader(MappedReader):
    def __init__(self, path: Path, byte_order: str | None) -> None:
        super().__init__(path)
        content = np.memmap(path, np.uint8, "r").view(np.ndarray)
        if content[:4].tobytes() == _MICROSCOPE_MAGIC:
            raise NotAStackError(
                f"{path.name} is an electron microscope's SER file, which is another format. "
                "RosettaSciIO and ncempy read those."
            )
        if path.stat().st_size < _HEADER.size:
            raise UnreadableError(
                f"{path.name} is not a SER file: it is shorter than a SER header."
            )
        # The file id goes unchecked, as INDI writes its own.
        header = _Header(*_HEADER.unpack_from(content.data)[2:8])
        colour, bits, claimed = header.colour_id, header.bits, header.frames
        if colour not in (_MONO, _RGB, _BGR, *_MOSAICS) or not 1 <= bits <= 16:
            raise UnreadableError(
                f"{path.name} is not a SER file, or its header is damaged: "
                f"it gives colour id {colour} and {bits} bits."
            )
        size = (header.height, header.width)
        shape = (*size, 3) if colour in (_RGB, _BGR) else size
        check_limits(path, claimed, shape)
        self.bayer = _MOSAICS.get(colour)
        body = content[_HEADER.size :]
        # What we wrote is not in doubt. Earlier releases left only their date as a mark.
        *_, instrument, _, _, start = _HEADER.unpack_from(content.data)
        is_ours = instrument.startswith(_OUR_MARK) or start == _TICKS_TO_2000
        depth = 1 + (bits > 8)
        depth = depth if is_ours else _true_depth(body, claimed, prod(shape), depth)
        if depth != 1 + (bits > 8):
            self.notes.append(f"{path.name} claims {bits} bits, but stores {8 * depth}.")
        count = self._whole_frames(body, prod(shape) * depth, claimed)
        stored = body[: count * prod(shape) * depth].reshape(count, header.height, -1, depth)
        order = byte_order or ("little" if is_ours else _smoother_order(stored, header.endian_flag))
        frames = stored.view(f"{'<' if order == 'little' else '>'}u{depth}").reshape(count, *shape)
        self.map(frames[..., ::-1] if colour == _BGR else frames, UNSTATED + "YXS"[: len(shape)])
        trailer = body[stored.size :][: count * _TIME_BYTES]
        ticks = np.array([start])  # in UTC
        if _ends_in_times(trailer, count):
            ticks = trailer.view("<i8")
            self.calibration = steady_interval(ticks, _TICK)
        self.captured = _capture(int(ticks[0]), int(ticks[-1]))

    def _whole_frames(self, body: Array, frame_bytes: int, claimed: int) -> int:
        if claimed and 0 <= len(body) - claimed * frame_bytes < min(frame_bytes, _TIME_BYTES):
            return claimed
        timed, spare = divmod(len(body), frame_bytes + _TIME_BYTES)
        if not spare and (timed == claimed or _ends_in_times(body, timed)):
            count = timed
        elif _ends_in_times(body[: claimed * (frame_bytes + _TIME_BYTES)], claimed) and (
            len(body) >= claimed * (frame_bytes + _TIME_BYTES)
        ):
            count = claimed
        elif _ends_in_times(body, claimed):
            raise UnreadableError(
                f"{self.path.name} has a damaged header: {claimed} frames of its stated size and "
                "depth do not fill the space before their timestamps."
            )
        elif 0 <= len(body) - claimed * frame_bytes <= claimed * _TIME_BYTES:
            count = claimed
        else:
            count = len(body) // frame_bytes
        if not count:
            raise UnreadableError(
                f"{self.path.name} holds no whole frame; the capture was cut short."
            )
        if count != claimed:
            self.notes.append(
                f"{self.path.name} claims {claimed} frames but holds {count} whole ones, "
                "as after an interrupted capture. Using those."
            )
        return count


def _capture(first: int, last: int) -> Capture | None:
    """A file that we wrote starts in 2000 exactly, for want of a date."""
    is_dated = _FIRST_YEAR * _TICKS_PER_YEAR < first <= last < _LAST_YEAR * _TICKS_PER_YEAR
    if not is_dated or first == _TICKS_TO_2000:
        return None
    epoch = datetime(1, 1, 1, tzinfo=UTC)
    return Capture(*(epoch + timedelta(microseconds=ticks // 10) for ticks in (first, last)))


def _true_depth(body: Array, count: int, values: int, stated: int) -> int:
    """The bytes in a value: the other number, if both the file's size and its content say so."""
    other = 3 - stated
    spare = len(body) - count * values * other
    if count * values < _FEWEST_VALUES or not (
        spare == 0 or (spare == count * _TIME_BYTES and _ends_in_times(body, count))
    ):
        return stated
    # A cut, a stale count or a wrong width can give the same size, so look at the bytes:
    # in words, only every second one is smooth.
    sample = body[count * values * other // 4 * 2 : len(body) - spare][:_SAMPLED_BYTES]
    sample = sample.astype(np.int16)
    even, odd = (np.abs(np.diff(sample[start::2])).mean() for start in (0, 1))
    if min(even, odd) < _WORD_ROUGHNESS_RATIO * max(even, odd):
        return 2
    within_pairs = np.abs(np.diff(sample)[::2]).mean()
    return 1 if 0 < within_pairs < _PICTURE_ROUGHNESS else stated


def _ends_in_times(body: Array, count: int) -> bool:
    """Whether the last `count` words are moments of this era, within a few days of each other."""
    if not 2 <= count <= len(body) // _TIME_BYTES:
        return False
    ticks = body[-count * _TIME_BYTES :].view("<i8")
    years = ticks[:: max(count // _SAMPLED_TIMES, 1)] / _TICKS_PER_YEAR
    first, last = years.min(), years.max()
    return bool(first > _FIRST_YEAR and last < min(first + _SESSION_YEARS, _LAST_YEAR))


def _smoother_order(stored: Array, flag: int) -> str:
    """The high byte is the one that changes less from pixel to pixel.

    Failing that, the flag is read as most programs write it, against the specification.
    """
    by_flag = "big" if flag else "little"
    count, height, width, depth = stored.shape
    if depth == 1 or width < 4:
        return by_flag
    frame_step, row_step = max(count // _SAMPLED_FRAMES, 1), max(height // _SAMPLED_ROWS, 1)
    sample = stored[::frame_step, ::row_step].astype(np.int16)
    if not sample.any(axis=(0, 1, 2)).all():
        return by_flag
    # The next value of the same colour is two on in a mosaic, and three on in RGB.
    changes = [
        np.abs(sample[:, :, by:] - sample[:, :, :-by]).mean(axis=(0, 1, 2)) for by in (1, 2, 3)
    ]
    first, second = np.min(changes, axis=0)
    if second < _ORDER_ROUGHNESS_RATIO * first:
        return "little"
    return "big" if first < _ORDER_ROUGHNESS_RATIO * second else by_flag


def write_ser(
    path: Path,
    frames: Iterable[Array],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    interval: float | None = None,
) -> None:
    """SER states no rate, so an `interval` in seconds is written as a time for each frame."""
    if dtype.kind != "u" or dtype.itemsize > 2 or shape[3:] not in ((), (3,)):
        raise ValueError(
            f"SER holds grey or RGB frames of uint8 or uint16, not {dtype} of shape {shape[1:]}. "
            "Save the frames as TIFF."
        )
    count, height, width = shape[:3]
    header = _Header(_RGB if shape[3:] else _MONO, 0, width, height, 8 * dtype.itemsize, count)
    # Readers look for times only if the header has one. The capture's own date is not known.
    start = _TICKS_TO_2000 if interval else 0
    with path.open("wb") as file:
        file.write(_HEADER.pack(b"LUCAM-RECORDER", 0, *header, b"", _OUR_MARK, b"", start, start))
        for frame in frames:
            file.write(frame.astype(dtype.newbyteorder("<")).tobytes())
        if interval:
            ticks = np.rint(np.arange(count) * (interval / _TICK)).astype(np.int64)
            file.write((start + ticks).astype("<i8").tobytes())
