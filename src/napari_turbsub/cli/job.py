"""One input of `turbsub restore`: checking where its files go, restoring it, and writing them."""

import os
import shutil
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from napari_turbsub.finishing.results import finished
from napari_turbsub.io.stack import Stack
from napari_turbsub.options import OPTIONS, Options
from napari_turbsub.origin import InputFile
from napari_turbsub.pipeline.api import restore, restore_with
from napari_turbsub.pipeline.movie import aligned_frames
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.progress import Progress
from napari_turbsub.result import Result
from napari_turbsub.saving import (
    check_fit,
    check_movie_fit,
    check_movie_target,
    check_target,
    save,
    save_frames,
)

from .finishing import sharpened_as_asked, sharpening_asked, tone_asked
from .inputs import Input, check_not_among_frames


class Content(StrEnum):
    """What a file holds."""

    RESULT = auto()  # the image, the scores or the record, by its ending
    KEPT_FRAMES = auto()
    STABILIZED = auto()
    REGISTERED = auto()


_MOVIES = (Content.STABILIZED, Content.REGISTERED)
# The time that each takes to write, as a share of the time to restore.
_EFFORTS = {
    Content.RESULT: 0.01,
    Content.KEPT_FRAMES: 0.1,
    Content.STABILIZED: 0.7,
    Content.REGISTERED: 1.5,
}


@dataclass(frozen=True)
class Outcome:
    result: Result
    stack: Stack  # which pickles as its path
    seconds: float


@dataclass(frozen=True)
class Job:
    recording: Input
    image: Path
    arguments: Namespace

    @property
    def targets(self) -> list[tuple[Path, Content]]:
        asked, stem = self.arguments, self.image.stem
        extras = [
            (asked.save_frames, f"{stem}_frames.{asked.save_frames}", Content.KEPT_FRAMES),
            (asked.save_scores, f"{stem}.csv", Content.RESULT),
            (asked.save_record, f"{stem}.json", Content.RESULT),
        ]
        for movie in _MOVIES:
            ending = getattr(asked, f"save_{movie}")
            extras.append((ending, f"{stem}_{movie}.{ending}", movie))
        beside = [(self.image.with_name(name), content) for on, name, content in extras if on]
        return [(self.image, Content.RESULT), *beside]

    @property
    def efforts(self) -> list[float]:
        """Of restoring, and then of writing each target."""
        return [1, *(_EFFORTS[content] for _, content in self.targets)]

    def anywhere(self) -> "Job":
        """The same job for a process with another working folder."""
        asked = vars(self.arguments)
        masters = {name: Path(asked[name]).absolute() for name in ("dark", "flat") if name in asked}
        return Job(
            replace(self.recording, path=self.recording.path.absolute()),
            self.image,
            Namespace(**asked | masters),
        )

    def check(self, inputs: Sequence[InputFile]) -> None:
        asked = self.arguments
        for path, content in self.targets:
            check_not_among_frames(path, asked.inputs)
            if content in _MOVIES:
                check_movie_target(path, asked.overwrite, inputs)
            else:
                frames = content is Content.KEPT_FRAMES
                check_target(path, frames, asked.bits, asked.overwrite, inputs)

    def scratch(self) -> AbstractContextManager[IO[bytes] | None]:
        """A nameless file for a time-lapse, beside the output: the system's own may be memory."""
        if getattr(self.arguments, "window", None) is None:
            return nullcontext()
        return TemporaryFile(dir=self.image.parent)

    def run(self, progress: Progress | None = None, scratch: IO[bytes] | None = None) -> Outcome:
        start, asked, stack = time.perf_counter(), self.arguments, self.recording.open()
        options = {name: value for name, value in vars(asked).items() if name in OPTIONS}
        partition = Partition.of(stack, Options(**options))
        for path, content in self.targets:
            if content not in _MOVIES:
                check_fit(path, content is Content.KEPT_FRAMES, partition)
            elif partition.window:
                raise ValueError(f"--save-{content} takes the whole recording. Leave --window out.")
            else:
                check_movie_fit(path, partition.source)
        if asked.line_up and not partition.is_single:
            raise ValueError("--line-up takes one picture from each input, not planes or windows.")
        if settings := sharpening_asked(asked):
            options["sharpen"] = False
        if scratch is None:
            result = restore(stack, **options, progress=progress)
        else:
            result = restore_with(stack, Options(**options), progress, scratch)
        if settings:
            result = sharpened_as_asked(result, asked, progress)
        return Outcome(finished(result, tone_asked(asked)), stack, time.perf_counter() - start)

    def write(self, result: Result, stack: Stack, legs: Sequence[Progress]) -> None:
        new = [path for path, _ in self.targets if not path.exists()]
        written = []
        try:
            for (path, content), progress in zip(self.targets, legs):
                self._write_one(path, content, result, stack, progress)
                written.append(path)
        except BaseException:  # half a set would block the next try
            for path in set(new) & set(written):
                (shutil.rmtree if path.is_dir() else os.unlink)(path.resolve())
            raise

    def _write_one(
        self, path: Path, content: Content, result: Result, stack: Stack, progress: Progress
    ) -> None:
        bits, overwrite = self.arguments.bits, self.arguments.overwrite
        if content in _MOVIES:
            registered = content is Content.REGISTERED
            movie = aligned_frames(stack, result, registered=registered, progress=progress)
            save_frames(movie, path, Partition.of_result(stack, result).source, overwrite, progress)
        else:
            frames = content is Content.KEPT_FRAMES
            given = stack if frames else None
            save(
                result,
                path,
                stack=given,
                frames=frames,
                bits=bits,
                overwrite=overwrite,
                progress=progress,
            )
