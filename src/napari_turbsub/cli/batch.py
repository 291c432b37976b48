"""`turbsub restore`: each input in turn, or on a cluster, with no failure stopping the rest."""

import logging
import os
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from napari_turbsub.frames import Progress
from napari_turbsub.frames.provenance import input_files
from napari_turbsub.io.endings import PICTURES, STACKS
from napari_turbsub.io.opening import Statement, open_quietly
from napari_turbsub.io.saving import IMAGE_ENDINGS, check_fit, check_target, save
from napari_turbsub.io.stack import Stack
from napari_turbsub.options import OPTIONS, Options
from napari_turbsub.origin import InputFile
from napari_turbsub.pipeline.api import restore, restore_with
from napari_turbsub.pipeline.blurring import sharpened
from napari_turbsub.pipeline.lining_up import LineUp
from napari_turbsub.pipeline.parts import Partition
from napari_turbsub.result import Result, evidence_in_words, is_no_better_than_the_mean, summary
from napari_turbsub.stages.finish.sharpening import Settings

from .terminal import printable, progress_bar, say

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Outcome:
    result: Result
    stack: Stack  # which pickles as its path
    seconds: float


# Does or awaits a job. A time-lapse's image can be read only within the context that it gives.
_Finish = Callable[[], AbstractContextManager[Outcome]]


@dataclass(frozen=True)
class _Job:
    recording: Path
    image: Path
    arguments: Namespace

    @property
    def targets(self) -> list[tuple[Path, bool]]:
        """Each file to write, and whether it holds frames."""
        asked, stem = self.arguments, self.image.stem
        extras = [
            (asked.save_frames, f"{stem}_frames.{asked.save_frames}", True),
            (asked.save_scores, f"{stem}.csv", False),
            (asked.save_record, f"{stem}.json", False),
        ]
        beside = [(self.image.with_name(name), frames) for on, name, frames in extras if on]
        return [(self.image, False), *beside]

    def check(self, inputs: Sequence[InputFile]) -> None:
        asked = self.arguments
        for path, frames in self.targets:
            # Where an input is a folder, any picture in it may be a frame.
            in_input = any(one.is_dir() and one.samefile(path.parent) for one in asked.inputs)
            if in_input and path.suffix.lower() in PICTURES | STACKS:
                raise ValueError(f"{path.name} would lie among the frames. Choose another folder.")
            check_target(path, frames, asked.bits, asked.overwrite, inputs)

    def open(self) -> Stack:
        return open_quietly(self.recording, Statement.among(vars(self.arguments)))

    def scratch(self) -> AbstractContextManager[IO[bytes] | None]:
        """A nameless file for a time-lapse, beside the output: the system's own may be memory."""
        if getattr(self.arguments, "window", None) is None:
            return nullcontext()
        return TemporaryFile(dir=self.image.parent)

    def run(self, progress: Progress | None = None, scratch: IO[bytes] | None = None) -> Outcome:
        start, asked, stack = time.perf_counter(), self.arguments, self.open()
        options = {name: value for name, value in vars(asked).items() if name in OPTIONS}
        partition = Partition.of(stack, Options(**options))
        for path, frames in self.targets:
            check_fit(path, frames, partition)
        if asked.line_up and not partition.is_single:
            raise ValueError("--line-up takes one picture from each input, not planes or windows.")
        if settings := _sharpening(asked):
            options["sharpen"] = False
        if scratch is None:
            result = restore(stack, **options, progress=progress)
        else:
            result = restore_with(stack, Options(**options), progress, scratch)
        if settings:
            measured = None if asked.sharpen_sigma is not None else result.blur
            result = sharpened(result, replace(settings, blur=measured), progress)
        return Outcome(result, stack, time.perf_counter() - start)

    def write(self, result: Result, as_restored: Result, stack: Stack, progress: Progress) -> None:
        """Lining up may have changed the picture's size, so the frames go by `as_restored`."""
        options = {"bits": self.arguments.bits, "overwrite": self.arguments.overwrite}
        new = [path for path, _ in self.targets if not path.exists()]
        written = []
        try:
            for path, frames in self.targets:
                if frames:
                    save(as_restored, path, stack=stack, frames=True, progress=progress, **options)
                else:
                    save(result, path, progress=progress, **options)
                written.append(path)
        except BaseException:  # half a set would block the next try
            for path in set(new) & set(written):
                path.resolve().unlink()
            raise


def _sharpening(asked: Namespace) -> Settings | None:
    """None unless a flag goes beyond what `restore` does by itself."""
    if None not in (asked.sharpen_sigma, asked.sharpen_blur):
        raise ValueError("Give --sharpen-sigma or --sharpen-blur, but not both.")
    flags = {
        name.removeprefix("sharpen_").replace("blur", "sigma"): value
        for name, value in vars(asked).items()
        if name.startswith("sharpen_") and value is not None
    }
    try:
        return Settings(**flags) if flags else None
    except ValueError as error:
        raise ValueError(f"--sharpen-{error}") from None


