"""Measuring each frame on its own, for signs that the camera spoiled it."""

import zlib
from dataclasses import dataclass, fields, replace

import cv2
import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import reduced
from napari_turbsub.frames.kernels import frozen
from napari_turbsub.frames.small import SmallFrames
from napari_turbsub.progress import Stage
from napari_turbsub.sensor.repair import Repair

_PROBES = 24  # pixels along each side that stand for a frame when looking for near copies
_STRIP = 8  # columns averaged when looking for a seam, so that noise does not hide it
_BLANK_CONTRAST = 1e-6  # of the frame's level; about float32's rounding


@dataclass(frozen=True)
class Screening:
    """One entry for each frame."""

    missing: Array  # the share of pixels that are NaN or infinite
    blank: Array
    saturated: Array  # the share of pixels at the frame's greatest value
    digest: Array  # equal for exact copies
    probes: Array  # a few values that stand for the frame
    seam: Array  # how sharply some row breaks with the next
    flat_rows: Array  # the share of rows that hold one value
    flat_edge: Array  # the step from such a row to a live one, as a share of the frame's range
    detail: Array  # the contrast of its coarse structure
    brightness: Array  # its mean

    def take(self, positions: Array) -> "Screening":
        return Screening(*(getattr(self, field.name)[positions] for field in fields(self)))


def screen(frames: Frames, repair: Repair) -> tuple[Screening, SmallFrames]:
    """Where the small frames can be kept, they are made in the same pass."""
    small, kept = SmallFrames.on_demand(repair.guides(frames)), None
    if frames.can_cache(small.frame_bytes) and not frames.source.may_spread:
        kept = np.empty((len(frames), *small.size), np.float32)
    halvings = small.step.bit_length() - 1

    def screened(frame: Array, at: int) -> Screening:
        guide = frozen(repair.guide(frame))
        if kept is not None:
            kept[at] = reduced(guide, halvings)
        known = repair.known(frame)
        return _screened(guide, 0 if known is None else 1 - known.mean())

    singles = frames.then(screened, np.arange(len(frames)), effort=3).collect(Stage.SCREENING)
    names = [field.name for field in fields(Screening)]
    screening = Screening(*(np.array([getattr(one, name) for one in singles]) for name in names))
    if kept is None:
        return screening, SmallFrames.of(repair.guides(frames), Stage.SCREENING)
    return screening, replace(small, frames=frames.holding(kept))


def _screened(frame: Array, missing: float) -> Screening:
    strips = _strip_means(frame)
    low, high = cv2.minMaxLoc(frame)[:2]
    probes = frame[:: max(frame.shape[0] // _PROBES, 1), :: max(frame.shape[1] // _PROBES, 1)]
    flat = (strips == strips[:, :1]).all(axis=1)
    edges = np.flatnonzero(np.diff(flat))
    edge = float(np.median(np.abs(strips[edges + 1] - strips[edges]), axis=1).max(initial=0))
    return Screening(
        missing=np.array(missing, float),
        blank=np.array(high - low <= _BLANK_CONTRAST * abs(high)),
        saturated=np.mean(probes == high),
        digest=np.array(zlib.crc32(strips) << 32 | zlib.crc32(frame[len(frame) // 2]), np.uint64),
        probes=strips[:: max(len(strips) // _PROBES, 1), :: max(strips.shape[1] // 8, 1)].flatten(),
        seam=np.array(_seam(strips)),
        detail=np.array(cv2.blur(strips, (1, _STRIP)).std()),
        brightness=np.array(strips.mean(dtype=float)),
        flat_rows=np.mean(flat),
        flat_edge=np.array(edge / ((high - low) or 1)),
    )


@kernel
def _strip_means(frame: Array) -> Array:
    height, width = frame.shape
    size = min(_STRIP, width)
    strips = np.empty((height, width // size), np.float32)
    for y in range(height):
        row = frame[y]
        for strip in range(strips.shape[1]):
            total = np.float32(0)
            for x in range(np.uint64(strip * size), np.uint64((strip + 1) * size)):
                total += np.float32(row[x])
            strips[y, strip] = total / np.float32(size)
    return strips


def _seam(strips: Array) -> float:
    """The largest step between two rows, against the steps near it. Optics spread a true edge."""
    steps = np.abs(np.diff(strips, axis=0)).mean(axis=1)
    if len(steps) < 5 or not steps.any():
        return 0.0
    nearby = np.maximum(np.minimum(steps[:-4], steps[4:]), np.minimum(steps[1:-3], steps[3:-1]))
    return float(np.max(steps[2:-2] / (nearby + 0.5 * steps.mean())))
