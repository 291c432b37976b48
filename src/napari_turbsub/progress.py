"""Reporting progress, and one bar for a whole job from the reports of its separate passes.

How many passes a run makes depends on what it finds. So each stage has a mark on the bar, and each
of its passes takes a bite of the way that is left to that mark.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import StrEnum
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Self

Progress = Callable[[str, int, int], object]
_GLIMPSE_SECONDS = 1


class Stage(StrEnum):
    """To a user's callback, each is a plain label."""

    STARTING = "Starting"
    SCREENING = "Screening"
    READING = "Reading frames"
    TURN = "Measuring the turn"
    STABILISING = "Stabilising"
    CHANGES = "Looking for changes"
    WARP = "Measuring the warp"
    REGISTERING = "Registering"
    SCORING = "Scoring frames"
    CHOOSING_WEIGHTS = "Choosing weights"
    CHOOSING_FRAMES = "Choosing frames"
    AVERAGING = "Averaging"
    COLOURS = "Aligning colours"
    NOISE = "Measuring noise"
    LOW_RANK = "Finding the low-rank part"
    DENOISING = "Denoising"
    FUSING = "Fusing"
    BLUR = "Measuring the blur"
    IMAGE_RANGE = "Finding the image's range"
    FRAMES_RANGE = "Finding the frames' range"


class Piece(StrEnum):
    """One of several like pieces of work, each of which goes through the stages."""

    SEGMENT = "segment"
    PART = "part"
    BAND = "band"
    METHOD = "method"


class _StageOfPiece(str):
    """A label such as "Fusing (part 2)", which knows what it was made from."""

    stage: str
    piece: Piece

    def __new__(cls, label: str, stage: str, piece: Piece) -> Self:
        own = super().__new__(cls, label)
        own.stage, own.piece = stage.stage if isinstance(stage, cls) else stage, piece
        return own

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def report(progress: Progress | None, stage: str, done: int, total: int) -> None:
    if progress is not None:
        progress(stage, done, total)


@contextmanager
def glimpsing(watcher: Callable[[Any], object]) -> Iterator[None]:
    """Within it, a run in this thread hands its picture so far to the watcher, now and then."""
    token = _watching.set(_Watching(watcher, time.monotonic() + _GLIMPSE_SECONDS))
    try:
        yield
    finally:
        _watching.reset(token)


def glimpse(picture: Callable[[], Any], at_once: bool = False) -> None:
    """`picture` is asked only if it is wanted. It gives a small array, or None."""
    watching = _watching.get()
    is_due = watching is not None and (at_once or time.monotonic() >= watching.due)
    if watching is not None and is_due and (found := picture()) is not None:
        watching.watcher(found)
        watching.due = time.monotonic() + _GLIMPSE_SECONDS


@dataclass
class _Watching:
    watcher: Callable[[Any], object]
    due: float


_watching: ContextVar[_Watching | None] = ContextVar("watching", default=None)


def counting(
    progress: Progress | None, piece: Piece, number: int, count: int, title: str = ""
) -> Progress | None:
    """For one of `count` pieces of work: it reports how many of those are done."""
    if progress is None:
        return None

    def counted(stage: str, done: int, total: int) -> object:
        label = _StageOfPiece(f"{title}{stage} ({piece} {number + 1})", stage, piece)
        return progress(label, number, count)

    return counted


class _Place(NamedTuple):
    mark: float
    bite: float  # of a pass over all the frames, if it `reads_all`, or else of any pass
    reads_all: bool = True