def restore_all(arguments: Namespace) -> int:
    _sharpening(arguments)
    line_up = LineUp()
    logging.getLogger("tifffile").disabled = True  # our own warnings say the same
    jobs, failures = _jobs(arguments), 0
    inputs, address = _files_of_all(jobs), arguments.scheduler
    outcomes = _on_cluster(jobs, inputs, address) if address else _in_turn(jobs, inputs)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        for job, finish in outcomes:
            try:
                with finish() as outcome, progress_bar(arguments.quiet) as progress:
                    as_restored = outcome.result
                    if arguments.line_up:
                        outcome = replace(outcome, result=line_up(as_restored))
                    job.write(outcome.result, as_restored, outcome.stack, progress)
            except Exception as error:
                expected = isinstance(error, ValueError | OSError)
                say(f"{job.recording}: failed: {error if expected else repr(error)}")
                failures += 1
                continue
            for note in outcome.stack.notes:
                say(f"{job.recording}: warning: {note}")
            print(printable(_line(job, outcome)), flush=True)
            for note in () if arguments.quiet else outcome.result.notes:
                say(f"  {note}")
    if failures and len(jobs) > 1:
        say(f"{failures} of {len(jobs)} inputs failed.")
    return int(failures > 0)


def _line(job: _Job, outcome: Outcome) -> str:
    result = outcome.result
    done = f"{summary(result)} in {outcome.seconds:.1f} s, {evidence_in_words(result)}"
    if is_no_better_than_the_mean(result):
        done += ", no better than the plain mean"
    return f"{job.recording}: {done} -> {job.image}"


def _jobs(arguments: Namespace) -> list[_Job]:
    output, inputs = Path(arguments.output), arguments.inputs
    names_file = (
        output.suffix and not output.is_dir() and not arguments.output.endswith(("/", os.sep))
    )
    if names_file and output.suffix.lower() in IMAGE_ENDINGS and len(inputs) > 1:
        raise ValueError(f"With several inputs, the output must be a folder, not {output.name}.")
    if names_file and len(inputs) == 1:
        if output.suffix.lower() not in IMAGE_ENDINGS:
            raise ValueError(
                f"{output.name} must end in .tif, .png or .fits, or in / for a folder."
            )
        output.parent.mkdir(parents=True, exist_ok=True)
        return [_Job(inputs[0], output, arguments)]
    output.mkdir(parents=True, exist_ok=True)
    jobs, taken = [], set()
    for recording in inputs:
        stem = name = recording.resolve().name if recording.is_dir() else recording.stem
        copy = 1
        while name.casefold() in taken:
            name = f"{stem}_{(copy := copy + 1)}"
        taken.add(name.casefold())
        jobs.append(_Job(recording, output / f"{name}_restored.{arguments.format}", arguments))
    return jobs


def _files_of_all(jobs: list[_Job]) -> tuple[InputFile, ...]:
    """No job may write over any job's input, which can have more files than the one named."""
    asked = vars(jobs[0].arguments)
    paths = [job.recording for job in jobs]
    paths += [Path(asked[name]) for name in ("dark", "flat") if name in asked]
    targets = (path for job in jobs if job.arguments.overwrite for path, _ in job.targets)
    if any(map(os.path.exists, targets)):  # or else nothing is at risk, and opening takes time
        for job in jobs:
            with suppress(Exception):  # it fails again in its turn, and is reported then
                paths += job.open().files
    return input_files(paths)


def _in_turn(jobs: list[_Job], inputs: Sequence[InputFile]) -> Iterator[tuple[_Job, _Finish]]:
    @contextmanager
    def run(job: _Job) -> Iterator[Outcome]:
        job.check(inputs)
        with job.scratch() as scratch:
            with progress_bar(job.arguments.quiet) as progress:
                outcome = job.run(progress, scratch)
            yield outcome

    return ((job, partial(run, job)) for job in jobs)


def _on_cluster(
    jobs: list[_Job], inputs: Sequence[InputFile], address: str
) -> Iterator[tuple[_Job, _Finish]]:
    """The workers read and restore; only results come back, and the files are written here."""
    try:
        from distributed import Client, Future
    except ImportError as error:
        raise ValueError("--scheduler needs the cluster extra: pip install distributed") from error

    def submitted(job: _Job) -> _Finish:
        try:
            job.check(inputs)
        except (ValueError, OSError):
            return partial(job.check, inputs)  # type: ignore[return-value]  # raises in its turn
        far = replace(job, recording=job.recording.absolute())
        return partial(wait, client.submit(far.run, pure=False), job)

    def wait(future: Future, job: _Job) -> AbstractContextManager[Outcome]:
        with progress_bar(job.arguments.quiet) as progress:
            progress("On the cluster", jobs.index(job), len(jobs))
            outcome: Outcome = future.result()
        return nullcontext(outcome)

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No dask scheduler answers at {address}: {error}") from error
    with client:
        yield from zip(jobs, [submitted(job) for job in jobs])
