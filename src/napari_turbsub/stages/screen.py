"""Finding frames that are blank, saturated, cut short or repeated, without knowing the scene."""

import zlib
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..frames import Array, Frames
from ..frames.kernels import frozen, kernel
from .repair import Repair

_PROBES = 24  # pixels along each side that stand for a frame when looking for near copies
_NEAR_COPY = 0.02  # of the usual change from one frame to the next
_STRIP = 8  # columns averaged when looking for a seam, so that noise does not hide it


class _Look(NamedTuple):
    missing: float
    blank: bool
    saturated: float
    digest: int
    probes: Array
    seam: float
    flat_rows: float


@dataclass(frozen=True)
class Screening:
    spoiled: dict[int, str]  # by position
    seams: Array  # how sharply some row of each frame breaks with the next
    missing: Array


def screen(frames: Frames, repair: Repair) -> Screening:
    looks = frames.then(partial(_look, repair=repair), effort=2).collect("Screening")
    missing, blank, saturated, _, probes, seams, flat_rows = map(np.array, zip(*looks))
    spoiled: dict[int, str] = {}

    def mark(flags: Array, reason: str) -> None:
        for position in np.flatnonzero(flags).tolist():
            spoiled.setdefault(position, reason)

    mark((missing == 1) | (missing > missing.min() + 0.5), "mostly missing")
    if len(spoiled) == len(frames):
        raise ValueError("Every pixel of the stack is NaN or infinite.")
    if not np.delete(blank, list(spoiled)).all():
        mark(blank, "blank")
        mark(saturated > np.median(np.delete(saturated, list(spoiled))) + 0.25, "saturated")
        mark((flat_rows > np.median(flat_rows) + 0.04) & seamed(seams), "torn")
    rest = np.delete(np.arange(len(frames)), list(spoiled))
    repeated = np.zeros(len(frames), bool)
    repeated[rest] = _repeated([looks[at].digest for at in rest], probes[rest])
    if len(frames) - len(spoiled) - repeated.sum() >= 2:
        mark(repeated, "repeated")
    return Screening(spoiled, seams, missing)


def _look(frame: Array, repair: Repair) -> _Look:
    missing = 1 - np.isfinite(frame).mean() if frame.dtype.kind == "f" else 0
    frame = frozen(repair.guide(frame))
    strips = _strip_means(frame)
    low, high = float(frame.min()), float(frame.max())
    probes = frame[:: max(frame.shape[0] // _PROBES, 1), :: max(frame.shape[1] // _PROBES, 1)]
    return _Look(
        missing=float(missing),
        blank=high - low <= 1e-6 * abs(high),
        saturated=float(np.mean(probes == high)),
        digest=zlib.crc32(strips) << 32 | zlib.crc32(frame[len(frame) // 2]),
        probes=strips[:: max(len(strips) // _PROBES, 1), :: max(strips.shape[1] // 8, 1)].flatten(),
        seam=_seam(strips),
        flat_rows=float(np.mean((strips == strips[:, :1]).all(axis=1))),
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


def seamed(seams: Array) -> Array:
    return np.asarray(seams > max(1.6 * np.percentile(seams, 70), 2))


def _repeated(digests: list[int], probes: Array) -> Array:
    """Exact copies of any earlier frame, and copies of the last that compression has altered."""
    repeated = np.ones(len(digests), bool)
    repeated[np.unique(np.array(digests, np.uint64), return_index=True)[1]] = False
    change = np.linalg.norm(np.diff(probes, axis=0), axis=1)
    if change.any():
        repeated[1:] |= (change > 0) & (change < _NEAR_COPY * np.percentile(change[change > 0], 75))
    return repeated
