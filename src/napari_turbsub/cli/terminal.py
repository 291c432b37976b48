"""What the commands show in the terminal: a progress bar, and lines that are safe to print."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from napari_turbsub.progress import JobProgress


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
