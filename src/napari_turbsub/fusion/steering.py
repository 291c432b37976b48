"""Letting the user overrule the choice of frames, with `keep`, `include` and `exclude`."""

import numpy as np

from napari_turbsub.checks import whole_number
from napari_turbsub.frames import Array, Frames
from napari_turbsub.notes import Note, NoteKind, counted, listed
from napari_turbsub.options import Options

# Each frame takes time. So many halve the noise, and a short recording can afford more.
_OTHERS_FOR_EACH, _OTHERS_ANYWAY = 3, 100


def check_steering(options: Options, span: range) -> None:
    for name, frames in (("include", options.include), ("exclude", options.exclude)):
        for frame in frames:
            whole_number(f"Each frame in {name}", frame, span[0], span[-1])
    if both := sorted(set(options.include) & set(options.exclude)):
        raise ValueError(f"Both include and exclude name {listed(both)}.")


def steered_frames(options: Options, chosen: Array, energy: Array, numbers: Array) -> Array:
    """The positions to fuse, where `numbers` are the frames' indices in the input.

    `keep` counts forced frames too, and fills up by energy.
    """
    forced = np.flatnonzero(np.isin(numbers, options.include))
    banned = np.flatnonzero(np.isin(numbers, options.exclude))
    if options.keep is not None:
        # The model's own frames come first, so that keeping as many as it did changes nothing.
        order = np.lexsort((energy, ~np.isin(np.arange(len(energy)), chosen)))
        free = order[np.isfinite(energy[order]) & ~np.isin(order, [*forced, *banned])]
        is_share = isinstance(options.keep, float)
        count = max(round(options.keep * len(numbers)), 1) if is_share else int(options.keep)
        chosen = free[: max(count - len(forced), 0)]
    selected = np.setdiff1d(np.union1d(chosen, forced), banned)
    if not len(selected):
        raise ValueError("Every chosen frame is excluded. Exclude fewer, or keep more.")
    return selected


def other_frames(
    options: Options, chosen: Array, selected: Array, energy: Array, frames: Frames, enough: float
) -> Array:
    """The positions of the frames that may add coarse detail. None do, if `keep` overrules."""
    if not options.register or not (options.keep is None or np.array_equal(selected, chosen)):
        return selected[:0]
    if len(selected) < 2:  # without two halves, nothing tells its noise from its detail
        return selected[:0]
    order = np.argsort(energy, kind="stable")
    is_free = np.isfinite(energy[order]) & ~np.isin(frames.indices[order], options.exclude)
    wanted = max(_OTHERS_FOR_EACH * len(selected), min(_OTHERS_ANYWAY, frames.affordable))
    wanted = int(min(wanted, max(enough, frames.affordable, len(selected)) - len(selected)))
    free = order[is_free & ~np.isin(order, selected)]
    return np.sort(free[:wanted])


def steering_notes(options: Options, chosen: Array, selected: Array) -> list[Note]:
    sentences = []
    if options.keep is not None:
        kept = counted(len(selected), "frame")
        sentences.append(f"Kept {kept} on request, in place of {len(chosen)}.")
    for frames, way in ((options.include, "in"), (options.exclude, "out")):
        if frames:
            sentences.append(f"Forced {way}: {listed(frames)}.")
    return [Note(NoteKind.STEERING, sentence) for sentence in sentences]
