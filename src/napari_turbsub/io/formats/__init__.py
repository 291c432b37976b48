"""A module for each format. Its `datasets(path, hints)` lists what a file holds."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from napari_turbsub.io.reading import endings
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.errors import UnreadableError, reading
from napari_turbsub.io.reading.reader import NotAStackError

from .recognising import module_for


@dataclass(frozen=True)
class Hints:
    """What a reader cannot learn from its file."""

    byte_order: str | None = None
    among_others: bool = False  # so three bare planes are one colour picture, not three frames
    alone: bool = False  # do not follow a header to other files


def datasets_in(path: Path, hints: Hints) -> list[Dataset]:
    """Of a file or a zarr store; at least one."""
    with reading(path):
        module = module_for(path)
        if not path.is_dir() and not path.stat().st_size:
            raise UnreadableError(f"{path.name} is empty.")
        if module is None:
            known = ", ".join(sorted(endings.STACKS))
            raise NotAStackError(
                f"{path.name} is in no known format. Open a folder of pictures, or {known}."
            )
        # Only now, as the formats' libraries are slow to import.
        found: list[Dataset] = import_module(f".{module}", __name__).datasets(path, hints)
    if not found:
        raise UnreadableError(f"{path.name} holds no picture; it may be cut short.")
    return found
