"""Measuring each frame on its own, for signs that the camera spoiled it."""

from dataclasses import dataclass, fields, replace
from functools import lru_cache
from operator import is_

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.frames.batches import medians
from napari_turbsub.frames.compiling import kernel
from napari_turbsub.frames.filters import reduced
from napari_turbsub.frames.kernels import frozen
from napari_turbsub.frames.shelf import Shelf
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
    small, kept = SmallFrames.on_demand(repair.guides(frames), Stage.SCREENING), None
    if frames.can_cache(small.frame_bytes):
        kept = Shelf((len(frames), *small.size))
    halvings = small.step.bit_length() - 1

    def screened(batch: Array, places: Array) -> list[tuple[Array, ...]]:
        recorded = list(batch)
        own = [repair.guide(frame) for frame in recorded]
        guides = batch if all(map(is_, own, recorded)) else np.array(own)
        if kept is not None:
            kept.keep(reduced(guides, halvings), places)
        missing = [0 if one is None else 1 - one.mean() for one in map(repair.known, recorded)]
        found = _screened(guides, np.array(missing, float))
        return list(zip(*(getattr(found, field.name) for field in fields(Screening))))

    each = replace(frames, shrinking=_STRIP).then_batched(
        screened, np.arange(len(frames)), effort=5
    )
    screening = Screening(*map(np.array, zip(*each.collect(Stage.SCREENING))))
    if kept is None:
        return screening, small.cached(Stage.SCREENING)
    return screening, replace(small, frames=frames.holding(kept.frames()))


def _screened(frames: Array, missing: Array) -> Screening:
    count, height, width = frames.shape
    strips = np.empty((count, height, max(width // _STRIP, 1)), np.float32)
    if width < _STRIP:
        frames.mean(axis=2, out=strips[..., 0])
    else:
        _average_strips(strips.reshape(count * height, -1), frozen(frames).reshape(-1, width))
    low, high = frames.min(axis=(1, 2)).astype(float), frames.max(axis=(1, 2)).astype(float)
    probes = frames[:, :: max(height // _PROBES, 1), :: max(width // _PROBES, 1)]
    columns = np.ascontiguousarray(strips.swapaxes(1, 2))  # NumPy is slow along a short last axis
    flat = (columns == columns[:, :1]).all(axis=1)
    steps, edges = np.abs(np.diff(columns)), np.zeros(count)
    at, rows = np.nonzero(np.diff(flat))
    np.maximum.at(edges, at, medians(steps[at, :, rows][:, None]))
    some = strips[:, :: max(height // _PROBES, 1), :: max(strips.shape[2] // 8, 1)]
    coarse = strips[:, : max(height // _STRIP * _STRIP, 1)]
    coarse = coarse.reshape(count, max(height // _STRIP, 1), -1, strips.shape[2]).mean(axis=2)
    return Screening(
        missing=missing,
        blank=high - low <= _BLANK_CONTRAST * np.abs(high),
        saturated=np.mean(probes == high[:, None, None], axis=(1, 2)),
        digest=_digests(strips) ^ _digests(frames[:, height // 2].astype(np.float32)),
        probes=some.reshape(count, -1).copy(),
        seam=_seams(steps.mean(axis=1)),
        detail=coarse.std(axis=(1, 2)),
        brightness=strips.mean(axis=(1, 2), dtype=float),
        flat_rows=flat.mean(axis=1),
        flat_edge=edges / np.where(high > low, high - low, 1),
    )


@kernel
def _average_strips(strips: Array, rows: Array) -> None:
    for y in range(len(strips)):
        for strip in range(strips.shape[1]):
            total = np.float32(0)
            for x in range(_STRIP):
                total += np.float32(rows[y, strip * _STRIP + x])
            strips[y, strip] = total * np.float32(1 / _STRIP)


def _digests(values: Array) -> Array:
    """For each frame's float32 values, a sum of their bits under random factors."""
    bits = values.reshape(len(values), -1).view(np.uint32)
    return np.asarray(np.einsum("kv,v->k", bits, _factors(bits.shape[1])))


@lru_cache(maxsize=4)
def _factors(count: int) -> Array:
    return np.random.default_rng(count).integers(2**64, size=count, dtype=np.uint64)


def _seams(steps: Array) -> Array:
    """The largest step between two rows, against the steps near it. Optics spread a true edge."""
    if steps.shape[1] < 5:
        return np.zeros(len(steps))
    wide, near = np.minimum(steps[:, :-4], steps[:, 4:]), np.minimum(steps[:, 1:-3], steps[:, 3:-1])
    usual = np.maximum(wide, near) + 0.5 * steps.mean(axis=1, keepdims=True, dtype=float)
    return np.asarray(np.max(steps[:, 2:-2] / (usual + 1e-300), axis=1))
