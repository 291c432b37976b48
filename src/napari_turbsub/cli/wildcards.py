"""Windows shells hand "*.ser" to a program as it is."""

import glob
import re
from collections.abc import Iterable
from pathlib import Path

from napari_turbsub.io.sets.names import in_natural_order


def expanded(paths: Iterable[Path]) -> list[Path]:
    """A name that exists, or that matches nothing, stays as it is."""
    return [found for path in paths for found in _matches(path) or [path]]


def expanded_to_one(path: Path) -> Path:
    first, *others = expanded([path])
    if others:
        raise ValueError(f"{path} matches {len(others) + 1} files, and this command takes one.")
    return first


def _matches(path: Path) -> list[Path]:
    if not re.search(r"[*?]", str(path)) or glob.glob(glob.escape(str(path))):  # noqa: PTH207
        return []
    # Brackets are common in the names of folders, and no wildcard on Windows.
    return in_natural_order(map(Path, glob.glob(str(path).replace("[", "[[]"))))  # noqa: PTH207
