"""One bar for a whole job, with the time left, from the reports of its separate passes.

How many passes a run makes depends on what it finds. So each stage has a mark on the bar, and each
of its passes takes a bite of the way that is left to that mark.
"""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

from napari_turbsub.frames import Progress


class _Stage(NamedTuple):
    mark: float
    bite: float  # of a pass over all the frames, if it `reads_all`, or else of any pass
    reads_all: bool = True


_STAGES = {
    "Starting": _Stage(0, 0),
    "Screening": _Stage(0.12, 0.9),
    "Reading frames": _Stage(0.2, 0.5),
    "Measuring the turn": _Stage(0.2, 0.5),
    "Stabilising": _Stage(0.28, 0.5),
    "Looking for changes": _Stage(0.32, 0.8),
    "Measuring the warp": _Stage(0.55, 0.5),
    "Registering": _Stage(0.75, 0.8),
    "Scoring frames": _Stage(0.76, 0.1),
    "Choosing weights": _Stage(0.76, 0.1),
    "Choosing frames": _Stage(0.77, 0.1),
    "Averaging": _Stage(0.78, 0.1),
    "Aligning colours": _Stage(0.78, 0.1),
    "Measuring noise": _Stage(0.78, 0.1),
    "Finding the low-rank part": _Stage(0.9, 0.25, reads_all=False),
    "Denoising": _Stage(0.9, 0.1, reads_all=False),
    "Fusing": _Stage(0.97, 0.9, reads_all=False),
    "Measuring the blur": _Stage(0.98, 0.2, reads_all=False),
    "Finding the image's range": _Stage(0.5, 1, reads_all=False),
    "Finding the frames' range": _Stage(0.8, 1, reads_all=False),
    # These count like pieces of work, each of which goes through the stages above.
    "stretch": _Stage(0.25, 1, reads_all=False),
    "part": _Stage(0.97, 1, reads_all=False),
}
_LAST_STAGE = _Stage(1, 1, reads_all=False)  # such as saving; it takes the rest of the bar
_PIECE = re.compile(r"(?:.*: )?(.*?)(?: \(\w+ \d+\))* \((\w+) \d+\)")  # as `counting` labels them
_USUAL_LENGTH = 100  # frames, until a longer pass has been seen
_SETTLING_SECONDS = 1  # before which the pace says little


@dataclass
class _Pass:
    name: str
    start: float  # on the whole bar, as is `stop`
    stop: float
    began: float
    done: float = 0


class Headway:
    """`share` runs from 0 to 1 and never falls. `changed` is called after each report."""

    def __init__(
        self,
        changed: Callable[[], object] = lambda: None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.stage, self.share = "Starting", 0.0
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
        if piece := _PIECE.fullmatch(label):
            name, part_done = piece[2], done + _STAGES.get(piece[1], _Stage(0.5, 0)).mark
        own, now = self._pass, self._clock()
        if name != own.name or self.share < start or (done == 0 and own.done and not piece):
            stage, self._longest = _STAGES.get(name, _LAST_STAGE), max(self._longest, total)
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
