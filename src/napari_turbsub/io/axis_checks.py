"""Where the frames themselves say that a file has not told all: its axes, or its colours."""

from math import prod

import cv2
import numpy as np

from napari_turbsub.frames.filters import grey, reduced
from napari_turbsub.frames.passes import in_parallel, thread_count
from napari_turbsub.frames.source import Array

from .reading.axes import UNSTATED, remedy
from .reading.errors import spoils_only_its_frame
from .stack import Recording

_SAMPLE_SIDE = 512  # pixels, from the middle of each frame
_SAMPLE_VALUES = 2**26  # that may be decoded on opening
_FEWEST_FRAMES, _MOST_FRAMES = 9, 48
_FEWEST_TURNS = 3  # for an order to be a pattern
_COARSE_SIDE = 24  # pixels; averaging down to this takes out noise and shimmer
# Frames one turn apart must correlate better than neighbours: by this share of what there was to
# gain (or of their correlation, if noise keeps that low), by more than its scatter, and at all.
_TURN_GAIN_SHARE = 0.25
_GAIN_OVER_SPREAD = 2
_LEAST_GAIN = 0.005

_BLOCK_SIDE = 64
# Slices that are far apart along time still look alike, and those along Y or X do not.
_CORRELATION_RATIO = 3
_LEAST_CORRELATION = 0.05  # as a correlation
_BEYOND_CHANCE = 4  # standard deviations of the correlation of noise
_LASTING_SHARE = 0.6  # of the correlation of neighbouring slices

_TILE = 16  # pixels on a side
_MOSAIC_POWER_RATIO = 12  # of the pattern's frequency to those beside it
_LEAST_MOSAIC_CONTRAST = 0.02  # of the brightness; grey sensors have fainter patterns of their own


def axis_warnings(recording: Recording, *, axes: bool, mosaic: bool) -> list[str]:
    """Notes that name the remedy. `axes` and `mosaic` say what the user has left open."""
    layout, name = recording.layout, recording.reader.shown_as.name
    axes = axes and layout.letters in ("TYX", "TYXS")
    mosaic = mosaic and layout.letters == "TYX" and not recording.bayer
    if not (axes or mosaic):
        return []
    try:
        if axes and (likelier := _likelier_axes(recording)):
            return [
                f"{name} does not name its axes, and its first does not look like time. If its "
                f"frames lie along another, give {remedy(f'axes={likelier!r}')}."
            ]
        frames = _first_frames(recording)
    except Exception as error:
        if not spoils_only_its_frame(error):
            raise
        return []  # it is reported when that frame is read
    notes = []
    if axes and (turn := turn_of(frames)):
        notes.append(
            f"The frames of {name} alternate between {turn} pictures, and would be mixed into one. "
            f"If these are planes or channels, give {remedy(f'planes={turn}', f'channels={turn}')}."
        )
    if mosaic and (patterns := mosaic_patterns(frames)):
        notes.append(
            f"{name} is grey, but looks like a colour sensor's Bayer mosaic. For colour, give "
            f"{remedy(*(f'bayer={pattern!r}' for pattern in patterns))}."
        )
    return notes


