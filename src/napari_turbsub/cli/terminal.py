"""What the commands show in the terminal: a progress bar, and lines that are safe to print."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from tqdm import tqdm

from napari_turbsub.progress import JobProgress, Progress

T = TypeVar("T")
Legs = Callable[[Sequence[float]], Sequence[Progress]]  # splits a job's part of the bar by efforts


@contextmanager
def progress_bar(quiet: bool) -> Iterator[JobProgress]:
    def show() -> None:
        bar.n = job_progress.share
        bar.set_description_str(f"{job_progress.stage:<26}", refresh=False)
        bar.unit = job_progress.time_left
        bar.refresh()

    job_progress, shape = JobProgress(show), "{desc}{percentage:3.0f}%|{bar}| {unit:<18}"
    with tqdm(total=1, bar_format=shape, unit="", leave=False, disable=quiet or None) as bar:
        yield job_progress


def each_of(
    items: Iterable[tuple[object, T]],
    count: int,
    work: Callable[[T, Legs], None],
    quiet: bool,
    what: str = "inputs",
) -> int:
    """A batch of named items, in which no failure stops the rest. Returns the exit status."""
    failures = 0
    with warnings.catch_warnings(), progress_bar(quiet) as job_progress:
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        for number, (name, item) in enumerate(items):
            try:
                work(item, partial(_legs, job_progress, number, count))
            except Exception as error:
                report_failure(name, error)
                failures += 1
    if failures and count > 1:
        say(f"{failures} of {count} {what} failed.")
    return int(failures > 0)


def _legs(
    job: JobProgress, number: int, count: int, efforts: Sequence[float]
) -> Sequence[Progress]:
    return job.legs(efforts, number, count)


def printable(text: str) -> str:
    """A file's name can hold anything, line breaks and terminal codes included."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def print_result(text: str) -> None:
    with tqdm.external_write_mode():
        print(printable(text), flush=True)


def say(text: str) -> None:
    tqdm.write(printable(text), file=sys.stderr)


def report_failure(recording: object, error: Exception) -> None:
    expected = isinstance(error, ValueError | OSError)
    say(f"{recording}: failed: {error if expected else repr(error)}")
