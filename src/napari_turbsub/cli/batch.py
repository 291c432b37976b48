"""`turbsub restore`: each input in turn, or on a cluster, with no failure stopping the rest."""

import logging
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_turbsub.io.reading import endings
from napari_turbsub.origin import InputFile
from napari_turbsub.pipeline.lining_up import LineUp
from napari_turbsub.progress import Progress
from napari_turbsub.result import evidence_in_words, is_no_better_than_the_mean, summary
from napari_turbsub.saving import IMAGE_ENDINGS

from .finishing import sharpening_asked, tone_asked
from .inputs import files_of_all, inputs_of, outputs_for
from .job import Job, Outcome
from .terminal import Legs, each_of, print_result, say

_CONNECT_SECONDS = 10


# Does or awaits a job. A time-lapse's image can be read only within the context that it gives.
_Finish = Callable[[Progress], AbstractContextManager[Outcome]]


def restore_all(arguments: Namespace) -> int:
    sharpening_asked(arguments), tone_asked(arguments)  # a wrong flag fails before any work
    line_up = LineUp()
    logging.getLogger("tifffile").disabled = True  # our own warnings say the same
    recordings, name_end = inputs_of(arguments), f"_restored.{arguments.format}"
    images = outputs_for(
        recordings, arguments.output, IMAGE_ENDINGS, name_end, ".tif, .png, .jpg or .fits"
    )
    jobs = [Job(*pair, arguments) for pair in zip(recordings, images)]
    masters = [Path(getattr(arguments, one)) for one in ("dark", "flat") if one in arguments]
    replaced = (path for job in jobs if arguments.overwrite for path, _ in job.targets)
    inputs, address = files_of_all(recordings, masters, replaced), arguments.scheduler
    outcomes = _on_cluster(jobs, inputs, address) if address else _in_turn(jobs, inputs)

    def write(item: tuple[Job, _Finish], legs: Legs) -> None:
        job, finish = item
        restoring, *writing = legs(job.efforts)
        with finish(restoring) as outcome:
            if arguments.line_up:
                outcome = replace(outcome, result=line_up(outcome.result))
            job.write(outcome.result, outcome.stack, writing)
        for note in outcome.stack.notes:
            say(f"{job.recording}: warning: {note}")
        print_result(_line(job, outcome))
        for note in () if arguments.quiet else (*outcome.result.notes, *_hints(job, outcome)):
            say(f"  {note}")

    named = ((item[0].recording, item) for item in outcomes)
    return each_of(named, len(jobs), write, arguments.quiet)


def _line(job: Job, outcome: Outcome) -> str:
    result = outcome.result
    done = f"{summary(result)} in {outcome.seconds:.1f} s, {evidence_in_words(result)}"
    if is_no_better_than_the_mean(result):
        done += ", no better than the plain mean"
    return f"{job.recording}: {done} -> {job.image}"


def _hints(job: Job, outcome: Outcome) -> list[str]:
    """A program that reads only a TIFF's first page would show the red one as a grey picture."""
    is_tiff = job.image.suffix.lower() in endings.TIFF
    has_colour_pages = is_tiff and job.arguments.bits != 16 and "S" in outcome.stack.axes
    hint = "Each colour has a page, as ImageJ needs. For Siril or an editor, add --bits 16."
    return [hint] * has_colour_pages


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
        try:
            outcome: Outcome = future.result()
        finally:
            future.release()  # or the workers would keep every result until the batch ends
        progress("On the cluster", 1, 1)
        return nullcontext(outcome)

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No dask scheduler answers at {address}: {error}") from error
    with client:
        yield from zip(jobs, [submitted(job) for job in jobs])
