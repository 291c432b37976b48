"""`turbsub restore`: each input in turn, or on a cluster, with no failure stopping the rest."""

import logging
import os
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_turbsub.frames.provenance import input_files
from napari_turbsub.origin import InputFile
from napari_turbsub.pipeline.lining_up import LineUp
from napari_turbsub.progress import Progress
from napari_turbsub.result import evidence_in_words, is_no_better_than_the_mean, summary
from napari_turbsub.saving import IMAGE_ENDINGS

from .job import Job, Outcome, sharpening_asked
from .terminal import print_result, progress_bar, say

_CONNECT_SECONDS = 10


# Does or awaits a job. A time-lapse's image can be read only within the context that it gives.
_Finish = Callable[[Progress], AbstractContextManager[Outcome]]


def restore_all(arguments: Namespace) -> int:
    sharpening_asked(arguments)
    line_up = LineUp()
    logging.getLogger("tifffile").disabled = True  # our own warnings say the same
    jobs, failures = _jobs(arguments), 0
    inputs, address = _files_of_all(jobs), arguments.scheduler
    outcomes = _on_cluster(jobs, inputs, address) if address else _in_turn(jobs, inputs)
    with warnings.catch_warnings(), progress_bar(arguments.quiet) as job_progress:
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        for number, (job, finish) in enumerate(outcomes):
            restoring, *writing = job_progress.legs(job.efforts, number, len(jobs))
            try:
                with finish(restoring) as outcome:
                    as_restored = outcome.result
                    if arguments.line_up:
                        outcome = replace(outcome, result=line_up(as_restored))
                    job.write(outcome.result, as_restored, outcome.stack, writing)
            except Exception as error:
                expected = isinstance(error, ValueError | OSError)
                say(f"{job.recording}: failed: {error if expected else repr(error)}")
                failures += 1
                continue
            for note in outcome.stack.notes:
                say(f"{job.recording}: warning: {note}")
            print_result(_line(job, outcome))
            for note in () if arguments.quiet else outcome.result.notes:
                say(f"  {note}")
    if failures and len(jobs) > 1:
        say(f"{failures} of {len(jobs)} inputs failed.")
    return int(failures > 0)


def _line(job: Job, outcome: Outcome) -> str:
    result = outcome.result
    done = f"{summary(result)} in {outcome.seconds:.1f} s, {evidence_in_words(result)}"
    if is_no_better_than_the_mean(result):
        done += ", no better than the plain mean"
    return f"{job.recording}: {done} -> {job.image}"


def _jobs(arguments: Namespace) -> list[Job]:
    output, inputs = Path(arguments.output), arguments.inputs
    names_file = (
        output.suffix and not output.is_dir() and not arguments.output.endswith(("/", os.sep))
    )
    if names_file and output.suffix.lower() in IMAGE_ENDINGS and len(inputs) > 1:
        raise ValueError(f"With several inputs, the output must be a folder, not {output.name}.")
    if names_file and len(inputs) == 1:
        if output.suffix.lower() not in IMAGE_ENDINGS:
            raise ValueError(
                f"{output.name} must end in .tif, .png, .jpg or .fits, or in / for a folder."
            )
        output.parent.mkdir(parents=True, exist_ok=True)
        return [Job(inputs[0], output, arguments)]
    output.mkdir(parents=True, exist_ok=True)
    jobs, taken = [], set()
    for recording in inputs:
        stem = name = recording.resolve().name if recording.is_dir() else recording.stem
        copy = 1
        while name.casefold() in taken:
            name = f"{stem}_{(copy := copy + 1)}"
        taken.add(name.casefold())
        jobs.append(Job(recording, output / f"{name}_restored.{arguments.format}", arguments))
    return jobs


def _files_of_all(jobs: list[Job]) -> tuple[InputFile, ...]:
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


def _in_turn(jobs: list[Job], inputs: Sequence[InputFile]) -> Iterator[tuple[Job, _Finish]]:
    @contextmanager
    def run(job: Job, progress: Progress) -> Iterator[Outcome]:
        job.check(inputs)
        with job.scratch() as scratch:
            yield job.run(progress, scratch)

    return ((job, partial(run, job)) for job in jobs)


def _on_cluster(
    jobs: list[Job], inputs: Sequence[InputFile], address: str
) -> Iterator[tuple[Job, _Finish]]:
    """The workers read and restore; only results come back, and the files are written here."""
    try:
        from distributed import Client, Future
    except ImportError as error:
        raise ValueError("--scheduler needs the cluster extra: pip install distributed") from error

    def submitted(job: Job) -> _Finish:
        try:
            job.check(inputs)
        except (ValueError, OSError):
            return lambda _: job.check(inputs)  # type: ignore[return-value]  # raises in its turn
        return partial(wait, client.submit(job.anywhere().run, pure=False))

    def wait(future: Future, progress: Progress) -> AbstractContextManager[Outcome]:
        progress("On the cluster", 0, 1)
        outcome: Outcome = future.result()
        progress("On the cluster", 1, 1)
        return nullcontext(outcome)

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No dask scheduler answers at {address}: {error}") from error
    with client:
        yield from zip(jobs, [submitted(job) for job in jobs])
