"""What the commands show in the terminal: a progress bar, and lines that are safe to print."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from napari_turbsub.pipeline.headway import Headway


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Headway]:
    def show() -> None:
        bar.n = headway.share
        bar.set_description_str(f"{headway.stage:<26}", refresh=False)
        bar.unit = headway.time_left
        bar.refresh()

    headway, shape = Headway(show), "{desc}{percentage:3.0f}%|{bar}| {unit:<18}"
    with tqdm(total=1, bar_format=shape, unit="", leave=False, disable=quiet or None) as bar:
        yield headway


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