_PLACES: dict[str, _Place] = {
    Stage.STARTING: _Place(0, 0),
    Stage.SCREENING: _Place(0.12, 0.9),
    Stage.READING: _Place(0.2, 0.5),
    Stage.TURN: _Place(0.2, 0.5),
    Stage.STABILISING: _Place(0.28, 0.5),
    Stage.CHANGES: _Place(0.32, 0.8),
    Stage.WARP: _Place(0.55, 0.5),
    Stage.REGISTERING: _Place(0.75, 0.8),
    Stage.SCORING: _Place(0.76, 0.1),
    Stage.CHOOSING_WEIGHTS: _Place(0.76, 0.1),
    Stage.CHOOSING_FRAMES: _Place(0.77, 0.1),
    Stage.AVERAGING: _Place(0.78, 0.1),
    Stage.COLOURS: _Place(0.78, 0.1),
    Stage.NOISE: _Place(0.78, 0.1),
    Stage.LOW_RANK: _Place(0.9, 0.25, reads_all=False),
    Stage.DENOISING: _Place(0.9, 0.1, reads_all=False),
    Stage.FUSING: _Place(0.97, 0.9, reads_all=False),
    Stage.BLUR: _Place(0.98, 0.2, reads_all=False),
    Stage.IMAGE_RANGE: _Place(0.5, 1, reads_all=False),
    Stage.FRAMES_RANGE: _Place(0.8, 1, reads_all=False),
    Piece.SEGMENT: _Place(0.25, 1, reads_all=False),
    Piece.BAND: _Place(0.97, 1, reads_all=False),
    Piece.PART: _Place(0.97, 1, reads_all=False),
}
_LAST_PLACE = _Place(1, 1, reads_all=False)  # such as saving; it takes the rest of the bar
_USUAL_LENGTH = 100  # frames, until a longer pass has been seen
_SETTLING_SECONDS = 1  # before which the pace says little


@dataclass
class _Pass:
    name: str
    start: float  # on the whole bar, as is `stop`
    stop: float
    began: float
    done: float = 0


class JobProgress:
    """`share` runs from 0 to 1 and never falls. `changed` is called after each report."""

    def __init__(
        self,
        changed: Callable[[], object] = lambda: None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.stage: str = Stage.STARTING
        self.share = 0.0
        self._changed, self._clock, self._began = changed, clock, clock()
        self._pass, self._longest = _Pass("", 0, 0, self._began), _USUAL_LENGTH
        self._seconds: float | None = None  # that were left when last estimated
        self._estimated = self._began

    def progress(self, start: float = 0, stop: float = 1) -> Progress:
        """The callback for work that is to fill this part of the bar."""
        return lambda stage, done, total: self._report(stage, done, total, start, stop)

    def legs(self, efforts: Sequence[float], number: int = 0, count: int = 1) -> list[Progress]:
        """A callback for each leg of the job with this `number`, among `count` like jobs."""
        ends = ((number + so_far / sum(efforts)) / count for so_far in accumulate([0, *efforts]))
        return [self.progress(start, stop) for start, stop in pairwise(ends)]

    @property
    def seconds_left(self) -> float | None:
        """None while it is too early to say."""
        if self._seconds is None:
            return None
        return max(self._seconds - (self._clock() - self._estimated), 0)

    @property
    def time_left(self) -> str:
        """In words, and no more exact than it can be known."""
        if (seconds := self.seconds_left) is None:
            return ""
        if seconds >= 2 * 3600:
            return f"about {seconds / 3600:.0f} h left"
        if seconds >= 90:
            return f"about {seconds / 60:.0f} min left"
        return f"about {max(round(seconds), 1) if seconds < 20 else 5 * round(seconds / 5)} s left"

    def _report(self, label: str, done: int, total: int, start: float, stop: float) -> None:
        name, part_done = label, float(done)
        if isinstance(label, _StageOfPiece):
            name, part_done = label.piece, done + _PLACES.get(label.stage, _Place(0.5, 0)).mark
        own, now = self._pass, self._clock()
        if name != own.name or self.share < start or (done == 0 and own.done and name == label):
            stage, self._longest = _PLACES.get(name, _LAST_PLACE), max(self._longest, total)
            bite = stage.bite * (total / self._longest if stage.reads_all else 1)
            here, mark = max(self.share, start), start + stage.mark * (stop - start)
            own = self._pass = _Pass(name, here, here + bite * max(mark - here, 0), now)
        own.done = max(own.done, min(part_done / max(total, 1), 1))
        self.stage, self.share = label, own.start + own.done * (own.stop - own.start)
        if own.done and own.stop and now - self._began > _SETTLING_SECONDS:
            # The pass under way goes by its own pace, and what follows by the whole job's.
            in_pass = (now - own.began) * (1 / own.done - 1)
            later = (now + in_pass - self._began) * (1 / own.stop - 1)
            self._seconds, self._estimated = in_pass + later, now
        self._changed()
