"""ImageJ's hyperstacks."""

from math import prod

from napari_turbsub.io.reading.axes import UNSTATED

from .file import Directory, TiffPages
from .reader import Series, run_of_pages
from .tags import imagej_settings, steps_of

_COUNT_KEYS = {"T": "frames", "Z": "slices", "C": "channels"}


def series_of(file: TiffPages, first: Directory) -> list[Series]:
    """Empty if it is not ImageJ's."""
    stated = imagej_settings(first)
    if not stated:
        return []
    sizes = {letter: _count(stated.get(key)) for letter, key in _COUNT_KEYS.items()}
    images = _count(stated.get("images"))
    if sizes["C"] == first.samplesperpixel > 1 and (
        first.shaped[0] > 1 or images == sizes["T"] * sizes["Z"]
    ):
        sizes["C"] = 1  # Bio-Formats counts a pixel's samples as channels
    order = stated.get("order", "czt").upper()[::-1]
    letters = order if sorted(order) == sorted(_COUNT_KEYS) else "TZC"
    count = prod(sizes.values())
    page, most_pages = run_of_pages(file, 0, len(file), back_to_back=max(images, count) > 1)
    if count == 1 or images in (1, count):
        images = max(images, count, len(file) if images == 1 or count > 1 else 1)
    repeats = max(images // count, 1) if count == 1 or not images % count else 1
    return [
        Series(
            file.path,
            UNSTATED * (repeats > 1) + letters,
            (*[repeats] * (repeats > 1), *(sizes[letter] for letter in letters)),
            first,
            page,
            most_pages,
            calibration=steps_of(first),
            has_look_up_table=True,
        )
    ]


def _count(text: str | None) -> int:
    return max(int(text), 1) if text and text.isdecimal() and len(text) < 20 else 1
