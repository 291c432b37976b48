"""What ImageJ needs of a TIFF. Fiji's File ▸ Open uses its reader, which ignores OME-XML."""

from math import prod
from typing import Any

import numpy as np

from .layout import SavedLayout
from .units import METRES, symbol

_COUNT_KEYS = {"T": "frames", "Z": "slices", "C": "channels"}
_INTERLEAVED = {("uint8", 3), ("uint8", 4), ("uint16", 3)}  # the only pixels of several samples


def page_order(layout: SavedLayout, dtype: np.dtype[Any]) -> list[int]:
    """The nearest order that ImageJ and OME know: the axes of a letter together, then a page's.

    Each channel gets a page of its own, and so does each colour unless ImageJ reads them together.
    """
    letters = layout.letters
    samples = [at for at, letter in enumerate(letters) if letter == "S"]
    together = [at for at in samples if (dtype.name, layout.shape[at]) in _INTERLEAVED]
    page = [letters.index("Y"), letters.index("X"), *together]
    kinds = letters.replace("S", "C")
    outer = (axis for axis in range(len(letters)) if axis not in page)
    return [*sorted(outer, key=lambda axis: kinds.index(kinds[axis])), *page]


def hyperstack_description(layout: SavedLayout, unit: str | None) -> str:
    """`unit` is that of the resolution tags. Pages in another order than TZC are a plain stack."""
    outer = layout.letters[: layout.letters.index("Y")].replace("S", "C")
    settings: dict[str, object] = {"ImageJ": "1.11a", "images": prod(layout.shape[: len(outer)])}
    if outer and outer == "".join(letter for letter in _COUNT_KEYS if letter in outer):
        settings |= {_COUNT_KEYS[letter]: size for letter, size in zip(outer, layout.shape)}
        settings |= {"hyperstack": "true"} | ({"mode": "composite"} if "C" in outer else {})
    steps = {axis.letter: axis for axis in layout.axes if _spelt(axis.unit)}
    if unit := _spelt(unit):
        settings["unit"] = unit
        own = symbol(steps["Z"].unit) if "Z" in steps else None
        if own in METRES and unit in METRES:
            settings["spacing"] = abs(steps["Z"].step) * METRES[own] / METRES[unit]
    if "T" in steps:
        settings |= {"finterval": abs(steps["T"].step), "tunit": _spelt(steps["T"].unit)}
    return "".join(f"{key}={value}\n" for key, value in settings.items())


def _spelt(unit: str | None) -> str:
    """Empty for one that the description cannot hold."""
    spelt = symbol(unit).replace("µ", "u")
    return spelt if spelt.isascii() and spelt.isalpha() else ""
