"""What the commands show in the terminal: a progress bar, and lines that are safe to print."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from napari_turbsub.frames import Progress


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Progress]:
    shape = "{desc}{percentage:3.0f}%|{bar}| {remaining} left"
    shown = ""
    with tqdm(total=1, smoothing=0, bar_format=shape, leave=False, disable=quiet or None) as bar:

        def progress(stage: str, done: int, total: int) -> None:
            nonlocal shown
            if stage != shown:  # the time left is this stage's
                shown = stage
                bar.reset()
            bar.n = done / max(total, 1)
            bar.set_description_str(f"{stage:<26}")

        yield progress


def printable(text: str) -> str:
    """A file's name can hold anything, line breaks and terminal codes included."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str) -> None:
    tqdm.write(printable(text), file=sys.stderr)
