"""LIRIS: IRIS on the frames' low-rank part, for severe turbulence."""

from dataclasses import dataclass, replace
from math import prod
from typing import ClassVar

import numpy as np

from napari_turbsub.frames import Array, Frames
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.progress import Stage

from .iris import Fit, Iris
from .rpca import low_rank
from .terms import MeanTerms

MEMORY_BUDGET = 2**30
BYTES_PER_VALUE = 28  # up to seven float32 copies: robust PCA holds five, and fusing two more
MOST_FRAMES = 200  # the time for each frame grows with their number


class _LowRankTerms(MeanTerms):
    """Fidelity against the low-rank part of all frames; the image from that of the subset."""

    def __init__(self, recorded: MeanTerms, first_subset: Array | None) -> None:
        frames = recorded.frames
        self._stack = frames.load(Stage.READING)
        if recorded.presmooth:
            # Unlike IRIS, robust PCA notices an offset, and the selection should not.
            self._stack -= recorded.start().min()
        parts = frames.holding(low_rank(self._stack, frames.progress))
        super().__init__(parts, recorded.presmooth, 1 / recorded.unit)
        self.sharpness, self.quality = recorded.sharpness, recorded.quality
        self._start = super().start() if first_subset is None else self.image(first_subset)

    def start(self) -> Array:
        return self._start

    def image(self, subset: Array) -> Array:
        return np.asarray(low_rank(self._stack[subset], self.frames.progress).mean(axis=0))


@dataclass(frozen=True)
class Liris(Iris):
    name: ClassVar[str] = "liris"
    cleans: ClassVar[bool] = True

    def capacity(self, frames: Frames) -> int:
        values = prod(frames.source.size) * frames.source.channels
        return min(MEMORY_BUDGET // (BYTES_PER_VALUE * values), MOST_FRAMES)

    def fit(self, frames: Frames, alike: bool = False) -> Fit:
        capacity = self.capacity(frames)
        if len(frames) <= capacity:
            return self._fit_all(frames, alike)
        budget = f"LIRIS's budget of {MOST_FRAMES} frames and {MEMORY_BUDGET / 2**30:g} GiB"
        if capacity < 2:
            note = Note(NoteKind.MODEL, f"Two frames exceed {budget}: used IRIS.")
            return replace(super().fit(frames, alike), notes=(note,))
        first = Iris(presmooth=self.presmooth, data_range=self.data_range).fit(frames)
        shortlist = first.best(capacity)
        fit = self._fit_all(frames.take(shortlist), alike)
        scores = fit.scores_among(shortlist, len(frames))
        scores["sharpness"] = first.scores["sharpness"]
        note = Note(
            NoteKind.MODEL,
            f"The stack exceeds {budget}, so it used a shortlist of {capacity} frames from IRIS.",
        )
        return replace(fit, subset=shortlist[fit.subset], scores=scores, notes=(note,))

    def _fit_all(self, frames: Frames, alike: bool) -> Fit:
        recorded = MeanTerms(frames, self.presmooth, self._range(frames))
        # The low-rank parts of the mild frames lie farthest from the paper's starting image, and
        # from there it settles on severe ones. IRIS's subset starts it in the right valley.
        first = Iris()._tuned(recorded)[1].subset if self.presmooth else None
        terms = _LowRankTerms(recorded, first)
        model, solution = self._tuned(terms, recorded, alike)
        return replace(model._fitted(terms, solution), grey_image=None)

    def cleaned(self, frames: Frames) -> Frames:
        if not 2 <= len(frames) <= self.capacity(frames):
            return frames
        stack = frames.load(Stage.READING)
        mean = stack.mean(axis=0)
        # An offset larger than the contrast would take up the decomposition's precision.
        offset = mean.min() if abs(mean.min()) > np.ptp(mean) else 0
        stack -= offset
        stack = low_rank(stack, frames.progress)
        stack += offset
        return frames.holding(stack)
