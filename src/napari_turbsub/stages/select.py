"""Choosing frames with a model, and letting the user overrule it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..checks import whole_number
from ..frames import Array
from .survey import counted, listed


@dataclass(frozen=True)
class Steering:
    """The user's say. `include` and `exclude` are indices into the input."""

    keep: int | None = None
    include: tuple[int, ...] = ()
    exclude: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, keep: int | None, include: Iterable[int], exclude: Iterable[int], span: range
    ) -> "Steering":
        def frames(name: str, values: Iterable[int]) -> tuple[int, ...]:
            if not isinstance(values, Iterable):
                raise ValueError(f"{name} must be a list of frame numbers, not {values!r}.")
            each = f"Each frame in {name}"
            return tuple(sorted({whole_number(each, value, span[0], span[-1]) for value in values}))

        steering = cls(
            None if keep is None else whole_number("keep", keep, 1),
            frames("include", include),
            frames("exclude", exclude),
        )
        if both := sorted(set(steering.include) & set(steering.exclude)):
            raise ValueError(f"Both include and exclude name {listed(np.array(both))}.")
        return steering

    def apply(self, chosen: Array, energy: Array, numbers: Array) -> Array:
        """The positions to fuse. `keep` counts forced frames too, and fills up by energy."""
        forced = np.flatnonzero(np.isin(numbers, self.include))
        banned = np.flatnonzero(np.isin(numbers, self.exclude))
        if self.keep is not None:
            # The model's own frames come first, so that keeping as many as it did changes nothing.
            order = np.lexsort((energy, ~np.isin(np.arange(len(energy)), chosen)))
            free = order[np.isfinite(energy[order]) & ~np.isin(order, [*forced, *banned])]
            chosen = free[: max(self.keep - len(forced), 0)]
        selected = np.setdiff1d(np.union1d(chosen, forced), banned)
        if not len(selected):
            raise ValueError("Every chosen frame is excluded. Exclude fewer, or keep more.")
        return selected

    def notes(self, chosen: Array, selected: Array) -> list[str]:
        notes = []
        if self.keep is not None:
            notes.append(
                f"Kept {counted(len(selected), 'frame')} on request, in place of {len(chosen)}."
            )
        for which, way in ((self.include, "in"), (self.exclude, "out")):
            if which:
                notes.append(f"Forced {way}: {listed(np.array(which))}.")
        return notes