def _first_frames(recording: Recording) -> Array:
    """Grey, and cut to their middle on a cell of any mosaic."""
    count, height, width, *colours = recording.layout.shape
    affordable = _SAMPLE_VALUES // prod(recording.layout.shape[1:])
    count = min(count, max(affordable, _FEWEST_FRAMES), _MOST_FRAMES)
    starts = [max(size - _SAMPLE_SIDE, 0) // 4 * 2 for size in (height, width)]
    sides = [range(at, min(at + _SAMPLE_SIDE, size)) for at, size in zip(starts, (height, width))]
    wanted = [*sides, *(range(min(size, 3)) for size in colours)]
    frames = np.empty((count, *map(len, sides)), np.float32)

    def read(times: Array) -> None:
        for time in times.tolist():
            frame = recording.as_stored(time, wanted)
            with np.errstate(all="ignore"):
                frames[time] = grey(frame)
                if frame.dtype.kind == "f":
                    np.nan_to_num(frames[time], copy=False, posinf=0, neginf=0)

    in_parallel(read, np.array_split(np.arange(count), thread_count()))
    frames /= max(frames.max(), -frames.min()) or 1
    return frames


def turn_of(frames: Array) -> int | None:
    """The number of pictures that the frames take in turn, if they plainly do."""
    size = [min(side, _COARSE_SIDE) for side in frames.shape[:0:-1]]
    halvings = max(min(frames.shape[1:]) // (2 * _COARSE_SIDE), 1).bit_length() - 1

    def shrunk(frame: Array) -> Array:
        return cv2.resize(reduced(frame, halvings), size, interpolation=cv2.INTER_AREA).ravel()

    coarse = np.array(in_parallel(shrunk, frames))
    coarse -= coarse.mean(axis=1, keepdims=True)
    # Flicker is not another picture.
    coarse /= np.linalg.norm(coarse, axis=1, keepdims=True) + 1e-20

    def correlation(lag: int) -> Array:
        return np.asarray((coarse[lag:] * coarse[:-lag]).sum(axis=1))

    # Most neighbours must differ, or one odd frame in each turn, such as a keyframe, would do.
    neighbours = float(np.median(correlation(1)))

    def repeats(lag: int) -> bool:
        low, usual = np.quantile(correlation(lag), (0.25, 0.5))
        gain = low - neighbours
        is_clear = gain > max(_LEAST_GAIN, _GAIN_OVER_SPREAD * (usual - low))
        return bool(is_clear and gain > _TURN_GAIN_SHARE * min(1 - neighbours, usual))

    # Waves nearly repeat too, but less well the second time.
    turns = range(2, len(frames) // _FEWEST_TURNS + 1)
    return next((turn for turn in turns if repeats(turn) and repeats(2 * turn)), None)


def _likelier_axes(recording: Recording) -> str | None:
    """For a bare array of three axes, whose first has been taken for time."""
    reader = recording.reader
    if reader.letters != UNSTATED * 3:
        return None
    starts = [max(size - _BLOCK_SIDE, 0) // 2 for size in reader.shape]
    box = tuple(slice(at, min(at + _BLOCK_SIDE, size)) for at, size in zip(starts, reader.shape))
    with np.errstate(all="ignore"):
        block = np.nan_to_num(reader.read(box).astype(float), posinf=0, neginf=0)
        far = [_correlation(np.array_split(block, 2, axis), axis) for axis in range(3)]
        best = int(np.argmax(far))
        slices = np.moveaxis(block, best, 0)
        near = _correlation([slices[::2], slices[1::2]], 0)
    others = max(*np.delete(far, best), 0)
    if best and far[best] > max(
        _CORRELATION_RATIO * others, _LEAST_CORRELATION, _LASTING_SHARE * near
    ):
        return "YX"[:best] + "T" + "YX"[best:]
    return None


def _correlation(halves: list[Array], axis: int) -> float:
    """The correlation of the two halves' means, less what is the same along a row or a column."""
    halves = [half.mean(axis) for half in halves if half.size]
    for side in (0, 1):
        halves = [half - half.mean(side, keepdims=True) for half in halves]
    scale = np.linalg.norm(halves[0]) * np.linalg.norm(halves[-1])
    correlation = float(np.vdot(halves[0], halves[-1]) / scale) if scale > 0 else 0.0
    return correlation if abs(correlation) * np.sqrt(halves[0].size) > _BEYOND_CHANCE else 0.0


def mosaic_patterns(frames: Array) -> tuple[str, ...]:
    """The two Bayer patterns that could have made these frames; none if they look grey."""
    rows, columns = (size // _TILE for size in frames.shape[1:])
    if not rows or not columns:
        return ()
    picture = frames[:, : rows * _TILE, : columns * _TILE].mean(axis=0)
    tiles = picture.reshape(rows, _TILE, columns, _TILE).swapaxes(1, 2)
    spectra = np.fft.fft2(tiles).reshape(-1, _TILE, _TILE)
    power, half = np.square(np.abs(spectra)).mean(axis=0), _TILE // 2
    brightness = np.sqrt(np.square(np.abs(spectra[:, 0, 0]) - picture.min() * _TILE**2).mean())

    def stands_out(y: int, x: int) -> bool:
        beside = (power[y - 2 * bool(y), x - 2 * bool(x)] + power[y - bool(y), x - bool(x)]) / 2
        is_strong = power[y, x] > (_LEAST_MOSAIC_CONTRAST * brightness) ** 2 > 0
        return bool(is_strong and power[y, x] > _MOSAIC_POWER_RATIO * beside)

    # Rows that alternate on their own are a two-way scan's, and columns two amplifiers'.
    if not (stands_out(half, half) or (stands_out(half, 0) and stands_out(0, half))):
        return ()
    a, b, c, d = (picture[y::2, x::2].mean() for y in (0, 1) for x in (0, 1))
    return ("GRBG", "GBRG") if abs(a - d) < abs(b - c) else ("RGGB", "BGGR")
